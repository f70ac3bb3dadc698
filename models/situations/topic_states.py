"""The topic HMM: as it is fitted to utterances' topic vectors, and as it scores words.

    P(w | k, s) = sum_z P(w | z) P(z | k, s)

There is one HMM for each group s of utterances: those said in one state, or else all of them.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mixgram.data.strings import Strings
from mixgram.models.core.chain import Steps
from mixgram.models.core.dirichlet import DirichletTable, Estimate
from mixgram.models.core.problem import Sites
from mixgram.models.ngram.rescaling import Rescaling
from mixgram.models.rules.rules import Rules
from mixgram.models.situations.bag_chain import BagChain, transition_table
from mixgram.runtime.arrays import Flags, Floats, Ints
from mixgram.runtime.errors import check_stored

#: A Gaussian's prior, as in hmmlearn: utterances' worth for the mean and the variance, and squares.
MEAN_WEIGHT, VARIANCE_WEIGHT, SQUARES = 0.01, 1.0, 0.01
_TOPIC_STRENGTH = 20.0  # words' worth
_DEPENDENT = 6.0  # standard deviations


@dataclass(frozen=True, eq=False)
class TopicStates:
    ratios: Floats  # P(w | z) / P(w), by word and topic
    mixtures: Floats  # P(z | k, s), by group, state and topic
    moves: Floats  # P(k' | k, s)
    every_word: bool = False  # whether the state moves at each word, or once an utterance

    def __post_init__(self) -> None:
        groups, states, topics = self.mixtures.shape
        check_stored(
            self.ratios.shape[1:] == (topics,) and self.moves.shape == (groups, states, states),
            "the topic HMM",
        )

    @classmethod
    def of_dependent_words(cls, words: Strings, size: int, groups: Ints, count: int) -> Self:
        """No topics: P(w | s) is re-estimated for just the words that depend strongly on s."""
        cells = words.tokens.astype(np.int64) * count + groups.repeat(np.diff(words.offsets))
        seen = np.bincount(cells, minlength=size * count).reshape(size, count)
        expected = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / seen.sum()
        surprise = 2 * (seen * np.log(seen.clip(1) / expected.clip(1e-300))).sum(axis=1)
        depends = surprise > count + _DEPENDENT * np.sqrt(2 * count)  # a G-test
        ratios = np.where(depends[:, None], (seen + 0.5) / (expected + 0.5), 1)
        return cls(ratios, np.eye(count)[:, None], np.ones((count, 1, 1)))

    @property
    def count(self) -> int:
        return self.moves.shape[1]

    def scores(self, rescaling: Rescaling, words: Strings, power: float) -> Floats:
        """By text, group, and state before and after: log P(move) + power * the words' log gain."""
        gains = rescaling.log_gains(words, self.mixtures.reshape(-1, self.ratios.shape[1]))
        gains = power * gains.reshape(len(gains), *self.moves.shape[:2])
        if not self.every_word:
            return np.log(self.moves) + np.add.reduceat(gains, words.offsets[:-1])[:, :, None]
        products = np.tile(np.eye(self.count), (words.size, len(self.moves), 1, 1))
        logs = np.zeros((*products.shape[:2], 1, 1))
        lengths = np.diff(words.offsets)
        for place in range(lengths.max()):
            rows = np.flatnonzero(lengths > place)
            moved = (
                products[rows] @ self.moves * np.exp(gains[words.offsets[rows] + place, :, None])
            )
            totals = np.einsum("rgjk->rg", moved)[..., None, None]
            products[rows], logs[rows] = moved / totals, logs[rows] + np.log(totals)
        return logs + np.log(products.clip(1e-300))


