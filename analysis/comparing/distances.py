"""How far EM's estimate lies from a posterior, and how wide that is beside the sampler's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mixgram.inference.variables import Variable, Variables, matched
from mixgram.runtime.arrays import Floats, Ints, evenly_spaced

INTERVAL = 0.9
TAILS = (1 - INTERVAL) / 2, (1 + INTERVAL) / 2
EXAMPLES = 10
ZERO = 1e-12  # far below any relative frequency: what is left of a vanishing responsibility


class Example(NamedTuple):
    """One parameter by name, with the posterior's mean and 90% interval, and EM's estimate."""

    name: str
    mean: float
    low: float
    high: float
    estimate: float


class Distance(NamedTuple):
    """How far a point estimate lies from a posterior, over one kind of parameter.

    A cell of a table is measured in the component that favours it most.

    Attributes:
        posterior: The name of the Bayesian fit.
        point: The name of the EM fit.
        kind: A variable of the exported posterior, such as "weights", "rare" or "frequent".
        described: The same in words.
        parameters: How many were measured.
        standard_deviations: The median of |estimate - posterior mean| / posterior sd.
        log_ratio: The median of ln(estimate / posterior mean).
        inside_interval: The share of the estimates in the posterior's central 90% interval.
        zeros: The share of these probabilities, in all components, that EM puts at zero.
        examples: A few of the parameters, for the plot.
    """

    posterior: str
    point: str
    kind: str
    described: str
    parameters: int
    standard_deviations: float
    log_ratio: float
    inside_interval: float
    zeros: float
    examples: list[Example]

    def cells(self) -> dict[str, str]:
        """Return the distance's cells in a table, by column heading."""
        return {
            "parameters": self.described,
            "posterior sds away": f"{self.standard_deviations:.2f}",
            "log ratio": f"{self.log_ratio:+z.3f}" if np.isfinite(self.log_ratio) else "at zero",
            f"inside {INTERVAL:.0%} interval": f"{self.inside_interval:.0%}",
            "put at zero": f"{self.zeros:.0%}",
        }


class Width(NamedTuple):
    """How wide a variational posterior is beside the sampler's, over one kind of parameter.

    Attributes:
        posterior: The name of the variational fit.
        sampler: The name of the MCMC fit.
        kind: A variable of the exported posterior, such as "weights".
        parameters: How many were measured.
        ratio: The median of the posterior's standard deviation over the sampler's.
        coverage: The share of the sampler's draws in the posterior's central 90% interval.
    """

    posterior: str
    sampler: str
    kind: str
    parameters: int
    ratio: float
    coverage: float

    def cells(self) -> dict[str, str]:
        """Return the width's cells in a table, by column heading."""
        return {
            "parameters": self.kind,
            "sd ratio": f"{self.ratio:.2f}",
            f"{INTERVAL:.0%} interval covers": f"{self.coverage:.0%}",
        }


def distances(names: tuple[str, str], posterior: Variables, point: Variables) -> Iterator[Distance]:
    """Yield a point estimate's distance from a posterior's draws, for each shared variable.

    `names` are those of the posterior's fit and of the point's.
    """
    for kind, chosen, draws, everywhere in _paired(posterior, point):
        everywhere = np.where(everywhere[0] < ZERO, 0, everywhere[0])
        mean = draws.mean(axis=0)
        estimate = everywhere[chosen]
        low, high = np.quantile(draws, TAILS, axis=0)
        with np.errstate(divide="ignore"):
            log_ratios = np.log(estimate / mean)
        shown = evenly_spaced(len(chosen), EXAMPLES)
        values = np.array([mean, low, high, estimate]).T
        yield Distance(
            *names,
            kind=kind,
            described=kind,
            parameters=len(chosen),
            standard_deviations=float(np.median(np.abs(estimate - mean) / draws.std(axis=0))),
            log_ratio=float(np.median(log_ratios)),
            inside_interval=float(np.mean((low <= estimate) & (estimate <= high))),
            zeros=float(np.mean(everywhere == 0)),
            examples=[
                Example(posterior[kind].entry(int(chosen[i])) or kind, *values[i].tolist())
                for i in shown
            ],
        )


def widths(names: tuple[str, str], posterior: Variables, sampler: Variables) -> Iterator[Width]:
    """Yield a posterior's width relative to a sampler's, for each shared variable that varies.

    `names` are those of the posterior's fit and of the sampler's.
    """
    for kind, chosen, draws, everywhere in _paired(posterior, sampler):
        sampled = everywhere[:, chosen]
        low, high = np.quantile(draws, TAILS, axis=0)
        if sampled.std(axis=0).all():
            ratio = float(np.median(draws.std(axis=0) / sampled.std(axis=0)))
            coverage = float(np.mean((low <= sampled) & (sampled <= high)))
            yield Width(*names, kind, len(chosen), ratio, coverage)


def _paired(ours: Variables, theirs: Variables) -> Iterator[tuple[str, Ints, Floats, Floats]]:
    """Align two fits' components, and yield each variable that they share.

    It comes as its name, the flat indices of the scalars to judge, our draws of those scalars, and
    their draws of all its scalars.
    """
    shared = {n: v for n, v in ours.items() if n in theirs and theirs[n].labels == v.labels}
    shared = {name: variable for name, variable in shared.items() if variable.values.size}
    for name, other in matched({name: theirs[name] for name in shared}, shared).items():
        draws = _flat(shared[name])
        chosen = _favoured(shared[name])
        if len(chosen := chosen[draws[:, chosen].std(axis=0) > ZERO]):
            yield name, chosen, draws[:, chosen], _flat(other)


def _flat(variable: Variable) -> Floats:
    """Return a variable's values as [draw, scalar], with the chains run together."""
    return variable.values.reshape(-1, variable.values[0, 0].size)


def _favoured(variable: Variable) -> Ints:
    """Return the flat index of each cell in the component where its posterior mean is highest.

    In the other components a rare cell has only its prior, which would drown the comparison.
    """
    means = variable.values.mean(axis=(0, 1))
    places = np.arange(means.size).reshape(means.shape)
    if means.ndim < 2 or len(variable.component_axes) != 1:
        return places.ravel()
    axis = variable.component_axes[0] - 2
    return np.take_along_axis(places, means.argmax(axis, keepdims=True), axis).ravel()
