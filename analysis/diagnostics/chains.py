"""Checks of whether a sampler's chains can be trusted."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mixgram.analysis.diagnostics.checks import USE_FOLDS, Check
from mixgram.inference.mixing import measure_mixing, rhats_and_sizes
from mixgram.inference.trace import GOOD_RHAT, LEAST_ESS, Mixing
from mixgram.inference.variables import Variables, matched, stored_variables

_APART_RHAT = 1.5
_DISPUTED_RHAT = 1.1  # of hundreds of sound quantities, a few pass the usual limit by chance
_FEWEST_DRAWS = 8


def check_chains(record: Mapping[str, Any]) -> Iterator[Check]:
    """Yield the checks of an MCMC fit's record: R-hat, sample size, labels and divergences."""
    statistics = record["sample_stats"]
    chains, draws = statistics["lp"].shape
    if draws < _FEWEST_DRAWS:
        finding = f"Chains of {draws} draws are too short to judge."
        yield Check.judged("effective sample size", True, finding, "Fit again with more draws.")
    elif chains == 1:
        yield Check.skipped("R-hat", "One chain has none to disagree with. Run four.")
        if np.ptp(log_joints := statistics["lp"].round(6)):
            yield _check_size(float(rhats_and_sizes(log_joints[..., None])[1][0]))
    else:
        # The first release kept no such figures, and of what they cover only the log joint.
        stored = record.get("mixing")
        mixing = Mixing(**stored) if stored else measure_mixing(statistics["lp"], {})
        assert mixing is not None
        if mixing.quantities:
            yield from (_check_rhat(mixing), _check_size(mixing.effective_size))
        else:
            yield Check.skipped("R-hat", "Nothing that it is measured on is free to move.")
        yield from _check_parameters(stored_variables(record), mixing.rhat < GOOD_RHAT)
    if "diverging" in statistics:
        count = int(statistics["diverging"].sum())
        finding = f"{count:,} of {chains * draws:,} transitions diverged."
        advice = (
            "NUTS may have missed part of the posterior. Lengthen the warmup, strengthen a sparse "
            "prior, or use the Gibbs sampler if the model has one."
        )
        yield Check.judged("divergences", count, finding, advice, divergences=count)


def _check_rhat(mixing: Mixing) -> Check:
    """Warn if the fit's own R-hat is high."""
    advice = "The chains have not mixed. Fit again with a longer warmup and more draws."
    if mixing.rhat > _APART_RHAT:
        advice = (
            "The chains sit in different modes, which more draws seldom cure. Do not rely on "
            "their intervals. Try fewer components, a lower order or less data."
        )
    finding = (
        f"It is {mixing.rhat:.2f}, of {mixing.worst}: the largest among {mixing.quantities:,} "
        "quantities that need no labels."
    )
    figures = {"largest": mixing.rhat, "quantities": mixing.quantities}
    is_high = mixing.rhat >= GOOD_RHAT
    return Check.judged("R-hat", is_high, finding, f"{advice} {USE_FOLDS}", **figures)


def _check_size(smallest: float) -> Check:
    """Warn if the smallest effective sample size is low."""
    advice = (
        "Intervals from so few draws are rough. Fit again with more draws, once R-hat is sound."
    )
    finding = f"The smallest is {smallest:,.0f}."
    return Check.judged(
        "effective sample size", smallest < LEAST_ESS, finding, advice, smallest=smallest
    )


def _check_parameters(variables: Variables, rest_agrees: bool) -> Iterator[Check]:
    """Yield the check of whether the chains agree on each parameter, with their labels aligned.

    It is named for the labels if the model has any. `rest_agrees` says whether R-hat is sound.
    """
    names = [
        f"{name}[{variable.entry(flat)}]" if variable.axes else name
        for name, variable in variables.items()
        for flat in range(variable.values[0, 0].size)
    ]
    aligned = (v.values for v in matched(variables, variables).values())
    values = np.concatenate([v.reshape(*v.shape[:2], -1) for v in aligned], axis=-1).astype(float)
    moving = np.flatnonzero(np.ptp(values, axis=(0, 1)) > 0)
    if not len(moving):
        return
    rhats = rhats_and_sizes(values[..., moving])[0]
    disputed = int((rhats > _DISPUTED_RHAT).sum())
    finding = f"the chains agree on all {len(rhats):,} stored parameters."
    if disputed:
        finding = (
            f"the chains disagree on {disputed:,} of {len(rhats):,} stored parameters, and most on "
            f"{names[moving[rhats.argmax()]]}."
        )
    figures = {"disputed": disputed, "parameters": len(rhats)}
    if not any(variable.component_axes for variable in variables.values()):
        advice = "Do not rely on those intervals. Fit again with a longer warmup and more draws."
        yield Check.judged("parameters", disputed, f"T{finding[1:]}", advice, **figures)
        return
    advice = "Each chain divides the data in its own way. Read no meaning into one component."
    if rest_agrees:
        advice = (
            "The chains agree on their predictions, but not on what each component is. Use the "
            "predictions, and read no meaning into one component."
        )
    yield Check.judged("labels", disputed, f"With labels aligned, {finding}", advice, **figures)
