"""SVI with the labels summed out and one joint normal guide in softmax coordinates.

This logistic-normal keeps the uncertainty that the labels add, which mean-field VB drops. It starts
at the Laplace approximation and takes natural-gradient steps, so one rate suits any scale.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from mixgram.inference.density import Density, Evaluate, whitened
from mixgram.inference.pyro_runs import isolated
from mixgram.inference.settling import Settling, log_stretch
from mixgram.inference.trace import CONVERGED, Outcome, Trace
from mixgram.models.core.problem import FullProblem
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats

_DRAWS = 4000
_LIMIT = 500, "the normal guide", "guide='conjugate'"
_FLATTEST = 0.01
_FEWEST_PAIRS, _MOST_PAIRS = 2, 8
_LEVEL = 1e-3  # nats a step


def run_normal(
    problem: FullProblem, model: Callable[..., Any] | None, iterations: int, seed: int
) -> Outcome:
    """Fit a joint normal guide to the problem's program, or to `model`, and draw from it."""
    with isolated(seed):
        density = Density(problem, model, _LIMIT)
        for evaluate in density.evaluators(kernels=False):
            trace, rng = Trace(problem.tokens), np.random.default_rng(seed)
            normal = _JointNormal(evaluate, *density.laplace(evaluate, _FLATTEST), rng)
            normal.climb(iterations, trace)
            points = normal.centre + rng.standard_normal((_DRAWS, normal.size)) @ normal.factor.T
            if density.agrees(evaluate, points):
                break
        return density.outcome(points[None], trace)


class _JointNormal:
    """The distribution of centre + factor z, for a standard normal z, fitted to a log density."""

    def __init__(
        self, evaluate: Evaluate, centre: Floats, factor: Floats, rng: np.random.Generator
    ) -> None:
        self.centre, self.factor, self.size = centre, factor, len(centre)
        self._evaluate, self._rng = evaluate, rng
        self._pairs = int(np.clip(self.size // 8, _FEWEST_PAIRS, _MOST_PAIRS))
        self._reach, self._last = 1.0, np.zeros(self.size)

    def climb(self, iterations: int, trace: Trace) -> None:
        """Step until the ELBO's gradient is zero within its error, and fill in `trace`."""
        settling = Settling(_LEVEL)
        parameters = [torch.from_numpy(self.centre), torch.from_numpy(self.factor)]
        with progress.task("SVI", iterations) as advance:
            for _ in range(iterations):
                elbo, shift, stretch = self._slopes()
                trace.record(elbo)
                self._step(shift, stretch, settling.rate)
                slopes = {"normal": torch.from_numpy(np.append(shift, stretch.diagonal()))}
                if settling.has_settled(elbo, slopes, parameters):
                    trace.stop = CONVERGED
                    break
                advance()
        trace.record(self._slopes()[0])

    def _slopes(self) -> tuple[float, Floats, Floats]:
        """Estimate the ELBO, and its slopes in a shift of z and in a stretch of z.

        Draws come in mirrored pairs, and the guide's own slope is taken off. So for a normal
        posterior all three are free of noise at the optimum.
        """
        half = self._rng.standard_normal((self._pairs, self.size))
        z = np.concatenate([half, -half])
        values, slopes = zip(
            *map(whitened(self._evaluate, self.centre, self.factor), z), strict=True
        )
        residuals = np.nan_to_num(np.array(slopes) + z, posinf=0, neginf=0)
        entropy = np.linalg.slogdet(self.factor)[1] + self.size * np.log(2 * np.pi) / 2
        elbo = np.mean(values) + np.square(z).sum() / (2 * len(z)) + entropy
        stretch = residuals.T @ z / len(z)
        return float(elbo), residuals.mean(axis=0), (stretch + stretch.T) / 2

    def _step(self, shift: Floats, stretch: Floats, rate: float) -> None:
        """Move and stretch the normal. A long step must follow others that went the same way."""
        longest = rate * np.abs(shift).max()
        is_onward = longest > self._reach and shift @ self._last > 0
        self._reach, self._last = 2 * self._reach if is_onward else max(self._reach / 4, 1), shift
        self.centre += self.factor @ shift * rate / max(longest / self._reach, 1)
        # A few draws say little of a large matrix, so its steps are shorter.
        steps, axes = np.linalg.eigh(stretch * rate * min(4 * self._pairs / self.size, 1))
        scales = log_stretch(torch.from_numpy(steps)).exp().numpy()
        self.factor[:] = self.factor @ (axes * scales @ axes.T)
