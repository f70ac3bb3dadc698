"""Strings of numbered tokens: utterances as words, words as symbols, or pairs as units."""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from mixgram.data.vocabulary import BOUNDARY, RESERVED, Vocabulary
from mixgram.runtime.arrays import Ints, gather_segments, offsets_of, owners_of


class Strings(NamedTuple):
    """Several strings of token numbers in one flat array.

    Each is closed by `BOUNDARY`, like a corpus's sentence, so an empty one keeps its place.

    Attributes:
        tokens: The tokens of all the strings, end to end.
        offsets: Where each string starts, and then the number of tokens.
    """

    tokens: Ints
    offsets: Ints

    @classmethod
    def closed(cls, tokens: Ints) -> Self:
        """Cut a flat array into strings, after each `BOUNDARY` in it."""
        return cls(tokens, np.concatenate([[0], np.flatnonzero(tokens == BOUNDARY) + 1]))

    @classmethod
    def of(cls, texts: Sequence[list[str]], vocabulary: Vocabulary) -> Self:
        """Number lists of words by a vocabulary, giving a string for each list."""
        end = [RESERVED[BOUNDARY]]
        tokens = vocabulary.ids(list(chain.from_iterable(words + end for words in texts)))
        return cls(tokens, offsets_of([len(words) + 1 for words in texts]))

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> Ints:
        """The length of each string, without its closing `BOUNDARY`."""
        return np.diff(self.offsets) - 1

    def rows(self) -> list[list[Any]]:
        """Return each string as a Python list, without its closing `BOUNDARY`."""
        flat = self.tokens.tolist()
        return [flat[start : stop - 1] for start, stop in pairwise(self.offsets.tolist())]

    def take(self, chosen: Ints) -> "Strings":
        """Return the strings with these numbers, in this order."""
        positions, offsets = gather_segments(self.offsets, chosen)
        return Strings(self.tokens[positions], offsets)

    def mirrored(self) -> "Strings":
        """Return the strings with each one reversed, and still closed by `BOUNDARY`."""
        pivots = (self.offsets[:-1] + self.offsets[1:] - 2)[owners_of(self.offsets)]
        return Strings(self.tokens[pivots - np.arange(len(pivots))], self.offsets)

    def sums(self, by_token: np.ndarray) -> np.ndarray:
        """Sum a value for each token, the closing ones included, over each string."""
        return np.add.reduceat(by_token, self.offsets[:-1])

    def without_ends(self) -> tuple[Ints, Ints]:
        """Return the tokens without the closing ones, and the offsets of the strings among them."""
        offsets = self.offsets - np.arange(len(self.offsets))
        return np.delete(self.tokens, self.offsets[1:] - 1), offsets

    def bags(self, vocabulary_size: int) -> Any:
        """Return a sparse matrix of how often each string has each token. Column t - 1 is
        token t.
        """
        from scipy.sparse import csr_array

        tokens, offsets = self.without_ends()
        layout = np.ones(len(tokens)), tokens - 1, offsets.astype(np.int32)
        bags = csr_array(layout, (self.size, vocabulary_size - 1))
        bags.sum_duplicates()
        return bags
