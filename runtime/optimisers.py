"""Optimisers for what is tuned on development text and is no engine's job.

One setting is found by `tune_on_log_scale` or `tune_on_ladder`, a small network by `tune_by_adam`,
and a linear model with millions of sparse features by `tune_by_adagrad`.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mixgram.runtime.arrays import Flags, Floats, Ints, Singles
from mixgram.runtime.compiled import kernel
from mixgram.runtime.threads import single_threaded_blas


class Schedule(NamedTuple):
    """How long Adam runs, and how fast it moves.

    Attributes:
        rate: The first step size, which falls in a straight line to zero.
        epochs: The passes over the examples, as far as the two limits allow.
        fewest_steps: The lower limit on the number of batches.
        most_steps: The upper limit on the number of batches.
        batch_size: The examples in each batch.
    """

    rate: float = 0.01
    epochs: int = 20
    fewest_steps: int = 300
    most_steps: int = 4000
    batch_size: int = 512


THOROUGH = Schedule()
QUICK = Schedule(rate=0.05, fewest_steps=150, most_steps=150)


def perplexity_loss(probabilities: Floats) -> float:
    """Return the mean negative log of tokens' probabilities, kept finite where one is zero."""
    return -float(np.log(np.maximum(probabilities, 1e-300)).mean())


def tune_on_log_scale(loss: Callable[[float], float], low: float, high: float) -> float:
    """Return the value between two positive bounds that has the least loss, to about 3%."""
    from scipy.optimize import minimize_scalar

    bounds = np.log([low, high])
    options = {"xatol": 0.03}
    found = minimize_scalar(lambda x: loss(np.exp(x)), bounds=bounds, options=options)
    return float(np.exp(found.x))


def tune_on_ladder(loss: Callable[[Any], float], rungs: Sequence[Any], first: int) -> Any:
    """Return the setting among the ordered `rungs` at which a costly loss stops falling.

    The search starts at `rungs[first]` and steps upwards, or downwards if the first step up is no
    gain. It ends at the first local minimum, so that few settings are tried.
    """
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
    """Minimise a loss by Adam on minibatches, in single precision, and return the parameters.

    Args:
        gradients: Given the parameters and the numbers of a batch's examples, returns the gradient
            of the mean loss for each array of parameters.
        start: The arrays of parameters to start from. They are not changed.
        examples: How many examples there are.
        rng: Draws the batches.
        schedule: The step size and the number of steps.
        batches: The batches to use, in order, in place of random ones.
        decay: Each step shrinks the parameters by this times its step size (Loshchilov and Hutter,
            "Decoupled weight decay regularization").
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
    """Take one step of Adam in place. All four arrays are flat, with an entry for each parameter.

    means   = 0.9 means + 0.1 slopes
    squares = 0.99 squares + 0.01 slopes^2
    values  = kept values - rate means / sqrt(squares)
    """
    single = np.float32
    tiny = single(1e-20)  # keeps an idle parameter's moments from turning denormal, which is slow
    for i in range(len(values)):
        means[i] += single(0.1) * (slopes[i] + tiny - means[i])
        squares[i] += single(0.01) * (slopes[i] * slopes[i] + tiny - squares[i])
        change = single(rate) * means[i] / (np.sqrt(squares[i]) + single(1e-8))
        values[i] = single(kept) * values[i] - change


@single_threaded_blas()
def tune_by_adagrad(
    slopes: Callable[[Singles, Ints], Singles],
    batches: Iterable[tuple[Any, Ints, float]],
    allowed: Flags,
    damping: float,
) -> Singles:
    """Fit a sparse linear model by Adagrad, and return its weights by feature and output.

    The weights start at zero, and a step touches only the features of its batch.

    Args:
        slopes: The loss's gradient in a batch's outputs, given those and its examples' numbers.
        batches: A sparse matrix by example and feature, the examples' numbers, and a step size.
        allowed: By feature and output, whether the weight may leave zero.
        damping: Added to each sum of squared gradients, so that rare features take small steps.
    """
    weights = np.zeros(allowed.shape, np.float32)
    squares = np.where(allowed, np.float32(damping), np.float32(np.inf))
    for matrix, examples, size in batches:
        gradients = np.ascontiguousarray(slopes(matrix @ weights, examples), np.float32)
        _adagrad_steps(
            matrix.indptr,
            matrix.indices,
            matrix.data,
            gradients,
            np.float32(size),
            weights,
            squares,
        )
    return weights


@kernel
def _adagrad_steps(
    offsets: Ints,
    features: Ints,
    values: Singles,
    gradients: Singles,
    size: np.float32,
    weights: Singles,
    squares: Singles,
) -> None:
    """Take a step of Adagrad in place for each example of a batch.

        slope = value of the feature * gradients[example, output]
        squares[feature, output] += slope^2
        weights[feature, output] -= size slope / sqrt(squares[feature, output])

    `offsets`, `features` and `values` are the batch's matrix in compressed sparse rows.
    """
    for example in range(len(gradients)):
        for entry in range(offsets[example], offsets[example + 1]):
            feature = np.uint32(features[entry])
            value = values[entry]
            for output in range(gradients.shape[1]):
                slope = value * gradients[example, output]
                squares[feature, output] += slope * slope
                weights[feature, output] -= size * slope / np.sqrt(squares[feature, output])
