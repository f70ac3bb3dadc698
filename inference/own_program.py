"""A fitted program of a user's own: its posterior, and how it differs from the stock model."""

import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pyro
import torch
from pyro import poutine
from pyro.poutine.messenger import Messenger
from torch import Tensor

from mixgram.inference.closed_form import concentrations_around
from mixgram.inference.guides import UsersGuide
from mixgram.inference.natural import MeanField, conjugate_sites, implied_concentrations
from mixgram.inference.pyro_runs import Latents, find_latents, isolated, log_joint, survey
from mixgram.inference.trace import Outcome, Trace
from mixgram.models.core.problem import FullProblem, Program, Sites
from mixgram.models.sites import to_array, to_tensor

#: What a program may raise when it is given other data than it was written for.
PROGRAM_ERRORS = (ArithmeticError, AssertionError, LookupError, RuntimeError, TypeError, ValueError)
_MOST_DRAWS, _FEWEST_DRAWS, _MOST_NUMBERS = 1000, 16, 10_000_000
_MOST_EXPORTED = 20_000  # numbers in one draw of an added site
_SCORED_DRAWS = 64


class OwnProgram:
    """A user's program or guide on a problem. `from_guides` or `from_draws` gives it a posterior.

    Attributes:
        dropped: The model's tables that the program does not have.
        means: Each site's posterior mean, as probabilities for a Dirichlet, and each parameter.
        is_point: Whether the posterior is a single point.
    """

    def __init__(
        self,
        problem: FullProblem,
        program: Program,
        latents: Latents,
        conjugate: list[str] | None = None,
    ) -> None:
        self.problem, self.program, self.latents = problem, program, latents
        self.tables = [name for name, site in latents.sites.items() if site.is_table]
        self.dropped = [name for name in problem.tables if name not in self.tables]
        self.means: Sites = {}
        self.is_point = False
        self._conjugate = conjugate
        self._dirichlets: dict[str, Tensor] = {}  # concentrations, which are known exactly
        self._points: list[str] = []  # those of them that stand for their modes
        self._draws: dict[str, Tensor] = {}  # of the other sites, as [draw, ...]
        self._parameters = {name: pyro.param(name).detach() for name in latents.parameters}

    def from_guides(self, field: MeanField, guide: UsersGuide | None, trace: Trace) -> Outcome:
        """Take the posterior from a mean field and a user's guide, and return the outcome."""
        self._dirichlets = {name: f.concentration for name, f in field.dirichlets.items()}
        self._points = [name for name, factor in field.dirichlets.items() if factor.is_point]
        sites = self.latents.sites
        is_exact = all(name in self._dirichlets for name in self.tables)
        drawn = {
            name: field.factors.get(name)
            for name, site in sites.items()
            if name not in self._dirichlets
            or (not is_exact if site.is_table else site.start.numel() <= _MOST_EXPORTED)
        }
        size = sum(sites[name].start.numel() for name in drawn)
        count = int(np.clip(_MOST_NUMBERS // max(size, 1), _FEWEST_DRAWS, _MOST_DRAWS))
        draws = {name: factor.draw(count) for name, factor in drawn.items() if factor is not None}
        if guide is not None:
            draws |= guide.draw(self.program.data, count)
            if all((values == values[0]).all() for values in draws.values()) and not is_exact:
                self.is_point, draws = True, {name: v[:1] for name, v in draws.items()}
        return self.from_draws({name: values[None] for name, values in draws.items()}, trace)

    def from_draws(self, draws: Mapping[str, Tensor], trace: Trace) -> Outcome:
        """Take the posterior from the sites' values by chain and draw, and return the outcome."""
        problem, sites = self.problem, self.latents.sites
        self._draws = {n: v.flatten(0, 1) for n, v in draws.items() if n not in self._dirichlets}
        for name, site in sites.items():
            exact = self._dirichlets.get(name)
            values = self._draws[name] if exact is None else site.mean_of(exact)[None]
            self.means[name] = (site.to_logs(values).exp() if site.rows else values).mean(0).numpy()
        self.means |= {name: value.numpy() for name, value in self._parameters.items()}
        extras = {
            name: values.numpy()
            for name, values in draws.items()
            if not sites[name].is_table and sites[name].start.numel() <= _MOST_EXPORTED
        }
        concentrations, logs = problem.first_concentrations("map"), None
        if any(name in self._draws for name in self.tables):
            logs = self._table_draws(draws, problem.log_means(concentrations))
            concentrations = concentrations_around(problem, logs)
        concentrations |= {n: to_array(a) for n, a in self._dirichlets.items() if n in self.tables}
        return Outcome(concentrations, trace, logs, extra_draws=extras, program=self)

    @contextmanager
    def running(self, seed: int) -> Iterator[None]:
        """Run a block in which the program has its fitted parameters."""
        with isolated(seed), _FittedParameters(self._parameters):
            yield

    def world_count(self, local: list[str]) -> int:
        """Return how many `worlds` there are."""
        counts = [len(values) for name, values in self._draws.items() if name not in local]
        return min(max(counts, default=1), _SCORED_DRAWS)

    def worlds(self, local: list[str]) -> Iterator[tuple[dict[str, Tensor], Sites]]:
        """Yield values of all but the `local` sites, whose even mixture stands for the posterior.

        A conjugate site stands at its mean given the rest, since draws would need millions to
        find the mass of a rare cell. The concentrations of such tables come too.
        """
        sites = self.latents.sites
        total = max(map(len, self._draws.values()), default=1)
        averaged = [name for name in self.conjugate if name in self._draws and name not in local]
        means = {name: sites[name].mean_of(a) for name, a in self._dirichlets.items()}
        for at in np.linspace(0, total - 1, self.world_count(local)).astype(int):
            values = means | {name: draws[at] for name, draws in self._draws.items()}
            known = {n: a for n, a in self._dirichlets.items() if n not in self._points}
            if not self.is_point:
                model, data = self.program.model, self.program.data
                implied = implied_concentrations(model, data, self.latents, values, averaged)
                known |= {name: a.clamp(min=1e-30) for name, a in implied.items()}
                values |= {name: sites[name].mean_of(known[name]) for name in implied}
            tables = {name: to_array(a) for name, a in known.items() if name in self.tables}
            yield {name: value for name, value in values.items() if name not in local}, tables

    @property
    def conjugate(self) -> list[str]:
        """The Dirichlet sites whose posterior, given everything else, is a Dirichlet."""
        if self._conjugate is None:
            self._conjugate = conjugate_sites(self.program.model, self.program.data, self.latents)
        return self._conjugate

    @cached_property
    def predicts_as_stock(self) -> bool:
        """Whether it changes only priors, so that given its tables it is the stock model."""
        if self.dropped:
            return False
        with self.running(0), torch.no_grad():
            stock = self.problem.program(self.problem.start)
            ours = find_latents(self.problem, stock)
            try:
                return all(self._agrees(stock, ours) for _ in range(2))
            except PROGRAM_ERRORS:
                return False

    def _agrees(self, stock: Program, ours: Latents) -> bool:
        """Whether both programs give the data one probability, at a random point."""
        values = {}
        for name, site in self.latents.sites.items():
            link = torch.distributions.biject_to(site.support)
            free = link.inv(site.start)
            values[name] = link(free + 0.5 * torch.randn_like(free))
        logs = {name: self.latents.sites[name].to_logs(values[name]) for name in self.tables}
        theirs = _log_likelihood(self.program, self.latents, values)
        return bool(np.isclose(theirs, _log_likelihood(stock, ours, logs), 1e-9))

    def _table_draws(self, draws: Mapping[str, Tensor], start: Sites) -> Sites:
        """Return every table's log parameters by chain and draw. One that was dropped stays put."""
        leading = next(iter(draws.values())).shape[:2]
        logs = {name: to_tensor(start[name]) for name in self.dropped}
        logs = {name: values.expand(*leading, *values.shape) for name, values in logs.items()}
        logs |= {name: self.latents.sites[name].to_logs(draws[name]) for name in self.tables}
        return {name: logs[name].movedim(-1, 2).numpy().copy() for name in self.problem.tables}


class _FittedParameters(Messenger):
    """Answers each `pyro.param` with a fitted value, which no optimiser can move."""

    def __init__(self, values: Mapping[str, Tensor]) -> None:
        super().__init__()
        self.values = values

    def _pyro_param(self, message: Any) -> None:
        value: Any = self.values[message["name"]].detach()
        message["value"] = value
        value.unconstrained = weakref.ref(value)  # SVI asks this of every parameter


def local_sites(latents: Latents, *others: Latents) -> list[str]:
    """Return the sites that belong to the data, given the program's sites on other data."""
    return [
        name
        for name, site in latents.sites.items()
        if any(plate.name == "documents" for plate in site.plates)
        or any(n.sites.get(name, site).start.shape != site.start.shape for n in others)
    ]


def side_sites(program: Program, values: Mapping[str, Tensor]) -> list[str]:
    """Return the observed sites that say nothing of the data, as a prior measurement does not.

    They are those that stay as they are when the data changes. `values` fix the shared sites.
    """
    first, second = (
        _log_probabilities(program.model, data, values)
        for data in (program.data, program.data.alternatives())
    )
    return [
        name
        for name, (is_observed, logs) in first.items()
        if is_observed and name not in values and name in second and logs.equal(second[name][1])
    ]


def _log_likelihood(program: Program, latents: Latents, values: Mapping[str, Tensor]) -> float:
    """Return the log joint of the data and its local sites, given the shared ones."""
    left_out = list(values)
    if hasattr(program.data, "alternatives"):
        local = local_sites(latents, survey(program.model, program.data.alternatives()))
        shared = {name: value for name, value in values.items() if name not in local}
        left_out = [*shared, *side_sites(program, shared)]
    terms = _log_probabilities(program.model, program.data, values)
    whole = log_joint(program.model, program.data, latents, values)
    return float(whole - sum(terms[name][1].sum() for name in left_out))


def _log_probabilities(
    model: Any, data: Any, values: Mapping[str, Tensor]
) -> dict[str, tuple[bool, Tensor]]:
    """Run a model at these values. Return whether each site is observed, and its log density."""
    trace = poutine.trace(poutine.condition(model, dict(values))).get_trace(data)
    trace.compute_log_prob()
    sites = (site for site in trace.nodes.values() if site["type"] == "sample")
    return {site["name"]: (site["is_observed"], site["log_prob"]) for site in sites}
