"""Word classes whose words follow the subject: grammar picks the class, and the topics the word."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixgram.models.core.language_model import Memory, Passage
from mixgram.models.gates.caches import Caches
from mixgram.models.gates.experts import NgramOrders, WholeModel
from mixgram.models.gates.gate import Opinions
from mixgram.models.hierarchical.components import HierarchicalNgrams
from mixgram.models.interpolation.predictor import Mixture
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.compiled import kernel
from mixgram.runtime.errors import check_stored
from mixgram.runtime.vectors import dot

# Model files do not hold these, so changing one changes what stored models answer.
_POOLING, _UNSEEN_WORD_COUNT = 0.02, 0.1
_RECALL, _TIME_CONSTANT, _SPAN = 1e-3, 300.0, 2048


class _Memory(NamedTuple):
    """The topic mixture's memory, each class model's, and each of the caches' if they are used."""

    topics: Memory
    histories: tuple[Ints, ...]
    recent: tuple[Ints, ...]


@dataclass(frozen=True, eq=False)
class TopicalClasses(WholeModel):
    """An expert that offers a topic mixture, and class n-grams that share its topics.

        p(w | past) = p(c | classes of the history) u(w) / u(c)     for w's class c, from order 2
        u(w)        = sum_k weight_k frequency_k(w) + recall * hits(w)

    u(c) is the sum of u over the class. The weights are the mixture's own at that token, and the
    hits are those of a cache of the document's words.

    Attributes:
        model: The topic mixture.
        class_models: An n-gram model over the classes of each clustering.
        class_of: [clustering, word] Each word's class.
        recalls: Whether the hits count.
    """

    model: Mixture
    class_models: tuple[NgramOrders, ...]
    class_of: Ints
    recalls: bool = False

    def __post_init__(self) -> None:
        check_stored(
            isinstance(self.model.components, HierarchicalNgrams)
            and self.class_of.dtype == np.int32
            and self.class_of.shape == (len(self.class_models), self.vocabulary_size)
            and all(
                classes.view(np.uint32).max() < model.vocabulary_size
                for classes, model in zip(self.class_of, self.class_models, strict=True)
            ),
            "the class model",
        )

    def __len__(self) -> int:
        return 1 + sum(len(model) - 1 for model in self.class_models)

    def blank(self, sentence_start: bool = True) -> _Memory:
        return _Memory(
            self.model.blank(sentence_start),
            tuple(model.blank(sentence_start) for model in self.class_models),
            tuple(cache.blank() for cache in self._caches),
        )

    def consult(self, memory: _Memory, passage: Passage) -> tuple[Opinions, _Memory]:
        """Return the opinions of each token, and the memory after the last.

        The rows are the mixture's, and then each clustering's orders.
        """
        (weights, matrix), topics = self.model.weigh(memory.topics, passage)
        weights = np.require(weights, requirements=["C", "W"])
        spellings = [passage.tokens, *self.class_of.take(passage.tokens, axis=1)]
        passages = [passage._replace(tokens=tokens) for tokens in spellings]
        unigrams = [
            _weigh_rows(table, tokens, weights)
            for table, tokens in zip(self._frequencies, spellings, strict=True)
        ]
        recent, histories = [], []
        for i, cache in enumerate(self._caches):
            hits, _, after = cache.count(memory.recent[i], passages[i])
            unigrams[i] += _RECALL * hits[0]
            recent.append(after)
        probabilities, features = [np.einsum("tk,tk->t", weights, matrix)], []
        for model, history, classes, of_class in zip(
            self.class_models, memory.histories, passages[1:], unigrams[1:], strict=True
        ):
            opinions, after = model.consult(history, classes)
            probabilities += list(opinions.probabilities[1:] * (unigrams[0] / of_class))
            features += list(opinions.features)
            histories.append(after)
        return Opinions.of(probabilities, features), _Memory(topics, (*histories,), (*recent,))

    def blend(self, memory: _Memory, weights: Floats) -> Floats:
        topic_weights = self.model.next_weights(memory.topics)
        unigram = self._frequencies[0] @ topic_weights
        if self.recalls:
            unigram += _RECALL * self._caches[0].word_hits(memory.recent[0])[0]
        factors, first = np.zeros(len(unigram)), 1
        for model, history, classes in zip(
            self.class_models, memory.histories, self.class_of, strict=True
        ):
            by_order = np.append(0, weights[first : (first := first + len(model) - 1)])
            totals = np.bincount(classes, unigram, model.vocabulary_size)
            factors += (model.blend(history, by_order) / totals).take(classes)
        mixed = self.model.components.blend(memory.topics[0], weights[0] * topic_weights)
        return mixed + factors * unigram

    @cached_property
    def _frequencies(self) -> list[Floats]:
        """Each topic's frequencies as [word, topic], then as [class, topic] for each clustering.

        A little of each comes from the whole text, so that no word is impossible.
        """
        from scipy.sparse import csc_array

        components = self.model.components
        assert isinstance(components, HierarchicalNgrams)
        table = components.uses()
        pooled = table.sum(axis=1, keepdims=True) / components.fits + _UNSEEN_WORD_COUNT
        table *= (1 - _POOLING) / table.sum(axis=0).clip(1)
        table += _POOLING * pooled / pooled.sum()
        ones, words = np.ones(len(table)), np.arange(len(table) + 1)
        return [table] + [
            csc_array((ones, classes, words), (model.vocabulary_size, len(table))) @ table
            for classes, model in zip(self.class_of, self.class_models, strict=True)
        ]

    @cached_property
    def _caches(self) -> list[Caches]:
        """A cache of the words and one of each clustering's classes, if the expert recalls."""
        sizes = [self.vocabulary_size, *(model.vocabulary_size for model in self.class_models)]
        return [Caches(size, 1, (_TIME_CONSTANT,), _SPAN) for size in sizes if self.recalls]


@kernel
def _weigh_rows(table: Floats, rows: Ints, weights: Floats) -> Floats:
    """Return sum_k weights[t, k] table[rows[t], k] for each token t."""
    sums, width = np.empty(len(rows)), table.shape[1]
    for t in range(len(rows)):
        sums[t] = dot(table, np.int64(rows[t]) * width, weights, t * width, width)
    return sums
