"""The small optimiser behind whatever is tuned on development text and is no engine's job."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mixgram.data.arrays import Floats, Ints


class Schedule(NamedTuple):
    """Adam takes `epochs` passes over the examples, within the limits on its steps."""

    rate: float = 0.01
    epochs: int = 20
    fewest_steps: int = 300
    most_steps: int = 4000
    batch_size: int = 512


THOROUGH, QUICK = Schedule(), Schedule(rate=0.05, fewest_steps=150, most_steps=150)


def perplexity_loss(probabilities: Floats) -> float:
    """Mean negative log probability."""
    return -float(np.log(np.maximum(probabilities, 1e-300)).mean())


def tune_on_log_scale(loss: Callable[[float], float], low: float, high: float) -> float:
    """The value between two positive bounds with the least loss, to about 3%."""
    from scipy.optimize import minimize_scalar

    bounds, options = np.log([low, high]), {"xatol": 0.03}
    found = minimize_scalar(lambda x: loss(np.exp(x)), bounds=bounds, options=options)
    return float(np.exp(found.x))


def tune_on_ladder(loss: Callable[[Any], float], rungs: Sequence[Any], first: int) -> Any:
    """For costly losses: from `rungs[first]`, step along while the loss falls."""
    best, least = first, loss(rungs[first])
    for step in (1, -1):
        while 0 <= best + step < len(rungs) and (value := loss(rungs[best + step])) < least:
            best, least = best + step, value
        if best != first:
            break
    return rungs[best]


def tune_by_adam(
    gradients: Callable[[list[NDArray[Any]], Ints], list[NDArray[Any]]],
    start: list[Floats],
    examples: int,
    rng: np.random.Generator,
    schedule: Schedule = THOROUGH,
) -> list[Floats]:
    """Minibatch descent in single precision, with a rate that falls to zero."""
    parameters = [values.astype(np.float32) for values in start]
    moments = [np.zeros((2, *values.shape), np.float32) for values in start]
    wanted = schedule.epochs * examples // schedule.batch_size
    steps = int(np.clip(wanted, schedule.fewest_steps, schedule.most_steps))
    for step in range(1, steps + 1):
        rate = schedule.rate * (1 - step / steps) * (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
        slopes = gradients(parameters, rng.integers(examples, size=schedule.batch_size))
        for values, slope, (mean, square) in zip(parameters, slopes, moments, strict=True):
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope**2 - square)
            values -= rate * mean / (np.sqrt(square) + 1e-8)
    return [values.astype(float) for values in parameters]
