"""What every language model can do. Scoring, streaming and sampling all rest on three methods."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from mixgram.data.corpus import Batch, Corpus
from mixgram.data.suitability import check_corpus
from mixgram.data.text.phrases import JOINER
from mixgram.data.text.reading import Source, as_corpus
from mixgram.data.vocabulary import BOUNDARY, SENTENCE_START, Vocabulary
from mixgram.models.core.predictor import Predictor
from mixgram.runtime.arrays import Flags, Floats, Ints, spans
from mixgram.runtime.errors import InputError, check_count, quoted
from mixgram.runtime.threads import parallel_map

#: All that a model keeps of the text so far. It is never changed in place, so it is free to share.
Memory: TypeAlias = Any
Reading = TypeVar("Reading")

_PASSAGE_TOKENS = 1 << 14  # small enough for a passage's working arrays to stay in cache
_LONGEST_SAMPLE = 1000
_WORD = re.compile(r"\S+", re.ASCII)


class Passage(NamedTuple):
    """Consecutive tokens, which of them open a document, and which are given no history."""

    tokens: Ints
    fresh: Flags
    cuts: Flags

    @classmethod
    def of(cls, tokens: Ints, document_starts: Ints | None = None) -> Self:
        fresh = np.zeros(len(tokens), bool)
        if document_starts is not None:
            fresh[document_starts[document_starts < len(tokens)]] = True
        return cls(tokens, fresh, np.zeros(len(tokens), bool))

    @classmethod
    def of_corpus(cls, corpus: Corpus) -> Self:
        """Every text that a model is tuned on passes here, so here it is checked to suit."""
        check_corpus(corpus, expect_new_words=True)
        return cls.of(corpus.tokens, corpus.document_offsets)

    def read_by(
        self, read: Callable[[Memory, "Passage"], tuple[Reading, Memory]], memory: Memory
    ) -> tuple[list[Reading], Memory]:
        """Call `read` on one short stretch after another, handing the memory on."""
        readings = []
        for span in spans(len(self.tokens), _PASSAGE_TOKENS):
            reading, memory = read(memory, Passage(*(array[span] for array in self)))
            readings.append(reading)
        return readings, memory


class Scored(NamedTuple):
    batch: Batch
    tokens: Ints
    probabilities: Floats
    has_phrases: bool


class LanguageModel(Predictor, ABC):
    """A distribution over the next word, given the words so far in the document."""

    noun = "a language model"

    @property
    @abstractmethod
    def vocabulary(self) -> Vocabulary: ...

    @property
    @abstractmethod
    def follows_text(self) -> bool:
        """Whether a prediction can depend on earlier sentences."""

    @abstractmethod
    def blank(self, sentence_start: bool = True) -> Memory:
        """The memory of no text."""

    @abstractmethod
    def read(self, memory: Memory, passage: Passage) -> tuple[Floats, Memory]:
        """Each token's probability given those before it, and the memory after the last."""

    @abstractmethod
    def predict(self, memory: Memory) -> Floats:
        """The probability of every word of the vocabulary coming next."""

    @abstractmethod
    def ngrams(self) -> list[Ints]:
        """The n-grams that the model has something to say about: arrays with one in each row."""

    @property
    def knows_tokenizer(self) -> bool:
        """An ARPA file does not say how its text was split, unless its reader was told."""
        return self.about.get("smoothing") != "arpa" or self.vocabulary.tokenizer != "whitespace"

    def frozen(self, sample: Corpus | None = None) -> "LanguageModel":
        """The nearest model that does not follow the text, fitted to a sample if there is one."""
        return self

    def following(self, weights: str | None = None, window: int | None = None) -> "LanguageModel":
        """The same model with mixture weights that are `static`, `em`, `bayes` or `filter`."""
        if weights not in (None, "static") or window is not None:
            raise InputError(
                "This model has no mixture weights to follow the text with. "
                "Leave out --weights and --window, or train with --topics."
            )
        return self

    def with_cache(self) -> "LanguageModel":
        """The same model, also predicting from the words of the document so far."""
        from mixgram.models.gates.cached import add_cache

        return add_cache(self)

    def scan(self, batches: Iterable[Batch]) -> Iterator[Scored]:
        """Score a stream of text in bounded memory."""
        carried = self.blank()

        def score(batch: Batch) -> Scored:
            nonlocal carried
            batch = batch.joined(self.vocabulary)
            tokens = self.vocabulary.ids(batch.words).take(batch.spelled)
            parts, memory = Passage.of(tokens, batch.document_starts).read_by(self.read, carried)
            if self.follows_text:
                carried = memory
            return Scored(
                batch, tokens, np.concatenate([np.zeros(0), *parts]), self.vocabulary.joins
            )

        return map(score, batches) if self.follows_text else parallel_map(score, batches)

    def probabilities(self, text: Corpus | Source) -> Floats:
        """The probability of each word and each `</s>` of a text, in order."""
        scanned = self.scan(check_corpus(as_corpus(text, self)).batches())
        return np.concatenate([np.zeros(0), *(scored.probabilities for scored in scanned)])

    def start(self, *, sentence_start: bool = True) -> "State":
        """The state at the start of a document: after `<s>`, or else with no history at all."""
        return State(self, self.blank(sentence_start))

    def sample(self, sentences: int = 10, *, seed: int = 0, prompt: str = "") -> list[str]:
        """Generate one document. Each sentence starts with the words of `prompt`."""
        return list(self.generate(sentences, seed=seed, prompt=prompt))

    def generate(self, sentences: int = 10, *, seed: int = 0, prompt: str = "") -> Iterator[str]:
        """The sentences of `sample`, each as soon as it is made."""
        check_count("sentences", sentences, 1)
        check_count("seed", seed, 0)
        first_words = self._words_of_prompt(prompt) if prompt.strip() else []
        rng = np.random.default_rng(seed)
        state = self.start()
        for _ in range(sentences):
            words = list(first_words)
            for word in words:
                state = state.advance(word)
            while len(words) < _LONGEST_SAMPLE:
                cumulative = state.distribution().cumsum()
                chosen = np.searchsorted(cumulative, rng.random() * cumulative[-1], "right")
                if chosen == BOUNDARY:
                    break
                words.append(self.vocabulary.words[chosen])
                state = state.advance(words[-1])
            state = state.advance("</s>")
            line = " ".join(words)
            yield line.replace(JOINER, " ") if self.vocabulary.joins else line

    def _words_of_prompt(self, prompt: str) -> list[str]:
        """As the model spells them, if it knows them: it may have a gap symbol of its own."""
        text = check_corpus(replace(as_corpus([prompt], self), name="the prompt"))
        words = [word for sentence in text.sentences() for word in sentence]
        known = self.vocabulary
        return [known.words[known.id(word)] if word in known else word for word in words]


