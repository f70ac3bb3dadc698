"""The Dirichlet mixture over the units of fixed cuts."""

from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mixgram.data.strings import Strings
from mixgram.data.transliteration.pairs import PairSource
from mixgram.data.vocabulary import BOUNDARY
from mixgram.models.alignment.fixed_cuts import MOST_CLASSES, FixedCuts
from mixgram.models.core.dirichlet import DirichletTable, Estimate
from mixgram.models.core.excerpts import WholeExcerpt
from mixgram.models.core.lognormal import LogNormalTable
from mixgram.models.core.problem import (
    Ascend,
    Counts,
    Defaults,
    FullProblem,
    HeldOut,
    Program,
    Sites,
    Statistics,
)
from mixgram.models.core.relabelling import alignments
from mixgram.models.transliteration.classes import ClassUnigrams, log_total, posterior
from mixgram.models.transliteration.kernels import UPDATES, Bags, bounded
from mixgram.models.transliteration.latent import LatentClasses
from mixgram.models.transliteration.predictor import Transliterator
from mixgram.runtime.arrays import Floats, Ints, evenly_spaced, offsets_of, spans
from mixgram.runtime.errors import check_choice, check_count, check_positive

_SHARD_PAIRS = 4096
_UNSEEN_COUNT = 0.5
_LEAST_SHARE = 1e-100  # under maximum likelihood, so that every logarithm is finite
_EXPORTED_UNITS = 24


@dataclass(frozen=True)
class DirichletMixture:
    """Every pair has unit probabilities of its own, drawn around those of one of K origins.

        weights        ~ Dirichlet(weight_prior)
        log alpha[k,u] ~ Normal(log(strength * frequency(u)), scale)
        class[n]       ~ Categorical(weights)           for every pair n
        p[n]           ~ Dirichlet(alpha[class[n]])     which is summed out
        u              ~ Categorical(p[n])              for every unit of n

    Args:
        update: EM's step for alpha. "minka" climbs the objective; "leave-one-out" need not.
    """

    classes: int = 4
    update: str = "minka"
    strength: float = 100.0
    scale: float = 1.0
    weight_prior: float = 1.0

    def __post_init__(self) -> None:
        check_count("classes", self.classes, 1, MOST_CLASSES)
        check_choice("update", self.update, UPDATES)
        for name in ("strength", "scale", "weight_prior"):
            check_positive(name, getattr(self, name))

    def prepare(self, data: FixedCuts | PairSource, seed: int, ascend: Ascend) -> "MixtureProblem":
        """It starts from the classes of a mixture of plain categoricals."""
        plain = LatentClasses(self.classes).prepare(data, seed, ascend)
        restarts = {name: v for name, v in plain.settings.items() if name.startswith("restart")}
        return MixtureProblem(plain.cuts, plain.first_responsibilities, vars(self) | restarts)


