"""The topic HMM: as it is saved, and as it scores words. `topic_chains.py` fits it.

    P(w | k, s) = sum_z P(w | z) P(z | k, s)

There is one HMM for each group s of utterances: those said in one state, or else all of them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixgram.data.strings import Strings
from mixgram.models.ngram.rescaling import Rescaling
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.errors import check_stored

_DEPENDENT = 6.0  # standard deviations


@dataclass(frozen=True, eq=False)
class TopicStates:
    """An HMM for each group s of utterances, whose states k are mixtures of topics z."""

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
        """Build a model without topics: it re-estimates only the words that depend strongly on s.

        `size` is the vocabulary's, and `groups` gives each text one of `count` groups.
        """
        cells = words.tokens.astype(np.int64) * count + groups.repeat(np.diff(words.offsets))
        seen = np.bincount(cells, minlength=size * count).reshape(size, count)
        expected = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / seen.sum()
        surprise = 2 * (seen * np.log(seen.clip(1) / expected.clip(1e-300))).sum(axis=1)
        depends = surprise > count + _DEPENDENT * np.sqrt(2 * count)  # a G-test
        ratios = np.where(depends[:, None], (seen + 0.5) / (expected + 0.5), 1)
        return cls(ratios, np.eye(count)[:, None], np.ones((count, 1, 1)))

    @property
    def count(self) -> int:
        """How many states each group's HMM has."""
        return self.moves.shape[1]

    def scores(self, rescaling: Rescaling, words: Strings, power: float) -> Floats:
        """Return log P(move) + power * the words' log gain over the n-gram model of `rescaling`.

        The axes are the text, the group, the state before the text and the state after it.
        """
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
