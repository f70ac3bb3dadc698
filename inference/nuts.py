"""Pyro's No-U-Turn sampler, with the labels summed out. For small problems."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from pyro.infer import NUTS
from scipy.linalg import solve_triangular

from mixgram.inference.density import Density, Evaluate, differentiable, whitened
from mixgram.inference.mixing import measure_mixing
from mixgram.inference.pyro_runs import isolated
from mixgram.inference.trace import Outcome, Trace
from mixgram.models.core.problem import FullProblem
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats

_LIMIT = 20_000, "NUTS", "the Gibbs sampler, or svi for your own program"
_MOST_TO_WHITEN = 1000
_FLATTEST = 0.1  # a sparse cell's density is flat on one side of its mode, and a wall on the other
_ACCEPTANCE = 0.9
_MOST_WATCHED = 10


def run_nuts(
    problem: FullProblem,
    model: Callable[..., Any] | None,
    chains: int,
    warmup: int,
    draws: int,
    seed: int,
) -> Outcome:
    """Sample the problem's program, or `model`, by NUTS from scattered starts.

    Chains run one after another, so no process is ever started.
    """
    rng = np.random.default_rng(seed)
    start = problem.first_concentrations("posterior")
    with isolated(seed):
        density = Density(problem, model, _LIMIT)
        scattered = [
            {n: t.draw(start[n] + (n in problem.conjugate), rng) for n, t in problem.tables.items()}
            for _ in range(chains)
        ]
        firsts = np.array([density.point(logs) for logs in scattered])
        for evaluate in density.evaluators(kernels=model is None):
            trace = Trace(problem.tokens)
            points, statistics = _sample(density, evaluate, firsts, warmup, draws, trace)
            if density.agrees(evaluate, np.concatenate(points)):
                break
        outcome = density.outcome(points, trace, align=True)
    diverging = statistics["diverging"]
    trace.judge(measure_mixing(statistics["lp"], _watched(outcome, density)))
    if diverging.any():
        trace.stop = f"{diverging.sum()} of {diverging.size} transitions diverged"
    return outcome._replace(sample_stats=statistics)


def _watched(outcome: Outcome, density: Density) -> dict[str, Floats]:
    """Return the smallest table and a part of each added site, as [chain, draw, quantity]."""
    kept = [name for name, site in density.latents.sites.items() if site.is_table]
    found = {f"the site {name!r}": v for name, v in (outcome.extra_draws or {}).items()}
    watched = {name: v.reshape(*v.shape[:2], -1)[..., :_MOST_WATCHED] for name, v in found.items()}
    if kept and outcome.draws:
        logs = min((outcome.draws[name] for name in kept), key=np.size)
        watched["a parameter"] = np.exp(logs).reshape(*logs.shape[:2], -1)
    return watched


def _sample(
    density: Density, evaluate: Evaluate, firsts: Floats, warmup: int, draws: int, trace: Trace
) -> tuple[Floats, dict[str, Any]]:
    """Run a chain from each of `firsts`. Return points by chain and draw, and their statistics.

    The statistics are the log densities and which steps diverged. Log ratios to one cell are
    strongly correlated, so the chains move in whitened coordinates.
    """
    chains, size = firsts.shape
    if whiten := size <= _MOST_TO_WHITEN:
        centre, factor = density.laplace(evaluate, _FLATTEST)
        evaluate = whitened(evaluate, centre, factor)
        firsts = solve_triangular(factor, (firsts - centre).T, lower=True).T
    points = np.empty((chains, draws, size))
    log_joints = np.empty((chains, draws))
    diverging = np.zeros((chains, draws), bool)
    with progress.task("NUTS", chains * (warmup + draws)) as advance, np.errstate(all="ignore"):
        for chain, first in enumerate(firsts):
            sampler = NUTS(
                potential_fn=lambda state: -differentiable(evaluate, state["point"]),
                target_accept_prob=_ACCEPTANCE,
            )
            sampler.initial_params = state = {"point": torch.tensor(first)}
            sampler.setup(warmup)
            for draw in range(-warmup, draws):
                state = sampler.sample(state)
                if draw >= 0:
                    points[chain, draw] = state["point"].detach().numpy()
                    log_joints[chain, draw] = evaluate(points[chain, draw])[0]
                    trace.record(log_joints[chain, draw])
                advance()
            diverging[chain, sampler.diagnostics()["divergences"]] = True
    statistics = {"lp": log_joints, "diverging": diverging}
    return centre + points @ factor.T if whiten else points, statistics
