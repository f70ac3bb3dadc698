"""A path from a normal distribution to the posterior of the parameters, with labels summed out.

At position t the density is normal^(1 - t) joint^t. It is walked by Hamiltonian Monte Carlo, with
gradients from the E-step, in coordinates where that normal is the standard one.
"""

from copy import copy
from typing import Self

import numpy as np
from scipy.optimize import minimize

from mixgram.models.core.annealing import AnnealingPath, Walker
from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.core.problem import FullProblem, Sites
from mixgram.runtime.arrays import Floats

_MOST_FOR_LAPLACE = 100
_NUDGE, _FLATTEST, _FURTHEST = 1e-4, 0.01, 600
_LEAPS_IF_LAPLACE = 2
_SECONDS_A_LEAP, _SECONDS_A_TOKEN = 2.5e-4, 4e-9  # the latter, a component


class LogJoint:
    """The log joint and its gradient, as a function of every table's cells laid end to end.

    A log-normal cell is its logarithm. A Dirichlet row is scores, whose softmax is its
    probabilities; the scores' mean changes nothing, and gets a narrow normal of its own.
    """

    def __init__(self, problem: FullProblem) -> None:
        self.problem = problem
        first = problem.first_concentrations("posterior")
        self._shapes = {name: first[name].shape for name in problem.tables}
        self._ends = np.cumsum([first[name].size for name in problem.tables])[:-1]
        logs = problem.log_means(first)
        for name, table in problem.conjugate.items():
            logs[name] -= _row_means(table, logs[name])[table.rows]
        self.start = self.joined(logs)

    def joined(self, sites: Sites) -> Floats:
        """Lay an array for each table end to end."""
        return np.concatenate([sites[name] for name in self._shapes], axis=None)

    def parts(self, point: Floats) -> Sites:
        """Cut a point into an array for each table."""
        parts = zip(self._shapes.items(), np.split(point, self._ends), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        if not np.abs(point).max() < _FURTHEST:
            return -np.inf, np.zeros(len(point))
        scores = self.parts(point)
        logs, counts, value = self._expected(scores)
        slopes = {}
        for name, table in self.problem.tables.items():
            values = np.exp(logs[name])
            if isinstance(table, DirichletTable):
                a, means = table.with_prior(counts[name]), _row_means(table, scores[name])
                precision = table.totals(table.prior)
                value += table.log_prior(logs[name])
                value += (np.log(precision / (2 * np.pi)) - precision * means**2).sum() / 2
                pull = precision * means / np.diff(table.offsets)
                slopes[name] = a - values * table.totals(a)[table.rows] - pull[table.rows]
            else:
                value += table.log_parameters(values, "map")[1]
                pull = ((logs[name].T - table.location) / table.scale**2).T
                slopes[name] = counts[name] - values * counts["exposures"] - pull
        return value, self.joined(slopes)

    def laplace(self) -> tuple[Floats, Floats]:
        """Return the mode, and a square root of the covariance that its curvature implies."""

        def loss(point: Floats) -> tuple[float, Floats]:
            value, slope = self(point)
            return -value, -slope

        mode = minimize(loss, self.start, jac=True, method="BFGS").x
        nudges = _NUDGE * np.eye(len(mode))
        bends = np.array([self(mode - nudge)[1] - self(mode + nudge)[1] for nudge in nudges])
        curvatures, axes = np.linalg.eigh((bends + bends.T) / (4 * _NUDGE))
        return mode, axes / np.sqrt(curvatures.clip(_FLATTEST))

    def pooled(self) -> tuple[Floats, Floats, Floats]:
        """Return a centre where components are alike, deviations, and how data may narrow those.

        The last is by cell: the precision that the data may add, over that of the deviation. It is
        for the weights, which the data may settle or, if a component is spare, leave quite free.
        """
        centre = self.parts(self.start.copy())
        counts, precisions, narrowing = self._expected(centre)[1], {}, {}
        for name, table in self.problem.tables.items():
            if self.problem.symmetry is not None:
                for values in (centre[name], counts[name]):
                    values[...] = values.mean(axis=-1, keepdims=True)
            if isinstance(table, DirichletTable):
                precisions[name], narrowing[name] = table.prior, counts[name] / table.prior
            else:
                precisions[name] = (counts[name].T + table.scale**-2).T
                narrowing[name] = np.zeros(counts[name].shape)
        return self.joined(centre), self.joined(precisions) ** -0.5, self.joined(narrowing)

    def _expected(self, scores: Sites) -> tuple[Sites, Sites, float]:
        """Return the log parameters at some scores, and the E-step's counts and log evidence."""
        tables = self.problem.conjugate.items()
        logs = scores | {name: table.log_softmax(scores[name]) for name, table in tables}
        return logs, *self.problem.expect_all(logs)


class NormalBridge(AnnealingPath):
    """That path, for one problem.

    The normal is Laplace's if there are few parameters and one mode. Otherwise it treats all
    components alike, so that every numbering of them is counted.
    """

    def __init__(self, problem: FullProblem) -> None:
        self._joint = joint = LogJoint(problem)
        components = problem.symmetry.components if problem.symmetry else 1
        self.size = len(joint.start)
        if components == 1 and self.size <= _MOST_FOR_LAPLACE:
            self._centre, self._factor = joint.laplace()
            self._log_volume = np.linalg.slogdet(self._factor)[1]
            self._start = self.narrowing = np.zeros(self.size)
            self.leaps = _LEAPS_IF_LAPLACE
            components = self.size
        else:
            self._centre, self._factor, self.narrowing = joint.pooled()
            self._log_volume = np.log(self._factor).sum()
            self._start = (joint.start - self._centre) / self._factor
            self.leaps = round(2 * self.size**0.25)
        by_leap = _SECONDS_A_LEAP + _SECONDS_A_TOKEN * problem.tokens * (components + 2)
        self.step_seconds = self.leaps * by_leap

    def from_base(self, rng: np.random.Generator) -> Walker:
        return _BridgeWalker(self, rng.standard_normal(self.size), 0.0, rng)

    def from_start(self, rng: np.random.Generator) -> Walker:
        return _BridgeWalker(self, self._start, 1.0, rng)

    def log_ratio(self, z: Floats) -> tuple[float, Floats]:
        """Return log joint - log normal, and its gradient, at a point in standard coordinates."""
        times = np.multiply if self._factor.ndim == 1 else np.matmul
        value, slope = self._joint(self._centre + times(self._factor, z))
        log_normal = -(z @ z + self.size * np.log(2 * np.pi)) / 2 - self._log_volume
        return value - log_normal, times(slope, self._factor) + z


class _BridgeWalker(Walker):
    """A point in standard coordinates, with the bridge's log ratio and its gradient there."""

    def __init__(
        self, bridge: NormalBridge, z: Floats, position: float, rng: np.random.Generator
    ) -> None:
        self._bridge, self._z, self._position, self._rng = bridge, z, position, rng
        self._ratio, self._slope = bridge.log_ratio(z)

    def shift(self, position: float) -> float:
        before, self._position = self._position, position
        return (position - before) * self._ratio

    def move(self) -> None:
        """Take a step of Hamiltonian Monte Carlo. Its length is random, in place of being tuned."""
        rng, t, z, ratio, slope = self._rng, self._position, self._z, self._ratio, self._slope
        length = 1.6 * self._bridge.size**-0.25 * 4 ** -rng.random()
        length /= np.sqrt(1 + t * self._bridge.narrowing * 10 ** -rng.random())
        momentum = rng.standard_normal(len(z))
        before = t * ratio - (z @ z + momentum @ momentum) / 2
        with np.errstate(all="ignore"):  # a path that flies off is rejected
            for _ in range(self._bridge.leaps):
                momentum += length / 2 * (t * slope - z)
                z = z + length * momentum
                ratio, slope = self._bridge.log_ratio(z)
                momentum += length / 2 * (t * slope - z)
            after = t * ratio - (z @ z + momentum @ momentum) / 2
        if np.isfinite(after) and before - after < rng.standard_exponential():
            self._z, self._ratio, self._slope = z, ratio, slope

    def copy(self, rng: np.random.Generator) -> Self:
        twin = copy(self)
        twin._rng = rng
        return twin


def _row_means(table: DirichletTable, scores: Floats) -> Floats:
    return table.totals(scores) / np.diff(table.offsets)
