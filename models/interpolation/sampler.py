"""Gibbs sampling of interpolation weights.

Drawing labels given weights and weights given labels crawls when components resemble each other:
its steps are as small as mean-field VB's posterior. So each sweep also redraws how pairs of
components split their weight, from the exact conditional with the labels summed out.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.core.problem import Step
from mixgram.models.interpolation.kernels import draw_labels, pair_log_likelihood
from mixgram.runtime.arrays import Floats
from mixgram.runtime.slice_sampling import slice_sample


def gibbs_chain(p: Floats, table: DirichletTable, rng: np.random.Generator) -> Iterator[Step]:
    """Yield the sweeps of an endless chain whose state is the log weights.

    `p` holds the probabilities by component and token, and `table` is the weights' prior.
    """
    log_weights = table.draw(table.prior + 1, rng)  # anywhere at all, so that R-hat can fail
    while True:
        counts = draw_labels(p, np.exp(log_weights), rng.random(size=len(p[0])))
        log_weights = table.draw(table.with_prior(counts), rng)
        for pair in pairwise(rng.permutation(len(p))):
            _redraw_split(p, table.prior, log_weights, list(pair), rng)
        weights = np.exp(log_weights)
        mixed = np.einsum("m,mt->t", weights, p)
        log_joint = pair_log_likelihood(mixed, p[0], 0.0, p[0], 0.0) + float(
            table.prior @ log_weights
        )
        yield Step(log_weights.copy(), log_joint, weights)


def _redraw_split(
    p: Floats, prior: Floats, log_weights: Floats, pair: list[int], rng: np.random.Generator
) -> None:
    """Redraw, in place, how a pair of components split their total weight.

    The log odds between the two take one step of slice sampling, with the labels summed out.
    """
    total = np.logaddexp(*log_weights[pair])
    others = np.exp(log_weights)
    others[pair] = 0
    rest = np.einsum("m,mt->t", others, p)

    def split(log_odds: float) -> Floats:
        return total - np.logaddexp(0, [-log_odds, log_odds])

    def log_density(log_odds: float) -> float:
        first, second = np.exp(logs := split(log_odds))
        likelihood = pair_log_likelihood(rest, p[pair[0]], first, p[pair[1]], second)
        return likelihood + float(prior[pair] @ logs)

    log_weights[pair] = split(slice_sample(log_density, np.subtract(*log_weights[pair]), rng))
