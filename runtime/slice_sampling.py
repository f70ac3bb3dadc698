"""Slice sampling of one real number (Neal, "Slice sampling", 2003), for steps of Gibbs samplers."""

from collections.abc import Callable

import numpy as np

_MOST_WIDTHS = 20  # the interval grows no longer than this


def slice_sample(
    log_density: Callable[[float], float], x: float, rng: np.random.Generator, width: float = 2.0
) -> float:
    """Return the point after `x` in a Markov chain that leaves the density unchanged.

    A height is drawn under the density at `x`. An interval around `x` steps outwards until its
    ends are below that height, then shrinks until a point drawn from it is above.

    Args:
        log_density: The log of the density, up to a constant. It must be finite at `x`.
        x: The chain's present point.
        rng: The source of randomness.
        width: The length of one step outwards. The default suits a logarithm or log odds.
    """
    height = log_density(x) - rng.standard_exponential()
    low = x - width * rng.random()
    high, steps_left = low + width, rng.integers(_MOST_WIDTHS)
    for _ in range(steps_left):
        if log_density(low) < height:
            break
        low -= width
    for _ in range(_MOST_WIDTHS - 1 - steps_left):
        if log_density(high) < height:
            break
        high += width
    while log_density(proposal := rng.uniform(low, high)) < height:
        low, high = (proposal, high) if proposal < x else (low, proposal)
    return proposal
