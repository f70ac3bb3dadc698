"""Several chains of a model's compiled Gibbs sampler."""

from itertools import islice

import numpy as np

from mixgram.data import progress
from mixgram.data.threads import parallel_map
from mixgram.inference.mixing import judge_mixing
from mixgram.inference.trace import CONVERGED, Outcome, Trace
from mixgram.models.problem import FullProblem, Step

_ROUND = 200
_STRIDE = 10  # sweeps between reports of progress


def run_gibbs(
    problem: FullProblem, chains: int, warmup: int, draws: int | None, seed: int
) -> Outcome:
    """Without a number of `draws`, run until the chains have mixed, up to the model's limit."""
    trace, most = Trace(problem.tokens), draws or problem.defaults.most_draws
    samplers = [problem.gibbs(rng) for rng in np.random.default_rng(seed).spawn(chains)]
    kept: list[list[Step]] = [[] for _ in samplers]

    def sweep_all(count: int) -> list[list[Step]]:
        return list(parallel_map(lambda sampler: list(islice(sampler, count)), samplers))

    with progress.task("Gibbs sampling", -(-(warmup + most) // _STRIDE)) as advance:
        for done in range(0, warmup, _STRIDE):
            sweep_all(min(_STRIDE, warmup - done))
            advance()
        for done in range(0, most, _STRIDE):
            stride = min(_STRIDE, most - done)
            for chain, steps in zip(kept, sweep_all(stride), strict=True):
                chain += steps
            for sweep in range(done, done + stride):
                trace.record(sum(chain[sweep].log_joint for chain in kept) / chains)
            advance()
            if (done + stride) % _ROUND == 0 or done + stride == most:
                log_joints = np.array([[step.log_joint for step in chain] for chain in kept])
                watched = np.array([[step.watched for step in chain] for chain in kept])
                trace.stop = judge_mixing(log_joints, watched)
                if draws is None and trace.stop == CONVERGED:
                    break
    states = np.array([[step.state for step in chain] for chain in kept])
    return Outcome(problem.pool(states), trace, states=states, sample_stats={"lp": log_joints})
