"""The record of a run: its objective against time, and why it stopped."""

import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mixgram.models.core.collapsed import Solution
from mixgram.models.core.problem import Sites
from mixgram.runtime.errors import InputError, warn

CONVERGED = "converged"
OUT_OF_ITERATIONS = "reached the iteration limit"
FELL = "the objective fell"
ALIKE = "two components are still alike"
_ROUNDING = 1e-9
_STANDSTILL = 1e-13


@dataclass
class Trace:
    """The history of one run of an engine.

    Attributes:
        tokens: The size of the data, by which objectives are divided.
        objectives: The objective after each iteration, in nats a token.
        seconds: The time from the start to each of those.
        stop: Why the run stopped.
    """

    tokens: int
    objectives: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    stop: str = OUT_OF_ITERATIONS
    _began: float = field(default_factory=time.perf_counter)

    def record(self, objective: float) -> None:
        """Append an objective, given in nats for all the data, and the time now."""
        if not np.isfinite(objective):
            raise InputError(
                f"The objective became {objective} at iteration {len(self.objectives)}. "
                "Check the priors, and the program if it is your own."
            )
        self.objectives.append(float(objective) / self.tokens)
        self.seconds.append(time.perf_counter() - self._began)

    def resume(self, objectives: list[float], seconds: list[float]) -> None:
        """Go on from where an earlier run left off."""
        self.objectives, self.seconds = objectives, seconds
        self._began -= seconds[-1] if seconds else 0

    def settled(self, tolerance: float, may_fall: bool = False) -> bool:
        """Return whether the run has ended, and set `stop` if so.

        Gains are small beside a saddle too, but there they grow. So it takes two small gains in a
        row, of which the second is no greater, or else one that is lost in rounding. A fall ends
        the run unconverged, unless its objective `may_fall`.
        """
        if len(self.objectives) < 2:
            return False
        *earlier, gain = np.diff(self.objectives[-3:])
        scale = max(1, abs(self.objectives[-1]))
        is_slowing = bool(earlier) and gain <= earlier[0] < tolerance
        if may_fall:
            if (
                earlier
                and max(abs(gain), abs(earlier[0])) < tolerance
                and gain < max(earlier[0], 1e-9)
            ):
                self.stop = CONVERGED
        elif gain < -_ROUNDING * scale:
            warn(f"The objective fell by {-gain:.3g} nats a token, so the fit has not converged.")
            self.stop = FELL
        elif abs(gain) < tolerance and (is_slowing or gain < _STANDSTILL * scale):
            self.stop = CONVERGED
        return self.stop != OUT_OF_ITERATIONS


class Outcome(NamedTuple):
    """What an engine found. Draws and states lead with chain and draw axes."""

    concentrations: Sites
    trace: Trace
    draws: Sites | None = None  # log parameters, where the posterior is not a Dirichlet
    states: np.ndarray | None = None  # of a Gibbs sampler
    extra_draws: Sites | None = None  # of sites that a user's program added
    sample_stats: dict[str, Any] | None = None
    spreads: Sites | None = None  # of the logarithms, where a guide is log-normal
    solution: Solution | None = None  # for a model whose tables are integrated out