class TopicChain(BagChain):
    """The default: a state emits an utterance's expected topic counts, from a Dirichlet table."""

    def __init__(self, values: Floats, opens: Flags, groups: Ints, count: int, states: int) -> None:
        """`values` are by utterance and topic, and `groups` are numbered below `count`."""
        rules = Rules.free(range(1, states + 1))
        self.groups = count
        tables = {"transitions": transition_table(rules, count, 0.5), "words": self._table(values)}
        bags = _in_groups(self._statistics(values), groups, count)
        super().__init__(rules, bags, Steps.of(opens, groups), tables)

    def start_from(self, states: Ints) -> None:
        before = np.where(self.steps.opens, self.rules.start, np.roll(states, 1))
        self.start = self.counts_of(before * len(self.rules.events) + states)

    def mixtures(self, concentrations: Sites) -> Floats:
        by_topic = self._by_group(self.tables["words"].mean(concentrations["words"]))
        return by_topic.transpose(0, 2, 1).copy()

    def moves(self, concentrations: Sites) -> Floats:
        states = len(self.rules.events)
        means = self.tables["transitions"].mean(concentrations["transitions"])
        return means.reshape(self.groups, states + 1, states)[:, :-1].clip(1e-100)

    def _statistics(self, values: Floats) -> Floats:
        return values

    def _table(self, values: Floats) -> DirichletTable:
        totals = values.sum(axis=0) + 1
        prior = np.tile(_TOPIC_STRENGTH * totals / totals.sum(), self.groups)
        return DirichletTable(prior, np.arange(self.groups + 1) * values.shape[1])

    def _by_group(self, cells: Floats) -> Floats:
        return cells.reshape(self.groups, -1, cells.shape[1])


class GaussianChain(TopicChain):
    """As published: a state emits the vector P(z | d) from a Gaussian with a diagonal covariance.

    Its log density is linear in (1, x, x^2). So those are the bag, their sums with the prior's are
    the "concentrations", and the natural parameters are the "log probabilities".
    """

    def __init__(self, values: Floats, opens: Flags, groups: Ints, count: int, states: int) -> None:
        super().__init__(values, opens, groups, count, states)
        self.tokens = len(values)

    def moments(self, concentrations: Sites) -> tuple[Floats, Floats]:
        """The means and the variances, by group, topic and state."""
        sums = self._by_group(concentrations["words"])
        weights = sums[:, :1]
        firsts, seconds = np.split(sums[:, 1:], 2, axis=1)
        means = firsts / weights
        return means, (seconds - firsts * means) / (weights - MEAN_WEIGHT + VARIANCE_WEIGHT)

    def mixtures(self, concentrations: Sites) -> Floats:
        means = self.moments(concentrations)[0].transpose(0, 2, 1)
        return means / means.sum(axis=2, keepdims=True)

    def update(self, counts: Sites, estimate: Estimate) -> Sites:
        return {
            "transitions": self.tables["transitions"].with_prior(counts["transitions"], estimate),
            "words": self.tables["words"].with_prior(counts["words"]),
        }

    def first_concentrations(self, estimate: Estimate) -> Sites:
        return self.update({name: counts.copy() for name, counts in self.start.items()}, estimate)

    def log_parameters(
        self, concentrations: Sites, estimate: Estimate, out: Sites | None = None
    ) -> tuple[Sites, float]:
        chain = {"transitions": concentrations["transitions"]}
        logs, prior_term = super().log_parameters(chain, estimate, out)
        means, variances = self.moments(concentrations)
        spreads = np.log(2 * np.pi * variances) / 2
        constants = -(spreads + means**2 / variances / 2).sum(axis=1, keepdims=True)
        natural = np.hstack([constants, means / variances, -0.5 / variances])
        logs["words"] = natural.reshape(concentrations["words"].shape)
        prior_term += float(self.tables["words"].prior @ logs["words"].sum(axis=1))
        return logs, prior_term - (VARIANCE_WEIGHT - MEAN_WEIGHT) * spreads.sum()

    def _statistics(self, values: Floats) -> Floats:
        return np.hstack([np.ones((len(values), 1)), values, values**2])

    def _table(self, values: Floats) -> DirichletTable:
        """Only its prior is used: the statistics of a little of the mean utterance."""
        prior = MEAN_WEIGHT * self._statistics(values.mean(axis=0)[None])[0]
        prior[-values.shape[1] :] += SQUARES
        return DirichletTable.single_row(np.tile(prior, self.groups))


def _in_groups(values: Floats, groups: Ints, count: int) -> Any:
    """A sparse matrix, with each row's values in its group's columns."""
    from scipy.sparse import csr_array

    rows, width = values.shape
    columns = (groups[:, None] * width + np.arange(width)).astype(np.int32).ravel()
    offsets = np.arange(rows + 1, dtype=np.int32) * width
    return csr_array((values.ravel(), columns, offsets), (rows, count * width))
