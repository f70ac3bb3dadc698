"""Draws of a bounded part of a posterior, for summaries and for ArviZ."""

import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mixgram.inference.trace import Outcome
from mixgram.models.core.collapsed import Exported
from mixgram.models.core.excerpts import Excerpt, Simulations, Statistic, Variables
from mixgram.models.core.lognormal import LogNormalTable
from mixgram.models.core.problem import FullProblem, Sites, Table
from mixgram.runtime.arrays import Floats
from mixgram.runtime.threads import parallel_map

_CHAIN_AND_DRAW = ("chain", "draw")
_LIKELIHOOD, _SIMULATED = "log likelihood", "simulated statistic"  # no variable is so named


class Draws(NamedTuple):
    """Draws of the exported variables, as arrays that lead with chain and draw.

    Attributes:
        posterior: Each variable's axis names and values.
        log_likelihood: The same for the log likelihood of some units of the data.
        coordinates: The labels along each axis.
        simulations: For predictive checks, if they were asked for.
    """

    posterior: Variables
    log_likelihood: tuple[tuple[str, ...], Floats]
    coordinates: dict[str, Any]
    simulations: Simulations | None = None


def draw_excerpt(
    excerpt: Excerpt, outcome: Outcome, is_point: bool, draws: int, seed: int, simulate: bool
) -> Draws:
    """Draw an excerpt, and if asked to `simulate`, its statistic too, under posterior and prior.

    A sampler gives its own draws, a point estimate one, and a variational posterior `draws`.
    """
    sampled = outcome.draws
    states = outcome.states
    reduced = excerpt.reduce(outcome.concentrations)
    shape = (1, 1 if is_point else draws)
    spreads = excerpt.reduce(outcome.concentrations | outcome.spreads) if outcome.spreads else {}
    if states is not None:
        shape = states.shape[:2]
    elif sampled is not None:
        shape = next(iter(sampled.values())).shape[:2]

    def log_parameters(at: tuple[int, ...], rng: np.random.Generator) -> Sites:
        if states is not None:
            return excerpt.draw_given(states[at], rng)
        if sampled is not None:
            merged = excerpt.reduce({name: np.exp(logs[at]) for name, logs in sampled.items()})
            return {name: np.log(values.clip(1e-300)) for name, values in merged.items()}
        if is_point:
            return {
                name: np.log(table.mean(reduced[name])) for name, table in excerpt.tables.items()
            }
        return _draw_tables(excerpt.tables, reduced, spreads, rng)

    statistic = excerpt.statistic() if simulate else None

    def of_posterior(at: tuple[int, ...]) -> Variables:
        logs = log_parameters(at, rng := np.random.default_rng([seed, *at]))
        others: dict[str, Any] = {_LIKELIHOOD: ((excerpt.unit,), excerpt.log_likelihood(logs))}
        if statistic:
            others[_SIMULATED] = (), statistic.simulate(logs, rng)
        return excerpt.variables(logs) | others

    def of_prior(statistic: Statistic, at: tuple[int, ...]) -> Variables:
        rng = np.random.default_rng([seed, *at, 1])
        logs = {n: _draw_prior(t, reduced[n].shape, rng) for n, t in excerpt.tables.items()}
        simulated: Any = (statistic.simulate_prior or statistic.simulate)(logs, rng)
        return excerpt.variables(logs) | {_SIMULATED: ((), simulated)}

    variables, simulations = _stacked(of_posterior, shape), None
    if statistic:
        prior = _stacked(partial(of_prior, statistic), (1, draws))
        observed = statistic.name, statistic.axis, statistic.units, statistic.observed
        after, before = (each.pop(_SIMULATED)[1].astype(int) for each in (variables, prior))
        simulations = Simulations(*observed, after, before, prior)
    likelihood = variables.pop(_LIKELIHOOD)
    return labelled_draws(
        Exported(variables, likelihood, excerpt.coordinates, simulations), outcome.extra_draws
    )


def _stacked(describe: Callable[[tuple[int, ...]], Variables], shape: tuple[int, ...]) -> Variables:
    """Call `describe` at each chain and draw, and return its arrays with those axes in front."""
    described = list(parallel_map(describe, np.ndindex(shape)))
    return {
        name: (axes, np.reshape([d[name][1] for d in described], shape + first.shape))
        for name, (axes, first) in described[0].items()
    }


