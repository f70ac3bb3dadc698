"""When a noisy ascent has converged, judged by its gradients, which no step size can fake.

An objective goes flat whenever the steps are small, at the optimum or far from it. So the rate
falls only once the gradient, averaged over a window of steps, is zero within its error. The run
has converged when that holds at the lowest rate, and its answer is that window's average.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

_STAGES = (0.5, 16), (0.25, 24), (0.1, 40), (0.05, 100)  # each one's rate and window
_NEGLIGIBLE = 0.01  # a slope in natural units, which is a distance in standard deviations
_STRAYS = 0.005
_ADAM_RATE, _MOMENTUM, _MEMORY = 0.2, 0.8, 0.98
_GAIN_WINDOW, _MOST_GAIN = 20, 1e4
_SWINGING, _ONWARD, _STEADY = 0.4, 1.0, 2.5  # a window's mean gradient, in standard errors
_RAW_GRADIENT = 1e4  # so that a gradient without natural units is negligible only below 1e-6


class _Average:
    """The running mean of some tensors, and its standard error."""

    def __init__(self) -> None:
        self.count = 0
        self._sum: Any = 0.0
        self._squares: Any = 0.0

    def add(self, values: Tensor) -> None:
        self.count += 1
        self._sum, self._squares = self._sum + values, self._squares + values.square()

    @property
    def mean(self) -> Tensor:
        return self._sum / self.count

    @property
    def error(self) -> Tensor:
        return ((self._squares / self.count - self.mean.square()).clamp(0) / self.count).sqrt()


class Settling:
    """The rate of a noisy ascent, and its judge.

    Args:
        tolerance: A gain in the objective for each step, below which it counts as level.
        patience: A factor on the windows, for steps that know nothing of their parameters' scale.

    Attributes:
        moving: What had not come to rest in the last window.
    """

    def __init__(self, tolerance: float, patience: int = 1) -> None:
        self._tolerance, self._patience, self._stage = tolerance, patience, 0
        self.moving: list[str] = []
        self._begin()

    @property
    def rate(self) -> float:
        """The share of a natural-gradient step to take."""
        return _STAGES[self._stage][0]

    @torch.no_grad()
    def has_settled(
        self, objective: float, slopes: Mapping[str, Tensor], parameters: list[Tensor]
    ) -> bool:
        """Take note of a step. If the ascent has converged, set `parameters` to their averages."""
        self._objectives.append(objective)
        for name, slope in slopes.items():
            self._slopes.setdefault(name, _Average()).add(slope)
        for parameter in parameters:
            total, count = self._totals.get(id(parameter), (0.0, 0))
            self._totals[id(parameter)] = total + parameter, count + 1
        if len(self._objectives) < _STAGES[self._stage][1] * self._patience:
            return False
        self.moving = [name for name, slope in self._slopes.items() if not _is_zero(slope)]
        if not self.moving and self._is_level():
            is_exact = all((slope.error < _NEGLIGIBLE).all() for slope in self._slopes.values())
            if (is_exact and self._stage) or self._stage == len(_STAGES) - 1:
                for parameter in parameters:
                    total, count = self._totals[id(parameter)]
                    parameter.copy_(total / count)
                return True
            self._stage += 1
        self._begin()
        return False

    def _begin(self) -> None:
        self._objectives: list[float] = []
        self._slopes: dict[str, _Average] = {}
        self._totals: dict[int, tuple[Any, int]] = {}

    def _is_level(self) -> bool:
        """Whether the window's second half is no higher than its first, by more than chance."""
        earlier, later = np.array_split(self._objectives, 2)
        error = math.sqrt((earlier.var() + later.var()) / len(later))
        return later.mean() - earlier.mean() <= 2 * error + len(later) * self._tolerance


def _is_zero(slope: _Average) -> bool:
    """Whether the means are within the error that chance allows the worst of so many.

    A few of a large site's entries may stray, since its noise is far from normal.
    """
    allowed = 1.5 + math.sqrt(2 * math.log(min(max(slope.mean.numel(), 1), 1 / _STRAYS)))
    is_off = slope.mean.abs() > _NEGLIGIBLE + allowed * slope.error
    return int(is_off.sum()) <= _STRAYS * is_off.numel()


def log_stretch(step: Tensor) -> Tensor:
    """Return the change in a normal's log scale, for a natural step on its log variance.

    To second order it is half the step. A wild step of either sign narrows the normal, so noise
    cannot blow it up (Lin, Schmidt and Khan, "Handling the positive-definite constraint in the
    Bayesian learning rule", 2020).
    """
    return (-(step.square() / 2 - step).log1p() / 2).clamp(min=-1)


class GainingAdam:
    """Adam for one parameter of unknown scale, such as a guide's.

    A coordinate's steps grow while its gradients add up, and shrink while they cancel by more than
    chance would. So it can travel far, and still come to rest in a narrow place.
    """

    def __init__(self, parameter: Tensor) -> None:
        self.parameter = parameter
        self._mean, self._square = torch.zeros(2, *parameter.shape)
        self._gain = torch.ones(parameter.shape)
        self._steps, self._recent = 0, _Average()

    @torch.no_grad()
    def step(self, rate: float) -> Tensor:
        """Step against the parameter's gradient, and return the slope by which it is judged."""
        assert self.parameter.grad is not None
        slope = -self.parameter.grad.double().nan_to_num(0.0, 0.0, 0.0)
        self._steps += 1
        self._mean = self._mean.lerp(slope, max(1 - _MOMENTUM, 1 / self._steps))
        self._square = self._square.lerp(slope.square(), max(1 - _MEMORY, 1 / self._steps))
        self.parameter += _ADAM_RATE * rate * self._gain * self._mean / (self._square.sqrt() + 1e-8)
        self._recent.add(slope)
        if self._recent.count == _GAIN_WINDOW:
            drift = (self._recent.mean / self._recent.error).abs()
            turn = (
                (drift > _ONWARD).double()
                + (drift > _STEADY).double()
                - (drift < _SWINGING).double()
            )
            self._gain = (self._gain * 2 ** (turn / 2)).clamp(1 / _MOST_GAIN, _MOST_GAIN)
            self._recent = _Average()
        return slope * _RAW_GRADIENT
