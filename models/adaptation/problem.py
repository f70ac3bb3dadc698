"""Adaptation bound to a background model and recent text: what the engines fit."""

from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.counting import count_ngrams
from mixgram.data.index import ABSENT, ROOT
from mixgram.data.text.reading import as_corpus
from mixgram.models.adaptation.histories import Frequencies
from mixgram.models.adaptation.predictor import gated_adaptation
from mixgram.models.adaptation.urns import Urns
from mixgram.models.core.dirichlet import Estimate
from mixgram.models.core.excerpts import Excerpt, Variables
from mixgram.models.core.lognormal import LogNormalTable
from mixgram.models.core.problem import (
    Counts,
    Defaults,
    FullProblem,
    HeldOut,
    Program,
    Sites,
    Statistics,
)
from mixgram.models.gates.predictor import Gated
from mixgram.models.interpolation.widening import Widened
from mixgram.models.topics.cells import Cells
from mixgram.runtime.arrays import Floats, evenly_spaced

_PRIOR = LogNormalTable(np.log([0.5, 1.0]), 2.0)  # on alpha and s


class AdaptationProblem(FullProblem):
    """The strengths alpha and s of the prior, with every history's table integrated out.

    Args:
        background: The background model, over its own words and the new ones.
        recent: The recent text, in that vocabulary.
        smoothing: How the predictor smooths the recent text's own model.
    """

    defaults = Defaults("map", "normal", iterations=1000)

    def __init__(self, background: Widened, recent: Corpus, smoothing: str) -> None:
        self.background, self.recent = background, recent
        self._fixed = background.frozen()
        self._old = Frequencies.behind(background)
        self.settings = {"order": self._old.model.order, "smoothing": smoothing}
        self.tables = {"strength": _PRIOR}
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
        self.start = {"strength": self.shards[0].near_mode(_PRIOR)}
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
        return {"strength": _PRIOR.mode(counts["strength"], counts["exposures"], estimate)}

    def program(self, concentrations: Sites) -> Program:
        import torch

        from mixgram.models.adaptation import program
        from mixgram.models.ragged import Rows
        from mixgram.models.sites import LogNormalSite

        urns = self.shards[0]
        data = program.AdaptationData(
            LogNormalSite.of(_PRIOR, concentrations["strength"]),
            Rows(urns.centre.offsets),
            torch.from_numpy(urns.centre.prior),
            torch.from_numpy(urns.background_counts),
            urns.draws,
            self._constant,
        )
        return Program(data, program.model, program.em_guide, program.variational_guide)

    def excerpt(self, units: int) -> Excerpt:
        """Export alpha and s, with the log likelihoods of at most `units` histories."""
        chosen = evenly_spaced(len(self.shards[0].background_counts), units)
        urns = self.shards[0].take(chosen)

        def variables(logs: Sites) -> Variables:
            alpha, s = np.exp(logs["strength"])
            return {"alpha": ((), alpha), "s": ((), s)}

        def log_likelihood(logs: Sites) -> Floats:
            return urns.log_probabilities(*np.exp(logs["strength"]))

        return Excerpt(self.tables, "history", {"history": chosen}, variables, log_likelihood)

    def predictor(self, concentrations: Sites, estimate: Estimate, dev: Any) -> Gated:
        text = None if dev is None else as_corpus(dev, self.background)
        strength = concentrations["strength"]
        smoothing = self.settings["smoothing"]
        model = gated_adaptation(self.background, self.recent, text, smoothing, strength)
        return replace(model, about=dict(zip(("alpha", "s"), strength.tolist(), strict=True)))

    def log_predictive(self, concentrations: Sites, estimate: Estimate, data: Any) -> HeldOut:
        """Return the log probability of each new sentence under the tables' posterior means."""
        text = as_corpus(data, self.background)
        cells, urns = self._tabulate(text)
        alpha, s = concentrations["strength"]
        index, tally = count_ngrams(self.recent.tokens, len(text.vocabulary), cells.index.order)
        located = index.locate(cells.index)
        recent_counts = tally.means[located] * (located != ABSENT)
        prior = urns.prior(alpha, s)
        offsets = text.sentence_offsets
        totals = np.where(cells.histories == ROOT, len(self.recent), recent_counts[cells.histories])
        totals = totals + urns.centre.totals(prior)
        means = (prior + recent_counts[cells.nodes]) / totals[urns.centre.rows]
        by_sentence = np.add.reduceat(np.log(means[cells.of_token]), offsets[:-1])
        return HeldOut(by_sentence, np.diff(offsets), text.units())

    def replicate(self, logs: Sites, rng: np.random.Generator) -> Self:
        """Return the problem with the same histories, and successors drawn from the model."""
        twin = copy(self)
        alpha, s = np.exp(logs["strength"])
        twin._set_urns(self.urns.redrawn(alpha, s, rng))
        return twin
