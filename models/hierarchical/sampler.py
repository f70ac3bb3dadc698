"""One chain of the collapsed Gibbs sampler."""

from typing import Any

import numpy as np

from mixgram.models.core.problem import Sites
from mixgram.models.hierarchical import restaurants
from mixgram.models.hierarchical.hyperparameters import Histogram, Seated
from mixgram.models.hierarchical.labels import Sentences, Start
from mixgram.models.hierarchical.restaurants import (
    COLUMN,
    CUSTOMERS,
    GROUP,
    KIND,
    NUMBER,
    TABLES,
    Restaurants,
)
from mixgram.models.hierarchical.seating import MeanSeating, by_group, by_ngram, log_constant
from mixgram.models.hierarchical.tree import SuffixTree
from mixgram.models.topics.cells import UNLABELLED
from mixgram.runtime.arrays import Floats, Ints

_LEAST_GUESS = 0.3  # beside a sentence's best topic, so that every topic can be proposed


class SeatingChain:
    """A seating, each sentence's column and the topics' weights, and the sum of those kept so far.

    The hyperparameters are its caller's to draw, from what `sweep` returns.
    """

    def __init__(
        self,
        tree: SuffixTree,
        sentences: Sentences,
        start: Start | None,
        values: Sites,
        rng: np.random.Generator,
    ) -> None:
        self._sentences, self._rng = sentences, rng
        self.columns = np.zeros(len(sentences.opens), np.int64)
        self.weights = np.zeros(0)
        if start is not None:
            self._set_out(start)
        topics = 0 if start is None else start.scores.shape[1]
        groups = by_group(values, tree.order)
        seed = int(rng.integers(1 << 63))
        self.seating = Restaurants.empty(tree, topics, groups, seed)
        restaurants.seat_text(self.seating, self.columns)
        self._counts: dict[int, Any] = {}
        self._weights: list[Floats] = []
        self._values: list[Sites] = []
        self._visits = np.zeros((len(self.columns), topics + 1))
        self._kept = 0

    def sweep(self, values: Sites) -> Seated:
        """Redraw the seating, the labels and the weights under these hyperparameters."""
        r = self.seating
        r.by_group[:] = by_group(values, r.tree.order)
        restaurants.reseat_cells(r)
        moves, constant = self._relabel(values)
        return Seated(
            *self._histograms(), r.routes[r.tree.order + 1 :].astype(float), moves, constant
        )

    @property
    def watched(self) -> Floats:
        """What is looked at, beside the hyperparameters, to judge whether chains have mixed."""
        return np.sort(self.weights)

    def log_likelihoods(self, sentences: Ints, values: Sites) -> Floats:
        """Return these sentences' log probabilities, each given its topic and all the others."""
        self.seating.by_group[:] = by_group(values, self.seating.tree.order)
        return restaurants.left_out_log_likelihoods(self.seating, self.columns, sentences)

    def keep(self, values: Sites) -> None:
        """Add the present state, and these hyperparameters, to the average."""
        r = self.seating
        pattern = r.cells[:, COLUMN], r.cell_offsets, r.topics + 1
        for field in (CUSTOMERS, TABLES):  # one at a time, since each sum is large
            counts = by_ngram(r.cells[:, field], *pattern)
            counts.eliminate_zeros()
            self._counts[field] = counts + self._counts[field] if self._kept else counts
        self._weights.append(self.weights)
        self._values.append(values)
        self._visits[np.arange(len(self.columns)), self.columns] += 1
        self._kept += 1

    def finish(self) -> tuple[MeanSeating, Floats]:
        """End the chain. Return its mean seating, and the [sentence, topic] mean of its labels."""
        del self.seating  # so that the predictor is built in its memory
        customers, tables = self._counts[CUSTOMERS], self._counts[TABLES]
        for matrix in (customers, tables):
            matrix.data /= self._kept
            matrix.sum_duplicates()
        values = {
            site: np.mean([v[site] for v in self._values], axis=0) for site in self._values[0]
        }
        weights = np.mean(self._weights, axis=0)
        return MeanSeating(customers, tables, weights, values), self._visits[:, 1:] / self._kept

    def _set_out(self, start: Start) -> None:
        """Draw the first columns, and take the first weights, from a start."""
        shares = self._sentences.labelling(start.scores, start.weights, start.redraw, False).shares
        is_passed = shares.cumsum(axis=1)[:, :-1] <= self._rng.random((len(shares), 1))
        self.columns += 1 + is_passed.sum(axis=1)
        self.weights = start.weights
        self._guesses = np.exp(start.scores - start.scores.max(axis=1)[:, None]) + _LEAST_GUESS

    def _relabel(self, values: Sites) -> tuple[Floats, float]:
        """Redraw the labels and the weights. Returns the `moves` and `constant` of `Seated`."""
        r, (opens, labels, prior) = self.seating, self._sentences
        draws, moves = np.zeros(0), np.zeros(2)
        if r.topics:
            (redraw,), hidden = values["redraw"], np.flatnonzero(labels == UNLABELLED)
            restaurants.relabel(r, self.columns, hidden, opens, self._guesses, self.weights, redraw)
            draws, moves = self._draw_moves(redraw)
            self.weights = self._rng.dirichlet(prior + draws)
        return moves, log_constant(r.routes, r.tree.vocabulary_size, draws, prior)

    def _draw_moves(self, redraw: float) -> tuple[Floats, Floats]:
        """Draw which sentences redrew their topic: the draws of each topic, and `Seated.moves`."""
        opens, topics = self._sentences.opens, self.columns - 1
        again = redraw * self.weights[topics]
        by_chance = self._rng.random(len(topics)) * (1 - redraw + again) < again
        drew = opens | (np.diff(topics, prepend=-1) != 0) | by_chance
        moves = np.array([np.sum(drew & ~opens), np.sum(~drew)], float)
        return np.bincount(topics[drew], minlength=len(self.weights)).astype(float), moves

    def _histograms(self) -> tuple[Histogram, Histogram, Histogram]:
        """Of the histories' customers, of their tables, and of the tables' sizes."""
        r = self.seating
        used = np.flatnonzero(r.rows[:, CUSTOMERS])
        levels = np.repeat(r.tree.history_levels, np.diff(r.row_offsets))[used]
        rows, ones = r.rows[used], np.ones(len(used))
        groups = levels + r.tree.order * (rows[:, COLUMN] > 0)
        listed = r.lists[1 : 1 + r.lists[0, NUMBER]]
        listed = listed[listed[:, NUMBER] > 0]
        return (
            Histogram.of(groups, rows[:, CUSTOMERS], ones),
            Histogram.of(groups, rows[:, TABLES], ones),
            Histogram.of(listed[:, GROUP], listed[:, KIND] >> 1, listed[:, NUMBER]),
        )
