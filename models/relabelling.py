"""Matching the components of one fit to those of another, since their order means nothing."""

from mixgram.data.arrays import Floats, Ints


def best_permutation(similarity: Floats | Ints) -> Ints:
    """For each reference component (a row), the other fit's component that it is matched with."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(similarity, maximize=True)[1]
