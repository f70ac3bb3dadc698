"""Choosing the trackers' settings on the probabilities that components gave to development text."""

from dataclasses import replace

import numpy as np

from mixgram.models.interpolation.kernels import share_out
from mixgram.models.interpolation.trackers import PAPER_PHI, Filter, Static, Tracker, Window
from mixgram.runtime.arrays import Flags, Floats, spans
from mixgram.runtime.optimisers import perplexity_loss, tune_on_ladder, tune_on_log_scale
from mixgram.runtime.threads import parallel_map

_WINDOWS = (5, 10, 20, 40, 80, 160, 320)
_STRENGTHS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
_WINDOW_TUNING_CELLS, _WINDOW_TUNING_TOKENS = 50_000, 6000
_WORTHWHILE_GAIN = 0.02  # nats a token, which is 2% of the perplexity
_BLOCKS = 10  # whose means give a standard error, since neighbouring tokens are not independent


def mix(weights: Floats, p: Floats) -> Floats:
    """Return the mixture's probability for each token, from arrays by token and component."""
    return np.einsum("tm,tm->t", weights, p)


def best_static_weights(p: Floats, sweeps: int = 200) -> Floats:
    """Return the fixed weights that best predict `p`, by token and component, found by EM.

    Each component gets half a token more than it accounts for, so that no weight is zero.
    """
    weights = np.full(p.shape[1], 1 / p.shape[1])
    best = -np.inf
    for _ in range(sweeps):
        counts, log_likelihood = share_out(p, weights)
        weights = (counts + PAPER_PHI) / (counts + PAPER_PHI).sum()
        if log_likelihood - best < 1e-7 * len(p):
            break
        best = log_likelihood
    return weights


def tracked(tracker: Tracker, p: Floats, fresh: Flags) -> Floats:
    """Return each token's probability under the mixture whose weights the tracker sets."""
    memory, parts = tracker.blank(), []
    for span in spans(len(p), 1 << 12):
        weights, memory = tracker.follow(memory, p[span], fresh[span])  # type: ignore[arg-type]
        parts.append(mix(weights, p[span]))
    return np.concatenate(parts)


def tracking_loss(tracker: Tracker, p: Floats, fresh: Flags) -> float:
    """Return the mean negative log probability of the tokens under the tracker's weights."""
    return perplexity_loss(tracked(tracker, p, fresh))


def tune_filter(tracker: Filter, p: Floats, fresh: Flags) -> Filter:
    """Return the filter with the switching probability, and the prior, that best predict `p`."""
    switch = tune_on_log_scale(
        lambda switch: tracking_loss(replace(tracker, switch=switch), p, fresh), 1e-5, 1
    )
    tuned = replace(tracker, switch=switch)
    visits = tuned.follow(tuned.blank(), p, fresh)[0].mean(axis=0)
    return min(tuned, replace(tuned, prior=visits), key=lambda t: tracking_loss(t, p, fresh))


def tune_window(shares: Floats, bayesian: bool, p: Floats, fresh: Flags) -> Window:
    """Return a window with its length tuned on `p`, and for Bayes also its prior.

    The prior is a strength times each component's share. It stays at the paper's 0.5 or more, where
    each window can start from the last one's answer.
    """
    tokens = _affordable_tokens(p)

    def window(length: int, strength: float) -> Window:
        return Window(np.maximum(strength * shares, PAPER_PHI), length, bayesian)

    def loss(length: int, strength: float) -> float:
        return tracking_loss(window(length, strength), p[:tokens], fresh[:tokens])

    strength = PAPER_PHI * len(shares)
    length = tune_on_ladder(lambda length: loss(length, strength), _WINDOWS, 2)
    if bayesian:
        strength = tune_on_ladder(lambda strength: loss(length, strength), _STRENGTHS, 2)
    return window(length, strength)


def tune_trackers(
    static: Floats, chain: Filter, p: Floats, fresh: Flags
) -> tuple[dict[str, Tracker], str]:
    """Return every way of following the text, by name, and the name of the one to use by default.

    The `static` weights and the filter `chain` come tuned, and the two windows are tuned here.
    """
    em, bayes = parallel_map(lambda b: tune_window(chain.prior, b, p, fresh), [False, True])
    trackers: dict[str, Tracker] = {
        "static": Static(static),
        "filter": chain,
        "em": em,
        "bayes": bayes,
    }
    quick = min(("static", "filter"), key=lambda name: tracking_loss(trackers[name], p, fresh))
    head = slice(2 * _affordable_tokens(p))

    def logs(name: str) -> Floats:
        return np.log(tracked(trackers[name], p[head], fresh[head]).clip(1e-300))

    baseline, *windows = parallel_map(logs, [quick, "em", "bayes"])
    gains = {name: own - baseline for name, own in zip(("em", "bayes"), windows, strict=True)}
    slow = max(gains, key=lambda name: gains[name].sum())
    return trackers, slow if _is_worth_a_window(gains[slow]) else quick


def _is_worth_a_window(gains: Floats) -> bool:
    """Return whether these gains in log probability, by token, clearly repay a slow window."""
    if len(gains) < _BLOCKS:
        return False
    means = np.array([block.mean() for block in np.array_split(gains, _BLOCKS)])
    return bool(means.mean() - 2 * means.std(ddof=1) / np.sqrt(_BLOCKS) > _WORTHWHILE_GAIN)


def _affordable_tokens(p: Floats) -> int:
    """Return how many of the text's first tokens to tune windows on, since they are costly."""
    return min(_WINDOW_TUNING_CELLS // p.shape[1], _WINDOW_TUNING_TOKENS)
