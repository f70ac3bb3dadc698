"""A language model as a distribution over a larger vocabulary."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.vocabulary import UNKNOWN, Vocabulary
from mixgram.models.core.language_model import LanguageModel, Memory, Passage
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.errors import check_stored


@dataclass(frozen=True, eq=False)
class Widened(LanguageModel):
    """The words that `model` lacks share its `<unk>` mass evenly.

    `<unk>` itself has one such share, or else keeps the part `unknown_share`.
    """

    model: LanguageModel
    words: Vocabulary
    unknown_share: float | None = None
    about: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        in_range = self.unknown_share is None or 0 < self.unknown_share <= 1
        check_stored(isinstance(self.model, LanguageModel) and in_range, "the widened model")

    @property
    def vocabulary(self) -> Vocabulary:
        return self.words

    @property
    def follows_text(self) -> bool:
        return self.model.follows_text

    @cached_property
    def numbers(self) -> Ints:
        """For each word of the larger vocabulary, its number in the model's, or `<unk>`'s."""
        own = self.model.vocabulary
        if not (self.words.text + b"\n").startswith(own.text + b"\n"):
            return own.ids(self.words.words)
        numbers = np.arange(len(self.words), dtype=np.int32)
        numbers[len(own) :] = UNKNOWN
        return numbers

    @cached_property
    def shares(self) -> Floats:
        """Each word's part of the probability that the model gives to its number."""
        lacking = self.numbers == UNKNOWN
        shares = np.where(lacking, 1 / lacking.sum(), 1)
        if self.unknown_share is not None and lacking.sum() > 1:
            shares[lacking] = (1 - self.unknown_share) / (lacking.sum() - 1)
            shares[UNKNOWN] = self.unknown_share
        return shares

    def narrowed(self, passage: Passage) -> Passage:
        """Return the passage with its tokens numbered as in the model's own vocabulary."""
        return passage._replace(tokens=self.numbers.take(passage.tokens))

    def blank(self, sentence_start: bool = True) -> Memory:
        return self.model.blank(sentence_start)

    def read(self, memory: Memory, passage: Passage) -> tuple[Floats, Memory]:
        probabilities, memory = self.model.read(memory, self.narrowed(passage))
        return probabilities * self.shares.take(passage.tokens), memory

    def predict(self, memory: Memory) -> Floats:
        return self.model.predict(memory).take(self.numbers) * self.shares

    def ngrams(self) -> list[Ints]:
        numbers = self.words.ids(self.model.vocabulary.words)
        return [numbers[rows] for rows in self.model.ngrams()]

    def frozen(self, sample: Corpus | None = None) -> "Widened":
        return replace(self, model=self.model.frozen(sample))

    def following(self, weights: str | None = None, window: int | None = None) -> "Widened":
        return replace(self, model=self.model.following(weights, window))
