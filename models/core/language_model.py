"""What every language model can do.

A family implements `blank`, `read` and `predict`. Scoring, streaming and sampling rest on those.
"""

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
from mixgram.models.core.kinds import class_of_kind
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
    """Consecutive tokens of a text, as a model reads them.

    Attributes:
        tokens: Each token's number in the model's vocabulary.
        fresh: Whether the token opens a document, where caches and weights start again.
        cuts: Whether the token is to be predicted with no history at all, not even `<s>`.
    """

    tokens: Ints
    fresh: Flags
    cuts: Flags

    @classmethod
    def of(cls, tokens: Ints, document_starts: Ints | None = None) -> Self:
        """Make a passage without cuts, in which documents open at the given positions."""
        fresh = np.zeros(len(tokens), bool)
        if document_starts is not None:
            fresh[document_starts[document_starts < len(tokens)]] = True
        return cls(tokens, fresh, np.zeros(len(tokens), bool))

    @classmethod
    def of_corpus(cls, corpus: Corpus) -> Self:
        """Make one passage of a whole corpus, and warn if the text does not suit its vocabulary."""
        check_corpus(corpus, expect_new_words=True)
        return cls.of(corpus.tokens, corpus.document_offsets)

    def read_by(
        self, read: Callable[[Memory, "Passage"], tuple[Reading, Memory]], memory: Memory
    ) -> tuple[list[Reading], Memory]:
        """Call `read` on one short piece after another, handing the memory on.

        Returns what `read` gave for each piece, and the memory after the last.
        """
        readings = []
        for span in spans(len(self.tokens), _PASSAGE_TOKENS):
            reading, memory = read(memory, Passage(*(array[span] for array in self)))
            readings.append(reading)
        return readings, memory


class Scored(NamedTuple):
    """A batch of text with a model's probabilities for it.

    Attributes:
        batch: The text, with the model's phrases joined.
        tokens: Each token's number in the model's vocabulary.
        probabilities: Each token's probability given those before it.
        has_phrases: Whether one token can stand for several words.
    """

    batch: Batch
    tokens: Ints
    probabilities: Floats
    has_phrases: bool


