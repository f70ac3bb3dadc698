"""The tuner's counterpart for linear models with many features, of which an example has few."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from mixgram.runtime.arrays import Flags, Ints, Singles
from mixgram.runtime.compiled import kernel
from mixgram.runtime.threads import single_threaded_blas


@single_threaded_blas()
def tune_by_adagrad(
    slopes: Callable[[Singles, Ints], Singles],
    batches: Iterable[tuple[Any, Ints, float]],
    allowed: Flags,
    damping: float,
) -> Singles:
    """Weights by feature and output, from zero. A step touches only its batch's features.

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
        _descend(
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
def _descend(
    offsets: Ints,
    features: Ints,
    values: Singles,
    gradients: Singles,
    size: np.float32,
    weights: Singles,
    squares: Singles,
) -> None:
    for example in range(len(gradients)):
        for entry in range(offsets[example], offsets[example + 1]):
            feature = np.uint32(features[entry])
            value = values[entry]
            for output in range(gradients.shape[1]):
                slope = value * gradients[example, output]
                squares[feature, output] += slope * slope
                weights[feature, output] -= size * slope / np.sqrt(squares[feature, output])
