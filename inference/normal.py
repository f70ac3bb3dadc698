"""SVI with the labels summed out and one joint normal guide in softmax coordinates.

This logistic-normal keeps the uncertainty that the labels add, which mean-field VB drops. It is
learned relative to the Laplace approximation, so one step size suits any data.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.infer import SVI, Trace_ELBO
from pyro.optim import ClippedAdam
from torch.distributions import constraints

from mixgram.inference.closed_form import concentrations_around
from mixgram.inference.density import Density, Evaluate, differentiable, whitened
from mixgram.inference.pyro_runs import check_small, isolated
from mixgram.inference.svi import has_levelled
from mixgram.inference.trace import CONVERGED, Outcome, Trace
from mixgram.models.core.problem import FullProblem
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats

_DRAWS = 4000
_MOST_PARAMETERS = 500
_FLATTEST = 0.01


def run_normal(
    problem: FullProblem, model: Callable[..., Any] | None, iterations: int, seed: int
) -> Outcome:
    """Fit a joint normal guide to the problem's program, or to `model`, and draw from it."""
    check_small(problem, _MOST_PARAMETERS, "the normal guide", "guide='conjugate'")
    with isolated(seed):
        density = Density(problem, model)
        for evaluate in density.evaluators(kernels=False):
            trace = Trace(problem.tokens)
            points = _fit_and_draw(density, evaluate, iterations, trace)
            if density.agrees(evaluate, points):
                break
        draws, extras = density.sites(points[None])
    if has_levelled(trace.objectives):
        trace.stop = CONVERGED
    return Outcome(concentrations_around(problem, draws), trace, draws, extra_draws=extras)


def _fit_and_draw(density: Density, evaluate: Evaluate, iterations: int, trace: Trace) -> Floats:
    """Fit the normal by SVI, with its ELBO in `trace`. Return draws, as [draw, coordinate]."""
    centre, factor = density.laplace(evaluate, _FLATTEST)
    evaluate = whitened(evaluate, centre, factor)
    log_volume = np.log(factor.diagonal()).sum()

    def normal() -> dist.MultivariateNormal:
        shift = pyro.param("shift", torch.zeros(len(centre)))
        scale = pyro.param("scale", torch.eye(len(centre)), constraints.lower_cholesky)
        return dist.MultivariateNormal(shift, scale_tril=scale)

    def model() -> None:
        z = pyro.sample("z", dist.ImproperUniform(constraints.real_vector, (), centre.shape))
        pyro.factor("program", differentiable(evaluate, z) + log_volume)

    pyro.clear_param_store()
    optimiser = ClippedAdam({"lr": 0.05, "lrd": 0.01 ** (1 / max(iterations, 1))})
    svi = SVI(model, lambda: pyro.sample("z", normal()), optimiser, Trace_ELBO())
    with progress.task("SVI", iterations) as advance:
        for _ in range(iterations):
            trace.record(-svi.step())
            advance()
    trace.record(-svi.evaluate_loss())
    return centre + normal().sample((_DRAWS,)).numpy() @ factor.T
