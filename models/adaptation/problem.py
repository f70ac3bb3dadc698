"""Adaptation bound to a background model and recent text: what the engines fit."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.counting import count_ngrams
from mixgram.data.index import ABSENT, ROOT
from mixgram.data.text.reading import as_corpus
from mixgram.data.vocabulary import BOUNDARY
from mixgram.models.adaptation.histories import Frequencies
from mixgram.models.adaptation.predictor import gated_adaptation
from mixgram.models.adaptation.urns import Urns
from mixgram.models.core.cell_names import Axes, refuse_cells
from mixgram.models.core.dirichlet import Estimate
from mixgram.models.core.excerpts import Excerpt, Statistic, Variables, polya_uses
from mixgram.models.core.lognormal import LogNormalTable
from mixgram.models.core.polya import Repeats, UrnDraws
from mixgram.models.core.problem import (
    Counts,
    Defaults,
    FullProblem,
    HeldOut,
    NewData,
    Program,
    Sites,
    Statistics,
)
from mixgram.models.gates.predictor import Gated
from mixgram.models.interpolation.widening import Widened
from mixgram.models.topics.cells import Cells
from mixgram.runtime.arrays import Floats, Ints, evenly_spaced

USUAL_MEDIANS, USUAL_SCALE = (0.5, 1.0), 2.0  # of the prior on alpha and s
_COUNTED_WORDS = 10
_USUAL_PRIOR = LogNormalTable(np.log(USUAL_MEDIANS), USUAL_SCALE)


class AdaptationProblem(FullProblem):
    """The strengths alpha and s of the prior, with every history's table integrated out.

    Args:
        background: The background model, over its own words and the new ones.
        recent: The recent text, in that vocabulary.
        smoothing: How the predictor smooths the recent text's own model.
        prior: On alpha and s.
    """

    tables: dict[str, LogNormalTable]
    defaults = Defaults("map", "normal", iterations=1000)

    def __init__(
        self,
        background: Widened,
        recent: Corpus,
        smoothing: str,
        prior: LogNormalTable = _USUAL_PRIOR,
    ) -> None:
        self.background, self.recent = background, recent
        self._fixed = background.frozen()
        self._old = Frequencies.behind(background)
        self.settings = {"order": self._old.model.order, "smoothing": smoothing}
        self.tables = {"strength": prior}
        self.tokens = len(recent)
        self.units = 1
        self._set_urns(self._tabulate(recent)[1])

    def _tabulate(self, text: Corpus) -> tuple[Cells, Urns]:
        """Return a text's n-grams as cells by history, and the urns that hold their counts."""
        cells = Cells.around(text, self._old.model.order, self._fixed)
        centre = replace(cells.centre, prior=cells.centre.prior.clip(1e-100))
        old_counts = self._old.of_nodes(cells.index, text.vocabulary)[cells.histories]
        return cells, Urns(centre, old_counts, cells.occurrences())

    def _set_urns(self, urns: Urns) -> None:
        """Make these urns the data, and start alpha and s near their mode.

        A history that occurs once has the background's probability at any strength, so it is left
        out of the shard and adds only a constant.
        """
        repeated = urns.totals > 1
        self.urns = urns
        self.shards = [urns.take(np.flatnonzero(repeated))]
        self.start = {"strength": self.shards[0].near_mode(self.tables["strength"])}
        self._constant = float(
            np.log(urns.centre.prior) @ (urns.counts * ~repeated[urns.centre.rows])
        )

    def expect(self, logs: Sites, shard: Urns) -> Statistics:
        alpha, s = np.exp(logs["strength"])
        draws, exposures = shard.fixed_point_sums(alpha, s)
        sums = {"strength": Counts(draws), "exposures": Counts(exposures)}
        return Statistics(sums, float(shard.log_probabilities(alpha, s).sum()) + self._constant)

    def update(self, counts: Sites, estimate: Estimate) -> Sites:
        """Return alpha and s after a step of Minka's update, which never lowers the objective."""
        prior = self.tables["strength"]
        return {"strength": prior.mode(counts["strength"], counts["exposures"], estimate)}

    def program(self, concentrations: Sites) -> Program:
        from mixgram.models.adaptation import program

        urns = self.shards[0]
        data = self._program_data(concentrations, urns, urns.draws, np.zeros(len(urns.totals), int))
        data = data._replace(constant=self._constant)
        return Program(data, program.model, program.em_guide, program.variational_guide)

    def new_data(self, data: Any) -> NewData:
        text = as_corpus(data, self.background)
        urns, draws = self._after_recent(text)
        given = self._program_data(self.start, urns, draws, text.sentence_documents)
        rest = HeldOut(np.zeros(text.sentence_count), np.diff(draws.offsets), text.units())
        return NewData(lambda _: given, rest)

    def _program_data(self, start: Sites, urns: Urns, draws: UrnDraws, documents: Ints) -> Any:
        import torch

        from mixgram.models.adaptation.program import AdaptationData
        from mixgram.models.ragged import Rows
        from mixgram.models.sites import LogNormalSite

        return AdaptationData(
            LogNormalSite.of(self.tables["strength"], start["strength"]),
            Rows(urns.centre.offsets),
            torch.from_numpy(urns.centre.prior),
            torch.from_numpy(urns.background_counts),
            draws,
            0.0,
            torch.from_numpy(documents),
            int(documents.max(initial=0)) + 1,
        )

    def axes(self, site: str) -> Axes:
        return {"parameter": ["alpha", "s"]}

    def excerpt(self, units: int, cells: Sequence[str] = ()) -> Excerpt:
        """Export alpha and s, with the log likelihoods of at most `units` histories."""
        refuse_cells(cells)
        chosen = evenly_spaced(len(self.shards[0].background_counts), units)
        urns = self.shards[0].take(chosen)

        def variables(logs: Sites) -> Variables:
            alpha, s = np.exp(logs["strength"])
            return {"alpha": ((), alpha), "s": ((), s)}

        def log_likelihood(logs: Sites) -> Floats:
            return urns.log_probabilities(*np.exp(logs["strength"]))

        def statistic() -> Statistic:
            observed, chances = self._common_successors(
                np.flatnonzero(self.urns.totals > 1)[chosen]
            )

            def simulate(logs: Sites, rng: np.random.Generator) -> Ints:
                alpha, s = np.exp(logs["strength"])
                strengths = alpha * urns.background_counts + s
                return polya_uses(urns.totals, strengths * chances, strengths * (1 - chances), rng)

            return Statistic("history", chosen, observed, simulate)

        coordinates = {"history": chosen}
        return Excerpt(self.tables, "history", coordinates, variables, log_likelihood, statistic)

    def _common_successors(self, rows: Ints) -> tuple[Ints, Floats]:
        """Return how often the commonest words follow these histories, and their chance by p0."""
        cells, words = self._tabulate(self.recent)[0], self.recent.vocabulary.words
        common = np.argsort(-np.bincount(self.recent.tokens), kind="stable")[:_COUNTED_WORDS]
        is_common = np.isin(cells.index.words[cells.nodes], common) & (cells.nodes != ABSENT)
        observed = np.add.reduceat(self.urns.counts * is_common, cells.centre.offsets[:-1])

        def chance(history: int) -> float:
            state = self._fixed.start()
            for word in cells.index.spell(history):
                state = state if word == BOUNDARY else state.advance(words[word])
            return float(state.distribution()[common].sum())

        return observed[rows], np.array(list(map(chance, cells.histories[rows])))

    def predictor(self, concentrations: Sites, estimate: Estimate, dev: Any) -> Gated:
        text = None if dev is None else as_corpus(dev, self.background)
        strength = concentrations["strength"]
        smoothing = self.settings["smoothing"]
        model = gated_adaptation(self.background, self.recent, text, smoothing, strength)
        return replace(model, about=dict(zip(("alpha", "s"), strength.tolist(), strict=True)))

    def log_predictive(self, concentrations: Sites, estimate: Estimate, data: Any) -> HeldOut:
        """Return the log probability of each new sentence under the tables' posterior means."""
        text = as_corpus(data, self.background)
        urns, (offsets, cells, rows) = self._after_recent(text)
        prior = urns.prior(*concentrations["strength"])
        totals = urns.centre.totals(prior)
        means = (prior[cells.slots] + cells.earlier) / (totals[rows.slots] + rows.earlier)
        return HeldOut(np.add.reduceat(np.log(means), offsets[:-1]), np.diff(offsets), text.units())

    def _after_recent(self, text: Corpus) -> tuple[Urns, UrnDraws]:
        """Return new text's urns, and its sentences as draws that follow only the recent text's."""
        cells, urns = self._tabulate(text)
        index, tally = count_ngrams(self.recent.tokens, len(text.vocabulary), cells.index.order)
        located = index.locate(cells.index)
        recent_counts = tally.means[located] * (located != ABSENT)
        totals = np.where(cells.histories == ROOT, len(self.recent), recent_counts[cells.histories])
        rows = urns.centre.rows[cells.of_token]
        uses = (cells.of_token, recent_counts[cells.nodes][cells.of_token]), (rows, totals[rows])
        return urns, UrnDraws(text.sentence_offsets, *(Repeats(at, n, n + 1) for at, n in uses))

    def replicate(self, logs: Sites, rng: np.random.Generator) -> Self:
        """Return the problem with the same histories, and successors drawn from the model."""
        twin = copy(self)
        alpha, s = np.exp(logs["strength"])
        twin._set_urns(self.urns.redrawn(alpha, s, rng))
        return twin
