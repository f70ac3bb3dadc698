"""What a saved model keeps of its fit, for `diagnose`: plain values and a few small arrays."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mixgram.inference.importance import judge_guide
from mixgram.inference.posterior import Draws
from mixgram.models.core.dirichlet import DirichletTable
from mixgram.runtime.arrays import Floats

if TYPE_CHECKING:
    from mixgram.inference.fit import Fit

_INDEPENDENT_DRAWS = 50  # they say nothing of mixing, and only give rough intervals
_MOST_NUMBERS = 100_000  # of one variable
_MOST_CELLS, _COMMON_COUNT = 5000, 10


def record_of(fit: "Fit") -> dict[str, Any]:
    """Nothing here depends on the clock, so that the same seed gives the same file."""
    record: dict[str, Any] = {
        "engine": fit.engine,
        "estimate": fit.estimate,
        "stop": fit.stop_reason,
        "objective_name": fit.objective_name,
        "trace": fit.objective,
        "restarts": list(fit.settings.get("restarts", ())),
        "restart_agreement": list(fit.settings.get("restart_agreement", ())),
        "sample_stats": dict(fit.outcome.sample_stats or {}),
        "components": _components(fit),
        "guide": None,
    }
    if fit.engine in ("vb", "svi") and fit.estimate == "posterior":
        is_ours = "program" not in fit.settings  # the kernels know no other program's density
        record["guide"] = judge_guide(fit.problem, fit.outcome, fit.seed) if is_ours else {}
    independent = None if fit.engine == "mcmc" else _INDEPENDENT_DRAWS
    return record | {"draws": _bounded(fit.draws(_INDEPENDENT_DRAWS, units=0), independent)}


def _bounded(draws: Draws, most_draws: int | None) -> dict[str, Any]:
    """Chains are kept whole. A large variable loses entries of its first axis instead."""
    kept = {}
    for name, (axes, values) in draws.posterior.items():
        values = values[:, :most_draws]
        labels = [
            np.asarray(draws.coordinates.get(axis, range(length))).tolist()
            for axis, length in zip(axes[2:], values.shape[2:], strict=True)
        ]
        if values.ndim > 3 and values.shape[2] != values.shape[3]:
            step = max(1, -(-values.size // _MOST_NUMBERS))
            values = values[:, :, ::step]
            labels[0] = labels[0][::step]
        kept[name] = {"axes": axes[2:], "labels": labels, "values": values.astype(np.float32)}
    return kept


def _components(fit: "Fit") -> dict[str, Floats] | None:
    """Of the largest table that has a copy for each component, if there is one."""
    name, values = max(fit.concentrations.items(), key=lambda site: (site[1].ndim, site[1].size))
    table = fit.problem.tables[name]
    prior = np.zeros(len(values))
    if values.ndim != 2:
        return None
    if not isinstance(table, DirichletTable):
        shares = fit.parameters.get("weights", 1 / values.shape[1])
        values = values / values.sum(axis=0) * shares * fit.problem.tokens
    elif fit.estimate != "ml" and "program" not in fit.settings:  # which has a prior of its own
        prior = table.prior
    return describe_components(values, prior)


def describe_components(values: Floats, prior: Floats) -> dict[str, Floats]:
    """Their `sizes` and the `distances` between them, from prior plus counts by cell and component.

    A distance is the square of Hellinger's over the common cells, less what two samples of one
    distribution would show by chance. While it is small, it is a divergence in nats a token.
    """
    totals = np.einsum("ck->c", values) - prior * values.shape[1]
    rank = len(values) - _MOST_CELLS
    cells = np.sort(np.argpartition(totals, max(rank, 0))[max(rank, 0) :])
    cells = cells[totals[cells] >= min(_COMMON_COUNT, totals.max() / _COMMON_COUNT)]
    counts = (values[cells] - prior[cells, None]).clip(0)
    sums = counts.sum(axis=0).clip(1e-9)
    absent = (counts < 0.5).astype(float)
    roots = np.sqrt(counts / sums)
    free = (len(cells) - 1 - absent.T @ absent).clip(0)
    distances = 1 - roots.T @ roots - free * (1 / sums + 1 / sums[:, None]) / 8
    sizes = np.einsum("ck->k", values) - prior.sum()
    return {"sizes": sizes.clip(0), "distances": distances.clip(0).round(5).astype(np.float32)}