@dataclass(frozen=True, eq=False, slots=True)
class State:
    """A point in a text. It never changes, so a beam search keeps and extends states freely."""

    model: LanguageModel = field(repr=False)
    memory: Memory = field(repr=False)
    score: float = 0.0  # the log10 probability of all the words so far

    def advance(self, word: str) -> "State":
        """The state after one more word. `</s>` ends the sentence and opens the next."""
        log10_probability, memory = self._step(word)
        return State(self.model, memory, self.score + log10_probability)

    def log10_probability(self, word: str) -> float:
        """Of this word coming next. A word outside the vocabulary is scored as `<unk>`."""
        return self._step(word)[0]

    def distribution(self) -> Floats:
        """The probabilities of `model.vocabulary.words` coming next."""
        return self.model.predict(self.memory)

    def top(self, k: int = 10) -> list[tuple[str, float]]:
        """The likeliest next words with their probabilities, best first."""
        check_count("k", k, 1)
        probabilities = self.distribution()
        rank = min(k, len(probabilities))
        best = np.flatnonzero(probabilities >= np.partition(probabilities, -rank)[-rank])
        best = best[np.argsort(-probabilities[best], kind="stable")[:k]]
        return [(self.model.vocabulary.words[word], float(probabilities[word])) for word in best]

    def __deepcopy__(self, memo: object) -> "State":
        return self

    def _step(self, word: str) -> tuple[float, Memory]:
        if not isinstance(word, str) or word == SENTENCE_START or not _WORD.fullmatch(word):
            raise InputError(
                f"{quoted(str(word))} is not a word that can come next. "
                "Advance by one word at a time, as a string, and by </s> between sentences."
            )
        passage = Passage.of(np.array([self.model.vocabulary.id(word)], np.int32))
        (probability,), memory = self.model.read(self.memory, passage)
        return math.log10(probability) if probability > 0 else -math.inf, memory
