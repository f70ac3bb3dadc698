"""Pronunciation lexicons: CMUdict's, HTK's, Kaldi's and the Montreal Forced Aligner's.

A line is a word, up to four numbers, and the phones. The first number is the pronunciation's
probability, and the others concern the silence around it.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

from mixgram.runtime.display import abridged, counted
from mixgram.runtime.errors import check_choice, quoted, warn

NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?")
_VARIANT_NUMBER = re.compile(r"(?<=.)\(\d+\)$")
_REMARK = re.compile(r"^;;;.*|\s#\s+[^\W\d]{3}.*")
_OUTPUT_SYMBOL = re.compile(r"^\[\S*\]\s+")  # HTK's, between a word and its phones
_MOST_NUMBERS = 4
#: For each tool: what stands between columns and inside a headword, and the least probability.
STYLES = {"kaldi": (" ", "_", 0.0001), "mfa": ("\t", " ", 0.01)}


class Entry(NamedTuple):
    """One line of a lexicon: a word, its phones between spaces, any probability, and its line
    number.
    """

    word: str
    phones: str
    probability: float | None
    line: int


def entries_of(lines: Iterable[str]) -> list[Entry]:
    """Parse the entry on each line that is neither blank nor a remark.

    A phone may be a digit, as X-SAMPA's are. So a whole number is taken for a column of numbers
    only if every line has one in that place, or if it stands between tabs.
    """
    rows = []
    for line_number, line in enumerate(lines, 1):
        if text := _REMARK.sub("", line).strip():
            word, rest, *_ = *text.split("\t" if "\t" in text else None, 1), ""
            rest = _OUTPUT_SYMBOL.sub("", rest.strip())
            rows.append((_VARIANT_NUMBER.sub("", word.strip()), rest, line_number))
    everywhere = _columns_of_numbers([rest for _, rest, _ in rows if rest])
    entries = []
    for word, rest, line_number in rows:
        count = max(everywhere, _sure_numbers(rest)) if rest else 0
        *numbers, phones = rest.split(None, count) or [""]
        probability = float(numbers[0].replace(",", ".")) if numbers else None
        entries.append(Entry(word, phones, probability, line_number))
    return entries


def _leading_numbers(text: str) -> list[str]:
    """Return the numbers that open a text, but never its last cell, since an entry needs
    a phone.
    """
    return list(takewhile(NUMBER.fullmatch, text.split(None, _MOST_NUMBERS)[:-1]))


def _columns_of_numbers(rests: list[str]) -> int:
    """Return how many numbers follow the word on every line: 0 if the phones themselves are
    numbers.
    """
    if len(rests) < 2 or all(NUMBER.fullmatch(rest.split()[-1]) for rest in rests):
        return 0
    return min(len(_leading_numbers(rest)) for rest in rests)


def _sure_numbers(rest: str) -> int:
    """Return how many cells after a line's word cannot be phones, being fractions or
    between tabs.
    """
    numbers = _leading_numbers(rest)
    fractions = (count for count, number in enumerate(numbers, 1) if not number.isdigit())
    return max(min(len(numbers), rest.count("\t")), *fractions, 0)


def lexicon_lines(
    answers: Iterable[tuple[str, Sequence[Sequence[Any]]]], style: str, spaced: bool
) -> Iterator[str]:
    """Yield the lines of a lexicon in one of the `STYLES`. A repeated word is listed once.

    `answers` are words with their variants, best first, each of which opens with its text and its
    log10 probability. Both tools expect the best to have probability 1, and none to have 0. Unless
    the texts are `spaced` already, each character is a phone, and a space is `_`.
    """
    check_choice("lexicon", style, STYLES)
    between, inside, least = STYLES[style]
    listed, joined = set(), []
    for word, variants in answers:
        if (headword := inside.join(word.split())) in listed:
            continue
        listed.add(headword)
        if headword.split() != word.split():
            joined.append(quoted(headword))
        for text, log10_probability, *_ in variants:
            share = max(10 ** (log10_probability - variants[0][1]), least)
            phones = text if spaced else " ".join(text.replace(" ", "_"))
            yield between.join([headword, f"{share:.4f}", phones])
    if joined:
        warn(
            f"Kaldi's words have no spaces, so {counted(len(joined), 'word')} got underscores: "
            f"{abridged(joined, 10)}."
        )
