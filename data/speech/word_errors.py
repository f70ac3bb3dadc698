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
    """A share, such as an error rate, and its standard error. A single utterance gives none."""

    value: float
    standard_error: float | None

    def show(self, layout: str = "") -> str:
        """Format the rate and its error in percent. `layout` is a sign and a width, such
        as "+7".
        """
        error = "" if self.standard_error is None else f" ± {100 * self.standard_error:.2f}"
        return f"{self.value:{layout}.2%}{error}"


def folded(text: str) -> str:
    """Return a text without the differences that cannot be heard: case, and how accents are
    encoded.
    """
    return unicodedata.normalize("NFC", text.casefold())


def count_errors(reference: Sequence[str], words: Sequence[str]) -> int:
    """Return the fewest substitutions, deletions and insertions that turn `reference`
    into `words`.
    """
    return Levenshtein.distance(*_numbered(reference, words))


def align(reference: Sequence[str], words: Sequence[str]) -> list[tuple[str | None, str | None]]:
    """Pair a reference's words with a guess's, with the fewest errors.

    None stands opposite a word that is inserted or deleted.
    """
    return [
        pair
        for run in Levenshtein.opcodes(*_numbered(reference, words))
        for pair in zip_longest(
            reference[run.src_start : run.src_end], words[run.dest_start : run.dest_end]
        )
    ]


def _numbered(*texts: Sequence[str]) -> list[list[int]]:
    """Number the words of several texts alike, since RapidFuzz would compare hashes that may
    collide.
    """
    numbers: dict[str, int] = {}
    return [[numbers.setdefault(word, len(numbers)) for word in text] for text in texts]


def error_rate(
    errors: ArrayLike, lengths: ArrayLike, sequences: Sequence[object] | None = None
) -> Rate:
    """Return sum(errors) / sum(lengths) over utterances, with its standard error.

    One speaker's errors go together, so the standard error is a jackknife over `sequences`, or over
    utterances where there are too few of those. Differences of errors give a paired comparison.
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