class LanguageModel(Predictor, ABC):
    """A distribution over the next word, given the words so far in the document.

    `train`, `adapt` and `load` return one. It never changes: `following` and `with_cache` return a
    new model.

    Attributes:
        vocabulary: The words that it predicts, with `</s>` and `<unk>`.
        about: How it was made.

    Example:
        >>> import mixgram
        >>> model = mixgram.train(["the cat sat", "the cat ran", "a dog sat"])
        >>> isinstance(model, mixgram.LanguageModel)
        True
        >>> "cat" in model.vocabulary
        True
    """

    noun = "a language model"

    @property
    @abstractmethod
    def vocabulary(self) -> Vocabulary:
        """The words that the model predicts. `vocabulary.words` lists them in order."""

    @property
    @abstractmethod
    def follows_text(self) -> bool:
        """Whether a prediction can depend on earlier sentences."""

    @abstractmethod
    def blank(self, sentence_start: bool = True) -> Memory:
        """Return the memory before any text: after `<s>`, or else with no history at all."""

    @abstractmethod
    def read(self, memory: Memory, passage: Passage) -> tuple[Floats, Memory]:
        """Return each token's probability given those before it, and the memory after the last."""

    @abstractmethod
    def predict(self, memory: Memory) -> Floats:
        """Return the probability of each word of the vocabulary coming next."""

    @abstractmethod
    def ngrams(self) -> list[Ints]:
        """Return the n-grams that an ARPA export should list, as arrays with one in each row."""

    @property
    def knows_tokenizer(self) -> bool:
        """Whether the model knows how its text was split, which an ARPA file does not say."""
        return self.about.get("smoothing") != "arpa" or self.vocabulary.tokenizer != "whitespace"

    def frozen(self, sample: Corpus | None = None) -> "LanguageModel":
        """Return the nearest model that does not follow the text, fitted to `sample` if given."""
        return self

    def following(self, weights: str | None = None, window: int | None = None) -> "LanguageModel":
        """Choose how a mixture's weights follow the text.

        Args:
            weights: "static" keeps them fixed, "em" and "bayes" estimate them on a window of the
                last tokens, and "filter" updates them at each token. None keeps the model's way.
            window: The tokens in the window. If `weights` is None and the model has no window, this
                selects "bayes".

        Returns:
            The same components under the chosen weights.

        Example:
            >>> import mixgram
            >>> texts = ["the cat sat", "the cat ran"], ["a dog sat", "a dog ran"]
            >>> parts = [mixgram.train(text) for text in texts]
            >>> mixture = mixgram.interpolate(parts, ["the dog sat"], engine="em").predictor()
            >>> mixture.following("bayes", window=10)
            Mixture(2 components, bayes weights, ...)
        """
        if weights not in (None, "static") or window is not None:
            raise InputError(
                "This model has no mixture weights to follow the text with. "
                "Leave out --weights and --window, or train with --topics."
            )
        return self

    def with_cache(self) -> "LanguageModel":
        """Add caches, which favour the words and n-grams of the document so far.

        Returns:
            A model that mixes this one with the caches.

        Example:
            >>> import mixgram
            >>> model = mixgram.train(["the cat sat", "the cat ran", "a dog sat"])
            >>> cached = model.with_cache()
            >>> before = cached.start().advance("dog").advance("dog").advance("dog")
            >>> plain = model.start().advance("dog").advance("dog").advance("dog")
            >>> before.log10_probability("dog") > plain.log10_probability("dog")
            True
        """
        # The result is itself a language model, so it is built by its kind, as from a file.
        return class_of_kind("Gated").around(self)

    def scan(self, batches: Iterable[Batch]) -> Iterator[Scored]:
        """Yield the probabilities of each batch of a stream of text, in bounded memory."""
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
        """Score each token of a text.

        Args:
            text: A corpus, a path, or anything else that `read_corpus` reads.

        Returns:
            The probability (not its log) of each word and each `</s>`, in order. A word outside the
            vocabulary is scored as `<unk>`.

        Example:
            >>> import mixgram
            >>> model = mixgram.train(["the cat sat", "the cat ran", "a dog sat"])
            >>> model.probabilities(["the cat sat"]).shape
            (4,)
        """
        scanned = self.scan(check_corpus(as_corpus(text, self)).batches())
        return np.concatenate([np.zeros(0), *(scored.probabilities for scored in scanned)])

    def start(self, *, sentence_start: bool = True) -> "State":
        """Begin a document, to be read a word at a time.

        Args:
            sentence_start: Whether the history is `<s>`. Otherwise there is none.

        Returns:
            The state before the first word.

        Example:
            >>> import mixgram
            >>> model = mixgram.train(["the cat sat", "the cat ran", "a dog sat"])
            >>> model.start().top(1)
            [('the', 0...)]
        """
        return State(self, self.blank(sentence_start))

    def sample(self, sentences: int = 10, *, seed: int = 0, prompt: str = "") -> list[str]:
        """Generate one document.

        Args:
            sentences: How many sentences to generate.
            seed: The same seed gives the same text.
            prompt: Words with which every sentence starts.

        Returns:
            The sentences, with spaces between their words.

        Example:
            >>> import mixgram
            >>> model = mixgram.train(["the cat sat", "the cat ran", "a dog sat"])
            >>> [line.startswith("a dog") for line in model.sample(2, prompt="a dog")]
            [True, True]
        """
        return list(self.generate(sentences, seed=seed, prompt=prompt))

    def generate(self, sentences: int = 10, *, seed: int = 0, prompt: str = "") -> Iterator[str]:
        """Generate the sentences of `sample` one at a time.

        Args:
            sentences: How many sentences to generate.
            seed: The same seed gives the same text.
            prompt: Words with which every sentence starts.

        Yields:
            Each sentence, as soon as it is made.

        Example:
            >>> import mixgram
            >>> model = mixgram.train(["the cat sat", "the cat ran", "a dog sat"])
            >>> list(model.generate(3, seed=1)) == model.sample(3, seed=1)
            True
        """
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
        """Split a prompt into words, and spell those that the model knows as the model does."""
        text = check_corpus(replace(as_corpus([prompt], self), name="the prompt"))
        words = [word for sentence in text.sentences() for word in sentence]
        known = self.vocabulary
        return [known.words[known.id(word)] if word in known else word for word in words]


