"""What a saved model keeps of its fit, for `diagnose`: plain values and a few small arrays."""

from typing import Any

import numpy as np

from mixgram.inference.posterior import Draws
from mixgram.models.core.problem import Problem, Sites
from mixgram.models.core.relabelling import commonest_cells
from mixgram.runtime.arrays import Floats

_MOST_NUMBERS = 100_000  # of one variable
_MOST_CELLS, _COMMON_COUNT = 5000, 10


def bounded_draws(draws: Draws, most_draws: int | None) -> dict[str, Any]:
    """Return each variable's axes, labels and draws, small enough to keep in a model file.

    A chain keeps `most_draws` draws, or all. A large variable loses entries of its first own axis.
    """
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


def component_summary(
    problem: Problem, concentrations: Sites, has_prior: bool
) -> dict[str, Floats] | None:
    """Describe the components of the largest table that has a copy for each, if there is one.

    `has_prior` says whether the concentrations hold the table's prior as well as the counts.
    """
    name, values = max(concentrations.items(), key=lambda site: (site[1].ndim, site[1].size))
    if values.ndim != 2:
        return None
    values, prior = problem.component_counts(concentrations, name)
    return describe_components(values, prior * has_prior)


def describe_components(values: Floats, prior: Floats) -> dict[str, Floats]:
    """Return the `sizes` of a mixture's components, and the `distances` between them.

    `values` are prior plus counts, as [cell, component]. A distance is the square of Hellinger's
    over the common cells, less what two samples of one distribution would show by chance. While it
    is small, it is a divergence in nats a token.
    """
    cells, totals = commonest_cells(values, prior, _MOST_CELLS)
    cells = cells[totals[cells] >= min(_COMMON_COUNT, totals.max() / _COMMON_COUNT)]
    counts = (values[cells] - prior[cells, None]).clip(0)
    sums = counts.sum(axis=0).clip(1e-9)
    absent = (counts < 0.5).astype(float)
    roots = np.sqrt(counts / sums)
    free = (len(cells) - 1 - absent.T @ absent).clip(0)
    distances = 1 - roots.T @ roots - free * (1 / sums + 1 / sums[:, None]) / 8
    sizes = np.einsum("ck->k", values) - prior.sum()
    return {"sizes": sizes.clip(0), "distances": distances.clip(0).round(5).astype(np.float32)}
