"""EM and variational Bayes. They are one loop, and differ only in `log_parameters`."""

import numpy as np

from mixgram.data import progress
from mixgram.inference.trace import Outcome, Trace
from mixgram.models.dirichlet import Estimate
from mixgram.models.problem import Problem, Sites


def climb(problem: Problem, estimate: Estimate, iterations: int, tolerance: float) -> Outcome:
    """Coordinate ascent. The last objective is that of the concentrations returned."""
    trace, concentrations = Trace(problem.tokens), problem.first_concentrations(estimate)
    name = "Variational Bayes" if estimate == "posterior" else "EM"
    logs = counts = None  # each sweep writes over the arrays of the one before
    with progress.task(name, iterations) as advance:
        for iteration in range(iterations + 1):
            logs, prior_term = problem.log_parameters(concentrations, estimate, logs)
            counts, log_evidence = problem.expect_all(logs, counts)
            trace.record(log_evidence + prior_term)
            if trace.settled(tolerance) or iteration == iterations:
                break
            concentrations, counts = problem.update(counts, estimate), concentrations
            advance()
    return Outcome(concentrations, trace)


def ascend(problem: Problem, sweeps: int) -> tuple[Sites, float]:
    concentrations, trace, *_ = climb(problem, "posterior", sweeps, problem.defaults.tolerance)
    return problem.log_parameters(concentrations, "posterior")[0], trace.objectives[-1]


def concentrations_around(problem: Problem, draws: Sites) -> Sites:
    """Dirichlets with the means of these draws, and as many counts as the data gives them."""
    means = {name: np.exp(logs).mean(axis=(0, 1)).clip(1e-300) for name, logs in draws.items()}
    counts, _ = problem.expect_all({name: np.log(mean) for name, mean in means.items()})
    return means | {
        name: means[name] * table.totals(table.with_prior(counts[name]))[table.rows]
        for name, table in problem.conjugate.items()
    }
