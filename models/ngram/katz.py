"""Katz back-off with Good-Turing discounts.

    p(w | h) = d(c) c / c(h)  for an n-gram seen c times,     d(c) = 1 above k, and otherwise
    d(c) = ((c + 1) n[c + 1] / (c n[c]) - A) / (1 - A),       A = (k + 1) n[k + 1] / n[1]

where n[c] is the number of n-grams of that order seen c times. Unseen words share what is left, in
proportion to the shorter history's probabilities.
"""

import numpy as np

from mixgram.data.counting import NgramCounts
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.errors import InputError

_RELIABLE_COUNT = 5  # Katz's k
_FALLBACK_DISCOUNT = 0.5


def katz(counts: NgramCounts) -> tuple[Floats, tuple[int, ...]]:
    """Return each node's probability, and the orders at which Good-Turing had too little data."""
    index, tally = counts
    if tally.chances is not None:
        raise InputError("Katz back-off needs whole counts. Use kn or wb smoothing with weights.")
    listed, fallbacks = np.zeros(len(index)), []
    for order in range(1, index.order + 1):
        nodes = index.nodes(order)
        seen = tally.means[nodes]
        history = index.parents[nodes]
        if (kept := _good_turing(seen)) is None:
            kept = np.maximum(seen - _FALLBACK_DISCOUNT, 0)
            fallbacks += [order] if len(seen) else []
        totals = np.bincount(history, seen)
        released = np.bincount(history, seen - kept)
        # A history with only reliable counts would leave unseen words nothing: give it one more.
        totals += released < 1e-9
        listed[nodes] = kept / totals[history]
        # Where no word is unseen (among unigrams, always), the rest goes back to the seen ones.
        full = (np.bincount(history) == index.vocabulary_size)[history]
        rest = 1 - np.bincount(history, listed[nodes])
        listed[nodes] += full * rest[history] / index.vocabulary_size
    return listed, tuple(fallbacks)


def _good_turing(seen: Ints) -> Floats | None:
    """Return the counts discounted with the largest k at which every d is in (0, 1], or None."""
    n = np.bincount(np.minimum(seen, _RELIABLE_COUNT + 2), minlength=_RELIABLE_COUNT + 2)
    for k in range(_RELIABLE_COUNT, 1, -1):
        c = np.arange(1, k + 1)
        if n[1 : k + 2].all() and (common := (k + 1) * n[k + 1] / n[1]) < 1:
            ratios = ((c + 1) * n[c + 1] / (c * n[c]) - common) / (1 - common)
            if ((ratios > 0) & (ratios <= 1)).all():
                return seen * np.concatenate([[1], ratios, [1]]).take(seen, mode="clip")
    return None
