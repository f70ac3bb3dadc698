"""A fitted PLSA model, as it is saved and applied to new utterances."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.speech.reading import Speech, read_utterances
from mixgram.data.speech.utterances import split_words
from mixgram.data.strings import Strings
from mixgram.data.vocabulary import Vocabulary
from mixgram.models.core.predictor import Predictor
from mixgram.models.plsa import kernels
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.errors import check_stored

_FOLDING_SWEEPS = 50


@dataclass(frozen=True, eq=False, repr=False)
class PlsaModel(Predictor):
    """PLSA's topics, from which it infers the mixture of any utterance."""

    noun = "a PLSA model"

    vocabulary: Vocabulary
    words: Floats  # P(w | z), from `<unk>` on
    mixture_prior: float | Floats  # for every topic, or for each
    about: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_stored(self.words.shape[:-1] == (len(self.vocabulary) - 1,), "the PLSA model")
        check_stored(np.shape(self.mixture_prior) in ((), self.words.shape[1:]), "the PLSA model")

    def mixtures(self, data: Speech | Corpus) -> Floats:
        """Return P(z | d), as [input row, topic], by EM with the topics held fixed."""
        words, offsets = as_cells(self.numbered(data))
        mixtures = np.ones((len(offsets) - 1, self.words.shape[1]))
        for _ in range(_FOLDING_SWEEPS):
            mixtures = kernels.expect(words, offsets, self.words, mixtures)[1]
            mixtures += self.mixture_prior
        return mixtures / mixtures.sum(axis=1, keepdims=True)

    def numbered(self, data: Speech | Corpus) -> Strings:
        """Return each utterance's words as numbers in this model's vocabulary."""
        if isinstance(data, Corpus):
            text = data.seen_through(self.vocabulary)
            return Strings(text.tokens, text.sentence_offsets)
        utterances = read_utterances(data)
        tokenizer = self.vocabulary.tokenizer
        texts = [split_words(utterance.best_text, tokenizer) for utterance in utterances]
        return Strings.of(utterances.in_input_order(texts), self.vocabulary)


def as_cells(text: Strings) -> tuple[Ints, Ints]:
    """Return the words as cells of the table, which has none for `</s>`, and their offsets."""
    tokens, offsets = text.without_ends()
    return tokens - 1, offsets
