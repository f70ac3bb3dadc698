"""Draws of a bounded part of a posterior, for summaries and for ArviZ."""

import json
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mixgram.inference.trace import Outcome
from mixgram.models.core.lognormal import LogNormalTable
from mixgram.models.core.problem import FullProblem, Sites, Table
from mixgram.runtime.arrays import Floats
from mixgram.runtime.threads import parallel_map

_CHAIN_AND_DRAW = ("chain", "draw")


class Draws(NamedTuple):
    """Draws of the exported variables, as arrays that lead with chain and draw.

    Attributes:
        posterior: Each variable's axis names and values.
        log_likelihood: The same for the log likelihood of some units of the data.
        coordinates: The labels along each axis.
    """

    posterior: dict[str, tuple[tuple[str, ...], Floats]]
    log_likelihood: tuple[tuple[str, ...], Floats]
    coordinates: dict[str, Any]


def draw_excerpt(
    problem: FullProblem, outcome: Outcome, is_point: bool, draws: int, units: int, seed: int
) -> Draws:
    """Draw the problem's excerpt, with the log likelihood of at most `units` units of its data.

    A sampler gives its own draws, a point estimate one, and a variational posterior `draws`.
    """
    excerpt = problem.excerpt(units)
    sampled = outcome.draws
    states = outcome.states
    reduced = excerpt.reduce(outcome.concentrations)
    shape = (1, 1 if is_point else draws)
    spreads = excerpt.reduce(outcome.concentrations | outcome.spreads) if outcome.spreads else {}
    if states is not None:
        shape = states.shape[:2]
    elif sampled is not None:
        shape = next(iter(sampled.values())).shape[:2]

    def log_parameters(at: tuple[int, ...]) -> Sites:
        rng = np.random.default_rng([seed, *at])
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

    def describe(at: tuple[int, ...]) -> dict[str, tuple[tuple[str, ...], Floats]]:
        logs = log_parameters(at)
        return excerpt.variables(logs) | {"": ((excerpt.unit,), excerpt.log_likelihood(logs))}

    described = list(parallel_map(describe, np.ndindex(shape)))
    variables = {
        name: (axes, np.reshape([d[name][1] for d in described], shape + first.shape))
        for name, (axes, first) in described[0].items()
    }
    return labelled_draws(variables, variables.pop(""), excerpt.coordinates, outcome.extra_draws)


def labelled_draws(
    variables: dict[str, tuple[tuple[str, ...], Floats]],
    log_likelihood: tuple[tuple[str, ...], Floats],
    coordinates: dict[str, Any],
    extra_draws: Sites | None,
) -> Draws:
    """Name the chain and draw axes of some variables, and add the sites of a user's program."""
    chains, draws = log_likelihood[1].shape[:2]
    for name, values in (extra_draws or {}).items():
        axes = tuple(f"{name}_axis_{axis}" for axis in range(values.ndim - 2))
        variables[name] = axes, values[:, np.arange(draws) % values.shape[1]]
    *named, likelihood = (
        ((*_CHAIN_AND_DRAW, *axes), values)
        for axes, values in (*variables.values(), log_likelihood)
    )
    leading = {"chain": np.arange(chains), "draw": np.arange(draws)}
    return Draws(dict(zip(variables, named, strict=True)), likelihood, leading | coordinates)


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

    def dataset(variables: dict[str, Any]) -> Any:
        axes = {axis for names, _ in variables.values() for axis in names}
        coordinates = {axis: values for axis, values in draws.coordinates.items() if axis in axes}
        return xr.Dataset(variables, coordinates, {"mixgram": json.dumps(about)})

    groups = {"posterior": dataset(draws.posterior)}
    if draws.log_likelihood[1].size:
        groups["log_likelihood"] = dataset({"words": draws.log_likelihood})
    if sample_stats:
        groups["sample_stats"] = dataset({k: (_CHAIN_AND_DRAW, v) for k, v in sample_stats.items()})
    tree = xr.DataTree.from_dict(groups)
    arviz = import_arviz()
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree


def import_arviz() -> Any:
    """Import ArviZ, which is slow to load, without its notice of a coming version."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.x announces 1.x once a day
        import arviz
    return arviz
