"""Pyro's SVI, with minibatches and natural gradients. It never calls a kernel."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyro
import torch
from pyro import poutine
from pyro.infer import SVI, TraceEnum_ELBO
from pyro.infer.autoguide import AutoNormal, init_to_median
from pyro.poutine.util import site_is_subsample

from mixgram.inference.natural import AtMeans, NaturalGradient
from mixgram.inference.pyro_runs import Latents, find_latents, isolated
from mixgram.inference.trace import CONVERGED, Outcome, Trace
from mixgram.models.core.dirichlet import Estimate
from mixgram.models.core.problem import FullProblem, Program, Sites
from mixgram.models.sites import concentration_name, spread_name, to_array, to_tensor
from mixgram.runtime import progress

_FIRST_BATCHES = 8
_SMALLEST_BATCH = 2000
_FORGETTING = 0.75  # with larger steps, the noise shakes a good start into a worse optimum
_EXTRA_DRAWS = 1000


def run_svi(
    problem: FullProblem,
    model: Callable[..., Any] | None,
    estimate: Estimate,
    iterations: int,
    tolerance: float,
    batch_size: int | None,
    seed: int,
) -> Outcome:
    """Fit the problem's program, or `model`, by stochastic variational inference.

    An iteration is a pass over the data. The batch doubles after each, so the noise dies out.
    """
    trace = Trace(problem.tokens)
    rng = np.random.default_rng(seed)
    size = batch_size or max(_SMALLEST_BATCH, math.ceil(problem.units / _FIRST_BATCHES))
    with isolated(seed), progress.task("SVI", iterations) as advance:
        start = problem.first_concentrations(estimate)
        program = problem.program(start)
        program = program._replace(model=model or program.model)
        latents = find_latents(problem, program)
        at_means = AtMeans({name: to_tensor(start[name]) for name in problem.conjugate})
        extras = _extras_guide(program, latents.extras)
        uses_adam = bool(latents.extras or problem.not_conjugate)
        conjugate = program.variational_guide if estimate == "posterior" else program.em_guide

        def guide(data: Any, batch: torch.Tensor | None) -> None:
            if latents.extras:
                poutine.block(extras, hide_fn=site_is_subsample)(data, batch)
            with at_means:
                conjugate(data, batch, labels=False)

        optimiser = NaturalGradient(at_means)
        elbo = TraceEnum_ELBO(max_plate_nesting=latents.plate_nesting)
        svi = SVI(program.model, guide, optimiser, elbo)
        exact_passes = 0
        for iteration in range(iterations):
            batches = math.ceil(problem.units / size)
            optimiser.rate = batches**-_FORGETTING
            optimiser.cool(1 - iteration / iterations)
            if batches > 1:
                trace.record(-svi.evaluate_loss(program.data, None))
                for batch in np.array_split(rng.permutation(problem.units), batches):
                    svi.step(program.data, torch.from_numpy(np.sort(batch)))
                size *= 2
            else:
                trace.record(-svi.step(program.data, None))
                exact_passes += 1
            advance()
            if exact_passes > 1 and not uses_adam and trace.settled(tolerance):
                break
        trace.record(-svi.evaluate_loss(program.data, None))
        if uses_adam and has_levelled(trace.objectives, tolerance):
            trace.stop = CONVERGED
        store = pyro.get_param_store()
        learned = {name: store[concentration_name(name)] for name in problem.not_conjugate}
        learned |= at_means.concentrations
        concentrations = {name: to_array(learned[name]) for name in problem.tables}
        spreads = {
            name: to_array(store[spread_name(name)])
            for name in problem.not_conjugate
            if estimate == "posterior"
        }
        draws = _draw_extras(extras, program, latents) if latents.extras else {}
    return Outcome(concentrations, trace, extra_draws=draws, spreads=spreads)


def has_levelled(objectives: list[float], tolerance: float = 0.0) -> bool:
    """Whether a noisy objective's last quarter is no further from the one before than chance."""
    count = len(objectives) // 4
    if count < 10:
        return False
    earlier, later = np.array(objectives[-2 * count :]).reshape(2, count)
    error = np.sqrt((earlier.var() + later.var()) / count)
    return abs(later.mean() - earlier.mean()) <= 3 * error + count * tolerance


def _extras_guide(program: Program, names: list[str]) -> Any:
    """Return a guide of independent normals for the named sites, which a user added."""
    only_extras = poutine.block(
        program.model, expose_fn=lambda site: site["name"] in names or site_is_subsample(site)
    )
    return AutoNormal(only_extras, init_loc_fn=init_to_median, init_scale=0.05)


def _draw_extras(guide: Any, program: Program, latents: Latents) -> Sites:
    """Draw the sites that a user added from their guide, as one chain of independent draws."""
    with torch.no_grad():
        one = guide(program.data, None)
        with pyro.plate("_draws", _EXTRA_DRAWS, dim=-1 - latents.plate_nesting):
            many = guide(program.data, None)
    return {n: many[n].reshape(1, -1, *one[n].shape).numpy() for n in latents.extras}
