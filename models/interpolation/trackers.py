"""Mixture weights that follow the text.

A tracker sees p[t, m], the probability that component m gave to token t, and gives each token its
weights from the rows before it. It starts afresh at each document.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mixgram.runtime.arrays import Flags, Floats, Ints
from mixgram.runtime.compiled import kernel
from mixgram.runtime.errors import check_count, check_stored

PAPER_PHI = 0.5
MAX_WINDOW = 100_000
_EM_FLOOR = 1e-3  # the share of the weight that EM spreads evenly, since a zero would never return
_TOLERANCE = 1e-4
_MOST_ITERATIONS = 1000


@dataclass(frozen=True, eq=False)
class Static:
    """One vector for the whole text."""

    prior: Floats

    def blank(self) -> None:
        return None

    def follow(self, memory: None, p: Floats, fresh: Flags) -> tuple[Floats, None]:
        return np.broadcast_to(self.prior, p.shape), None


@dataclass(frozen=True, eq=False)
class Window:
    """Weights estimated on the last `length` tokens, with n[m] the tokens that m accounts for.

    EM gives n / sum(n). Variational Bayes under a Dirichlet(`prior`) gives the posterior mean,
    (prior + n) / sum(prior + n). An empty window gives the prior's mean.
    """

    prior: Floats
    length: int
    bayesian: bool

    def __post_init__(self) -> None:
        check_count("window", self.length, 1, MAX_WINDOW)

    def blank(self) -> tuple[Floats, Floats]:
        """The window's rows, and the last answer's n."""
        return np.zeros((0, len(self.prior))), np.zeros(len(self.prior))

    def follow(
        self, memory: tuple[Floats, Floats], p: Floats, fresh: Flags
    ) -> tuple[Floats, tuple[Floats, Floats]]:
        rows = np.concatenate([memory[0], p])
        n = memory[1].copy()
        weights = np.empty(p.shape)
        first = _slide(rows, fresh, self.length, self.prior, self.bayesian, n, weights)
        return weights, (rows[max(first, len(rows) - self.length) :].copy(), n)


@dataclass(frozen=True, eq=False)
class Filter:
    """The forward filter of a hidden chain that redraws from `prior` with probability `switch`.

        w[t + 1] = (1 - switch) * w[t] p[t] / sum(w[t] p[t]) + switch * prior

    Each group of components has a chain of its own and keeps its share of the prior, which makes
    the mixture the mean of several fits.
    """

    prior: Floats
    switch: float
    groups: Ints  # offsets

    def __post_init__(self) -> None:
        ends = self.groups[0], self.groups[-1]
        check_stored(
            ends == (0, len(self.prior)) and (np.diff(self.groups) > 0).all(), "the filter"
        )

    def blank(self) -> Floats:
        return self.prior

    def follow(self, memory: Floats, p: Floats, fresh: Flags) -> tuple[Floats, Floats]:
        weights = np.empty((len(p) + 1, p.shape[1]))
        weights[0] = memory
        _filter(p, fresh, self.prior, float(self.switch), self.groups, weights)
        return weights[:-1], weights[-1].copy()


Tracker: TypeAlias = Static | Window | Filter


@kernel
def _filter(
    p: Floats, fresh: Flags, prior: Floats, switch: float, groups: Ints, weights: Floats
) -> None:
    shares = np.zeros(len(groups) - 1)
    for group in range(len(shares)):
        for m in range(groups[group], groups[group + 1]):
            shares[group] += prior[m]
    for t in range(len(p)):
        if fresh[t]:
            for m in range(len(prior)):
                weights[t, m] = prior[m]
        for group in range(len(shares)):
            members = range(np.uint32(groups[group]), np.uint32(groups[group + 1]))
            total = 0.0
            for m in members:
                total += weights[t, m] * p[t, m]
            # A token that nobody could have produced says nothing.
            stay, redraw = (
                ((1 - switch) * shares[group] / total, switch) if total > 1e-300 else (0, 1)
            )
            for m in members:
                weights[t + 1, m] = stay * weights[t, m] * p[t, m] + redraw * prior[m]


@kernel
def _slide(
    rows: Floats, fresh: Flags, length: int, prior: Floats, bayesian: bool, n: Floats, out: Floats
) -> int:
    """Fills `out`, and returns the row at which the last document starts."""
    first = 0
    carried = len(rows) - len(out)
    size = len(prior)
    cold = bayesian and prior.min() < PAPER_PHI  # then VB has several optima: always seek the same
    scratch = np.empty((2, size))
    for t in range(len(out)):
        if fresh[t]:
            first = carried + t
        window = rows[max(first, carried + t - length) : carried + t]
        for m in range(size):
            if cold or len(window) <= 1:
                n[m] = len(window) / size
        _settle(window, prior, bayesian, n, scratch[0], scratch[1])
        seen, strength = n.sum(), prior.sum()
        for m in range(size):
            if bayesian or seen == 0:
                out[t, m] = (prior[m] + n[m]) / (strength + seen)
            else:
                out[t, m] = (1 - _EM_FLOOR) * n[m] / seen + _EM_FLOOR / size
    return first


@kernel
def _settle(
    window: Floats, prior: Floats, bayesian: bool, n: Floats, weights: Floats, pull: Floats
) -> None:
    """Iterate EM or VB on one window until `n` stops moving."""
    for _ in range(_MOST_ITERATIONS):
        for m in range(len(n)):
            if bayesian:
                weights[m] = _exp_digamma(prior[m] + n[m])
            else:
                weights[m] = (1 - _EM_FLOOR) * n[m] + _EM_FLOOR * len(window) / len(n)
            pull[m] = 0.0
        for t in range(len(window)):
            total = 0.0
            for m in range(len(n)):
                total += weights[m] * window[t, m]
            scale = 1 / total if total > 1e-300 else 0.0
            for m in range(len(n)):
                pull[m] += window[t, m] * scale
        moved = 0.0
        for m in range(len(n)):
            moved = max(moved, abs(weights[m] * pull[m] - n[m]))
            n[m] = weights[m] * pull[m]
        if moved <= _TOLERANCE * len(window):
            return


@kernel
def _exp_digamma(x: float) -> float:
    """To 1e-6, from its expansion about x - 1/2, once the recurrence has raised x by four."""
    pair, y = x * (x + 3), x + 3.5
    steps = (2 * x + 3) * (2 * pair + 2) / (pair * (pair + 2))  # 1/x + ... + 1/(x + 3)
    return (y + (1 / 24 - 37 / 5760 / (y * y)) / y) * math.exp(-steps)