def _draw_prior(table: Table, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Draw log parameters of this shape, which is [cell] or [cell, copy], from a table's prior."""
    if isinstance(table, LogNormalTable):
        return rng.normal(table.location, table.scale, shape[::-1]).T.copy()
    return table.draw(table.with_prior(np.zeros(shape)), rng)


def labelled_draws(exported: Exported, extra_draws: Sites | None) -> Draws:
    """Name the chain and draw axes of some variables, and add the sites of a user's program."""
    variables, log_likelihood, coordinates, simulations = exported
    chains, draws = log_likelihood[1].shape[:2]
    for name, values in (extra_draws or {}).items():
        axes = tuple(f"{name}_axis_{axis}" for axis in range(values.ndim - 2))
        variables[name] = axes, values[:, np.arange(draws) % values.shape[1]]
    *named, likelihood = (
        ((*_CHAIN_AND_DRAW, *axes), values)
        for axes, values in (*variables.values(), log_likelihood)
    )
    leading = {"chain": np.arange(chains), "draw": np.arange(draws)}
    return Draws(
        dict(zip(variables, named, strict=True)), likelihood, leading | coordinates, simulations
    )


def summary_of(draws: Draws) -> list[dict[str, Any]]:
    """Return a record for each scalar, with its labels, its mean and the spread of its draws."""
    records = []
    for name, (axes, values) in draws.posterior.items():
        sizes = zip(axes[2:], values.shape[2:], strict=True)
        labels = product(*(draws.coordinates.get(axis, range(size)) for axis, size in sizes))
        flat = values.reshape(values.shape[0] * values.shape[1], -1)
        columns = {"mean": flat.mean(axis=0)}
        if len(flat) > 1:
            low, high = np.quantile(flat, [0.05, 0.95], axis=0)
            columns |= {"sd": flat.std(axis=0, ddof=1), "5%": low, "95%": high}
        records += [
            {"parameter": name, "label": ", ".join(map(str, label))}
            | {column: float(figures[at]) for column, figures in columns.items()}
            for at, label in enumerate(labels)
        ]
    return records


def draw_parameters(
    problem: FullProblem, outcome: Outcome, count: int, seed: int
) -> Iterator[Sites]:
    """Yield up to `count` sets of whole log parameters, from the engine's draws or its guide."""
    if outcome.draws is None:
        rng = np.random.default_rng(seed)
        spreads = outcome.spreads or {}
        for _ in range(count):
            yield _draw_tables(problem.tables, outcome.concentrations, spreads, rng)
    else:
        places = list(np.ndindex(next(iter(outcome.draws.values())).shape[:2]))
        for at in places[:: -(-len(places) // count)]:
            yield {name: logs[at] for name, logs in outcome.draws.items()}


def _draw_tables(
    tables: Mapping[str, Table], concentrations: Sites, spreads: Sites, rng: np.random.Generator
) -> Sites:
    """Draw each table's log parameters from its Dirichlet or log-normal posterior."""
    return {
        name: table.draw(concentrations[name], rng, spreads[name])
        if isinstance(table, LogNormalTable)
        else table.draw(concentrations[name], rng)
        for name, table in tables.items()
    }


def to_arviz(draws: Draws, sample_stats: Sites | None, about: dict[str, Any]) -> Any:
    """Wrap draws as `InferenceData` under ArviZ 0.x, and as an `xarray.DataTree` under 1.x."""
    import xarray as xr

    def dataset(variables: dict[str, Any], **own_labels: Any) -> Any:
        sizes = {a: n for axes, v in variables.values() for a, n in zip(axes, v.shape, strict=True)}
        leading = {axis: np.arange(sizes.get(axis, 0)) for axis in _CHAIN_AND_DRAW}
        labels = draws.coordinates | leading | own_labels
        coordinates = {axis: values for axis, values in labels.items() if axis in sizes}
        return xr.Dataset(variables, coordinates, {"mixgram": json.dumps(about)})

    groups = {"posterior": dataset(draws.posterior)}
    if draws.log_likelihood[1].size:
        groups["log_likelihood"] = dataset({"words": draws.log_likelihood})
    if sample_stats:
        groups["sample_stats"] = dataset({k: (_CHAIN_AND_DRAW, v) for k, v in sample_stats.items()})
    if draws.simulations:
        name, axis, units, observed, after, before, prior = draws.simulations
        groups["observed_data"] = dataset({name: ((axis,), observed)}, **{axis: units})
        for group, values in (("posterior_predictive", after), ("prior_predictive", before)):
            if values is not None:
                groups[group] = dataset({name: ((*_CHAIN_AND_DRAW, axis), values)}, **{axis: units})
        if prior:
            groups["prior"] = dataset(
                {n: ((*_CHAIN_AND_DRAW, *a), v) for n, (a, v) in prior.items()}
            )
    tree = xr.DataTree.from_dict(groups)
    arviz = import_arviz()
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree


def import_arviz() -> Any:
    """Import ArviZ, which is slow to load, without its notice of a coming version."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.x announces 1.x once a day
        import arviz
    return arviz
