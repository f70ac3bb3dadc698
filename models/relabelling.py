"""Matching the components of one fit to those of another, since their order means nothing."""

import numpy as np

from mixgram.data.arrays import Floats, Ints


def best_permutation(similarity: Floats | Ints) -> Ints:
    """For each reference component (a row), the other fit's component that it is matched with."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(similarity, maximize=True)[1]


def matching(reference: Ints, labels: Ints, count: int) -> Ints:
    """The new number for each label with which the labels agree best with the reference."""
    agreement = np.bincount(reference.astype(np.int64) * count + labels, minlength=count**2)
    return np.argsort(best_permutation(agreement.reshape(count, count)))


def relabelled(labels: Ints, reference: Ints, count: int) -> Ints:
    return matching(reference, labels, count)[labels]
