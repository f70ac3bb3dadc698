"""Language models of any origin, as distributions over the union of their vocabularies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.vocabulary import Vocabulary
from mixgram.models.core.language_model import LanguageModel, Memory, Passage
from mixgram.models.interpolation.widening import Widened
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.errors import InputError, check_stored


@dataclass(frozen=True, eq=False)
class ModelList:
    """The components of a mixture of separately made language models.

    A model's `<unk>` mass is shared evenly by `<unk>` and the words of the union that it lacks.

    Attributes:
        words: The union of the vocabularies.
        models: The models, each still over its own vocabulary.
    """

    words: Vocabulary
    models: tuple[LanguageModel, ...]

    def __post_init__(self) -> None:
        check_stored(all(isinstance(m, LanguageModel) for m in self.models), "the list of models")

    @classmethod
    def of(cls, models: Sequence[LanguageModel]) -> Self:
        """Put models over the union of their words, or refuse them if their tokens differ."""
        tokenizers = {m.vocabulary.tokenizer for m in models if m.knows_tokenizer}
        if len(tokenizers) > 1:
            raise InputError(
                f"These models split text differently ({' and '.join(sorted(tokenizers))}), so "
                "they predict different tokens. Train them all with one --tokenize."
            )
        if len({frozenset(model.vocabulary.joiner.phrases) for model in models}) > 1:
            raise InputError(
                "These models have different phrases, so they predict different tokens. "
                "Interpolate models without phrases, or adapt the phrase model to the other's text."
            )
        gaps = {model.vocabulary.gap for model in models} - {None}
        if tokenizers == {"characters"} and len(gaps) > 1:
            raise InputError(
                f"These models mark gaps differently ({' and '.join(sorted(map(str, gaps)))}), so "
                "they predict different tokens. Respell the gap in one of the ARPA files."
            )
        words = Vocabulary.of((word for m in models for word in m.vocabulary.words), *tokenizers)
        return cls(replace(words, joins=models[0].vocabulary.joins), tuple(models))

    @property
    def vocabulary(self) -> Vocabulary:
        return self.words

    @property
    def follows_text(self) -> bool:
        return any(model.follows_text for model in self.models)

    def __len__(self) -> int:
        return len(self.models)

    @cached_property
    def _widened(self) -> list[Widened]:
        return [Widened(model, self.words) for model in self.models]

    def blank(self, sentence_start: bool = True) -> Memory:
        return tuple(model.blank(sentence_start) for model in self.models)

    def read(self, memory: Memory, passage: Passage) -> tuple[Floats, Memory]:
        readings = (
            model.read(part, passage) for model, part in zip(self._widened, memory, strict=True)
        )
        columns, after = zip(*readings, strict=True)
        return np.stack(columns, axis=1), after

    def blend(self, memory: Memory, weights: Floats) -> Floats:
        return weights @ np.array(list(map(Widened.predict, self._widened, memory)))

    def ngrams(self) -> list[Ints]:
        return [rows for model in self._widened for rows in model.ngrams()]

    def frozen(self, sample: Corpus | None) -> Self:
        return replace(self, models=tuple(model.frozen(sample) for model in self.models))
