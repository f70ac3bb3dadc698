"""The probability that a fit of one of our own programs gives to new data."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mixgram.inference.closed_form import concentrations_around
from mixgram.inference.posterior import draw_parameters
from mixgram.inference.trace import Outcome
from mixgram.models.core.dirichlet import Estimate
from mixgram.models.core.problem import FullProblem, HeldOut, Sites

_PLUGGED_DRAWS = 32


def held_out(
    problem: FullProblem, outcome: Outcome, estimate: Estimate, seed: int, data: Any
) -> HeldOut:
    """Return each unit's log probability. A point is plugged in, and a posterior averaged over."""
    from scipy.special import logsumexp

    parts = [
        problem.log_predictive(*each, data)
        for each in predictive_parts(problem, outcome, estimate, seed)
    ]
    logs = logsumexp([part.log_probabilities for part in parts], axis=0) - np.log(len(parts))
    return parts[0]._replace(log_probabilities=logs)


def predictive_parts(
    problem: FullProblem, outcome: Outcome, estimate: Estimate, seed: int
) -> Iterator[tuple[Sites, Estimate]]:
    """Yield distributions over the parameters whose even mixture stands for the fit.

    Each comes as concentrations and the way to use them. A Dirichlet integrates rare cells exactly,
    where draws would need millions, and one for each chain keeps different modes apart. A model
    that is not conjugate yields plain draws.
    """
    if estimate == "posterior" and problem.not_conjugate:
        for logs in draw_parameters(problem, outcome, _PLUGGED_DRAWS, seed):
            yield {site: np.exp(values).clip(1e-300) for site, values in logs.items()}, "map"
    elif outcome.states is not None:
        for chain in outcome.states:
            yield problem.pool(chain[None].copy()), "posterior"
    elif outcome.draws is not None:
        for chain in zip(*outcome.draws.values(), strict=True):
            draws = {site: logs[None] for site, logs in zip(outcome.draws, chain, strict=True)}
            yield concentrations_around(problem, draws), "posterior"
    else:
        yield outcome.concentrations, estimate
