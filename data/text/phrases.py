"""Fixed phrases: frequent runs of words that become single tokens.

A phrase is spelled as its words with `JOINER` between them, so a vocabulary needs no other record.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np

from mixgram.data.index import NgramIndex
from mixgram.runtime.arrays import Ints, gather_segments, offsets_of
from mixgram.runtime.compiled import kernel

JOINER = "␣"


def parts_of(token: str) -> list[str]:
    """Return the words of a phrase, or a list of the token alone if it is an ordinary word."""
    parts = token.split(JOINER)
    return parts if all(parts) else [token]


@dataclass(frozen=True, eq=False)
class Joiner:
    """Joins the words of running text into `phrases`, taking the longest match from the left."""

    phrases: list[str]

    @cached_property
    def _lookup(self) -> tuple[dict[str, int], NgramIndex, Ints]:
        """A number from 1 for each word in a phrase, an index of the phrases, and each node's
        phrase or -1.
        """
        numbers: dict[str, int] = {}
        rows = [
            [numbers.setdefault(w, len(numbers) + 1) for w in parts_of(p)] for p in self.phrases
        ]
        lengths = np.array(list(map(len, rows)))
        groups = [np.flatnonzero(lengths == length) for length in np.unique(lengths)]
        arrays = [np.array([rows[phrase] for phrase in group], np.int32) for group in groups]
        index = NgramIndex.containing(arrays, len(numbers) + 1)
        phrase_at = np.full(len(index), -1, np.int32)
        for group, array in zip(groups, arrays, strict=True):
            phrase_at[index.find_rows(array)] = group
        return numbers, index, phrase_at

    def join(self, words: list[str], spelled: Ints, marks: Ints) -> tuple[list[str], Ints, Ints]:
        """Join a text, given as positions `spelled` in the list `words`, into phrases.

        Returns `words` with the phrases added, the joined text as positions in that list, and where
        the token offsets `marks`, such as the starts of documents, have moved to.
        """
        if not self.phrases:
            return words, spelled, marks
        numbers, index, phrase_at = self._lookup
        tokens = np.fromiter(map(numbers.get, words, repeat(0)), np.int32).take(spelled)
        joined = np.empty_like(spelled)
        moved = np.empty(len(marks), np.int64)
        size = _join(index.match_all(tokens), phrase_at, len(words), spelled, marks, joined, moved)
        return [*words, *self.phrases], joined[:size], moved


def split(words: list[str], spelled: Ints, marks: Ints) -> tuple[list[str], Ints, Ints]:
    """Split the phrases of a text, given as positions `spelled` in the list `words`, into words.

    Returns the new list, the text as positions in it, and where the token offsets `marks` have
    moved to.
    """
    numbers: dict[str, int] = {}
    parts = [[numbers.setdefault(part, len(numbers)) for part in parts_of(word)] for word in words]
    positions, offsets = gather_segments(offsets_of(list(map(len, parts))), spelled)
    return list(numbers), np.concatenate(parts).astype(np.int32)[positions], offsets[marks]


def phrases_among(tokens: Iterable[str]) -> list[str]:
    """Return those of the tokens that are phrases."""
    return [token for token in tokens if JOINER in token and len(parts_of(token)) > 1]


@kernel
def _join(
    ngrams: Ints,
    phrase_at: Ints,
    first_number: int,
    spelled: Ints,
    marks: Ints,
    joined: Ints,
    moved: Ints,
) -> int:
    """Write a text into `joined` with its phrases as single tokens, and return its new length.

    `ngrams[n, t]`, of shape (longest phrase, tokens), is the node of the n + 1 words that end at t,
    and `phrase_at` gives each node's phrase or -1. Phrase p becomes the token `first_number` + p.
    `moved` receives the new position of each of the ascending `marks`.
    """
    t = size = mark = 0
    while t < len(spelled):
        while mark < len(marks) and marks[mark] <= t:
            moved[mark] = size
            mark += 1
        token, length = np.int64(spelled[t]), 1
        for extra in range(1, min(len(ngrams), len(spelled) - t)):
            phrase = phrase_at[ngrams[extra, t + extra]]
            if phrase >= 0:
                token, length = first_number + phrase, 1 + extra
        joined[size] = token
        size, t = size + 1, t + length
    moved[mark:] = size
    return size
