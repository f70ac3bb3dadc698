"""What the engines that run Pyro programs have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyro
import torch
from pyro import poutine
from pyro.poutine.util import site_is_subsample

from mixgram.models.core.problem import FullProblem, Program, Sites
from mixgram.models.sites import to_tensor
from mixgram.runtime.errors import InputError


@contextmanager
def isolated(seed: int) -> Iterator[None]:
    """Run a block with its own Pyro parameter store, random state and torch settings.

    The caller's come back afterwards. Torch gets one thread: with more, its sums depend on their
    number, and they spin while idle.
    """
    threads = torch.get_num_threads()
    dtype = torch.get_default_dtype()
    with pyro.get_param_store().scope(), torch.random.fork_rng([]), pyro.validation_enabled(False):
        try:
            torch.manual_seed(seed)
            torch.set_num_threads(1)
            torch.set_default_dtype(torch.float64)
            yield
        finally:
            torch.set_num_threads(threads)
            torch.set_default_dtype(dtype)


class Latents(NamedTuple):
    """A program's hidden sites, by name."""

    labels: list[str]  # discrete, and summed out
    extras: list[str]  # continuous, and not among the model's Dirichlet tables
    plate_nesting: int


def find_latents(problem: FullProblem, program: Program) -> Latents:
    """Run a program once to list its hidden sites, and check that it samples every table."""
    logs, _ = problem.log_parameters(problem.first_concentrations("map"), "ml")
    at_start = poutine.condition(program.model, {n: to_tensor(v) for n, v in logs.items()})
    with torch.no_grad():
        trace = poutine.trace(at_start).get_trace(program.data, torch.arange(1))
    sites = {
        name: site
        for name, site in trace.nodes.items()
        if site["type"] == "sample" and not site_is_subsample(site)
    }
    if missing := [name for name in problem.tables if name not in sites]:
        raise InputError(f"The program must sample {', '.join(map(repr, missing))}, as ours does.")
    hidden = {name: site for name, site in sites.items() if not site["is_observed"]}
    labels = [name for name, site in hidden.items() if site["fn"].has_enumerate_support]
    extras = [name for name in hidden if name not in labels]
    frames = (frame for site in sites.values() for frame in site["cond_indep_stack"])
    return Latents(
        labels, extras, max((-frame.dim for frame in frames if frame.vectorized), default=0)
    )


def split_draws(problem: FullProblem, draws: dict[str, Any]) -> tuple[Sites, Sites]:
    """Split tensors by chain and draw into the tables' arrays, cells first, and other sites'."""
    arrays = {name: values.detach().numpy() for name, values in draws.items()}
    tables = {
        name: np.moveaxis(arrays.pop(name), -1, 2).copy()
        for name in problem.tables
        if name in arrays
    }
    return tables, arrays


def check_small(problem: FullProblem, most: int, method: str, remedy: str) -> None:
    """Raise an InputError that suggests `remedy` if the problem has over `most` parameters."""
    if (size := sum(counts.size for counts in problem.start.values())) > most:
        raise InputError(
            f"This model has {size:,} parameters, and {method} takes up to {most:,}. Use {remedy}."
        )
