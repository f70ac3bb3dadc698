"""Interpolated smoothing, on whole or expected counts.

    p(w | h) = share(hw) + leftover(h) p(w | h')

Each n-gram keeps some of its count and releases some to the shorter history h'. With Z(h) the sum
of both over h's successors, share = kept / Z and leftover = sum(released) / Z.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mixgram.data.counting import NgramCounts, Tally
from mixgram.data.index import NgramIndex
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.compiled import kernel

FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)


class Smoothed(NamedTuple):
    shares: Floats  # by node
    leftovers: Floats  # by history
    fallback_orders: tuple[int, ...] = ()


def kneser_ney(counts: NgramCounts) -> Smoothed:
    """Modified Kneser-Ney (Chen and Goodman, 1998), as KenLM's `lmplz` estimates it."""
    index = counts.index
    adjusted = _adjusted_counts(counts)
    released, fallbacks = np.zeros(len(index)), []
    for order in range(1, index.order + 1):
        tally = adjusted[index.nodes(order)]
        if (discounts := _discounts(tally.counts_of_counts())) is None and len(tally.means):
            fallbacks.append(order)
        released[index.nodes(order)] = tally.expect(*(discounts or FALLBACK_DISCOUNTS))
    return Smoothed(*_normalise(index, adjusted.means - released, released), tuple(fallbacks))


def witten_bell(counts: NgramCounts) -> Smoothed:
    """Each distinct successor keeps its count and releases one more."""
    tally = counts.tally
    return Smoothed(*_normalise(counts.index, tally.means.astype(float), tally.expect(1, 1, 1)))


SMOOTHERS: dict[str, Callable[[NgramCounts], Smoothed]] = {"kn": kneser_ney, "wb": witten_bell}


def interpolate(index: NgramIndex, smoothed: Smoothed) -> Floats:
    """p(w | h) for every listed n-gram, ending in the uniform distribution."""
    listed = smoothed.shares.copy()
    listed[0] = 1 / index.vocabulary_size
    _add_shorter(index.first_child, index.suffixes, smoothed.leftovers, listed)
    return listed


def _adjusted_counts(counts: NgramCounts) -> Tally:
    """How many distinct words precede each n-gram; the count itself where none can be seen."""
    index, raw = counts
    longer = slice(index.nodes(1).stop, None)
    occurs = None if raw.chances is None else 1 - raw.chances[longer, 0]
    adjusted = Tally.of(index.suffixes[longer], len(index), occurs)
    for nodes in [*map(index.opening, range(2, index.order)), index.nodes(index.order)]:
        adjusted.means[nodes] = raw.means[nodes]
        if adjusted.chances is not None and raw.chances is not None:
            adjusted.chances[nodes] = raw.chances[nodes]
    return adjusted


def _discounts(t: Floats) -> tuple[float, ...] | None:
    """D(k) = k - (k + 1) Y t[k + 1] / t[k] for k = 1, 2, 3, if those all lie in (0, k]."""
    if not t[1:4].all():
        return None
    y = t[1] / (t[1] + 2 * t[2])
    discounts = tuple(k - (k + 1) * y * t[k + 1] / t[k] for k in (1, 2, 3))
    return discounts if min(discounts) > 0 else None


def _normalise(index: NgramIndex, kept: Floats, released: Floats) -> tuple[Floats, Floats]:
    """Return the shares by node and the leftovers by history. `kept` becomes the shares."""
    leftovers = np.ones(index.history_count)
    _divide_by_totals(index.first_child, kept, released, leftovers)
    return kept, leftovers


@kernel
def _divide_by_totals(first_child: Ints, kept: Floats, released: Floats, leftovers: Floats) -> None:
    """Divide `kept`, by node, by its history's Z, and set leftovers[h] = sum(released) / Z.

    The successors of history h are the nodes from `first_child[h]` up to `first_child[h + 1]`.
    """
    for history in range(len(leftovers)):
        keeps = releases = 0.0
        for node in range(first_child[history], first_child[history + 1]):
            kept[node] = max(kept[node], 0.0)
            keeps += kept[node]
            releases += released[node]
        if keeps + releases > 0:
            leftovers[history] = releases / (keeps + releases)
            for node in range(first_child[history], first_child[history + 1]):
                kept[node] /= keeps + releases


@kernel
def _add_shorter(first_child: Ints, suffixes: Ints, leftovers: Floats, listed: Floats) -> None:
    """Add leftovers[h] listed[h'w] to each listed[hw] in place, shorter n-grams first."""
    for history in range(len(leftovers)):
        for node in range(first_child[history], first_child[history + 1]):
            listed[node] += leftovers[history] * listed[suffixes[node]]
