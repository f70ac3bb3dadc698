"""SVI with the labels summed out and one joint normal guide in softmax coordinates.

This logistic-normal keeps the uncertainty that the labels add, which mean-field VB drops.
"""

from collections.abc import Callable
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from pyro.infer import SVI, TraceEnum_ELBO
from pyro.infer.autoguide import AutoContinuous, init_to_median, init_to_value
from pyro.optim import ClippedAdam
from torch import Tensor
from torch.distributions import constraints

from mixgram.data import progress
from mixgram.inference.closed_form import concentrations_around
from mixgram.inference.pyro_runs import (
    check_small,
    find_latents,
    isolated,
    split_draws,
    stack_draws,
)
from mixgram.inference.svi import has_levelled
from mixgram.inference.trace import CONVERGED, Outcome, Trace
from mixgram.models.problem import FullProblem
from mixgram.models.sites import to_tensor

_DRAWS = 4000
_MOST_PARAMETERS = 500


class _WhitenedNormal(AutoContinuous):
    """A normal learned relative to the Laplace approximation, so one step size suits any data."""

    point: Tensor | None = None  # set, the guide is a point mass there
    mode: Tensor
    factor: Tensor

    def get_posterior(self, *args: Any, **kwargs: Any) -> Any:
        if self.point is not None:
            return dist.Delta(self.point, event_dim=1)
        shift = pyro.param("shift", torch.zeros(self.latent_dim))
        stretch = pyro.param("stretch", torch.eye(self.latent_dim), constraints.lower_cholesky)
        return dist.MultivariateNormal(
            self.mode + self.factor @ shift, scale_tril=self.factor @ stretch
        )

    def whiten(self, loss: Callable[[], Tensor]) -> None:
        def loss_at(point: Tensor) -> Tensor:
            self.point = point
            return loss()

        mode = self._init_loc().clone().requires_grad_()
        search = torch.optim.LBFGS([mode], max_iter=200, line_search_fn="strong_wolfe")

        def closure() -> Tensor:
            search.zero_grad()
            (value := loss_at(mode)).backward()
            return value

        search.step(closure)
        curvatures, axes = torch.linalg.eigh(torch.autograd.functional.hessian(loss_at, mode))
        covariance = axes / curvatures.clamp(min=1e-2) @ axes.T
        self.mode, self.factor, self.point = mode.detach(), torch.linalg.cholesky(covariance), None


def run_normal(
    problem: FullProblem, model: Callable[..., Any] | None, iterations: int, seed: int
) -> Outcome:
    check_small(problem, _MOST_PARAMETERS, "the normal guide", "guide='conjugate'")
    trace, start = Trace(problem.tokens), problem.first_concentrations("map")
    with isolated(seed), progress.task("SVI", iterations) as advance:
        program = problem.program(start)
        program = program._replace(model=model or program.model)
        latents = find_latents(problem, program)
        logs = {name: to_tensor(v) for name, v in problem.log_parameters(start, "map")[0].items()}
        guide = _WhitenedNormal(
            poutine.block(program.model, hide=latents.labels),
            init_loc_fn=init_to_value(values=logs, fallback=init_to_median),
        )
        guide._setup_prototype(program.data)
        elbo = TraceEnum_ELBO(max_plate_nesting=latents.plate_nesting)
        guide.whiten(lambda: elbo.differentiable_loss(program.model, guide, program.data))
        optimiser = ClippedAdam({"lr": 0.03, "lrd": 0.02 ** (1 / max(iterations, 1))})
        svi = SVI(program.model, guide, optimiser, elbo)
        for _ in range(iterations):
            trace.record(-svi.step(program.data))
            advance()
        trace.record(-svi.evaluate_loss(program.data))
        names = [*problem.tables, *latents.extras]
        draws, extras = split_draws(
            problem, stack_draws(lambda: guide(program.data), names, _DRAWS)
        )
    if has_levelled(trace.objectives):
        trace.stop = CONVERGED
    return Outcome(concentrations_around(problem, draws), trace, draws, extra_draws=extras)
