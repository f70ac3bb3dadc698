"""Log-linear weights that choose the hypotheses with the fewest errors.

    total[h] = weights . features[h]                  loss = sum over lists of E[errors[h]]

The expectation is under softmax(total) within a list. The plain count of errors is a jagged
staircase in the weights, and its lowest step does not carry over to new lists.
"""

import numpy as np

from mixgram.models.core.list_weights import expected_errors, fit_list_weights
from mixgram.runtime.arrays import Floats, Ints

_SHARPNESS = 4.0  # of the softmax, for features whose spread within a list is one
_PRIOR_ERRORS = 2.0  # what it costs to give a feature as much say as the first


def tune_weights(features: Floats, offsets: Ints, errors: Ints) -> Floats:
    """Return the weight of each feature that minimises the lists' expected errors.

    Args:
        features: A row for each hypothesis. The first column's weight is held at 1.
        offsets: List i is the rows from `offsets[i]` up to `offsets[i + 1]`.
        errors: How many word errors each hypothesis makes.
    """
    offsets = np.unique(offsets)  # without the empty lists
    starts, sizes = offsets[:-1], np.diff(offsets)
    if not len(starts):
        return np.eye(features.shape[1])[0]
    centred = features - np.repeat(np.add.reduceat(features, starts) / sizes[:, None], sizes, 0)
    spreads = centred.std(axis=0)
    varies = spreads > 1e-9
    spreads[~varies] = 1
    scaled = _SHARPNESS * centred / spreads
    loss, none = expected_errors(errors), np.zeros(features.shape[1] - 1)
    tuned = fit_list_weights(scaled[:, 1:], offsets, loss, none, _PRIOR_ERRORS, fixed=scaled[:, 0])
    return np.append(1, tuned * varies[1:]) * spreads[0] / spreads
