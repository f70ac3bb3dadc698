"""Guesses at hidden components that already differ in the ways that the data does.

Components that start alike stay alike for a long time: where they are equal the objective has a
saddle, and the more data there is, the closer to it a random assignment lands. These guesses come
from which symbols occur together, and cost little beside a fit.
"""

from typing import Any

import numpy as np

from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.compiled import kernel
from mixgram.runtime.threads import single_threaded_blas

MOST_CLUSTERED = 4000  # bags, which are enough to show the clusters
_MOST_AXES, _SPARE_AXES, _POWER_STEPS = 48, 6, 4
_CLUSTERINGS, _LLOYD_STEPS, _SEED_TRIALS = 3, 8, 4
_MOST_PAIRED, _PAIR_SWEEPS = 400, 200
_TINY = 1e-12


def clusters_of(bags: Any, count: int, rng: np.random.Generator) -> Ints:
    """Assign each row of a sparse count matrix to a cluster, by k-means on its singular axes."""
    with single_threaded_blas():
        points = _directions(bags, min(count, _MOST_AXES), rng)
        tries = [_k_means(points, count, rng) for _ in range(_CLUSTERINGS)]
    return min(tries, key=lambda found: found[0])[1]


def clustered_counts(bags: Any, count: int, rng: np.random.Generator) -> Floats:
    """Cluster a sample of the non-empty bags, and return its counts as [symbol, cluster]."""
    sample = bags[rng.permutation(np.flatnonzero(np.diff(bags.indptr)))[:MOST_CLUSTERED]]
    return sample.T @ np.eye(count)[clusters_of(sample, count, rng)]


def _directions(bags: Any, axes: int, rng: np.random.Generator) -> Floats:
    """Map each bag to a unit vector on the leading `axes` of a correspondence analysis."""
    by_row, by_symbol = (bags.sum(axis=axis).clip(1) ** -0.5 for axis in (1, 0))
    scaled = (bags * by_row[:, None] * by_symbol).tocsr()
    basis = rng.standard_normal((bags.shape[0], axes + _SPARE_AXES))
    for _ in range(_POWER_STEPS):
        basis = np.linalg.qr(scaled @ (scaled.T @ basis))[0]
    projected = scaled.T @ basis
    points = basis @ np.linalg.eigh(projected.T @ projected)[1][:, -axes:]
    return points / np.linalg.norm(points, axis=1, keepdims=True).clip(_TINY)


def _k_means(points: Floats, count: int, rng: np.random.Generator) -> tuple[float, Ints]:
    """Run k-means from centres drawn far apart. Return its squared error and the clusters."""

    def distances(centres: Floats) -> Floats:
        squares = np.square(points).sum(axis=1)[:, None] + np.square(centres).sum(axis=1)
        return (squares - 2 * points @ centres.T).clip(_TINY)

    centres, nearest = np.empty((count, points.shape[1])), np.full(len(points), 4.0)
    for k in range(count):
        trials = points[rng.choice(len(points), _SEED_TRIALS, p=nearest / nearest.sum())]
        outcomes = np.minimum(nearest[:, None], distances(trials))
        best = outcomes.sum(axis=0).argmin()
        centres[k], nearest = trials[best], outcomes[:, best]
    for _ in range(_LLOYD_STEPS):
        members = np.eye(count)[distances(centres).argmin(axis=1)]
        centres = members.T @ points / members.sum(axis=0).clip(1)[:, None]
    final = distances(centres)
    return float(final.min(axis=1).sum()), final.argmin(axis=1)


class Neighbours:
    """How often each of the commonest symbols follows each, from one bag to the next.

    Under an HMM, P(a, b) = sum over states i and j of P(a | i) P(i, j) P(b | j). A sweep of EM for
    that visits each distinct pair once, however long the text, so it can afford to start slowly.
    """

    def __init__(self, bags: Any, follows: Ints) -> None:
        """Count pairs in sparse `bags`. `follows` are the rows that continue the one before."""
        uses = bags.sum(axis=0)
        self._frequencies = (uses + _TINY) / uses.sum()
        self._common = np.argsort(-uses, kind="stable")[:_MOST_PAIRED]
        kept = bags[:, self._common]
        pairs = (kept[follows - 1].T @ kept[follows]).tocoo()
        self._pairs = pairs.row.astype(np.int64), pairs.col.astype(np.int64), pairs.data * 1.0

    def factorised(self, emissions: Floats, moves: Floats) -> tuple[Floats, Floats]:
        """Improve P(symbol | state) and P(next state | state) by EM on the pairs; return both."""
        common, joint = _factorise(*self._pairs, emissions[self._common], moves, _PAIR_SWEEPS)
        emissions = np.tile(self._frequencies[:, None], len(moves))
        emissions[self._common] = common * self._frequencies[self._common].sum()
        return emissions, joint / joint.sum(axis=1, keepdims=True)


@kernel
def _factorise(
    firsts: Ints, seconds: Ints, counts: Floats, emissions: Floats, joint: Floats, sweeps: int
) -> tuple[Floats, Floats]:
    """Fit P(a, b) = sum_ij emissions[a, i] joint[i, j] emissions[b, j] by `sweeps` of EM.

    Pair p is (firsts[p], seconds[p]), seen counts[p] times. `emissions` is [symbol, state] and
    `joint` is [state, state]. Returns the new values of both.
    """
    symbols, states = emissions.shape
    emissions, joint = emissions.copy(), joint.copy()
    for _ in range(sweeps):
        onward = np.zeros((symbols, states))  # P(this symbol, and then that state)
        for a in range(symbols):
            for i in range(states):
                for j in range(states):
                    onward[a, j] += emissions[a, i] * joint[i, j]
        ahead, slopes = np.zeros((symbols, states)), np.zeros((symbols, states))
        for pair in range(len(counts)):
            a, b, chance = firsts[pair], seconds[pair], _TINY
            for j in range(states):
                chance += onward[a, j] * emissions[b, j]
            ratio = counts[pair] / chance
            for j in range(states):
                ahead[a, j] += ratio * emissions[b, j]
                slopes[b, j] += ratio * onward[a, j]
        taken, totals = np.full((states, states), _TINY), np.zeros(states)
        for a in range(symbols):
            for i in range(states):
                for j in range(states):
                    slopes[a, i] += joint[i, j] * ahead[a, j]
                    taken[i, j] += emissions[a, i] * joint[i, j] * ahead[a, j]
                emissions[a, i] = emissions[a, i] * slopes[a, i] + _TINY
                totals[i] += emissions[a, i]
        for a in range(symbols):
            for i in range(states):
                emissions[a, i] /= totals[i]
        scale = 1 / taken.sum()
        for i in range(states):
            for j in range(states):
                joint[i, j] = taken[i, j] * scale
    return emissions, joint
