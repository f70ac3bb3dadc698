"""What a saved model keeps of its fit, for `diagnose`: plain values and a few small arrays."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mixgram.data.arrays import Floats
from mixgram.inference.importance import judge_guide
from mixgram.inference.posterior import Draws
from mixgram.models.dirichlet import DirichletTable

if TYPE_CHECKING:
    from mixgram.inference.fit import Fit

_INDEPENDENT_DRAWS = 50  # they say nothing of mixing, and only give rough intervals
_MOST_NUMBERS = 100_000  # of one variable
_PROFILE_CELLS = 200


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
        "profiles": _profiles(fit),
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
            values, labels[0] = values[:, :, ::step], labels[0][::step]
        kept[name] = {"axes": axes[2:], "labels": labels, "values": values.astype(np.float32)}
    return kept


def _profiles(fit: "Fit") -> Floats | None:
    """By cell and component, the largest table's commonest counts, and then all its others."""
    name, values = max(fit.concentrations.items(), key=lambda site: site[1].size)
    if values.ndim != 2:
        return None
    table, prior = fit.problem.tables[name], np.zeros(len(values))
    if not isinstance(table, DirichletTable):
        shares = fit.parameters.get("weights", 1 / values.shape[1])
        values = values / values.sum(axis=0) * shares * fit.problem.tokens
    elif fit.estimate != "ml":
        prior = table.prior
    rank = max(len(values) - _PROFILE_CELLS, 0)
    commonest = np.sort(np.argpartition(np.einsum("ck->c", values) - prior, rank)[rank:])
    counts = values[commonest] - prior[commonest, None]
    others = np.einsum("ck->k", values) - prior.sum() - counts.sum(axis=0)
    return np.vstack([counts, others]).clip(0).astype(np.float32)
