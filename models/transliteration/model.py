"""The two mixtures over names' origins that engines fit, on one fixed cut of every pair."""

from dataclasses import dataclass
from typing import ClassVar

from numpy.typing import ArrayLike

from mixgram.data.transliteration.pairs import PairSource
from mixgram.models.alignment.fixed_cuts import MOST_CLASSES, FixedCuts
from mixgram.models.core.priors import check_priors, check_single
from mixgram.models.core.problem import Ascend
from mixgram.models.topics.model import TopicMixture
from mixgram.models.transliteration import problem
from mixgram.models.transliteration.polya import UPDATES
from mixgram.models.transliteration.problem import ClassProblem, DirichletMixtureProblem
from mixgram.runtime.errors import check_choice, check_count


@dataclass(frozen=True)
class LatentClasses:
    """Every pair comes from one of K origins, each with its own model of units.

        weights     ~ Dirichlet(weight_prior)
        tables[k,h] ~ Dirichlet(strength * centre(. | h))     for every class k and history h
        class[n]    ~ Categorical(weights)                    for every pair n
        u           ~ Categorical(tables[class[n], h])        for every unit of n, and its end

    At order 1 this is `lst` with a Dirichlet prior. As a `TopicMixture`, it takes every engine.

    Args:
        classes: K, the number of origins.
        order: The n of each class's n-grams of units. The history h is the n - 1 units before.
        strength: As for `TopicMixture`, which also chooses the default.
        weight_prior: The concentration of every class's weight, or of each.

    Example:
        >>> import mixgram
        >>> pairs = [("mano", "мано"), ("lima", "лима"), ("noli", "ноли"), ("mali", "мали")]
        >>> fitted = mixgram.fit(mixgram.LatentClasses(2), pairs, "vb")
        >>> fitted.predictor().transliterate("lino")[0].text
        'лино'
    """

    classes: int = 4
    order: int = 1
    strength: float | None = None
    weight_prior: ArrayLike = 1.0
    prior_sites: ClassVar = TopicMixture.prior_sites

    def __post_init__(self) -> None:
        check_count("classes", self.classes, 1, MOST_CLASSES)
        check_count("order", self.order, 1, problem.CLASS_ORDER)
        check_single("strength", 1 if self.strength is None else self.strength)
        check_priors(self, "weight_prior")

    def prepare(self, data: FixedCuts | PairSource, seed: int, ascend: Ascend) -> ClassProblem:
        """Cut the pairs, unless they are cut already, and return the problem that engines fit."""
        cuts = FixedCuts.of(data)
        cuts.check_classes(self.classes)
        topics = TopicMixture(self.order, self.classes, "kn", self.strength, self.weight_prior)
        return ClassProblem(topics.prepare(cuts.corpus(cuts.cuts), seed, ascend), cuts)


@dataclass(frozen=True)
class DirichletMixture:
    """Every pair has unit probabilities of its own, drawn around those of one of K origins.

        weights        ~ Dirichlet(weight_prior)
        log alpha[k,u] ~ Normal(log(strength * frequency(u)), scale)
        class[n]       ~ Categorical(weights)           for every pair n
        p[n]           ~ Dirichlet(alpha[class[n]])     which is summed out
        u              ~ Categorical(p[n])              for every unit of n

    Its transliterator ranks by the posterior predictive alone, which sees no order among units.

    Args:
        classes: K, the number of origins.
        update: EM's step for alpha. "minka" climbs the objective; "leave-one-out" need not.
        strength: The sum of a class's alpha at the prior's centre.
        scale: The prior's standard deviation of each log alpha.
        weight_prior: The concentration of every class's weight, or of each.

    Example:
        >>> import mixgram
        >>> pairs = [("mano", "мано"), ("lima", "лима"), ("noli", "ноли"), ("mali", "мали")]
        >>> fitted = mixgram.fit(mixgram.DirichletMixture(2), pairs, "em")
        >>> fitted.predictor().transliterate("lino")[0].text
        'лино'
    """

    classes: int = 4
    update: str = "minka"
    strength: float = 100.0
    scale: float = 1.0
    weight_prior: ArrayLike = 1.0
    prior_sites: ClassVar = {"strength": "alpha", "scale": "alpha", "weight_prior": "weights"}

    def __post_init__(self) -> None:
        check_count("classes", self.classes, 1, MOST_CLASSES)
        check_choice("update", self.update, UPDATES)
        check_single("strength", self.strength)
        check_single("scale", self.scale)
        check_priors(self, "weight_prior")

    def prepare(
        self, data: FixedCuts | PairSource, seed: int, ascend: Ascend
    ) -> DirichletMixtureProblem:
        """Return the problem that engines fit, started from the classes of `LatentClasses`."""
        plain = LatentClasses(self.classes, weight_prior=self.weight_prior).prepare(
            data, seed, ascend
        )
        restarts = {name: v for name, v in plain.settings.items() if name.startswith("restart")}
        return DirichletMixtureProblem(
            plain.cuts, plain.first_responsibilities, vars(self) | restarts
        )
