"""Sequential Monte Carlo along a path. With one walker it is annealed importance sampling."""

from typing import NamedTuple

import numpy as np

from mixgram.models.core.annealing import Walker
from mixgram.runtime.arrays import Floats

_EVEN_SHARE = 0.25  # of the steps, which are spaced as they were before


class Walk(NamedTuple):
    """One run along a path.

    Attributes:
        gains: By step. Their sum is the log of an unbiased estimate of the mass at the end over
            that at the beginning, if the walkers were drawn from the distribution there.
        end: One of the walkers at the end, chosen by its weight.
    """

    gains: Floats
    end: Walker


def walk(walkers: list[Walker], positions: Floats, rng: np.random.Generator) -> Walk:
    """Take walkers from the first position through the others, resampling as their weights part."""
    weights, gains = np.full(len(walkers), 1 / len(walkers)), np.empty(len(positions) - 1)
    for step, position in enumerate(positions[1:].tolist()):
        if step:
            if len(walkers) * (weights @ weights) > 2:
                walkers = _resampled(walkers, weights, rng)
                weights.fill(1 / len(walkers))
            for walker in walkers:
                walker.move()
        logs = np.array([walker.shift(position) for walker in walkers])
        weights *= np.exp(logs - logs.max())
        gains[step] = logs.max() + np.log(weights.sum())
        weights = (weights / weights.sum()).clip(1e-300)
    return Walk(gains, walkers[rng.choice(len(walkers), p=weights)])


def respaced(positions: Floats, gains: Floats, steps: int) -> Floats:
    """Return `steps` + 1 positions between which the runs' gains would vary about equally.

    `gains` is [run, step], from runs through the old `positions`.
    """
    spreads = gains.std(axis=0) + 1e-12
    lengths = np.append(0, (_EVEN_SHARE * spreads.mean() + (1 - _EVEN_SHARE) * spreads).cumsum())
    return np.interp(np.linspace(0, lengths[-1], steps + 1), lengths, positions)


def _resampled(walkers: list[Walker], weights: Floats, rng: np.random.Generator) -> list[Walker]:
    """Resample systematically. A walker that is chosen several times is copied."""
    marks = (rng.random() + np.arange(len(walkers))) / len(walkers)
    chosen = np.searchsorted(weights.cumsum()[:-1], marks, "right")
    is_repeat = np.diff(chosen, prepend=-1) == 0
    return [
        walkers[i].copy(rng) if again else walkers[i]
        for i, again in zip(chosen, is_repeat, strict=True)
    ]
