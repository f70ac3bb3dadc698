"""Units: a piece of a source word with a piece of a target word."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixgram.data.counting import count_ngrams
from mixgram.data.index import ROOT, NgramIndex
from mixgram.data.strings import Strings
from mixgram.data.transliteration.scripts import WordPairs
from mixgram.data.vocabulary import RESERVED, UNKNOWN, Vocabulary
from mixgram.runtime.arrays import Ints, distinct
from mixgram.runtime.errors import check_stored

#: Units are numbered like words, so these sort first: they hold the places of `</s>` and `<unk>`.
_RESERVED_KEYS = np.array([-2, -1])
FIRST_UNIT = len(RESERVED)
WIDEST = 12


def all_shapes(width: int) -> Ints:
    """List every (source length, target length) from 0 to `width`, except (0, 0)."""
    return np.argwhere(np.ones((width + 1, width + 1)))[1:].copy()


@dataclass(frozen=True, eq=False, repr=False)
class Units:
    """A numbered set of units.

    A piece is a node in an index of its side's symbol n-grams, and the root is the empty piece. A
    unit's key is source piece * 2^32 + target piece, so the units of a source piece are together.
    """

    shapes: Ints  # a row for each pair of lengths that a unit may have
    source_pieces: NgramIndex
    target_pieces: NgramIndex
    keys: Ints

    def __post_init__(self) -> None:
        shapes, keys = self.shapes, self.keys[FIRST_UNIT:]
        check_stored(
            shapes.dtype == keys.dtype == np.int64
            and shapes.shape[1:] == (2,)
            and shapes.min() >= 0
            and shapes.sum(axis=1).all()
            and (shapes <= (self.source_pieces.order, self.target_pieces.order)).all()
            and np.array_equal(self.keys[:FIRST_UNIT], _RESERVED_KEYS)
            and (np.diff(self.keys) > 0).all()
            and (keys >> 32 < len(self.source_pieces)).all()
            and (keys & 0xFFFFFFFF < len(self.target_pieces)).all(),
            "the table of units",
        )

    @classmethod
    def empty(cls, pairs: WordPairs, alphabets: tuple[int, int], shapes: Ints) -> Self:
        """Return a set with no units yet, whose indexes number every piece of these pairs."""
        sources, targets = (
            count_ngrams(words.tokens, size, int(width)).index
            for words, size, width in zip(pairs, alphabets, shapes.max(axis=0), strict=True)
        )
        return cls(shapes, sources, targets, _RESERVED_KEYS)

    def __len__(self) -> int:
        return len(self.keys)

    def with_keys(self, keys: Iterable[Ints]) -> Self:
        """Return a set of just the units with these keys, over the same pieces and shapes."""
        return replace(self, keys=distinct(np.concatenate([_RESERVED_KEYS, *keys])))

    def numbers(self, keys: Ints) -> Ints:
        """Return the number of the unit with each key, or `UNKNOWN` if it is not in the set."""
        places = np.searchsorted(self.keys, keys).clip(max=len(self) - 1)
        return np.where(self.keys[places] == keys, places, UNKNOWN).astype(np.int32)

    @property
    def alphabets(self) -> tuple[int, int]:
        return self.source_pieces.vocabulary_size, self.target_pieces.vocabulary_size

    @property
    def silent_keys(self) -> Ints:
        """The keys of each source symbol with an empty target, by which any word can be read."""
        return np.arange(FIRST_UNIT + 1, self.alphabets[0] + 1) << 32

    @cached_property
    def by_source(self) -> Ints:
        """Where each source piece's units start, and where the last piece's end."""
        return np.searchsorted(self.keys, np.arange(len(self.source_pieces) + 1) << 32)

    @cached_property
    def vocabulary(self) -> Vocabulary:
        """The units as words, named by their numbers, for the n-gram and topic code."""
        return Vocabulary.numbered(len(self))

    def spelled(self, units: Ints) -> WordPairs:
        """Return the source symbols and the target symbols of the units with these numbers."""
        keys = self.keys[units].clip(min=0)
        return WordPairs(
            _spell(self.source_pieces, keys >> 32), _spell(self.target_pieces, keys & 0xFFFFFFFF)
        )


def pieces_of(index: NgramIndex, words: Strings) -> Ints:
    """Look up every piece of some words in an index, and return them as [width - 1, position].

    An entry is the node of the piece of that width which ends at that position, or `ABSENT`.
    """
    return index.match_sentences(words.tokens).ngrams


def _spell(index: NgramIndex, nodes: Ints) -> Strings:
    """Return the symbols of the pieces at these nodes of an index."""
    rows = np.zeros((len(nodes), index.order + 1), np.int32)
    for column in reversed(range(index.order)):
        rows[:, column] = np.where(nodes == ROOT, -1, index.words[nodes])
        nodes = index.parents[nodes]
    return Strings.closed(rows[rows >= 0])
