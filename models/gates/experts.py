"""Experts: each offers the gate some distributions, and features that say how far to trust them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from mixgram.data.corpus import Corpus
from mixgram.data.index import ABSENT, Matches
from mixgram.data.vocabulary import BOUNDARY, Vocabulary
from mixgram.models.core.language_model import LanguageModel, Memory, Passage
from mixgram.models.gates.gate import Opinions
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.ngram.predictor import NgramModel
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.errors import check_stored

_UNSEEN_WORD_COUNT = 0.1


class Expert(Protocol):
    @property
    def vocabulary_size(self) -> int: ...

    def __len__(self) -> int:
        """How many distributions it offers."""

    def blank(self, sentence_start: bool = True) -> Memory: ...

    def consult(self, memory: Memory, passage: Passage) -> tuple[Opinions, Memory]: ...

    def blend(self, memory: Memory, weights: Floats) -> Floats:
        """The weighted sum of its next-word distributions."""


@dataclass(frozen=True, eq=False)
class Whole:
    """Any language model, as it is."""

    model: LanguageModel

    @property
    def vocabulary_size(self) -> int:
        return len(self.model.vocabulary)

    def __len__(self) -> int:
        return 1

    def blank(self, sentence_start: bool = True) -> Memory:
        return self.model.blank(sentence_start)

    def consult(self, memory: Memory, passage: Passage) -> tuple[Opinions, Memory]:
        probabilities, memory = self.model.read(memory, passage)
        return Opinions.of([probabilities], []), memory

    def blend(self, memory: Memory, weights: Floats) -> Floats:
        return weights[0] * self.model.predict(memory)

    def ngrams(self) -> list[Ints]:
        return self.model.ngrams()


@dataclass(frozen=True, eq=False)
class Orders:
    """An n-gram model at each of its orders, with each history's log count and back-off mass."""

    model: NgramModel

    @property
    def vocabulary_size(self) -> int:
        return len(self.model.vocabulary)

    def __len__(self) -> int:
        return self.model.order

    @cached_property
    def _features(self) -> NDArray[Any]:
        backoffs = self.model.backoffs
        counts = self.model.counts.take(np.arange(len(backoffs))) if self.model.counts else 0
        features = np.empty((len(backoffs), 2), np.float32)
        features[:, 0] = 1 + counts
        features[:, 1] = backoffs
        # An n-gram that ends a sentence is no history, and must say nothing about the next one.
        ends = self.model.index.words[: len(backoffs)] == BOUNDARY
        ends[: self.model.index.nodes(1).stop] = False
        features[ABSENT] = features[ends] = 1
        return np.log(features, out=features)

    def blank(self, sentence_start: bool = True) -> Ints:
        return self.model.blank(sentence_start)

    def consult(self, memory: Ints, passage: Passage) -> tuple[Opinions, Ints]:
        matches, memory = self.model.index.match(memory, passage.tokens, passage.cuts)
        probabilities = [self.model.at(matches, order + 1) for order in range(len(self))]
        return Opinions.of(probabilities, self.features(matches)), memory

    def features(self, matches: Matches) -> list[Floats]:
        known = self._features.take(matches.histories[1:], axis=0)
        return [*known[..., 0], *known[..., 1]]

    def blend(self, memory: Ints, weights: Floats) -> Floats:
        return weights @ np.array([self.model.predict(memory[:n]) for n in range(len(self))])


@dataclass(frozen=True, eq=False)
class Classes:
    """p(w | h) = p(class of w | classes of h) p(w | its class), at each order."""

    orders: Orders
    class_of: Ints
    emissions: Floats

    def __post_init__(self) -> None:
        check_stored(
            self.class_of.dtype == np.int32
            and self.class_of.shape == self.emissions.shape
            and self.class_of.view(np.uint32).max() < self.orders.vocabulary_size,
            "the class model",
        )

    @classmethod
    def estimate(cls, corpus: Corpus, class_of: Ints, order: int) -> Self:
        names = Vocabulary.numbered(class_of.max() + 1)
        model = estimate_ngram(class_of.take(corpus.tokens), names, order)
        counts = np.bincount(corpus.tokens, minlength=len(class_of)) + _UNSEEN_WORD_COUNT
        return cls(Orders(model), class_of, counts / np.bincount(class_of, counts)[class_of])

    @property
    def vocabulary_size(self) -> int:
        return len(self.class_of)

    def __len__(self) -> int:
        return len(self.orders)

    def blank(self, sentence_start: bool = True) -> Ints:
        return self.orders.blank(sentence_start)

    def consult(self, memory: Ints, passage: Passage) -> tuple[Opinions, Ints]:
        classes = passage._replace(tokens=self.class_of.take(passage.tokens))
        opinions, memory = self.orders.consult(memory, classes)
        opinions.probabilities[:] *= self.emissions.take(passage.tokens)
        return opinions, memory

    def blend(self, memory: Ints, weights: Floats) -> Floats:
        return self.orders.blend(memory, weights).take(self.class_of) * self.emissions
