"""Pareto-smoothed importance sampling, by calls that work in ArviZ 0.x and 1.x alike."""

import warnings

import numpy as np

from mixgram.inference.posterior import Draws, import_arviz, to_arviz
from mixgram.runtime.arrays import Floats

GOOD_K = 0.7
_JITTER = 1e-7  # ArviZ fails on a tail whose values are all equal, as an exact posterior's are


def leave_one_out(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Estimate by PSIS each unit's log density given all the others.

    `log_likelihood` is [chain, draw, unit]. Returns the log densities and their Pareto k.
    """
    values = log_likelihood + _JITTER * np.random.default_rng(0).random(log_likelihood.shape)
    axes = ("chain", "draw", "unit")
    places = {axis: np.arange(size) for axis, size in zip(axes, values.shape, strict=True)}
    data = to_arviz(Draws({"any": (axes, values)}, (axes, values), places), None, {})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of high k, which the caller reports
        found = import_arviz().loo(data, pointwise=True, reff=1.0)
    densities = found.elpd_i if hasattr(found, "elpd_i") else found.loo_i
    return np.asarray(densities), np.asarray(found.pareto_k)


def pareto_k(log_ratios: Floats) -> float:
    """Return the Pareto shape k of the upper tail of importance ratios, given their logs.

    Leave-one-out weighs each draw by 1 / likelihood, so it is given the negated logs.
    """
    return float(leave_one_out(-log_ratios.astype(float)[None, :, None])[1][0])
