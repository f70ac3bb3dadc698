"""The small optimiser behind whatever is tuned on development text and is no engine's job."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mixgram.runtime.arrays import Floats, Ints, Singles
from mixgram.runtime.compiled import kernel
from mixgram.runtime.threads import single_threaded_blas


class Schedule(NamedTuple):
    """Adam takes `epochs` passes over the examples, within the limits on its steps."""

    rate: float = 0.01
    epochs: int = 20
    fewest_steps: int = 300
    most_steps: int = 4000
    batch_size: int = 512


THOROUGH = Schedule()
QUICK = Schedule(rate=0.05, fewest_steps=150, most_steps=150)


def perplexity_loss(probabilities: Floats) -> float:
    """Mean negative log probability."""
    return -float(np.log(np.maximum(probabilities, 1e-300)).mean())


def tune_on_log_scale(loss: Callable[[float], float], low: float, high: float) -> float:
    """The value between two positive bounds with the least loss, to about 3%."""
    from scipy.optimize import minimize_scalar

    bounds = np.log([low, high])
    options = {"xatol": 0.03}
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


@single_threaded_blas()
def tune_by_adam(
    gradients: Callable[[list[NDArray[Any]], Ints], list[NDArray[Any]]],
    start: list[Floats],
    examples: int,
    rng: np.random.Generator,
    schedule: Schedule = THOROUGH,
    *,
    batches: Sequence[Ints] | None = None,
    decay: float = 0.0,
) -> list[Floats]:
    """Minibatch descent in single precision, with a rate that falls to zero.

    The `batches` are drawn at random unless they are given. Each step also shrinks the parameters
    by `decay` times its rate (Loshchilov and Hutter, "Decoupled weight decay regularization").
    """
    parameters = [values.astype(np.float32, order="C") for values in start]
    moments = [np.zeros((2, values.size), np.float32) for values in start]
    if batches is None:
        wanted = schedule.epochs * examples // schedule.batch_size
        steps = int(np.clip(wanted, schedule.fewest_steps, schedule.most_steps))
        batches = [rng.integers(examples, size=schedule.batch_size) for _ in range(steps)]
    for step, batch in enumerate(batches, 1):
        rate = schedule.rate * (1 - step / len(batches))
        rate *= (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
        slopes = gradients(parameters, batch)
        for values, slope, moment in zip(parameters, slopes, moments, strict=True):
            flat = np.ascontiguousarray(slope, np.float32).reshape(-1)
            _adam_step(values.reshape(-1), flat, moment[0], moment[1], rate, 1 - rate * decay)
    return [values.astype(float) for values in parameters]


@kernel
def _adam_step(
    values: Singles, slopes: Singles, means: Singles, squares: Singles, rate: float, kept: float
) -> None:
    single = np.float32
    tiny = single(1e-20)  # keeps an idle parameter's moments from turning denormal, which is slow
    for i in range(len(values)):
        means[i] += single(0.1) * (slopes[i] + tiny - means[i])
        squares[i] += single(0.01) * (slopes[i] * slopes[i] + tiny - squares[i])
        change = single(rate) * means[i] / (np.sqrt(squares[i]) + single(1e-8))
        values[i] = single(kept) * values[i] - change
