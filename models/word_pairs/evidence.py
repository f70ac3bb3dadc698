"""The interface by which an utterance's words become evidence for a move, and its simplest form."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixgram.data.speech.transcript import Transcript
from mixgram.models.core.chain import Graph
from mixgram.models.rules.rules import Rules
from mixgram.runtime.arrays import Floats, Ints, Singles


class Tagging(NamedTuple):
    """Which columns of a scorer's scores (its tags) count for each move between situations.

    The columns come in blocks, and a move meets exactly one column of each.

    Attributes:
        moves: [unrolled move, block] The columns that belong to the move itself.
        leaving: [situation, block] The columns for leaving a situation.
        entering: [situation, block] The columns for entering one.
        widths: How many columns each block has, in that order.
    """

    moves: Ints
    leaving: Ints
    entering: Ints
    widths: list[int]

    @classmethod
    def of(cls, rules: Rules, **blocks: list[tuple[Ints, int]]) -> "Tagging":
        """Lay blocks side by side: those given as `moves`, then `leaving`, then `entering`.

        Each block is a pair: every owner's column within the block, and the block's width.
        """
        widths: list[int] = []
        arrays = []
        sizes = (len(rules.unrolled.sources), len(rules.positions), len(rules.positions))
        for name, size in zip(cls._fields, sizes, strict=False):
            columns = [np.zeros((size, 0), np.int64)]
            for tags, width in blocks.get(name, []):
                columns.append(tags[:, None] + sum(widths))
                widths.append(width)
            arrays.append(np.hstack(columns))
        return cls(arrays[0], arrays[1], arrays[2], widths)

    @classmethod
    def by_event(cls, rules: Rules) -> "Tagging":
        """Build the tagging with one block, which has a column for each event."""
        if rules.is_free:
            return cls.of(rules, entering=[(rules.states[:, 0], len(rules.events))])
        return cls.of(rules, moves=[(rules.kinds[rules.unrolled.moves], len(rules.events))])

    def indicators(self, rules: Rules, moves: Ints) -> Singles:
        """Return a [move, tag] matrix with 1 where one of these unrolled moves meets a tag."""
        sources, targets = rules.unrolled.sources[moves], rules.unrolled.targets[moves]
        tags = np.hstack([self.moves[moves], self.leaving[sources], self.entering[targets]])
        indicators = np.zeros((len(moves), sum(self.widths)), np.float32)
        np.put_along_axis(indicators, tags, 1, axis=1)
        return indicators

    def graph(self, rules: Rules) -> Graph:
        """Build the chain's graph over the rules' situations, with these tags."""
        return Graph.of(
            len(rules.positions), *rules.unrolled[:2], self.moves, self.leaving, self.entering
        )

    def blocks(self, scores: Floats) -> list[Floats]:
        """Split scores by row and tag into their blocks of columns."""
        return np.split(scores, np.cumsum(self.widths)[:-1], axis=1)


class MoveScorer(ABC):
    """Scores the words of each utterance, or hypothesis, as evidence for each move."""

    @abstractmethod
    def tagging(self, rules: Rules) -> Tagging:
        """Return which columns of `scores` each move meets."""

    @abstractmethod
    def scores(self, text: Transcript, rules: Rules) -> Floats:
        """Return scores by row of `text` and tag.

        The sum over a move's tags is its log likelihood, up to a term that depends on the row
        alone.
        """

    @abstractmethod
    def fits(self, rules: Rules, vocabulary_size: int) -> bool:
        """Whether the stored arrays have the shapes and ranges that these rules and words need."""

    def log_likelihoods(self, text: Transcript) -> Floats | None:
        """Return log P(words | event) by row and event, if the scorer holds a model of that."""
        return None

    def baselines(self, rules: Rules, scores: Floats, text: Transcript) -> Floats:
        """Return the term to subtract from each row's sums, so that hypotheses can be compared."""
        return np.zeros(len(scores))

    def weights(self, rules: Rules, transitions: Floats) -> Floats:
        """Return each move's weight before any words, by context, given the HMM's `transitions`."""
        return transitions


@dataclass(frozen=True, eq=False)
class WordScorer(MoveScorer):
    """Scores a move by the probability of the words in its event's bag."""

    log_ratios: Floats  # log P(word | event) / P(word), from `<unk>` on

    def tagging(self, rules: Rules) -> Tagging:
        return Tagging.by_event(rules)

    def scores(self, text: Transcript, rules: Rules) -> Floats:
        return text.words.bags(len(text.vocabulary)) @ self.log_ratios

    def fits(self, rules: Rules, vocabulary_size: int) -> bool:
        return self.log_ratios.shape == (vocabulary_size - 1, len(rules.events))
