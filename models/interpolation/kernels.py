"""Compiled loops for mixture weights: the E-step, Gibbs sampling, and following the text."""

import math

import numpy as np

from mixgram.runtime.arrays import Flags, Floats, Ints
from mixgram.runtime.compiled import kernel

_EM_FLOOR = 1e-3  # the share of the weight that EM spreads evenly, since a zero would never return
_TOLERANCE = 1e-4
_MOST_ITERATIONS = 1000


@kernel
def share_out(p: Floats, weights: Floats) -> tuple[Floats, float]:
    """Return how many tokens each component accounts for, and the log likelihood: the E-step.

        counts[m] = sum_t weights[m] p[t, m] / sum_k weights[k] p[t, k]

    `p` is [token, component]. A token that is impossible under every component is left out.
    """
    counts = np.zeros(len(weights))
    log_likelihood = 0.0
    for t in range(len(p)):
        total = 0.0
        for m in range(len(weights)):
            total += weights[m] * p[t, m]
        if total > 0:
            log_likelihood += np.log(total)
            for m in range(len(weights)):
                counts[m] += weights[m] * p[t, m] / total
    return counts, log_likelihood


@kernel
def draw_labels(p: Floats, weights: Floats, uniforms: Floats) -> Floats:
    """Draw each token's component in proportion to weights[m] p[m, t], and return the counts.

    `p` is [component, token], and `uniforms` has a random number in [0, 1) for each token.
    """
    counts = np.zeros(len(p))
    for t in range(p.shape[1]):
        total = passed = 0.0
        for m in range(len(p)):
            total += weights[m] * p[m, t]
        chosen = 0
        for m in range(len(p) - 1):
            passed += weights[m] * p[m, t]
            chosen += passed <= uniforms[t] * total
        counts[chosen] += 1
    return counts


@kernel
def pair_log_likelihood(rest: Floats, first: Floats, a: float, second: Floats, b: float) -> float:
    """Return sum_t log(rest[t] + a first[t] + b second[t]), for arrays by token.

    The terms are multiplied, and a logarithm is taken only when the product grows small.
    """
    total, product = 0.0, 1.0
    for t in range(len(rest)):
        product *= max(rest[t] + a * first[t] + b * second[t], 1e-200)
        if product < 1e-100:
            total += math.log(product)
            product = 1.0
    return total + math.log(product)


@kernel
def filter_weights(
    p: Floats, fresh: Flags, prior: Floats, switches: Floats, groups: Ints, weights: Floats
) -> None:
    """Fill `weights`, as [token + 1, component], from its first row by the forward filter.

        w[t + 1] = (1 - switches[t]) share w[t] p[t] / sum(w[t] p[t]) + switches[t] prior

    `p` is [token, component]. The sum is within a group of components, cut by the offsets `groups`,
    and `share` is that group's total prior. The weights return to `prior` at each `fresh` token.
    """
    shares = np.zeros(len(groups) - 1)
    for group in range(len(shares)):
        for m in range(groups[group], groups[group + 1]):
            shares[group] += prior[m]
    for t in range(len(p)):
        switch = switches[t]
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
def window_weights(
    rows: Floats,
    fresh: Flags,
    length: int,
    prior: Floats,
    bayesian: bool,
    cold: bool,
    n: Floats,
    out: Floats,
) -> int:
    """Fill `out`, as [token, component], with weights fitted to the `length` tokens before each.

    `rows` holds the probabilities of some earlier tokens and then of those in `out`, for which
    `fresh` flags the starts of documents. `n`, the expected count of each component, is updated in
    place and starts the next window's fit, unless `cold`. Returns the row at which the last
    document starts.
    """
    first = 0
    carried = len(rows) - len(out)
    size = len(prior)
    scratch = np.empty((2, size))
    for t in range(len(out)):
        if fresh[t]:
            first = carried + t
        window = rows[max(first, carried + t - length) : carried + t]
        for m in range(size):
            if cold or len(window) <= 1:
                n[m] = len(window) / size
        _fit_window(window, prior, bayesian, n, scratch[0], scratch[1])
        seen, strength = n.sum(), prior.sum()
        for m in range(size):
            if bayesian or seen == 0:
                out[t, m] = (prior[m] + n[m]) / (strength + seen)
            else:
                out[t, m] = (1 - _EM_FLOOR) * n[m] / seen + _EM_FLOOR / size
    return first


@kernel
def _fit_window(
    window: Floats, prior: Floats, bayesian: bool, n: Floats, weights: Floats, pull: Floats
) -> None:
    """Iterate EM or VB on one window, as [token, component], until the counts `n` stop moving.

        n[m] = sum_t w[m] window[t, m] / sum_k w[k] window[t, k]

    For VB, w = exp(digamma(prior + n)). For EM it is n, with a floor. `weights` and `pull` are
    scratch space, by component.
    """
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
    """Return exp(digamma(x)) to 1e-6, by raising x by four and expanding about x - 1/2."""
    pair, y = x * (x + 3), x + 3.5
    steps = (2 * x + 3) * (2 * pair + 2) / (pair * (pair + 2))  # 1/x + ... + 1/(x + 3)
    return (y + (1 / 24 - 37 / 5760 / (y * y)) / y) * math.exp(-steps)
