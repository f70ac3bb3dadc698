"""Pyro's No-U-Turn sampler, with the labels summed out. For small problems."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from pyro.infer import MCMC, NUTS
from pyro.infer.autoguide import init_to_median, init_to_value

from mixgram.data import progress
from mixgram.inference.closed_form import concentrations_around
from mixgram.inference.mixing import judge_mixing
from mixgram.inference.pyro_runs import check_small, find_latents, isolated, split_draws
from mixgram.inference.trace import Outcome, Trace
from mixgram.models.problem import FullProblem
from mixgram.models.sites import to_tensor

_MOST_PARAMETERS = 20_000
_MOST_FOR_FULL_MASS = 20


def run_nuts(
    problem: FullProblem,
    model: Callable[..., Any] | None,
    chains: int,
    warmup: int,
    draws: int,
    seed: int,
) -> Outcome:
    """Chains run one after another, so no process is ever started."""
    check_small(problem, _MOST_PARAMETERS, "NUTS", "the Gibbs sampler, or svi for your own program")
    trace, rng = Trace(problem.tokens), np.random.default_rng(seed)
    start = problem.first_concentrations("posterior")
    samples, log_joints = [], np.empty((chains, draws))
    diverging = np.zeros((chains, draws), bool)
    with isolated(seed), progress.task("NUTS", chains * (warmup + draws)) as advance:
        program = problem.program(start)
        program = program._replace(model=model or program.model)
        nesting = find_latents(problem, program).plate_nesting
        for chain in range(chains):
            first = {
                name: to_tensor(table.draw(start[name] + (name in problem.conjugate), rng))
                for name, table in problem.tables.items()
            }
            sampler = NUTS(
                program.model,
                max_plate_nesting=nesting,
                full_mass=sum(values.numel() for values in first.values()) <= _MOST_FOR_FULL_MASS,
                init_strategy=init_to_value(values=first, fallback=init_to_median),
            )

            def watch(kernel: Any, _: Any, stage: str, draw: int, chain: int = chain) -> None:
                if stage.startswith("Sample"):
                    log_joints[chain, draw] = -float(kernel._potential_energy_last)
                    trace.record(log_joints[chain, draw])
                advance()

            run = MCMC(sampler, draws, warmup, hook_fn=watch, disable_progbar=True)
            run.run(program.data)
            samples.append(run.get_samples())
            diverging[chain, run._diagnostics[0]["divergences"]] = True
    stacked = {name: torch.stack([chain[name] for chain in samples]) for name in samples[0]}
    logs, extras = split_draws(problem, stacked)
    logs = problem.align(logs)
    watched = np.exp(min(logs.values(), key=np.size)).reshape(chains, draws, -1)
    trace.stop = judge_mixing(log_joints, watched)
    if diverging.any():
        trace.stop = f"{diverging.sum()} of {diverging.size} transitions diverged"
    statistics = {"lp": log_joints, "diverging": diverging}
    return Outcome(concentrations_around(problem, logs), trace, logs, None, extras, statistics)
