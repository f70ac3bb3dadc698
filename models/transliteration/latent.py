"""Latent classes on fixed cuts: the topic mixture, with pairs for sentences and units for words."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from mixgram.data.transliteration.pairs import PairSource
from mixgram.models.alignment.fixed_cuts import MOST_CLASSES, FixedCuts
from mixgram.models.core.dirichlet import Estimate
from mixgram.models.core.problem import Ascend, HeldOut, Sites
from mixgram.models.topics.excerpt import TopicExcerpt
from mixgram.models.topics.model import TopicMixture
from mixgram.models.topics.problem import TopicProblem
from mixgram.runtime.errors import check_count

CLASS_ORDER, POOLING = 4, 0.5


@dataclass(frozen=True)
class LatentClasses:
    """Every pair comes from one of K origins, each with its own model of units.

        weights     ~ Dirichlet(1)
        tables[k,h] ~ Dirichlet(strength * centre(. | h))     for every class k and history h
        class[n]    ~ Categorical(weights)                    for every pair n
        u           ~ Categorical(tables[class[n], h])        for every unit of n, and its end

    At order 1 this is `lst` with a Dirichlet prior. As a `TopicMixture`, it takes every engine.
    """

    classes: int = 4
    order: int = 1

    def __post_init__(self) -> None:
        check_count("classes", self.classes, 1, MOST_CLASSES)
        check_count("order", self.order, 1, CLASS_ORDER)

    def prepare(self, data: FixedCuts | PairSource, seed: int, ascend: Ascend) -> "ClassProblem":
        cuts = FixedCuts.of(data)
        cuts.check_classes(self.classes)
        topics = TopicMixture(self.order, self.classes)
        return ClassProblem(topics.prepare(cuts.corpus(cuts.cuts), seed, ascend), cuts)


class ClassProblem(TopicProblem):
    """The same problem, which takes pairs for text and ships a transliterator."""

    def __init__(self, topics: TopicProblem, cuts: FixedCuts) -> None:
        settings = topics.settings | {"classes": len(topics.names)}
        start = topics.first_responsibilities
        super().__init__(topics.cells, topics.shards, topics.names, topics.labels, start, settings)
        self.cuts = cuts

    def holds(self, data: Any) -> bool:
        return data is self.cuts

    def deferred_predictor(
        self, concentrations: Sites, estimate: Estimate, dev: Any
    ) -> Callable[[], Any]:
        """The classes' pairs are counted again as n-grams, which is where origin helps."""
        shares = self.responsibilities(concentrations, estimate)
        classes = self.cuts.class_ngrams([shares], CLASS_ORDER, POOLING)
        return partial(self.cuts.ship, classes, dev, "lst")

    def excerpt(self, units: int) -> TopicExcerpt:
        return TopicExcerpt(self.cells, self.tables, self.names, self.labels, units, "pair")

    def log_predictive(self, concentrations: Sites, estimate: Estimate, text: Any) -> HeldOut:
        corpus = self.cuts.corpus(self.cuts.cut(text))
        return super().log_predictive(concentrations, estimate, corpus)
