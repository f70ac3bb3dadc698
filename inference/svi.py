"""Pyro's SVI, with minibatches and natural gradients. It never calls a kernel."""

import math
from collections.abc import Callable, Iterator
from itertools import chain, repeat
from typing import Any

import numpy as np
import pyro
import torch
from pyro.infer import SVI
from pyro.optim import PyroOptim
from torch import Tensor

from mixgram.inference.guides import UsersGuide
from mixgram.inference.natural import MeanField, conjugate_sites
from mixgram.inference.own_program import OwnProgram
from mixgram.inference.pyro_runs import Latents, find_latents, isolated, survey, with_model
from mixgram.inference.settling import GainingAdam, Settling
from mixgram.inference.trace import CONVERGED, OUT_OF_ITERATIONS, Outcome, Trace
from mixgram.models.core.dirichlet import Estimate
from mixgram.models.core.problem import FullProblem, Program
from mixgram.models.sites import to_array
from mixgram.runtime import progress
from mixgram.runtime.errors import InputError

_FIRST_BATCHES = 8
_SMALLEST_BATCH = 2000
_FORGETTING = 0.75  # with larger steps, the noise shakes a good start into a worse optimum
_ADAM_PATIENCE = 2


class NaturalGradient(PyroOptim):
    """An optimiser that steps a mean field's factors, and any other parameter by Adam.

    Attributes:
        rate: The share of a step that the Dirichlets take. The others take at most half of one.
        slopes: Those of the last step, by the name of the site or parameter.
    """

    def __init__(self, field: MeanField) -> None:
        super().__init__(torch.optim.Adam, {})
        self.field, self.rate = field, 1.0
        self.slopes: dict[str, Tensor] = {}
        self._adams: dict[str, GainingAdam] = {}

    def __call__(self, parameters: Any, *args: Any, **kwargs: Any) -> None:
        for factor in self.field.dirichlets.values():
            factor.step(self.rate)
        self.slopes = {name: f.step(self.rate / 2) for name, f in self.field.normals.items()}
        for parameter in (each for each in parameters if each.grad is not None):
            name = pyro.get_param_store().param_name(parameter) or str(id(parameter))
            if name not in self._adams:
                self._adams[name] = GainingAdam(parameter)
            self.slopes[name] = self._adams[name].step(self.rate / 2)

    @property
    def parameters(self) -> list[Tensor]:
        """All that it has moved."""
        ours = [each for factor in self.field.factors.values() for each in factor.parameters]
        return ours + [adam.parameter for adam in self._adams.values()]


def run_svi(
    problem: FullProblem,
    model: Callable[..., Any] | None,
    guide: Any,
    estimate: Estimate,
    iterations: int,
    tolerance: float,
    batch_size: int | None,
    seed: int,
) -> Outcome:
    """Fit the problem's program, or `model`, by stochastic variational inference.

    A user's `guide` takes the sites that it samples, and a mean field takes the rest.
    """
    trace = Trace(problem.tokens)
    with isolated(seed):
        program = with_model(problem.program(problem.first_concentrations(estimate)), model)
        latents = find_latents(problem, program)
        conjugate = list(problem.conjugate)
        if model is not None:
            conjugate = conjugate_sites(program.model, program.data, latents)
        users = None if guide is None else UsersGuide(guide, program.model, program.data, latents)
        rest = {n: s for n, s in latents.sites.items() if users is None or n not in users.sites}
        points = [n for n, site in rest.items() if estimate != "posterior" and site.is_table]
        field = MeanField(rest, conjugate, points)
        is_ours = model is None and guide is None
        size = max(_SMALLEST_BATCH, math.ceil(problem.units / _FIRST_BATCHES))
        if batch_size and not is_ours:
            _check_batches(program, latents)
        passes = _passes(problem.units, batch_size or (size if is_ours else problem.units), seed)
        climb_elbo(program, latents, field, users, trace, iterations, tolerance, passes)
        if not is_ours:
            own = OwnProgram(problem, program, latents, conjugate)
            return own.from_guides(field, users, trace)
    normals = field.normals.items()
    found = {name: factor.concentration for name, factor in field.dirichlets.items()}
    found |= {name: factor.location.exp() for name, factor in normals}
    spreads = {name: to_array(f.log_scale.exp()) for name, f in normals if not f.is_point}
    return Outcome({name: to_array(found[name]) for name in problem.tables}, trace, spreads=spreads)


def climb_elbo(
    program: Program,
    latents: Latents,
    field: MeanField,
    guide: UsersGuide | None,
    trace: Trace,
    iterations: int,
    tolerance: float,
    passes: Iterator[list[Tensor]] | None = None,
) -> None:
    """Run SVI until it converges, or for `iterations` passes over the data, and fill in `trace`.

    `passes` gives the minibatches of the first passes. The others take all the data at once.
    """
    uses_adam = bool(guide is not None or latents.parameters)
    points = [factor for factor in field.normals.values() if factor.is_point]
    if guide is not None or len(points) < len(field.normals):
        for factor in points:
            factor.use_adam()
            uses_adam = True
    is_noisy = uses_adam or bool(field.normals)
    elbo, optimiser = latents.elbo(1 + is_noisy), NaturalGradient(field)
    functions = field.guiding(program.model), guide or (lambda *_: None)
    svi = SVI(*functions, optimiser, elbo.differentiable_loss)
    settling = Settling(tolerance * trace.tokens, _ADAM_PATIENCE if uses_adam else 1)

    def record() -> None:
        with torch.no_grad():
            trace.record(-elbo.loss(*functions, program.data, None))
        field.forget()

    whole_passes = 0
    with progress.task("SVI", iterations) as advance:
        for _, batches in zip(range(iterations), chain(passes or (), repeat([])), strict=False):
            if batches:
                record()
                optimiser.rate = len(batches) ** -_FORGETTING
                for batch in batches:
                    svi.step(program.data, batch)
            else:
                optimiser.rate = 2 * settling.rate
                trace.record(objective := -svi.step(program.data, None))
                whole_passes += 1
                if not is_noisy:
                    if whole_passes > 1 and trace.settled(tolerance):
                        break
                elif settling.has_settled(objective, optimiser.slopes, optimiser.parameters):
                    trace.stop = CONVERGED
                    break
            advance()
    record()
    if trace.stop == OUT_OF_ITERATIONS and settling.moving:
        trace.stop = f"{OUT_OF_ITERATIONS} with {settling.moving[0]!r} still moving"


def _passes(units: int, size: int, seed: int) -> Iterator[list[Tensor]]:
    """Yield each pass's minibatches. They double after each, so that the noise dies out."""
    rng = np.random.default_rng(seed)
    while size < units:
        parts = np.array_split(rng.permutation(units), math.ceil(units / size))
        yield [torch.from_numpy(np.sort(part)) for part in parts]
        size *= 2


def _check_batches(program: Program, latents: Latents) -> None:
    """Raise an InputError if a user's program cannot run on a minibatch."""
    try:
        few = survey(program.model, program.data, batch=torch.arange(1))
    except TypeError:
        raise InputError("The program takes no batch. Add that, or leave out batch_size.") from None
    for name, site in latents.sites.items():
        if name not in few.sites or few.sites[name].start.shape != site.start.shape:
            raise InputError(f"A minibatch holds only a part of {name!r}. Leave out batch_size.")
