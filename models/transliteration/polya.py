"""The Polya probability of a pair's units, and the fixed-point updates of its parameters alpha.

A pair draws its own unit probabilities from Dirichlet(alpha), and these are summed out. Every alpha
here is [unit, class].
"""

import numpy as np

from mixgram.data.strings import Strings
from mixgram.models.core.polya import UrnDraws
from mixgram.runtime.arrays import Floats

UPDATES = ("leave-one-out", "minka")
#: Units seldom repeat within a pair, so the likelihood may rise for ever with the sum of alpha.
MOST_CONCENTRATION = 1e4


def unit_draws(cuts: Strings) -> UrnDraws:
    """Return each cut's units, without its end symbol, as a sequence of draws from one urn."""
    return UrnDraws.of(*cuts.without_ends())


def log_polya(draws: UrnDraws, alpha: Floats) -> Floats:
    """Return the log probability of each pair's units, given their number, as [pair, class]."""
    return draws.log_probabilities(alpha, alpha.sum(axis=0, keepdims=True))


def update_sums(
    draws: UrnDraws, alpha: Floats, shares: Floats, update: str
) -> tuple[Floats, Floats]:
    """Return the numerator, as [unit, class], and the denominator, by class, of the next alpha.

    `shares` are the responsibilities, as [pair, class]. For a unit that a pair uses f times, the
    "minka" update has 1/a + ... + 1/(a + f - 1) where "leave-one-out" has f / (a + f - 1). Only
    Minka's is sure to climb the likelihood.
    """
    totals = alpha.sum(axis=0, keepdims=True)
    above, below = draws.fixed_point_sums(alpha, totals, shares, update == "leave-one-out")
    return above, below[0]


def bounded(alpha: Floats, least: float) -> Floats:
    """Return alpha with each class's sum capped, and each unit's share of it at least `least`."""
    totals = alpha.sum(axis=0).clip(min=1e-100)
    return np.maximum(alpha / totals, least) * totals.clip(max=MOST_CONCENTRATION)
