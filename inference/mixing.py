"""Whether Markov chains have mixed, by ArviZ's rank-normalised R-hat and effective sample size."""

import numpy as np

from mixgram.inference.posterior import import_arviz
from mixgram.inference.trace import CONVERGED
from mixgram.runtime.arrays import Floats

TARGET_ESS = 400
_GOOD_RHAT = 1.02


def judge_mixing(log_joints: Floats, watched: Floats) -> str:
    """Return `CONVERGED` if Markov chains have mixed, or else a phrase that says what is wrong.

    `log_joints` is [chain, draw], and `watched` holds other quantities as [chain, draw, quantity].
    """
    import xarray as xr

    if log_joints.shape[0] < 2 or log_joints.shape[1] < 4:
        return "too few chains or draws to judge their mixing"
    # A running log joint drifts by rounding, and ranks would make that look like disagreement.
    series = np.concatenate([log_joints[..., None].round(6), watched], axis=-1)
    series = series[..., np.ptp(series, axis=(0, 1)) > 0]  # what cannot move has nothing to mix
    if not series.size:
        return CONVERGED
    arviz = import_arviz()
    draws = xr.Dataset({"value": (("chain", "draw", "series"), series)})
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = float(arviz.rhat(draws)["value"].max())
        size = float(arviz.ess(draws, method="bulk")["value"].min())
    if rhat < _GOOD_RHAT and size >= TARGET_ESS:
        return CONVERGED
    return f"the chains have not mixed (R-hat {rhat:.2f}, effective sample size {size:.0f})"
