"""The record of one tested fit, and the probability that a fit gives to held-out data."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from mixgram.analysis.comparing.rows import FitRow
from mixgram.analysis.diagnostics.checks import Check
from mixgram.analysis.diagnostics.variables import Variables
from mixgram.inference.closed_form import concentrations_around
from mixgram.inference.fit import Fit
from mixgram.inference.posterior import draw_parameters
from mixgram.models.core.dirichlet import Estimate
from mixgram.models.core.problem import HeldOut, Sites
from mixgram.runtime.arrays import Floats

_PLUGGED_DRAWS = 32


class Trial(NamedTuple):
    """What is kept of a fit once it has been tested: its results, without its large tables.

    Attributes:
        row: Its line in the comparison's tables.
        probabilities: Of each test token, under the predictor that a user would save.
        held_out: The log probability of each test unit, under the Pyro program itself.
        model_key: Equal for fits of one model, whatever their engines and priors.
        variables: Draws of its parameters, or the one value of a point estimate.
        checks: Its diagnostics.
        posterior: Its export for ArviZ, or None for a point estimate.
        ngrams: The `NgramSummary` of a topic mixture that was not sampled.
        start: Equal for fits that set out from the same assignment of sentences to topics.
    """

    row: FitRow
    probabilities: Floats
    held_out: HeldOut
    model_key: tuple[Any, ...]
    variables: Variables
    checks: list[Check]
    posterior: Any
    ngrams: Any = None
    start: int | None = None


def held_out(fit: Fit, data: Any) -> HeldOut:
    """Return the log probability of each unit of new data under the fitted program.

    A point estimate is plugged in, and a posterior is averaged over.
    """
    parts = [fit.problem.log_predictive(*each, data) for each in _posterior_parts(fit)]
    logs = logsumexp([part.log_probabilities for part in parts], axis=0) - np.log(len(parts))
    return parts[0]._replace(log_probabilities=logs)


def token_probabilities(scored: HeldOut) -> Floats:
    """Return a probability for each token: the n-th root of that of its unit of n tokens."""
    return np.repeat(np.exp(scored.log_probabilities / scored.tokens.clip(1)), scored.tokens)


def _posterior_parts(fit: Fit) -> Iterator[tuple[Sites, Estimate]]:
    """Yield distributions over the parameters whose even mixture stands for the fit.

    Each comes as concentrations and the way to use them. A Dirichlet integrates rare cells exactly,
    where draws would need millions, and one for each chain keeps different modes apart. A model
    that is not conjugate yields plain draws.
    """
    problem, outcome = fit.problem, fit.outcome
    if fit.estimate == "posterior" and problem.not_conjugate:
        for logs in draw_parameters(problem, outcome, _PLUGGED_DRAWS, fit.seed):
            yield {site: np.exp(values).clip(1e-300) for site, values in logs.items()}, "map"
    elif outcome.states is not None:
        for chain in outcome.states:
            yield problem.pool(chain[None].copy()), "posterior"
    elif outcome.draws is not None:
        for chain in zip(*outcome.draws.values(), strict=True):
            draws = {site: logs[None] for site, logs in zip(outcome.draws, chain, strict=True)}
            yield concentrations_around(problem, draws), "posterior"
    else:
        yield fit.concentrations, fit.estimate
