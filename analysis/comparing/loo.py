"""Leave-one-out by Pareto-smoothed importance sampling, and when it cannot be trusted."""

from dataclasses import replace

import numpy as np

from mixgram.analysis.comparing.rows import Loo
from mixgram.analysis.comparing.trials import Trial
from mixgram.analysis.diagnostics.psis import GOOD_K, leave_one_out
from mixgram.analysis.reports.sheets import show_share
from mixgram.models.core.problem import HeldOut
from mixgram.runtime.display import plural

_FEWEST_DRAWS, _MOST_HIGH_K = 100, 0.02
_OF_THE_DRAWS = ("R-hat", "divergences", "Pareto k", "guide width")


def with_loo(trial: Trial, fault: str | None) -> Trial:
    """Return the trial with its leave-one-out results, if it has draws that are fit for them.

    `fault` is what in the model itself makes them unsound, if anything does.
    """
    if trial.posterior is None or "log_likelihood" not in trial.posterior:
        return trial
    (draws,) = trial.posterior["log_likelihood"].data_vars.values()
    if draws.shape[0] * draws.shape[1] < _FEWEST_DRAWS or not np.isfinite(draws).all():
        return trial
    densities, ks = leave_one_out(draws.to_numpy())
    unit, high = draws.dims[2], float(np.mean(~(ks <= GOOD_K)))
    failed = [check.name for check in trial.checks if check.warns and check.name in _OF_THE_DRAWS]
    if not fault and high > _MOST_HIGH_K:
        fault = f"a Pareto k above {GOOD_K} for {show_share(high)} of the {plural(unit)}"
    if not fault and failed:
        fault = f"draws that fail the check of {failed[0]}"
    row = replace(trial.row, loo=Loo(unit, len(ks), float(densities.mean()), high, fault))
    left_out = HeldOut(densities, np.ones(len(ks), int), np.arange(len(ks)))
    return trial._replace(row=row, left_out=None if fault else left_out)