class MixtureProblem(FullProblem):
    """Cell c of alpha is unit c + 1, since there is no end symbol."""

    defaults = Defaults(iterations=300, tolerance=1e-5)

    def __init__(self, cuts: FixedCuts, shares: Floats, settings: dict[str, Any]) -> None:
        self.cuts, self.settings = cuts, settings
        self._observe(cuts.cuts)
        cells = len(cuts.aligner.units) - 1
        weights = np.repeat(shares, cuts.cuts.lengths, axis=0)
        counts = np.stack([np.bincount(self.bags.units, w, cells) for w in weights.T], axis=1)
        frequencies = counts.sum(axis=1) + _UNSEEN_COUNT
        frequencies /= frequencies.sum()
        self.tables: dict[str, Any] = {
            "weights": DirichletTable.single_row(np.full(len(shares.T), settings["weight_prior"])),
            "alpha": LogNormalTable(np.log(settings["strength"] * frequencies), settings["scale"]),
        }
        counts += cells * frequencies[:, None]
        alpha = settings["strength"] * counts / counts.sum(axis=0)
        self.start = {"weights": shares.sum(axis=0), "alpha": alpha}

    def _observe(self, cuts: Strings) -> None:
        self.observed, self.bags = cuts, _bags(cuts)
        self.units = cuts.size
        self.tokens = len(self.bags.units)
        parts = (np.arange(span.start, span.stop) for span in spans(cuts.size, _SHARD_PAIRS))
        self.shards = [_bags(cuts.take(part)) for part in parts]

    def expect(self, logs: Sites, shard: Bags) -> Statistics:
        alpha = np.exp(logs["alpha"])
        joints = _log_joints(logs, shard)
        shares = posterior(joints)
        above, below = shard.sums(alpha, shares, self.settings["update"])
        sums = {"weights": shares.sum(axis=0), "alpha": above, "below": below}
        return Statistics({n: Counts(v) for n, v in sums.items()}, float(log_total(joints).sum()))

    def update(self, counts: Sites, estimate: Estimate) -> Sites:
        """Maximises Minka's bound on the likelihood, above * log alpha - below * alpha."""
        alpha = self.tables["alpha"].mode(counts["alpha"], counts["below"], estimate)
        if estimate == "ml":
            alpha = bounded(alpha, _LEAST_SHARE)
        return super().update({"weights": counts["weights"], "alpha": alpha}, estimate)

    def program(self, concentrations: Sites) -> Program:
        from mixgram.models.sites import LogNormalSite, Site
        from mixgram.models.transliteration import program

        weights = Site.of(self.tables["weights"], concentrations["weights"])
        alpha = LogNormalSite.of(self.tables["alpha"], concentrations["alpha"])
        data = program.MixtureData(weights, alpha, self.bags)
        return Program(data, program.model, program.em_guide, program.variational_guide)

    def align(self, draws: Sites) -> Sites:
        alpha = draws["alpha"]
        for draw, order in alignments(alpha - np.logaddexp.reduce(alpha, axis=2, keepdims=True)):
            for site in self.tables:
                draws[site][draw] = draws[site][draw][..., order]
        return draws

    def excerpt(self, units: int) -> "_Excerpt":
        return _Excerpt(self, units)

    def predictor(self, concentrations: Sites, estimate: Estimate, dev: Any) -> Transliterator:
        alpha = concentrations["alpha"]
        weights = self.tables["weights"].mean(concentrations["weights"])
        totals = alpha.sum(axis=0)
        chances = np.pad((alpha / totals).T.clip(min=1e-12), ((0, 0), (1, 0)))
        classes = ClassUnigrams(self.cuts.aligner.units, chances, weights, len(weights), totals)
        return self.cuts.ship(classes, dev, "dm-lst")

    def log_predictive(self, concentrations: Sites, estimate: Estimate, data: Any) -> HeldOut:
        """Each new pair's units, given their number, at the fit's point or posterior centre."""
        cuts = self.cuts.cut(data)
        logs = self.log_means(concentrations)
        scores = log_total(_log_joints(logs, _bags(cuts)))
        return HeldOut(scores, cuts.lengths, np.arange(cuts.size))

    def replicate(self, logs: Sites, rng: np.random.Generator) -> Self:
        """Pairs of the same lengths. By Polya's urn, a unit is new or repeats an earlier one."""
        weights, alpha = np.exp(logs["weights"]), np.exp(logs["alpha"])
        lengths = self.observed.lengths
        classes = rng.choice(len(weights), self.units, p=weights / weights.sum())
        totals = alpha.sum(axis=0)
        drawn = np.zeros((self.units, lengths.max() + 1), np.int32)
        for k, total in enumerate(totals):
            members = classes == k
            drawn[members] = 1 + rng.choice(len(alpha), drawn[members].shape, p=alpha[:, k] / total)
        for t in range(1, lengths.max()):
            repeating = np.flatnonzero(rng.random(self.units) * (totals[classes] + t) < t)
            drawn[repeating, t] = drawn[repeating, rng.integers(t, size=len(repeating))]
        drawn[np.arange(self.units), lengths] = BOUNDARY
        kept = np.arange(drawn.shape[1]) <= lengths[:, None]
        other = copy(self)
        other._observe(Strings(drawn[kept], offsets_of(lengths + 1)))
        return other


class _Excerpt(WholeExcerpt):
    """The weights, each class's concentration, and the shares of some frequent and rare units."""

    unit = "pair"

    def __init__(self, problem: MixtureProblem, units: int) -> None:
        chosen = evenly_spaced(problem.units, units)
        self.tables = problem.tables
        self._bags = _bags(problem.observed.take(chosen))
        ranked = np.argsort(-problem.tables["alpha"].location, kind="stable")
        ranks = np.geomspace(1, len(np.unique(problem.bags.units)), _EXPORTED_UNITS)
        self._cells: Ints = ranked[np.unique(ranks.round().astype(int)) - 1]
        examples = problem.cuts.examples
        pieces = problem.cuts.aligner.units.spelled(self._cells + 1)
        names = zip(
            examples.source.decode(pieces[0]), examples.target.decode(pieces[1]), strict=True
        )
        self.coordinates: dict[str, Any] = {
            "class": [str(k + 1) for k in range(problem.settings["classes"])],
            "unit": [f"{source}/{target}" for source, target in names],
            self.unit: chosen,
        }

    def variables(self, logs: Sites) -> dict[str, tuple[tuple[str, ...], Floats]]:
        alpha = np.exp(logs["alpha"])
        return {
            "weights": (("class",), np.exp(logs["weights"])),
            "concentration": (("class",), alpha.sum(axis=0)),
            "unit_share": (("unit", "class"), alpha[self._cells] / alpha.sum(axis=0)),
        }

    def log_likelihood(self, logs: Sites) -> Floats:
        return log_total(_log_joints(logs, self._bags))


def _bags(cuts: Strings) -> Bags:
    return Bags.of(cuts._replace(tokens=cuts.tokens - 1))


def _log_joints(logs: Sites, bags: Bags) -> Floats:
    return logs["weights"] + bags.log_polya(np.exp(logs["alpha"]))
