"""The recent counts' marginal likelihood, with each history's table integrated out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.core.lognormal import LogNormalTable
from mixgram.models.core.polya import UrnDraws
from mixgram.runtime.arrays import Floats, Ints, gather_segments, offsets_of

_NEWTON_STEPS = 25


@dataclass(frozen=True, eq=False)
class Urns:
    """A Polya urn for each history h, with the concentrations (alpha N0(h) + s) p0(. | h).

    Attributes:
        centre: The background's probabilities p0, with a row for each history.
        background_counts: N0(h), by row.
        counts: The recent text's counts, by cell of `centre`.
    """

    centre: DirichletTable
    background_counts: Floats
    counts: Ints

    @property
    def totals(self) -> Ints:
        """The recent text's count of each history."""
        return np.diff(offsets_of(self.counts)[self.centre.offsets])

    def take(self, rows: Ints) -> Self:
        """Return the urns of these rows alone."""
        cells, offsets = gather_segments(self.centre.offsets, rows)
        centre = DirichletTable(self.centre.prior[cells], offsets)
        return type(self)(centre, self.background_counts[rows], self.counts[cells])

    def prior(self, alpha: float, s: float) -> Floats:
        """Return the concentration of each cell."""
        return self._concentrations(alpha, s)[0][:, 0]

    def log_probabilities(self, alpha: float, s: float) -> Floats:
        """Return the log Polya probability of each history's recent successors."""
        return self.draws.log_probabilities(*self._concentrations(alpha, s))[:, 0]

    def fixed_point_sums(self, alpha: float, s: float) -> tuple[Floats, Floats]:
        """Return Minka's draws and exposures, each as a pair: for alpha and for s.

        Up to a constant, the log likelihood is at least sum(draws log x - exposures x) over
        x = alpha and s. A row's draws are split as the two make up its strength.
        """
        a, strengths = self._concentrations(alpha, s)
        by_cell, by_row = self.draws.fixed_point_sums(a, strengths, np.ones(strengths.shape))
        draws = np.add.reduceat(by_cell[:, 0], self.centre.offsets[:-1]) / strengths[:, 0]
        return (
            np.array([alpha * (draws * self.background_counts).sum(), s * draws.sum()]),
            np.array([(by_row[:, 0] * self.background_counts).sum(), by_row.sum()]),
        )

    def _concentrations(self, alpha: float, s: float) -> tuple[Floats, Floats]:
        """Return the prior's concentrations by cell and their totals by row, each as a column."""
        strengths = alpha * self.background_counts + s
        return (strengths.take(self.centre.rows) * self.centre.prior)[:, None], strengths[:, None]

    @cached_property
    def draws(self) -> UrnDraws:
        """Each history's recent successors, as one sequence of draws from its urn."""
        return UrnDraws.of_counts(self.counts, self.centre.offsets)

    def near_mode(self, prior: LogNormalTable) -> Floats:
        """Return alpha and s after a few of Newton's steps, which save EM a hundred of its own."""

        def slope(logs: Floats) -> Floats:
            draws, exposures = self.fixed_point_sums(*np.exp(logs))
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
        """Return urns with as many tokens for each history, from tables drawn from the prior."""
        ends = np.exp(self.centre.draw(self.prior(alpha, s), rng)).cumsum()  # a row adds one
        rows = np.repeat(np.arange(len(self.background_counts)), self.totals)
        cells = np.searchsorted(ends, rows + rng.random(len(rows)))
        cells = cells.clip(self.centre.offsets[rows], self.centre.offsets[rows + 1] - 1)
        return replace(self, counts=np.bincount(cells, minlength=len(self.counts)))
