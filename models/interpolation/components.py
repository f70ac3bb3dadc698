"""Language models of any origin, as distributions over the union of their vocabularies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixgram.data.arrays import Floats, Ints
from mixgram.data.corpus import Corpus
from mixgram.data.errors import InputError, check_stored
from mixgram.data.vocabulary import UNKNOWN, Vocabulary
from mixgram.models.language_model import LanguageModel, Memory, Passage


@dataclass(frozen=True, eq=False)
class ModelList:
    """A model's `<unk>` mass is shared evenly by `<unk>` and the union's words that it lacks."""

    words: Vocabulary
    models: tuple[LanguageModel, ...]

    def __post_init__(self) -> None:
        check_stored(all(isinstance(m, LanguageModel) for m in self.models), "the list of models")

    @classmethod
    def of(cls, models: Sequence[LanguageModel]) -> Self:
        # An ARPA file does not say how its text was split, so it goes with any tokeniser.
        tokenizers = {m.vocabulary.tokenizer for m in models if m.about.get("smoothing") != "arpa"}
        if len(tokenizers) > 1:
            raise InputError(
                f"These models split text differently ({' and '.join(sorted(tokenizers))}), so "
                "they predict different tokens. Train them all with one --tokenize."
            )
        words = (word for model in models for word in model.vocabulary.words)
        return cls(Vocabulary.of(words, *tokenizers), tuple(models))

    @property
    def vocabulary(self) -> Vocabulary:
        return self.words

    @property
    def follows_text(self) -> bool:
        return any(model.follows_text for model in self.models)

    def __len__(self) -> int:
        return len(self.models)

    @cached_property
    def _views(self) -> list[tuple[LanguageModel, Ints, Floats]]:
        """Each model, its number for each word of the union, and the word's share of that."""
        numbers = [model.vocabulary.ids(self.words.words) for model in self.models]
        shares = [np.where(own == UNKNOWN, 1 / np.sum(own == UNKNOWN), 1) for own in numbers]
        return list(zip(self.models, numbers, shares, strict=True))

    def blank(self, sentence_start: bool = True) -> Memory:
        return tuple(model.blank(sentence_start) for model in self.models)

    def read(self, memory: Memory, passage: Passage) -> tuple[Floats, Memory]:
        matrix, after = np.empty((len(passage.tokens), len(self))), []
        for m, (model, numbers, shares) in enumerate(self._views):
            own, part = model.read(memory[m], passage._replace(tokens=numbers.take(passage.tokens)))
            matrix[:, m] = own * shares.take(passage.tokens)
            after.append(part)
        return matrix, tuple(after)

    def blend(self, memory: Memory, weights: Floats) -> Floats:
        distribution = np.zeros(len(self.words))
        for (model, numbers, shares), part, weight in zip(
            self._views, memory, weights, strict=True
        ):
            distribution += weight * shares * model.predict(part).take(numbers)
        return distribution

    def ngrams(self) -> list[Ints]:
        renumbered = ((model, self.words.ids(model.vocabulary.words)) for model in self.models)
        return [numbers[rows] for model, numbers in renumbered for rows in model.ngrams()]

    def frozen(self, sample: Corpus | None) -> Self:
        return replace(self, models=tuple(model.frozen(sample) for model in self.models))
