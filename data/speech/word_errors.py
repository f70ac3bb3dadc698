"""Word errors: the substitutions, deletions and insertions that turn a reference into a guess."""

import unicodedata
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from rapidfuzz.distance import Levenshtein

_ENOUGH_SEQUENCES = 10


class Rate(NamedTuple):
    """A share. One utterance gives no standard error."""

    value: float
    standard_error: float | None

    def show(self, layout: str = "") -> str:
        """In percent. `layout` is a format's sign and width."""
        error = "" if self.standard_error is None else f" ± {100 * self.standard_error:.2f}"
        return f"{self.value:{layout}.2%}{error}"


def folded(text: str) -> str:
    """Without the differences that cannot be heard: case, and how an accent is encoded."""
    return unicodedata.normalize("NFC", text.casefold())


def count_errors(reference: Sequence[str], words: Sequence[str]) -> int:
    return Levenshtein.distance(*_numbered(reference, words))


def align(reference: Sequence[str], words: Sequence[str]) -> list[tuple[str | None, str | None]]:
    """Pairs with the fewest errors. None stands opposite a word that is inserted or deleted."""
    return [
        pair
        for run in Levenshtein.opcodes(*_numbered(reference, words))
        for pair in zip_longest(
            reference[run.src_start : run.src_end], words[run.dest_start : run.dest_end]
        )
    ]


def _numbered(*texts: Sequence[str]) -> list[list[int]]:
    """RapidFuzz compares words by their hashes, which may collide."""
    numbers: dict[str, int] = {}
    return [[numbers.setdefault(word, len(numbers)) for word in text] for text in texts]


def error_rate(
    errors: ArrayLike, lengths: ArrayLike, sequences: Sequence[object] | None = None
) -> Rate:
    """sum(errors) / sum(lengths), over utterances. Differences of errors give a paired comparison.

    One speaker's errors go together, so the standard error is a jackknife over `sequences`, or over
    utterances where there are too few of those.
    """
    errors, lengths = np.asarray(errors, float), np.asarray(lengths, float)
    if sequences is not None and len(set(sequences)) >= _ENOUGH_SEQUENCES:
        numbers: dict[object, int] = {}
        units = [numbers.setdefault(sequence, len(numbers)) for sequence in sequences]
        errors, lengths = np.bincount(units, errors), np.bincount(units, lengths)
    value = float(errors.sum() / lengths.sum()) if lengths.any() else float("nan")
    if np.count_nonzero(lengths) < 2:
        return Rate(value, None)
    without_each = (errors.sum() - errors) / (lengths.sum() - lengths)
    return Rate(value, float(np.sqrt((len(lengths) - 1) * without_each.var())))
