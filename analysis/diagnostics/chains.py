"""Checks of whether a sampler's chains can be trusted."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mixgram.analysis.diagnostics.checks import Check
from mixgram.analysis.diagnostics.variables import Variable, matched, stored_variables
from mixgram.inference.posterior import import_arviz

# These judge the worst of hundreds of quantities, which by chance alone passes the usual 1.01.
GOOD_RHAT, LEAST_ESS = 1.05, 100
_APART_RHAT = 1.5
_FEWEST_DRAWS = 8


def check_chains(record: Mapping[str, Any]) -> Iterator[Check]:
    """Yield the checks of an MCMC fit's record: R-hat, effective sample size and divergences."""
    statistics = record["sample_stats"]
    variables = stored_variables(record)
    chains, draws = statistics["lp"].shape
    if draws < _FEWEST_DRAWS:
        finding = f"Chains of {draws} draws are too short to judge."
        yield Check.judged("effective sample size", True, finding, "Fit again with more draws.")
    else:
        # No relabelling changes the log joint, so it shows different modes for what they are.
        # Where labels are certain it moves only by rounding, which ranks would magnify.
        log_joint = {"the log joint": Variable((), [], statistics["lp"].round(6))}
        yield from _check_mixing(log_joint | matched(variables, variables), chains)
    if "diverging" in statistics:
        count = int(statistics["diverging"].sum())
        finding = f"{count:,} of {chains * draws:,} transitions diverged."
        advice = (
            "NUTS may have missed part of the posterior. Lengthen the warmup, strengthen a sparse "
            "prior, or use the Gibbs sampler if the model has one."
        )
        yield Check.judged("divergences", count, finding, advice, divergences=count)


def _check_mixing(variables: Mapping[str, Variable], chains: int) -> Iterator[Check]:
    """Yield the checks of R-hat and bulk effective sample size, over every scalar that moves."""
    import xarray as xr

    names = [
        f"{name}[{variable.entry(flat)}]" if variable.axes else name
        for name, variable in variables.items()
        for flat in range(variable.values[0, 0].size)
    ]
    flattened = [v.values.reshape(*v.values.shape[:2], -1) for v in variables.values()]
    values = np.concatenate(flattened, axis=-1).astype(float)
    moving = np.flatnonzero(np.ptp(values, axis=(0, 1)) > 0)
    if not len(moving):
        yield Check.skipped("R-hat", "Nothing in this model is free to move.")
        return
    arviz = import_arviz()
    series = xr.Dataset({"value": (("chain", "draw", "series"), values[..., moving])})
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.nan_to_num(arviz.ess(series, method="bulk")["value"].to_numpy())
        rhats = arviz.rhat(series)["value"].to_numpy() if chains > 1 else None
    if rhats is None:
        yield Check.skipped("R-hat", "One chain has none to disagree with. Run four.")
    else:
        yield _check_rhat(np.nan_to_num(rhats, nan=1, posinf=np.inf), [names[i] for i in moving])
    smallest, median = float(sizes.min()), float(np.median(sizes))
    worst = names[moving[sizes.argmin()]]
    finding = f"The smallest is {smallest:,.0f}, of {worst}, and the median is {median:,.0f}."
    advice = (
        "Intervals from so few draws are rough. Fit again with more draws, once R-hat is sound."
    )
    figures = {"smallest": smallest, "median": median}
    yield Check.judged("effective sample size", smallest < LEAST_ESS, finding, advice, **figures)


def _check_rhat(rhats: np.ndarray, names: list[str]) -> Check:
    """Warn if any of the named quantities has a high R-hat, and name the worst."""
    worst, above = int(rhats.argmax()), int((rhats > GOOD_RHAT).sum())
    advice = "The chains have not mixed. Fit again with a longer warmup and more draws."
    if rhats[worst] > _APART_RHAT:
        advice = (
            "The chains sit in different modes, which more draws seldom cure. Do not rely on "
            "their intervals. Try fewer components or a lower order, or judge the fit only by "
            "how it predicts held-out data."
        )
    finding = (
        f"With labels aligned, the largest is {rhats[worst]:.2f}, of {names[worst]}. "
        f"{above:,} of {len(rhats):,} quantities are above {GOOD_RHAT}."
    )
    figures = {"largest": float(rhats[worst]), "above": above, "quantities": len(rhats)}
    return Check.judged("R-hat", above, finding, advice, **figures)
