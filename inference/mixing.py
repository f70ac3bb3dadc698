"""Whether Markov chains have mixed, by ArviZ's rank-normalised R-hat and effective sample size.

A fit is judged once, on quantities that no renumbering of its components can change. The result is
what the fit, its record and its diagnosis all report.
"""

from collections.abc import Mapping

import numpy as np

from mixgram.inference.posterior import import_arviz
from mixgram.inference.trace import Mixing
from mixgram.runtime.arrays import Floats

LOG_JOINT = "the log joint"
_FEWEST_DRAWS = 4


def measure_mixing(log_joints: Floats, others: Mapping[str, Floats]) -> Mixing | None:
    """Return how well chains have mixed, or None if there are too few of them or of their draws.

    `log_joints` is [chain, draw]. `others` has [chain, draw, quantity] for each kind of quantity,
    under the words for one of that kind.
    """
    if log_joints.shape[0] < 2 or log_joints.shape[1] < _FEWEST_DRAWS:
        return None
    kinds = {LOG_JOINT: log_joints[..., None], **others}
    names = [name for name, values in kinds.items() for _ in range(values.shape[-1])]
    # What cannot move may still drift by rounding, and ranks would make that look like dissent.
    series = np.concatenate(list(kinds.values()), axis=-1)
    moving = np.flatnonzero(np.ptp(series, axis=(0, 1)) > 1e-11 * np.abs(series).max(axis=(0, 1)))
    if not len(moving):
        return Mixing(1.0, float(log_joints.size), LOG_JOINT, 0)
    rhats, sizes = rhats_and_sizes(series[..., moving])
    worst = names[moving[rhats.argmax()]]
    return Mixing(float(rhats.max()), float(sizes.min()), worst, len(moving))


def rhats_and_sizes(series: Floats) -> tuple[Floats, Floats]:
    """Return the R-hat and bulk effective sample size of each of [chain, draw, quantity].

    One chain has none to disagree with, and gets an R-hat of 1.
    """
    import xarray as xr

    arviz = import_arviz()
    draws = xr.Dataset({"value": (("chain", "draw", "series"), series)})
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.nan_to_num(arviz.ess(draws, method="bulk")["value"].to_numpy())
        rhats = arviz.rhat(draws)["value"].to_numpy() if len(series) > 1 else np.ones(len(sizes))
    return np.nan_to_num(rhats, nan=1, posinf=np.inf), sizes
