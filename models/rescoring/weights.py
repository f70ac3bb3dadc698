"""Log-linear weights that choose the hypotheses with the fewest errors.

    total[h] = weights . features[h]                  loss = sum over lists of E[errors[h]]

The expectation is under softmax(total) within a list. The plain count of errors is a jagged
staircase in the weights, and its lowest step does not carry over to new lists.
"""

from typing import Any

import numpy as np

from mixgram.runtime.arrays import Floats, Ints, gather_segments
from mixgram.runtime.optimisers import tune_by_adam

_SHARPNESS = 4.0  # of the softmax, for features whose spread within a list is one
_PRIOR_ERRORS = 2.0  # what it costs to give a feature as much say as the first


def tune_weights(features: Floats, offsets: Ints, errors: Ints, seed: int = 0) -> Floats:
    """List i is the rows from `offsets[i]` to `offsets[i + 1]`. The first weight is held at 1."""
    offsets = np.unique(offsets)  # without the empty lists
    starts, sizes = offsets[:-1], np.diff(offsets)
    if not len(starts):
        return np.eye(features.shape[1])[0]
    centred = features - np.repeat(np.add.reduceat(features, starts) / sizes[:, None], sizes, 0)
    spreads = centred.std(axis=0)
    varies = spreads > 1e-9
    spreads[~varies] = 1
    standard = centred / spreads

    def gradients(parameters: list[Floats], batch: Any) -> list[Floats]:
        lists, times = np.unique(batch, return_counts=True)  # a few long lists are drawn often
        rows, bounds = gather_segments(offsets, lists)
        totals = _SHARPNESS * (standard[rows] @ np.append(1, parameters[0]))
        by_row = np.repeat(times, sizes[lists]) * _slopes(totals, errors[rows], bounds)
        slopes = _SHARPNESS * by_row @ standard[rows, 1:]
        return [slopes / len(batch) + _PRIOR_ERRORS / len(starts) * parameters[0]]

    start = np.zeros(features.shape[1] - 1)
    rng = np.random.default_rng(seed)
    (tuned,) = tune_by_adam(gradients, [start], len(starts), rng)
    return np.append(1, tuned * varies[1:]) * spreads[0] / spreads


def _slopes(totals: Floats, errors: Ints, offsets: Ints) -> Floats:
    """Of each list's expected errors, with respect to each total."""

    def by_list(operation: np.ufunc, values: Floats) -> Floats:
        return np.repeat(operation.reduceat(values, offsets[:-1]), np.diff(offsets))

    shares = np.exp(totals - by_list(np.maximum, totals))
    shares /= by_list(np.add, shares)
    return shares * (errors - by_list(np.add, shares * errors))