@dataclass(frozen=True, eq=False, slots=True)
class State:
    """A point in a text. It never changes, so a beam search keeps and extends states freely.

    Attributes:
        model: The model that is reading.
        memory: What the model keeps of the text so far.
        score: The log10 probability of all the words so far.

    Example:
        >>> import mixgram
        >>> model = mixgram.train(["the cat sat", "the cat ran", "a dog sat"])
        >>> state = model.start()
        >>> state.advance("the").score > state.advance("a").score
        True
    """

    model: LanguageModel = field(repr=False)
    memory: Memory = field(repr=False)
    score: float = 0.0

    def advance(self, word: str) -> "State":
        """Read one more word.

        Args:
            word: One word. `</s>` ends the sentence and opens the next.

        Returns:
            The state after it, with the word's log10 probability added to `score`.

        Example:
            >>> import mixgram
            >>> model = mixgram.train(["the cat sat", "the cat ran", "a dog sat"])
            >>> model.start().advance("the").top(1)
            [('cat', 0...)]
        """
        log10_probability, memory = self._step(word)
        return State(self.model, memory, self.score + log10_probability)

    def log10_probability(self, word: str) -> float:
        """Score a word without advancing.

        Args:
            word: One word, or `</s>`. A word outside the vocabulary is scored as `<unk>`.

        Returns:
            The log10 probability that it comes next.

        Example:
            >>> import mixgram
            >>> model = mixgram.train(["the cat sat", "the cat ran", "a dog sat"])
            >>> state = model.start().advance("the")
            >>> state.log10_probability("cat") > state.log10_probability("dog")
            True
        """
        return self._step(word)[0]

    def distribution(self) -> Floats:
        """Predict the next word.

        Returns:
            The probability of each of `model.vocabulary.words`, in that order.

        Example:
            >>> import mixgram
            >>> model = mixgram.train(["the cat sat", "the cat ran", "a dog sat"])
            >>> print(model.start().distribution().sum().round(6))
            1.0
        """
        return self.model.predict(self.memory)

    def top(self, k: int = 10) -> list[tuple[str, float]]:
        """Find the likeliest next words.

        Args:
            k: How many to return at most.

        Returns:
            Pairs of a word and its probability, best first.

        Example:
            >>> import mixgram
            >>> model = mixgram.train(["the cat sat", "the cat ran", "a dog sat"])
            >>> [word for word, _ in model.start().top(2)]
            ['the', 'a']
        """
        check_count("k", k, 1)
        probabilities = self.distribution()
        rank = min(k, len(probabilities))
        best = np.flatnonzero(probabilities >= np.partition(probabilities, -rank)[-rank])
        best = best[np.argsort(-probabilities[best], kind="stable")[:k]]
        return [(self.model.vocabulary.words[word], float(probabilities[word])) for word in best]

    def __deepcopy__(self, memo: object) -> "State":
        return self

    def _step(self, word: str) -> tuple[float, Memory]:
        """Return the log10 probability of a word coming next, and the memory after it."""
        if not isinstance(word, str) or word == SENTENCE_START or not _WORD.fullmatch(word):
            raise InputError(
                f"{quoted(str(word))} is not a word that can come next. "
                "Advance by one word at a time, as a string, and by </s> between sentences."
            )
        passage = Passage.of(np.array([self.model.vocabulary.id(word)], np.int32))
        (probability,), memory = self.model.read(self.memory, passage)
        return math.log10(probability) if probability > 0 else -math.inf, memory
