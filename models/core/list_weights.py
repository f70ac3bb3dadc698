"""Fitting the few weights of a log-linear model that chooses one candidate from each list.

    total[h] = fixed[h] + weights . features[h]          p(h) = softmax(total) within h's list

Rescoring a recogniser's hypotheses and reranking transliterations differ only in the loss. All
the lists lie end to end: list i is the candidates from `offsets[i]` up to `offsets[i + 1]`.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mixgram.runtime.arrays import Flags, Floats, Ints
from mixgram.runtime.threads import single_threaded_blas

#: Takes the candidates' totals and the offsets. Returns the loss and its gradient in the totals.
ListLoss: TypeAlias = Callable[[Floats, Ints], tuple[float, Floats]]


@single_threaded_blas()
def fit_list_weights(
    features: Floats,
    offsets: Ints,
    loss: ListLoss,
    usual: Floats,
    precision: float,
    fixed: Floats | float = 0.0,
) -> Floats:
    """Return the weights that minimise `loss + precision / 2 |weights - usual|^2`, by BFGS.

    Args:
        features: A row for each candidate and a column for each weight.
        offsets: Where each list starts, and last the number of candidates. Lists may be empty.
        loss: What to minimise, summed over the lists: `expected_errors` or `reference_loss`.
        usual: The mean of the weights' normal prior, where the search starts.
        precision: The precision of that prior.
        fixed: The part of each candidate's total that no fitted weight multiplies.
    """
    from scipy.optimize import minimize  # slow to import, and scoring never needs it

    offsets = np.unique(offsets)  # without the empty lists
    if not features.size:
        return usual

    def mean_loss(weights: Floats) -> tuple[float, Floats]:
        value, slopes = loss(fixed + features @ weights, offsets)
        pull = precision * (weights - usual)
        penalised = value + float(pull @ (weights - usual)) / 2
        return penalised / len(offsets), (slopes @ features + pull) / len(offsets)

    return minimize(mean_loss, usual, jac=True, method="BFGS").x


def expected_errors(errors: Ints) -> ListLoss:
    """Return the loss `sum of p(h) errors[h]`, given how many errors each candidate makes."""

    def loss(totals: Floats, offsets: Ints) -> tuple[float, Floats]:
        shares, _ = _softmax_by_list(totals, offsets)
        expected = np.add.reduceat(shares * errors, offsets[:-1])
        return expected.sum(), shares * (errors - np.repeat(expected, np.diff(offsets)))

    return loss


def reference_loss(is_reference: Flags) -> ListLoss:
    """Return the loss `-sum over lists of log p(a reference)`. Each list must hold a reference."""

    def loss(totals: Floats, offsets: Ints) -> tuple[float, Floats]:
        shares, log_sums = _softmax_by_list(totals, offsets)
        wanted, log_wanted = _softmax_by_list(np.where(is_reference, totals, -np.inf), offsets)
        return (log_sums - log_wanted).sum(), shares - wanted

    return loss


def _softmax_by_list(totals: Floats, offsets: Ints) -> tuple[Floats, Floats]:
    """Return each candidate's probability within its list, and each list's log sum exp(total)."""
    starts, sizes = offsets[:-1], np.diff(offsets)
    peaks = np.maximum.reduceat(totals, starts)
    powers = np.exp(totals - np.repeat(peaks, sizes))
    sums = np.add.reduceat(powers, starts)
    return powers / np.repeat(sums, sizes), peaks + np.log(sums)
