"""What every engine hands to the predictor: a mean seating, with its hyperparameters."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.core.problem import Sites
from mixgram.runtime.arrays import Floats, Ints


class MeanSeating(NamedTuple):
    """One start's expected seating, or one chain's average.

    Attributes:
        customers, tables: Sparse, by n-gram in the tree's order and by column, with one pattern.
        weights: [topic] The chance of each topic when a sentence draws one.
        values: The hyperparameters, by site.
    """

    customers: Any
    tables: Any
    weights: Floats
    values: Sites


def mean_values(seatings: Sequence[MeanSeating]) -> Sites:
    """Return the hyperparameters, averaged over some seatings."""
    return {
        site: np.mean([s.values[site] for s in seatings], axis=0) for site in seatings[0].values
    }


def by_ngram(values: Any, columns: Ints, offsets: Ints, width: int) -> Any:
    """A sparse matrix of the cells' values, where `offsets` cut the cells up by n-gram."""
    from scipy.sparse import csr_array

    arrays = np.array(values, np.float32), np.array(columns, np.int32), offsets.astype(np.int32)
    return csr_array(arrays, shape=(len(offsets) - 1, width))


def by_group(values: Sites, order: int) -> Floats:
    """[group, 3] The discount, the strength, and the share of the base that is the shorter history.

    That share is 1 for the shared model, 0 for a topic's unigrams, and otherwise `own`.
    """
    shorter = np.concatenate([np.ones(order), [0], values["own"]])[: len(values["discounts"])]
    return np.column_stack([values["discounts"], values["strengths"], shorter])


def log_constant(routes: Floats, vocabulary_size: int, draws: Floats, prior: Floats) -> float:
    """The log joint's terms without hyperparameters: the uniform base's, and the drawn topics'."""
    labels = DirichletTable.single_row(prior).log_marginal(prior + draws) if len(prior) else 0.0
    return labels - float(routes[0].sum()) * np.log(vocabulary_size)
