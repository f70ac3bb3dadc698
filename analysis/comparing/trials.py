"""The record of one tested fit."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from mixgram.analysis.comparing.rows import FitRow
from mixgram.analysis.diagnostics.checks import Check
from mixgram.inference.variables import Variables
from mixgram.models.core.problem import HeldOut
from mixgram.runtime.arrays import Floats
from mixgram.tasks.scoring import perplexity


class Trial(NamedTuple):
    """What is kept of a fit once it has been tested: its results, without its large tables.

    Attributes:
        row: Its line in the comparison's tables.
        own: The log probability of each test unit, under the Pyro program itself.
        shipped: The same under the predictor that a user would save.
        model_key: Equal for fits of one model, whatever their engines and priors.
        recipe: Equal for fits that differ in nothing but their seeds.
        start: Equal for fits that set out from one start. None if the model has no hidden
            components, so that its start cannot matter.
        variables: Draws of its parameters, or the one value of a point estimate.
        checks: Its diagnostics.
        posterior: Its export for ArviZ, or None for a point estimate.
        static: That predictor's test log probabilities with static weights, if it has weights.
        left_out: The log density of some training units by PSIS, where `row.loo` is sound.
        folded: That of every training unit by K-fold cross-validation, if that was asked for.
        ngrams: The `NgramSummary` of a Dirichlet topic mixture that was not sampled.
        right: In place of log probabilities, 1 for each test source that is transliterated rightly.
    """

    row: FitRow
    own: HeldOut
    shipped: HeldOut
    model_key: tuple[Any, ...]
    recipe: Hashable
    start: Hashable
    variables: Variables
    checks: list[Check]
    posterior: Any
    static: HeldOut | None = None
    left_out: HeldOut | None = None
    folded: HeldOut | None = None
    ngrams: Any = None
    right: HeldOut | None = None


def token_probabilities(scored: HeldOut) -> Floats:
    """Return a probability for each token: the n-th root of that of its unit of n tokens."""
    return np.repeat(np.exp(scored.log_probabilities / scored.tokens.clip(1)), scored.tokens)


def perplexity_of(scored: HeldOut) -> float:
    """Return the perplexity of all the scored units."""
    return perplexity(token_probabilities(scored))


def log_density_of(scored: HeldOut) -> float:
    """Return the log probability of all the scored units, in nats."""
    return float(scored.log_probabilities.sum())


def preference(row: FitRow) -> tuple[bool, float, float]:
    """Return a sort key that puts the fit with the lowest perplexity as shipped first.

    One n-gram model is no mixture, so it comes after all the others.
    """
    return row.order is not None and row.topics == 1, row.perplexity, row.impossible or 0.0
