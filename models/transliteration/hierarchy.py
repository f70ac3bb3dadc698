"""Latent classes as the hierarchical mixture, with pairs for documents and units for words."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mixgram.data.transliteration.pairs import PairSource, read_pairs
from mixgram.models.alignment.fixed_cuts import MOST_CLASSES, FixedCuts
from mixgram.models.core.cell_names import Axes
from mixgram.models.core.collapsed import Exported, Solution
from mixgram.models.core.problem import Ascend, HeldOut
from mixgram.models.hierarchical.labels import Labelling
from mixgram.models.hierarchical.model import HierarchicalMixture
from mixgram.models.hierarchical.problem import HierarchicalProblem
from mixgram.models.hierarchical.solutions import SeatedSolution
from mixgram.models.hierarchical.sweeps import SeatingSweeps
from mixgram.models.interpolation.components import ModelList
from mixgram.models.interpolation.predictor import Mixture
from mixgram.models.transliteration.building import TransliteratorBuilder
from mixgram.models.transliteration.classes import ClassNgrams
from mixgram.models.transliteration.predictor import Transliterator
from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import check_count

_AXES = {"topic": "class", "sentence": "pair"}


@dataclass(frozen=True, eq=False)
class HierarchicalClasses:
    """Every pair comes from one of K origins, each an n-gram model of units around a shared one.

    With h the units before, h' the same without the oldest, and PY a Pitman-Yor process:

        shared[h]   ~ PY(d0[n], s0[n], shared[h'])
        table[k, h] ~ PY(d1[n], s1[n], own[n] table[k, h'] + (1 - own[n]) shared[h])
        weights     ~ Dirichlet(weight_prior)
        class[n]    ~ Categorical(weights)            for every pair n
        u           ~ table[class[n], h]              for every unit of n, and its end

    This is `HierarchicalMixture` on one fixed cut of each pair, so it takes every engine. Its
    transliterator ranks candidates by the posterior predictive alone.

    Args:
        classes: K, the number of origins. With one, the units come from `shared`.
        order: The n of the n-grams of units.
        starts: How many ways of dividing the pairs into classes are fitted, and averaged.
        discount_prior: As for `HierarchicalMixture`.
        strength_prior: As for `HierarchicalMixture`.
        own_prior: As for `HierarchicalMixture`.
        weight_prior: The concentration of every class's weight, or of each.

    Example:
        >>> import mixgram
        >>> pairs = [("mano", "мано"), ("lima", "лима"), ("noli", "ноли"), ("mali", "мали")]
        >>> fitted = mixgram.fit(mixgram.HierarchicalClasses(classes=1), pairs, "vb")
        >>> fitted.predictor().transliterate("lino")[0].text
        'лино'
    """

    classes: int = 8
    order: int = 5
    starts: int = 4
    discount_prior: ArrayLike = (1.0, 1.0)
    strength_prior: ArrayLike | None = None
    own_prior: ArrayLike = (1.0, 1.0)
    weight_prior: ArrayLike = 1.0
    prior_sites: ClassVar = {
        prior: site for prior, site in HierarchicalMixture.prior_sites.items() if site != "redraw"
    }

    def __post_init__(self) -> None:
        check_count("classes", self.classes, 1, MOST_CLASSES)
        self._topics()

    def prepare(
        self, data: FixedCuts | PairSource, seed: int, ascend: Ascend
    ) -> "HierarchicalClassProblem":
        """Cut the pairs, unless they are cut already, and return the problem that engines fit."""
        cuts = FixedCuts.of(data)
        cuts.check_classes(self.classes)
        topics = self._topics().prepare(cuts.corpus(cuts.cuts), seed, ascend)
        settings = topics.settings | {"classes": self.classes}
        return HierarchicalClassProblem(topics.text, topics.priors, topics.starts, settings, cuts)

    def _topics(self) -> HierarchicalMixture:
        """Return the same model, as it is for text."""
        settings = dict(vars(self))
        return HierarchicalMixture(topics=settings.pop("classes"), **settings)


class _DrawnSweeps(SeatingSweeps):
    """Sweeps in which each start holds one draw of the labels from their variational posterior.

    A pair is too short to be sure of its class. Seated in several by its responsibilities, it would
    make each look like a copy of the others, and the fit would predict worse than one class. A
    start's Gumbel noise is fixed, so the sweeps still settle.
    """

    def _labelling(self, start: int, scores: Floats, weights: Floats, redraw: float) -> Labelling:
        if not self._hard:
            scores = scores + np.random.default_rng(start).gumbel(size=scores.shape)
        return self._text.sentences.labelling(scores, weights, redraw, True)


@dataclass(eq=False)
class HierarchicalClassProblem(HierarchicalProblem):
    """`HierarchicalClasses` on some cuts."""

    cuts: FixedCuts
    sweeps_class: ClassVar = _DrawnSweeps

    def holds(self, data: Any) -> bool:
        return data is self.cuts

    def solved(self, solution: SeatedSolution) -> "ClassSolution":
        super().solved(solution)  # which gives it the priors
        return ClassSolution(solution, self.cuts)


class ClassSolution(Solution):
    """What an engine found of the classes: the topics' solution, read as one about pairs."""

    def __init__(self, topics: SeatedSolution, cuts: FixedCuts) -> None:
        self._topics, self._cuts = topics, cuts
        self.parameters = _of_classes(topics.parameters)
        self.concentrations = _of_classes(topics.concentrations)

    @cached_property
    def classes(self) -> ClassNgrams:
        """The posterior predictive of a pair's units."""
        model, aligner = self._topics.deferred_predictor(None)(), self._cuts.aligner
        if not isinstance(model, Mixture):
            return ClassNgrams(aligner, ModelList(model.vocabulary, (model,)), np.ones(1), 1)
        ngrams: Any = model.components
        weights = model.trackers["static"].prior
        return ClassNgrams(aligner, ngrams, weights, len(ngrams) // ngrams.fits)

    def component_counts(self) -> Floats | None:
        return self._topics.component_counts()

    def has_twins(self) -> bool:
        return self._topics.has_twins()

    def axes(self, site: str) -> Axes:
        return {_AXES.get(axis, axis): labels for axis, labels in self._topics.axes(site).items()}

    def export(
        self, draws: int, units: int, seed: int, cells: Sequence[str] = (), simulate: bool = False
    ) -> Exported:
        found = self._topics.export(draws, units, seed, cells, simulate)
        return found._replace(
            variables={
                site: (tuple(_AXES.get(axis, axis) for axis in axes), values)
                for site, (axes, values) in _of_classes(found.variables).items()
            },
            log_likelihood=(("pair",), found.log_likelihood[1]),
            coordinates=found.coordinates
            | {ours: found.coordinates[theirs] for theirs, ours in _AXES.items()},
        )

    def deferred_predictor(self, dev: Any) -> Callable[[], Transliterator]:
        """`dev` calibrates the probabilities, and changes no ranking."""
        return lambda: TransliteratorBuilder(self._cuts).ranked_by(self.classes, dev, "py-lst")

    def log_predictive(self, data: Any) -> HeldOut:
        words = self._cuts.examples.encode(read_pairs(data))
        lengths = self._cuts.aligner.cut(words).units.lengths
        return HeldOut(self.classes.score(words), lengths + 1, np.arange(words.size))


def _of_classes(sites: dict[str, Any]) -> dict[str, Any]:
    """Leave out how often the topic is redrawn, since every pair draws its class."""
    return {site: values for site, values in sites.items() if site != "redraw"}
