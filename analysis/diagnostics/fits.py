"""The checks that need only the record of a fit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mixgram.analysis.diagnostics.chains import check_chains
from mixgram.analysis.diagnostics.checks import USE_FOLDS, Check
from mixgram.analysis.diagnostics.components import check_components, check_weights
from mixgram.analysis.diagnostics.psis import GOOD_K, pareto_k
from mixgram.inference.trace import CONVERGED, FELL
from mixgram.inference.variables import stored_variables
from mixgram.runtime.display import counted

#: In nats a token, in the last iteration. A left-out score is only estimated, and is coarser.
_STILL_CLIMBING, _LEFT_OUT_STILL_CLIMBING = 1e-4, 5e-3
_SAME_OBJECTIVE, _SAME_LABELS = 1e-3, 0.8
_TOO_NARROW = 1.3  # a 90% interval then covers 79%
_EVEN_RATIOS = 0.25  # log ratios that vary less than this are harmless, whatever their tail's shape


def check_fit(record: Mapping[str, Any]) -> list[Check]:
    """Return the checks of a fit's convergence, guide, restarts and components, from its record."""
    checks = list(check_chains(record)) if record["engine"] == "mcmc" else [_check_climb(record)]
    if record["guide"] is not None:
        cause = "Variational draws are independent, so it would pass however bad the fit."
        checks += [Check.skipped("R-hat", cause)]
        checks += _check_guide(record["guide"])
    if len(record["restarts"]) > 1:
        checks.append(_check_restarts(record["restarts"], record["restart_agreement"]))
    variables = stored_variables(record)
    if record["components"] is not None:
        names = (v.labels[axis - 2] for v in variables.values() for axis in v.component_axes)
        checks += check_components(record["components"], next(names, []))
    elif weights := variables.get("weights"):
        checks.append(check_weights(weights.values.mean(axis=(0, 1)), weights.labels[0]))
    return checks


def _check_climb(record: Mapping[str, Any]) -> Check:
    """Check that an optimiser converged, and was not still gaining when it stopped."""
    trace, stop = record["trace"], record["stop"]
    iterations = len(trace) - 1
    gain = float(np.diff(trace[-2:]).sum())
    finding = f"The {record['objective_name']} ended at {trace[-1]:.4f} nats a token"
    finding += f" after {counted(iterations, 'iteration')}"
    advice = "It stopped early. Fit again from Python, with more iterations."
    # The objective of svi can be noisy, so its last step says nothing.
    is_left_out = record["objective_name"].startswith("leave-one-out")
    most = _LEFT_OUT_STILL_CLIMBING if is_left_out else _STILL_CLIMBING
    is_hasty = stop == CONVERGED and record["engine"] != "svi" and gain > most
    if is_hasty:
        finding += f", but was still gaining {gain:.2g} an iteration"
        advice = "It stopped early. Fit again from Python, with a smaller tolerance."
    elif stop != CONVERGED:
        finding += f", and did not converge: {stop}"
    if stop == FELL:
        advice = "It should never fall. Check the priors, and the program if it is your own."
    figures = {"objective": float(trace[-1]), "iterations": iterations, "last_gain": gain}
    is_early = is_hasty or stop != CONVERGED
    return Check.judged("convergence", is_early, f"{finding}.", advice, **figures)


def _check_guide(guide: Mapping[str, Any]) -> Iterator[Check]:
    """Yield checks of how well a variational guide covers the posterior: Pareto k and width."""
    if "log_ratios" not in guide:
        cause = "The density of your own program is not stored."
        if guide:
            cause = f"It suits few parameters and modest data; this has {guide['parameters']:,}."
        yield Check.skipped("Pareto k", f"{cause} To measure the width, compare with mcmc.")
        return
    advice = (
        "Use the means but not the intervals. For those, fit by mcmc, or from Python by svi "
        f"with guide='normal'. {USE_FOLDS}"
    )
    k = pareto_k(guide["log_ratios"])
    spread = float(guide["log_ratios"].std())
    finding = f"The importance ratios have a k of {k:.2f}. Above {GOOD_K}, the guide misses mass."
    if spread < _EVEN_RATIOS:
        finding = f"The log importance ratios vary by only {spread:.2f}: the guide is close."
    yield Check.judged("Pareto k", k > GOOD_K and spread >= _EVEN_RATIOS, finding, advice, k=k)
    if (ratio := guide.get("narrowness")) is not None:
        finding = f"In one direction the posterior is {ratio:.1f} times as wide as the guide."
        if ratio <= _TOO_NARROW:
            finding = f"The posterior is at most {ratio:.2f} times as wide as the guide."
        yield Check.judged("guide width", ratio > _TOO_NARROW, finding, advice, ratio=ratio)


def _check_restarts(objectives: list[float], agreements: list[float]) -> Check:
    """Check that a second restart found the best optimum too.

    `agreements` has the share of labels that each restart has in common with the best. Where it is
    empty, the restarts' final `objectives` decide.
    """
    best, *others = np.argsort(objectives)[::-1]
    gap = float(objectives[best] - objectives[others[0]])
    finding = f"Of {len(objectives)} restarts, the second best is {gap:.2g} nats a token behind"
    is_alone = gap > _SAME_OBJECTIVE
    figures = {"restarts": len(objectives), "gap": gap}
    if len(agreements):
        figures["agreement"] = closest = float(max(agreements[other] for other in others))
        finding += f", and the closest shares {closest:.0%} of the best one's labels"
        is_alone = closest < _SAME_LABELS
    advice = (
        "These components are one of many ways to divide the data. They can still predict well, "
        "but try other seeds or fewer components before reading meaning into them."
    )
    return Check.judged("restarts", is_alone, f"{finding}.", advice, **figures)
