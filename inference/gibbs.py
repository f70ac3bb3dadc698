"""Several chains of a model's compiled Gibbs sampler."""

import time
from collections.abc import Iterator
from itertools import islice

import numpy as np

from mixgram.inference.mixing import judge_mixing
from mixgram.inference.trace import CONVERGED, Outcome, Trace
from mixgram.models.core.collapsed import CollapsedProblem
from mixgram.models.core.problem import FullProblem, Step
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats
from mixgram.runtime.threads import parallel_map

_SWEEPS_PER_CHECK = 200
_STRIDE = 10  # sweeps between reports of progress


def run_gibbs(
    problem: FullProblem, chains: int, warmup: int, draws: int | None, seed: int
) -> Outcome:
    """Run chains of the problem's Gibbs sampler side by side, and pool their states."""
    samplers = [problem.gibbs(rng) for rng in np.random.default_rng(seed).spawn(chains)]
    states, trace, log_joints = run_chains(samplers, problem, warmup, draws)
    return Outcome(problem.pool(states), trace, states=states, sample_stats={"lp": log_joints})


def run_chains(
    samplers: list[Iterator[Step]],
    problem: FullProblem | CollapsedProblem,
    warmup: int,
    draws: int | None,
) -> tuple[np.ndarray, Trace, Floats]:
    """Return the chains' states, their trace, and their log joints by chain and draw.

    Without a number of `draws` they run until they have mixed, up to the model's limit.
    """
    trace, chains = Trace(problem.tokens), len(samplers)
    most = draws or problem.defaults.most_draws
    kept: list[list[Step]] = [[] for _ in samplers]

    def sweep_all(count: int) -> tuple[list[list[Step]], Floats]:
        """Sweep every chain `count` times. Return their steps, and each sweep's total seconds."""
        timed = list(parallel_map(lambda sampler: _timed(sampler, count), samplers))
        return [steps for steps, _ in timed], np.sum([seconds for _, seconds in timed], axis=0)

    with progress.task("Gibbs sampling", -(-(warmup + most) // _STRIDE)) as advance:
        for done in range(0, warmup, _STRIDE):
            sweep_all(min(_STRIDE, warmup - done))
            advance()
        for done in range(0, most, _STRIDE):
            stride = min(_STRIDE, most - done)
            began = time.perf_counter()
            swept, costs = sweep_all(stride)
            # Chains overlap in time, so each sweep gets its share of the stride's duration.
            early = (time.perf_counter() - began) * (1 - costs.cumsum() / costs.sum())
            for chain, steps in zip(kept, swept, strict=True):
                chain += steps
            for sweep, before_now in enumerate(early.tolist(), done):
                trace.record(sum(chain[sweep].log_joint for chain in kept) / chains)
                trace.seconds[-1] -= before_now
            advance()
            if (done + stride) % _SWEEPS_PER_CHECK == 0 or done + stride == most:
                log_joints = np.array([[step.log_joint for step in chain] for chain in kept])
                watched = np.array([[step.watched for step in chain] for chain in kept])
                trace.stop = judge_mixing(log_joints, watched)
                if draws is None and trace.stop == CONVERGED:
                    break
    return np.array([[step.state for step in chain] for chain in kept]), trace, log_joints


def _timed(sampler: Iterator[Step], count: int) -> tuple[list[Step], Floats]:
    """Return a chain's next `count` steps, and the seconds that each took."""
    steps, clock = [], [time.perf_counter()]
    for step in islice(sampler, count):
        steps.append(step)
        clock.append(time.perf_counter())
    return steps, np.diff(clock)
