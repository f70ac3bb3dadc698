"""The two mixtures bound to the fixed cuts of some pairs: what the engines fit."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np

from mixgram.data.strings import Strings
from mixgram.data.vocabulary import BOUNDARY, RESERVED
from mixgram.models.alignment.fixed_cuts import FixedCuts
from mixgram.models.core.cell_names import Axes, positions_of
from mixgram.models.core.dirichlet import DirichletTable, Estimate
from mixgram.models.core.excerpts import Excerpt, Statistic, Variables, polya_uses
from mixgram.models.core.labelled import drawn_columns
from mixgram.models.core.lognormal import LogNormalTable
from mixgram.models.core.polya import UrnDraws
from mixgram.models.core.priors import is_even
from mixgram.models.core.problem import (
    AveragingProblem,
    Counts,
    Defaults,
    HeldOut,
    NewData,
    Program,
    Sites,
    Statistics,
)
from mixgram.models.core.relabelling import Symmetry
from mixgram.models.topics.problem import TopicProblem
from mixgram.models.transliteration.building import TransliteratorBuilder
from mixgram.models.transliteration.classes import PolyaClasses, log_sum_rows, softmax_rows
from mixgram.models.transliteration.polya import bounded, log_polya, unit_draws, update_sums
from mixgram.models.transliteration.predictor import Transliterator
from mixgram.runtime.arrays import Floats, Ints, evenly_spaced, offsets_of, owners_of, spans

#: The order of the predictor's class n-grams, and the joint model's part in each of them.
CLASS_ORDER, POOLING = 4, 0.5
_SHARD_PAIRS = 4096
_UNSEEN_COUNT = 0.5
_LEAST_SHARE = 1e-100  # under maximum likelihood, so that every logarithm is finite
_EXPORTED_UNITS = 24


class ClassProblem(TopicProblem):
    """`LatentClasses` on some cuts: a topic problem from pairs to a transliterator."""

    unit = "pair"

    def __init__(self, topics: TopicProblem, cuts: FixedCuts) -> None:
        settings = topics.settings | {"classes": len(topics.names)}
        start = topics.first_responsibilities
        super().__init__(topics.cells, topics.shards, topics.names, topics.labels, start, settings)
        self.cuts, self.builder = cuts, TransliteratorBuilder(cuts)

    def holds(self, data: Any) -> bool:
        return data is self.cuts

    def spell(self, cells: Ints) -> list[str]:
        nodes = self.cells.nodes[cells]
        names = _unit_names(self.cuts, self.cells.index.words[nodes])
        return [name if node else "<other>" for name, node in zip(names, nodes, strict=True)]

    def cells_named(self, names: Sequence[str]) -> Ints:
        return positions_of(names, self.spell(np.flatnonzero(self.cells.nodes)), "unit")

    def deferred_predictor(
        self, concentrations: Sites, estimate: Estimate, dev: Any
    ) -> Callable[[], Any]:
        """Return a function that builds the transliterator, and needs the fit no longer.

        Each class's pairs are counted again as n-grams of a higher order, which is where origin
        helps.
        """
        shares = self.responsibilities(concentrations, estimate)
        classes = self.builder.class_ngrams([shares], CLASS_ORDER, POOLING)
        return partial(self.builder.with_classes, classes, dev, "lst")

    def log_predictive(self, concentrations: Sites, estimate: Estimate, text: Any) -> HeldOut:
        """Cut held-out pairs as the training pairs were cut, and score them as sentences."""
        corpus = self.cuts.corpus(self.cuts.cut(text))
        return super().log_predictive(concentrations, estimate, corpus)

    def new_data(self, data: Any) -> NewData:
        return super().new_data(self.cuts.corpus(self.cuts.cut(data)))


class DirichletMixtureProblem(AveragingProblem):
    """`DirichletMixture` on some cuts, started from responsibilities `shares`, as [pair, class].

    Its tables are "weights", by class, and "alpha", as [cell, class]. Cell c is unit c + 1, since
    there is no end symbol.
    """

    defaults = Defaults(iterations=300, tolerance=1e-5)
    evidence_note = "It takes as given the cuts, their lengths, and the frequencies in the prior."

    def __init__(self, cuts: FixedCuts, shares: Floats, settings: dict[str, Any]) -> None:
        self.cuts, self.settings = cuts, settings
        self.builder = TransliteratorBuilder(cuts)
        weight_prior = np.full(len(shares.T), settings["weight_prior"])
        if is_even(weight_prior):
            self.symmetry = Symmetry(shares.shape[1], "alpha", ("weights",))
        self._observe(cuts.cuts)
        cells = len(cuts.aligner.units) - 1
        weights = np.repeat(shares, cuts.cuts.lengths, axis=0)
        counts = np.stack(
            [np.bincount(self.draws.cells.slots, w, cells) for w in weights.T], axis=1
        )
        frequencies = counts.sum(axis=1) + _UNSEEN_COUNT
        frequencies /= frequencies.sum()
        self.tables: dict[str, Any] = {
            "weights": DirichletTable.single_row(weight_prior),
            "alpha": LogNormalTable(np.log(settings["strength"] * frequencies), settings["scale"]),
        }
        counts += cells * frequencies[:, None]
        alpha = settings["strength"] * counts / counts.sum(axis=0)
        self.start = {"weights": shares.sum(axis=0), "alpha": alpha}

    def _observe(self, cuts: Strings) -> None:
        """Take these cuts as the data, and split them into shards."""
        self.observed, self.draws = cuts, _cell_draws(cuts)
        self.units = cuts.size
        self.tokens = len(self.draws.cells.slots)
        parts = (np.arange(span.start, span.stop) for span in spans(cuts.size, _SHARD_PAIRS))
        self.shards = [_cell_draws(cuts.take(part)) for part in parts]

    def expect(self, logs: Sites, shard: UrnDraws) -> Statistics:
        """Return a shard's class sizes, the two sums of alpha's update, and its log likelihood."""
        alpha = np.exp(logs["alpha"])
        joints = _log_joints(logs, shard)
        shares = softmax_rows(joints)
        above, below = update_sums(shard, alpha, shares, self.settings["update"])
        sums = {"weights": shares.sum(axis=0), "alpha": above, "exposures": below}
        return Statistics(
            {n: Counts(v) for n, v in sums.items()}, float(log_sum_rows(joints).sum())
        )

    def update(self, counts: Sites, estimate: Estimate) -> Sites:
        """Take the M step. Alpha maximises Minka's bound: above * log alpha - below * alpha."""
        alpha = self.tables["alpha"].mode(counts["alpha"], counts["exposures"], estimate)
        if estimate == "ml":
            alpha = bounded(alpha, _LEAST_SHARE)
        return super().update({"weights": counts["weights"], "alpha": alpha}, estimate)

    def program(self, concentrations: Sites) -> Program:
        from mixgram.models.sites import LogNormalSite, Site
        from mixgram.models.transliteration import program

        weights = Site.of(self.tables["weights"], concentrations["weights"])
        alpha = LogNormalSite.of(self.tables["alpha"], concentrations["alpha"])
        data = program.MixtureData(weights, alpha, self.draws)
        return Program(data, program.model, program.em_guide, program.variational_guide)

    def new_data(self, data: Any) -> NewData:
        cuts = self.cuts.cut(data)
        given = self.program(self.start).data._replace(draws=_cell_draws(cuts))
        rest = HeldOut(np.zeros(cuts.size), cuts.lengths, np.arange(cuts.size))
        return NewData(lambda _: given, rest)

    def axes(self, site: str) -> Axes:
        classes: Axes = {"class": [str(k + 1) for k in range(self.settings["classes"])]}
        if site == "weights":
            return classes
        return {
            "unit": _unit_names(self.cuts, np.arange(1, len(self.cuts.aligner.units))),
            **classes,
        }

    def excerpt(self, units: int, cells: Sequence[str] = ()) -> Excerpt:
        """Show the weights, each class's concentration, and some frequent and rare units' shares.

        `units` is how many pairs get a log likelihood.
        """
        chosen = evenly_spaced(self.units, units)
        draws = _cell_draws(self.observed.take(chosen))
        ranked = np.argsort(-self.tables["alpha"].location, kind="stable")
        ranks = np.geomspace(1, len(np.unique(self.draws.cells.slots)), _EXPORTED_UNITS)
        shown = ranked[np.unique(ranks.round().astype(int)) - 1]
        names, classes = self.axes("alpha").values()
        asked = positions_of(cells, names, "unit")
        coordinates = {"class": classes, "unit": [names[cell] for cell in shown]}

        def variables(logs: Sites) -> Variables:
            alpha = np.exp(logs["alpha"])
            found: Variables = {
                "weights": (("class",), np.exp(logs["weights"])),
                "concentration": (("class",), alpha.sum(axis=0)),
                "unit_share": (("unit", "class"), alpha[shown] / alpha.sum(axis=0)),
            }
            if cells:
                found["cells"] = ("cell", "class"), alpha[asked] / alpha.sum(axis=0)
            return found

        def statistic() -> Statistic:
            counted = asked if cells else shown[: max(len(shown) // 2, 1)]
            owners = owners_of(draws.offsets)[np.isin(draws.cells.slots, counted)]

            def simulate(logs: Sites, rng: np.random.Generator) -> Ints:
                alpha = np.exp(logs["alpha"])
                drawn = drawn_columns(np.tile(np.exp(logs["weights"]), (len(chosen), 1)), rng)
                inside, whole = alpha[counted].sum(axis=0)[drawn], alpha.sum(axis=0)[drawn]
                return polya_uses(np.diff(draws.offsets), inside, whole - inside, rng)

            return Statistic("pair", chosen, np.bincount(owners, minlength=len(chosen)), simulate)

        return Excerpt(
            self.tables,
            "pair",
            coordinates | {"pair": chosen, "cell": list(cells)},
            variables,
            lambda logs: log_sum_rows(_log_joints(logs, draws)),
            statistic,
        )

    def averaged_predictor(self, draws: list[Sites], dev: Any) -> Transliterator:
        """Build a transliterator that ranks by the mean of these draws' Polya mixtures."""
        return self.builder.ranked_by(self.classes(draws), dev, "dm-lst")

    def classes(self, draws: list[Sites]) -> PolyaClasses:
        """Return the even mixture of the Polya mixtures at these values of the parameters."""
        logs = list(map(self.log_means, draws))
        alpha, weights = (
            np.exp(np.hstack([each[site] for each in logs])) for site in ("alpha", "weights")
        )
        by_unit = np.pad(alpha, ((1, 0), (0, 0)))
        return PolyaClasses(
            self.cuts.aligner, by_unit, weights.clip(1e-300), self.settings["classes"]
        )

    def log_predictive(self, concentrations: Sites, estimate: Estimate, data: Any) -> HeldOut:
        """Score each new pair's units, given their number, at the fit's point or centre."""
        cuts = self.cuts.cut(data)
        logs = self.log_means(concentrations)
        scores = log_sum_rows(_log_joints(logs, _cell_draws(cuts)))
        return HeldOut(scores, cuts.lengths, np.arange(cuts.size))

    def replicate(self, logs: Sites, rng: np.random.Generator) -> Self:
        """Return this problem with pairs of the same lengths simulated from log parameters.

        By Polya's urn, each unit is either drawn afresh or repeats an earlier one of its pair.
        """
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


def _unit_names(cuts: FixedCuts, units: Ints) -> list[str]:
    """Spell units as "source/target"."""
    sources, targets = cuts.aligner.units.spelled(units)
    sides = cuts.examples.source.decode(sources), cuts.examples.target.decode(targets)
    return [
        RESERVED[unit] if unit < len(RESERVED) else f"{source}/{target}"
        for unit, source, target in zip(units, *sides, strict=True)
    ]


def _cell_draws(cuts: Strings) -> UrnDraws:
    """Return the cuts' units as draws from the cells of alpha, where unit u is cell u - 1."""
    return unit_draws(cuts._replace(tokens=cuts.tokens - 1))


def _log_joints(logs: Sites, draws: UrnDraws) -> Floats:
    """Return log p(class, the pair's units) as [pair, class], given log parameters."""
    return logs["weights"] + log_polya(draws, np.exp(logs["alpha"]))
