"""One start's seating and labels, as `em`, `vb` and `svi` keep and improve them."""

import threading
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixgram.models.core.problem import Sites
from mixgram.models.hierarchical import kernels
from mixgram.models.hierarchical.expected_tables import TableLaw
from mixgram.models.hierarchical.hyperparameters import Histogram, Seated
from mixgram.models.hierarchical.kernels import (
    COLUMN,
    CUSTOMERS,
    EMPTY,
    TABLES,
    CellLayout,
    Franchise,
)
from mixgram.models.hierarchical.labels import Labelling
from mixgram.models.hierarchical.seating import MeanSeating, by_group, by_ngram, log_constant
from mixgram.models.hierarchical.tree import SuffixTree
from mixgram.runtime.arrays import Floats, Ints, Singles

_ALL = slice(None)


class Workspace(threading.local):
    """Each thread's scratch for a sweep. Fresh memory would cost a third of the sweep's time."""

    _numbers = np.empty(0, np.float32)

    def arrays(self, cells: int) -> tuple[Singles, Singles]:
        """Return unfilled arrays for so many new cells, and for their votes."""
        if len(self._numbers) < 6 * cells:
            # With room to spare, since the next layout may be a little larger.
            self._numbers = np.empty(7 * cells, np.float32)
        new, votes = np.split(self._numbers[: 6 * cells], [4 * cells])
        return new.reshape(cells, 4), votes.reshape(cells, 2)


@dataclass(frozen=True, eq=False)
class Approximation:
    """An expected seating of the text, for some responsibilities.

    Attributes:
        cells: [cell, 4] As `kernels` describes them.
        rows: The same by history and column.
    """

    tree: SuffixTree
    labelling: Labelling
    layout: CellLayout
    cells: Singles
    rows: Singles

    @classmethod
    def first(cls, tree: SuffixTree, labelling: Labelling, values: Sites, space: Workspace) -> Self:
        """With one table for each word, as Kneser-Ney has."""
        layout = _lay_out(tree, labelling.shares)
        cells = np.empty((len(layout.links), 4), np.float32)
        first = cls(tree, labelling, layout, cells, _unfilled_rows(tree, labelling))
        first._reseat(values, space, True)
        return first

    @classmethod
    def of(cls, tree: SuffixTree, labelling: Labelling, cells: Singles) -> Self:
        """With a copy of these cells, which are in the layout of these responsibilities."""
        layout, rows = _lay_out(tree, labelling.shares), _unfilled_rows(tree, labelling)
        restored = cls(tree, labelling, layout, cells.copy(), rows)
        kernels.sum_rows(layout.links, restored.cells, restored._columns, rows)
        return restored

    def relabelled(self, labelling: Labelling) -> Self:
        """The same seating under new responsibilities, which the next sweep takes in."""
        layout = _lay_out(self.tree, labelling.shares)
        cells = np.zeros((len(layout.links), 4), np.float32)
        kernels.carry_over(self.cells, self.layout, layout, self._columns, cells)
        return replace(self, labelling=labelling, layout=layout, cells=cells)

    def reseat(self, values: Sites, space: Workspace) -> Seated:
        """Sweep over the cells once, in place, and return what is then expected of the seating."""
        routes, law = self._reseat(values, space, False)
        sizes, weights = law.tallied_sizes()
        groups = np.repeat(np.arange(len(sizes)), sizes.shape[1])
        return self._seated(Histogram.of(groups, sizes.ravel(), weights.ravel()), routes)

    def left_out_scores(
        self, values: Sites, tokens: tuple[Ints, Ints], sentences: Ints | slice = _ALL
    ) -> Floats:
        """Return [sentence, topic] log probabilities, with each token's own customers taken out.

        `tokens` are the leaves of those that count, and their places among the `sentences`.
        """
        franchise, shares = self._franchise(values), self.labelling.shares[sentences]
        return kernels.score_sentences(franchise, self.layout, self.tree, shares, *tokens)

    def left_out_log_likelihoods(
        self, values: Sites, tokens: tuple[Ints, Ints], sentences: Ints | slice = _ALL
    ) -> Floats:
        """Return each sentence's mean of those scores, under its responsibilities."""
        scores, shares = self.left_out_scores(values, tokens, sentences), self.labelling.shares
        return np.einsum("sk,sk->s", scores, shares[sentences]) if shares.shape[1] else scores[:, 0]

    def mean_seating(self, values: Sites) -> MeanSeating:
        """The expected customers and tables, for the predictor."""
        pattern = self.layout.links[:, COLUMN], self.layout.offsets, self._columns
        customers, tables = (by_ngram(self.cells[:, i], *pattern) for i in (CUSTOMERS, TABLES))
        return MeanSeating(customers, tables, self.labelling.weights, values)

    @property
    def _columns(self) -> int:
        """The shared model's column, and one for each topic."""
        return self.labelling.shares.shape[1] + 1

    def _franchise(self, values: Sites) -> Franchise:
        """Return the seating with these hyperparameters, as the kernels take it."""
        order, uniform = self.tree.order, 1 / self.tree.vocabulary_size
        seating = self.layout.links, self.cells, self.rows
        return Franchise(*seating, by_group(values, order), self._columns, order, uniform)

    def _reseat(self, values: Sites, space: Workspace, one_table: bool) -> tuple[Floats, TableLaw]:
        """Update cells and rows in place. Return the tables' routes, and the tally of sizes."""
        law, (cells, votes) = TableLaw.of(values["discounts"]), space.arrays(len(self.cells))
        franchise, levels = self._franchise(values), self.tree.levels
        routes = kernels.reseat(franchise, self.layout, levels, law, one_table, cells, votes)
        self.cells[:] = cells
        kernels.sum_rows(self.layout.links, self.cells, self._columns, self.rows)
        return routes, law

    def _seated(self, table_sizes: Histogram, routes: Floats) -> Seated:
        """Return the histograms that the log joint needs, from the rows and a sweep's tallies."""
        order, used = self.tree.order, np.flatnonzero(self.rows[:, EMPTY] < 1 - 1e-4)
        rows, histories = self.rows.take(used, axis=0), used // self._columns
        groups = self.tree.history_levels[histories] + order * (used > histories * self._columns)
        occupied = 1 - rows[:, EMPTY]
        customers, tables = (
            Histogram.of(groups, rows[:, i] / occupied, occupied) for i in (CUSTOMERS, TABLES)
        )
        _, draws, moves, prior = self.labelling
        constant = log_constant(routes, self.tree.vocabulary_size, draws, prior)
        return Seated(customers, tables, table_sizes, routes[order + 1 :], moves, constant)


def _unfilled_rows(tree: SuffixTree, labelling: Labelling) -> Singles:
    """Return room for `Approximation.rows`."""
    return np.empty((len(tree.history_levels) * (labelling.shares.shape[1] + 1), 3), np.float32)


def _lay_out(tree: SuffixTree, shares: Floats) -> CellLayout:
    """Return the cells that these [sentence, topic] responsibilities can reach."""
    ngrams = len(tree.levels)
    reached = np.count_nonzero(shares, axis=1) @ np.diff(tree.sentence_offsets) * tree.order
    most = ngrams + int(min(reached, ngrams * shares.shape[1]))  # untouched memory costs nothing
    offsets, links = np.zeros(ngrams + 1, np.int64), np.empty((most, 4), np.int32)
    words = np.empty((most, 2), np.float32)
    cells = kernels.lay_out(tree, shares, offsets, links, words)
    return CellLayout(offsets, links[:cells], words[:cells])
