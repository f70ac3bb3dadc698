"""What turns an utterance's words into evidence for a move."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixgram.data.speech.transcript import Transcript
from mixgram.models.core.chain import Graph
from mixgram.models.rules.rules import Rules
from mixgram.runtime.arrays import Floats, Ints


class Tagging(NamedTuple):
    """The column of scores that each unrolled move meets in each block, and the blocks' widths."""

    moves: Ints
    leaving: Ints  # by situation
    entering: Ints
    widths: list[int]

    @classmethod
    def of(cls, rules: Rules, **blocks: list[tuple[Ints, int]]) -> "Tagging":
        """From blocks of `moves`, then `leaving`, then `entering`: each one's tags and width."""
        widths: list[int] = []
        arrays = []
        sizes = (len(rules.unrolled[0]), len(rules.positions), len(rules.positions))
        for name, size in zip(cls._fields, sizes, strict=False):
            columns = [np.zeros((size, 0), np.int64)]
            for tags, width in blocks.get(name, []):
                columns.append(tags[:, None] + sum(widths))
                widths.append(width)
            arrays.append(np.hstack(columns))
        return cls(arrays[0], arrays[1], arrays[2], widths)

    @classmethod
    def by_event(cls, rules: Rules) -> "Tagging":
        if rules.is_free:
            return cls.of(rules, entering=[(rules.states[:, 0], len(rules.events))])
        return cls.of(rules, moves=[(rules.kinds[rules.unrolled[2]], len(rules.events))])

    def by_move(self, rules: Rules, moves: Ints) -> Ints:
        sources, targets = (ends[moves] for ends in rules.unrolled[:2])
        return np.hstack([self.moves[moves], self.leaving[sources], self.entering[targets]])

    def graph(self, rules: Rules) -> Graph:
        return Graph.of(len(rules.positions), *rules.unrolled[:2], *self[:3])

    def blocks(self, scores: Floats) -> list[Floats]:
        return np.split(scores, np.cumsum(self.widths)[:-1], axis=1)


class Scorer(ABC):
    @abstractmethod
    def tagging(self, rules: Rules) -> Tagging: ...

    @abstractmethod
    def scores(self, text: Transcript, rules: Rules) -> Floats:
        """By row and tag. A move's sum is its log likelihood, but for a term in the row alone."""

    @abstractmethod
    def fits(self, rules: Rules, vocabulary_size: int) -> bool:
        """Whether the stored arrays suit these."""

    def baselines(self, rules: Rules, scores: Floats, text: Transcript) -> Floats:
        """What to take from each row's sums, so that one row can be compared with another."""
        return np.zeros(len(scores))

    def weights(self, rules: Rules, transitions: Floats) -> Floats:
        """What the moves weigh before any words, by context."""
        return transitions


@dataclass(frozen=True, eq=False)
class WordScorer(Scorer):
    """The HMM's own emissions, for situations that no label describes."""

    log_ratios: Floats  # log P(word | event) / P(word), from `<unk>` on

    def tagging(self, rules: Rules) -> Tagging:
        return Tagging.by_event(rules)

    def scores(self, text: Transcript, rules: Rules) -> Floats:
        return text.words.bags(len(text.vocabulary)) @ self.log_ratios

    def fits(self, rules: Rules, vocabulary_size: int) -> bool:
        return self.log_ratios.shape == (vocabulary_size - 1, len(rules.events))
