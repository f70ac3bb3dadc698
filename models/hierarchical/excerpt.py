"""Draws of some n-grams' probabilities under the hierarchical model, and of their uses.

Given a seating, and with c customers at t tables for each word, a history's distribution is

    shares + rest * inner,   (shares, rest) ~ Dirichlet(c - d t, s + d T),
                             inner ~ PY(d, s + d T, base)

The seating here is a mean one, and `inner` is drawn from the Dirichlet with its first two moments.
With no customers, the same gives the prior.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from mixgram.data.index import ABSENT, ROOT
from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.core.labelled import drawn_columns
from mixgram.models.core.problem import Sites
from mixgram.models.hierarchical.labels import Sentences
from mixgram.models.hierarchical.seating import MeanSeating, by_group
from mixgram.models.hierarchical.text import SeatedText
from mixgram.models.hierarchical.tree import SHARED
from mixgram.models.topics.cells import UNLABELLED
from mixgram.runtime.arrays import Floats, Ints


class LabelLaw(NamedTuple):
    """How the topics of some sentences are simulated from the prior.

    Attributes:
        sentences: Those sentences.
        prior_weights: Draws the site "weights" from its prior.
        draw: Draws their topics, given every site's values.
    """

    sentences: Ints
    prior_weights: Callable[[np.random.Generator], Floats]
    draw: Callable[[Sites, np.random.Generator], Ints]

    @classmethod
    def sticky(cls, given: Sentences, chosen: Ints) -> Self:
        """The sticky chain, as it is seen at the `chosen` sentences. Given labels are kept."""
        if not len(given.prior):
            return cls(chosen, lambda _: np.zeros(0), lambda *_: np.zeros(len(chosen), int))
        gaps, known = np.diff(chosen, prepend=0), given.labels[chosen]
        is_fresh = np.diff(given.opens.cumsum()[chosen], prepend=0) > 0

        def draw(values: Sites, rng: np.random.Generator) -> Ints:
            redraws = is_fresh | (rng.random(len(chosen)) >= (1 - values["redraw"][0]) ** gaps)
            drawn = drawn_columns(np.tile(values["weights"], (len(chosen), 1)), rng)
            topics = drawn[np.maximum.accumulate(redraws * np.arange(len(chosen)))]
            return np.where(known == UNLABELLED, topics, known)

        return cls(chosen, lambda rng: rng.dirichlet(given.prior), draw)


class SeatedNgrams:
    """Some n-grams, with every history that their probabilities depend on, shortest first."""

    def __init__(self, text: SeatedText, nodes: Ints) -> None:
        self._text, index = text, text.counts.index
        self._words, self._word_of = np.unique(index.words[nodes], return_inverse=True)
        needed, chain = [np.array([ROOT])], index.parents[nodes]
        while chain.any():
            needed.append(chain)
            chain = index.suffixes[chain]
        self._histories = np.unique(np.concatenate(needed))
        self._history_of = np.searchsorted(self._histories, index.parents[nodes])
        self._levels = np.searchsorted(index.order_starts, self._histories, "right") - 1
        self._shorter = np.searchsorted(self._histories, index.suffixes[self._histories])

    def seated(self, seating: MeanSeating | None) -> Floats:
        """Return customers and tables as [2, history, word, column], with the other words last."""
        index, places = self._text.counts.index, self._text.tree.places
        found = np.zeros((2, len(self._histories), len(self._words) + 1, len(self._text.names) + 1))
        if seating is not None:
            for row, history in enumerate(self._histories):
                nodes = index.find(np.full(len(self._words), history), self._words)
                nodes = self._words + 1 if history == ROOT else nodes
                for out, matrix in zip(found, (seating.customers, seating.tables), strict=True):
                    out[row, :-1] = matrix[places[nodes]].toarray() * (nodes != ABSENT)[:, None]
                    totals = matrix[places[index.successors(history)]].sum(axis=0, dtype=float)
                    out[row, -1] = totals - out[row, :-1].sum(axis=0)
        return found

    def draw(self, seated: Floats, values: Sites, rng: np.random.Generator | None) -> Floats:
        """Draw the probabilities as [n-gram, topic], or without `rng` return their means."""
        tree, laws = self._text.tree, by_group(values, self._text.tree.order)
        uniform = np.append(np.ones(len(self._words)), tree.vocabulary_size - len(self._words))
        drawn = np.zeros(seated.shape[1:])
        shared, topics = slice(SHARED, SHARED + 1), slice(SHARED + 1, None)
        for level in range(self._levels.max() + 1):
            rows = self._levels == level
            shorter, here = drawn[self._shorter[rows]], seated[:, rows]
            base = shorter[..., shared] if level else (uniform / uniform.sum())[None, :, None]
            drawn[rows, :, shared] = _process(here[..., shared], laws[level], base, rng)
            if self._text.names:
                law = laws[tree.order + level]
                base = law[2] * shorter[..., topics] + (1 - law[2]) * drawn[rows, :, shared]
                drawn[rows, :, topics] = _process(here[..., topics], law, base, rng)
        return drawn[self._history_of, self._word_of, topics if self._text.names else shared]


def _process(seated: Floats, law: Floats, base: Floats, rng: np.random.Generator | None) -> Floats:
    """Draw [history, word, column] from Pitman-Yor processes with one discount and strength."""
    (customers, tables), (discount, strength, _) = seated, law
    released = strength + discount * tables.sum(axis=1, keepdims=True)
    outer = _dirichlet(np.concatenate([customers - discount * tables, released], axis=1), rng)
    inner = _dirichlet((released + discount) / max(1 - discount, 1e-12) * base, rng)
    return outer[:, :-1] + outer[:, -1:] * inner


def _dirichlet(concentrations: Floats, rng: np.random.Generator | None) -> Floats:
    """Draw from the Dirichlets along the second of three axes, or return their means."""
    rows, width, columns = concentrations.shape
    table = DirichletTable(np.ones(rows * width), np.arange(rows + 1) * width)
    flat = np.ascontiguousarray(concentrations.reshape(-1, columns).clip(1e-200))
    found = table.mean(flat) if rng is None else np.exp(table.draw(flat, rng))
    return found.reshape(concentrations.shape)
