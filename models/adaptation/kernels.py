"""The recent counts' marginal likelihood, with each history's table integrated out."""

import math
from typing import NamedTuple, Self

import numpy as np

from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.core.lognormal import LogNormalTable
from mixgram.runtime.arrays import Floats, Ints, gather_segments, offsets_of
from mixgram.runtime.compiled import kernel

_NEWTON_STEPS = 25


class Urns(NamedTuple):
    """A row for each history: the background's probabilities, its count, and the recent counts."""

    centre: DirichletTable
    background_counts: Floats
    counts: Ints

    @property
    def totals(self) -> Ints:
        return np.diff(offsets_of(self.counts)[self.centre.offsets])

    def take(self, rows: Ints) -> Self:
        cells, offsets = gather_segments(self.centre.offsets, rows)
        centre = DirichletTable(self.centre.prior[cells], offsets)
        return type(self)(centre, self.background_counts[rows], self.counts[cells])

    def prior(self, alpha: float, s: float) -> Floats:
        return (alpha * self.background_counts + s)[self.centre.rows] * self.centre.prior

    def statistics(self, alpha: float, s: float) -> tuple[Floats, Floats, Floats]:
        """Each row's log probability, and the two sums of Minka's update for alpha and s."""
        layout = self.centre.offsets, self.centre.prior, self.counts, self.background_counts
        return _urn_statistics(*layout, alpha, s)

    def near_mode(self, prior: LogNormalTable) -> Floats:
        """alpha and s after a few of Newton's steps, which save EM a hundred of its own."""

        def slope(logs: Floats) -> Floats:
            _, draws, exposures = self.statistics(*np.exp(logs))
            return draws - exposures * np.exp(logs) - (logs - prior.location) / prior.scale**2

        logs = prior.location.copy()
        for _ in range(_NEWTON_STEPS):
            here = slope(logs)
            curvature = np.array([here - slope(logs + nudge) for nudge in 1e-4 * np.eye(2)]) / 1e-4
            bends, axes = np.linalg.eigh(curvature)  # their sizes alone, so as always to go uphill
            logs += (step := axes @ (here @ axes / np.abs(bends).clip(1e-9)).clip(-1, 1))
            if np.abs(step).max() < 0.05:
                break
        return np.exp(logs)

    def redrawn(self, alpha: float, s: float, rng: np.random.Generator) -> Self:
        """As many tokens for each history, from a table drawn from the prior."""
        ends = np.exp(self.centre.draw(self.prior(alpha, s), rng)).cumsum()  # a row adds one
        rows = np.repeat(np.arange(len(self.background_counts)), self.totals)
        cells = np.searchsorted(ends, rows + rng.random(len(rows)))
        cells = cells.clip(self.centre.offsets[rows], self.centre.offsets[rows + 1] - 1)
        return self._replace(counts=np.bincount(cells, minlength=len(self.counts)))


@kernel
def _urn_statistics(
    offsets: Ints, centre: Floats, counts: Ints, background_counts: Floats, alpha: float, s: float
) -> tuple[Floats, Floats, Floats]:
    """With b = alpha N0 + s, a token's probability is (b p0 + its earlier uses) / (b + all those).

    The likelihood is bounded below by sum(draws log x - exposure x) over x = alpha and s.
    """
    logs = np.empty(len(background_counts))
    draws = np.zeros(2)
    exposures = np.zeros(2)
    for row in range(len(logs)):
        strength = alpha * background_counts[row] + s
        total, product, fresh, exposure, earlier = 0.0, 1.0, 0.0, 0.0, 0
        for cell in range(offsets[row], offsets[row + 1]):
            prior = strength * centre[cell]
            for uses in range(counts[cell]):
                scale = 1 / (strength + earlier)
                product *= (prior + uses) * scale
                fresh += prior / (prior + uses)
                exposure += scale
                earlier += 1
                if product < 1e-100:
                    total, product = total + math.log(product), 1.0
        logs[row] = total + math.log(product)
        draws[0] += fresh * (1 - s / strength)
        draws[1] += fresh * s / strength
        exposures[0] += exposure * background_counts[row]
        exposures[1] += exposure
    return logs, draws, exposures
