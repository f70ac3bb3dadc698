"""Strings of numbered tokens: utterances as words, words as symbols, or pairs as units."""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from mixgram.data.vocabulary import BOUNDARY, RESERVED, Vocabulary
from mixgram.runtime.arrays import Ints, gather_segments, offsets_of, owners_of


class Strings(NamedTuple):
    """Each is closed by `BOUNDARY`, like a corpus's sentence, so an empty one keeps its place."""

    tokens: Ints
    offsets: Ints

    @classmethod
    def closed(cls, tokens: Ints) -> Self:
        return cls(tokens, np.concatenate([[0], np.flatnonzero(tokens == BOUNDARY) + 1]))

    @classmethod
    def of(cls, texts: Sequence[list[str]], vocabulary: Vocabulary) -> Self:
        end = [RESERVED[BOUNDARY]]
        tokens = vocabulary.ids(list(chain.from_iterable(words + end for words in texts)))
        return cls(tokens, offsets_of([len(words) + 1 for words in texts]))

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets) - 1

    def rows(self) -> list[list[Any]]:
        flat = self.tokens.tolist()
        return [flat[start : stop - 1] for start, stop in pairwise(self.offsets.tolist())]

    def take(self, chosen: Ints) -> "Strings":
        positions, offsets = gather_segments(self.offsets, chosen)
        return Strings(self.tokens[positions], offsets)

    def mirrored(self) -> "Strings":
        """Each from right to left."""
        pivots = (self.offsets[:-1] + self.offsets[1:] - 2)[owners_of(self.offsets)]
        return Strings(self.tokens[pivots - np.arange(len(pivots))], self.offsets)

    def sums(self, by_token: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_token, self.offsets[:-1])

    def without_ends(self) -> tuple[Ints, Ints]:
        """The other tokens, and the offsets that cut those up."""
        offsets = self.offsets - np.arange(len(self.offsets))
        return np.delete(self.tokens, self.offsets[1:] - 1), offsets

    def bags(self, vocabulary_size: int) -> Any:
        """A sparse matrix of how often each string has each token. Column t - 1 is token t."""
        from scipy.sparse import csr_array

        tokens, offsets = self.without_ends()
        layout = np.ones(len(tokens)), tokens - 1, offsets.astype(np.int32)
        bags = csr_array(layout, (self.size, vocabulary_size - 1))
        bags.sum_duplicates()
        return bags
