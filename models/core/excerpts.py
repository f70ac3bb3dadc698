"""Pieces for a model's `Excerpt`: the bounded part of its parameters that is exported."""

from typing import Any

import numpy as np

from mixgram.data.vocabulary import Vocabulary
from mixgram.models.core.dirichlet import DirichletTable, add_rows
from mixgram.models.core.problem import Sites
from mixgram.runtime.arrays import Floats, Ints

_WORD_CELLS, _MOST_WORDS = 160, 12


class WholeExcerpt:
    """For parameters that are few enough to keep whole."""

    def reduce(self, values: Sites) -> Sites:
        return values

    def draw_given(self, state: np.ndarray, rng: np.random.Generator) -> Sites:
        raise NotImplementedError("this model has no Gibbs sampler")


class WordCells:
    """A table over the vocabulary, with every word that is not needed summed into a last cell."""

    def __init__(self, table: DirichletTable, copies: int, bags: Any, rows: Ints) -> None:
        """The words of these `rows` of the bags are kept, and some more to show."""
        shown = int(np.clip(_WORD_CELLS // copies, 1, _MOST_WORDS))
        by_use = np.argsort(-bags.sum(axis=0), kind="stable")
        ranks = np.unique(np.geomspace(1, len(by_use), shown).astype(int) - 1)
        self.shown = by_use if len(by_use) <= shown else by_use[ranks]  # frequent to rare
        kept = np.union1d(self.shown, bags[rows].indices)
        self.cells = np.full(len(by_use), len(kept))
        self.cells[kept] = np.arange(len(kept))
        self.size = int(self.cells.max()) + 1
        self.table = DirichletTable.single_row(self.reduce(table.prior))
        layout = bags.data.copy(), self.cells[bags.indices], bags.indptr.copy()
        self.bags = type(bags)(layout, (bags.shape[0], self.size))
        self.bags.sum_duplicates()

    def reduce(self, values: Floats) -> Floats:
        return add_rows(np.zeros((self.size, *values.shape[1:])), self.cells, values)

    def names(self, vocabulary: Vocabulary) -> list[str]:
        return [vocabulary.words[word + 1] for word in self.shown]

    def probabilities(self, logs: Floats) -> Floats:
        return np.exp(logs[self.cells[self.shown]]).T
