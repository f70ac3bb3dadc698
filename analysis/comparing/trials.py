"""Putting one fit, of any model, to the test."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from mixgram.analysis.comparing.rows import Row
from mixgram.analysis.comparing.subject import Subject
from mixgram.analysis.diagnostics.checks import Check
from mixgram.analysis.diagnostics.fits import check_fit
from mixgram.analysis.diagnostics.variables import Variables, exported_variables, matched
from mixgram.inference.closed_form import concentrations_around
from mixgram.inference.fit import Fit
from mixgram.inference.posterior import draw_parameters
from mixgram.models.core.dirichlet import Estimate
from mixgram.models.core.problem import HeldOut, Sites
from mixgram.runtime.arrays import Floats
from mixgram.tasks.scoring import perplexity

_PLUGGED_DRAWS = 32


class Trial(NamedTuple):
    """A fit's results, without its tables."""

    row: Row
    probabilities: Floats  # of the test tokens, under the shipped predictor
    held_out: HeldOut
    family: tuple[Any, ...]  # equal for fits of one model, whatever their engines and priors
    variables: Variables
    checks: list[Check]
    posterior: Any  # for ArviZ
    sketch: Any = None  # a closer look at the n-grams of a topic mixture that was not sampled
    start: int | None = None  # equal for fits that set out from one place


def try_fit(name: str, fit: Fit, subject: Subject) -> Trial:
    test = subject.given(subject.test)
    own = shipped = held_out(fit, test)
    if fit.estimate == "ml" and np.isinf(own.log_probabilities).any():
        tables, counts = fit.problem.tables, fit.concentrations
        smoothed = {site: tables[site].with_prior(counts[site].copy()) for site in counts}
        shipped = fit.problem.log_predictive(smoothed, "map", test)
    shape = subject.shape(fit.problem)
    probabilities = token_probabilities(shipped)
    row = Row(
        name=name,
        model=subject.name,
        engine=fit.engine,
        estimate=fit.estimate,
        **shape._asdict(),
        perplexity=perplexity(probabilities),
        objective=float(fit.objective[-1]),
        objective_name=fit.objective_name,
        seconds=fit.seconds,
        stop_reason=fit.stop_reason,
        seed=fit.seed,
        program=fit.settings.get("program"),
        posterior_predictive_perplexity=perplexity(token_probabilities(own)),
        log_density=float(own.log_probabilities.sum()),
        log_density_is="estimate" if fit.estimate == "posterior" else subject.exactness,
        impossible=float(np.isinf(own.log_probabilities).mean()),
        trace={"seconds": list(fit.outcome.trace.seconds), "objective": fit.objective.tolist()},
    )
    is_posterior = fit.estimate == "posterior"
    exported = fit.to_arviz() if is_posterior else fit.to_arviz(units=0)
    variables = exported_variables(exported)
    trial = Trial(
        row,
        probabilities,
        own,
        family=(shape.topics, shape.order, row.program),
        variables=matched(variables, variables),
        checks=check_fit(fit.record()),
        posterior=exported if is_posterior else None,
    )
    return subject.ship(trial, fit)


def held_out(fit: Fit, data: Any) -> HeldOut:
    """The program's own prediction of new data. A point is plugged in; a posterior, averaged."""
    parts = [fit.problem.log_predictive(*each, data) for each in _stand_ins(fit)]
    logs = logsumexp([part.log_probabilities for part in parts], axis=0) - np.log(len(parts))
    return parts[0]._replace(log_probabilities=logs)


def token_probabilities(scored: HeldOut) -> Floats:
    """Each unit's probability, shared evenly among its tokens."""
    return np.repeat(np.exp(scored.log_probabilities / scored.tokens.clip(1)), scored.tokens)


def _stand_ins(fit: Fit) -> Iterator[tuple[Sites, Estimate]]:
    """Distributions whose even mixture stands for the posterior.

    A Dirichlet integrates rare cells exactly, where draws would need millions. One for each chain
    keeps different modes apart.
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
