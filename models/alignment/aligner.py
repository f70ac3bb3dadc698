"""Cutting pairs into small units, by EM over all their cuts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixgram.data.transliteration.scripts import WordPairs
from mixgram.data.vocabulary import UNKNOWN
from mixgram.models.alignment.lattice import (
    CutLattice,
    Cuts,
    best_cuts,
    expected_counts,
    lattices_of,
    shards_of,
)
from mixgram.models.alignment.units import WIDEST, Units
from mixgram.runtime.arrays import Floats, Ints, distinct
from mixgram.runtime.errors import check_stored
from mixgram.runtime.threads import parallel_map

_SWEEPS = 12
_LEAST_WIDTH = 3
_UNKNOWN_SCORE = -20.0
USUAL_PENALTY = 0.2


def widths_for(source_lengths: Ints, target_lengths: Ints) -> tuple[int, int]:
    """Choose the longest source piece and target piece of a unit, from the words' lengths.

    The side whose words are longer gets the longer pieces.
    """
    ratio = (source_lengths.sum() + 1) / (target_lengths.sum() + 1)
    source, target = np.clip(np.ceil([2 * ratio, 2.5 / ratio]), (2, _LEAST_WIDTH), WIDEST)
    return int(source), int(target)


def one_to_many(source_width: int, target_width: int) -> Ints:
    """List the shapes (source length, target length) with a single symbol on one side.

    A source piece is never empty, but a target piece may be.
    """
    spreading = [(1, b) for b in range(target_width + 1)]
    return np.array(spreading + [(a, 1) for a in range(2, source_width + 1)])


@dataclass(frozen=True, eq=False, repr=False)
class Aligner:
    """Cuts each pair into the `units` that have the highest sum of `scores`, which are by unit."""

    units: Units
    scores: Floats

    def __post_init__(self) -> None:
        check_stored(self.scores.shape == (len(self.units),), "the aligner")

    @classmethod
    def train(
        cls,
        pairs: WordPairs,
        alphabets: tuple[int, int],
        widths: tuple[int, int],
        penalty: float = USUAL_PENALTY,
        times: Floats | None = None,
    ) -> Self:
        """Learn units and their scores by EM over all the cuts of each pair.

        A unit's weight is its probability to the power 1 + `penalty` * its extra symbols. Plain EM,
        with no penalty, explains each oddity by a long unit of its own. Only the units of the
        training pairs' best cuts are kept. `alphabets` are the two scripts' sizes, and `widths`
        their longest pieces. `times` says how often each pair counts.
        """
        units = Units.empty(pairs, alphabets, one_to_many(*widths))
        keys = parallel_map(
            lambda shard: distinct(CutLattice.of(shard, units, by_key=True).labels),
            shards_of(pairs),
        )
        # A pair that these shapes cannot spell has edges that skip symbols, and are no units.
        units = units.with_keys([*(some[some != UNKNOWN] for some in keys), units.silent_keys])
        lattices = lattices_of(pairs, units)
        weights = np.ones(len(units))
        sources, targets = units.spelled(np.arange(len(units)))
        powers = 1 + penalty * (np.maximum(sources.lengths, 1) + np.maximum(targets.lengths, 1) - 2)
        for _ in range(_SWEEPS):
            counts = expected_counts(lattices, weights, times)
            weights = (counts / np.sum(counts) + 1e-15) ** powers
        logs = np.log(weights)
        return cls.keeping(units, logs, units.keys[best_cuts(lattices, logs).units.tokens])

    @classmethod
    def keeping(cls, units: Units, scores: Floats, keys: Ints) -> Self:
        """Return an aligner with just the units that have these keys, and the silent ones."""
        kept = units.with_keys([keys, units.silent_keys])
        scores = scores[units.numbers(kept.keys)]
        scores[UNKNOWN] = _UNKNOWN_SCORE
        return cls(kept, scores)

    def cut(self, pairs: WordPairs) -> Cuts:
        """Return each pair's best cut. Where no unit fits, the unknown unit skips a symbol."""
        return best_cuts(lattices_of(pairs, self.units), self.scores)
