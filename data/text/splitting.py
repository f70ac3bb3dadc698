"""Compiled splitting of UTF-8 text at ASCII white space, into numbers for distinct words."""

from typing import NamedTuple

import numpy as np

from mixgram.runtime.arrays import Ints
from mixgram.runtime.compiled import kernel

DOCUMENT_MARK = b"\0"  # free for this use because the readers refuse it in text
END_OF_LINE = 0

_SEPARATES = np.isin(np.arange(256), list(b" \t\n\v\f\r" + DOCUMENT_MARK))
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


class NumberedText(NamedTuple):
    """A text that has been split into words.

    Attributes:
        words: The distinct words, in order of first appearance.
        ids: i + 1 for each occurrence of `words[i]`, and `END_OF_LINE` after each line with words.
        document_starts: The position in `ids` of each `DOCUMENT_MARK`.
    """

    words: list[str]
    ids: Ints
    document_starts: Ints


def split(text: bytes) -> NumberedText:
    """Split text at ASCII white space and number its words.

    Raise `UnicodeDecodeError` unless UTF-8.
    """
    padded = text + b"\n" + bytes(7)
    characters = np.frombuffer(padded, np.uint8, len(text) + 1)
    # The eight bytes from each position, so that most words are compared in one instruction.
    octets: Ints = np.ndarray(characters.shape, "<u8", padded, strides=(1,))
    ends = _separators(characters, np.empty(len(characters), np.int32))
    ids = np.empty(len(ends) + len(characters) // 2 + 1, np.int32)
    starts = np.empty(len(ends), np.int64)
    bits, distinct = 14, -1
    while distinct < 0:
        bits += 3
        slots = np.zeros(1 << bits, np.int32)
        places = np.empty((1 << bits - 1, 2), np.int32)
        distinct, count, marks = _number(characters, octets, ends, slots, places, ids, starts)
    words = _join(characters, places[1 : distinct + 1], np.empty(len(characters), np.uint8))
    return NumberedText(
        words.tobytes().decode().split("\n")[:-1], ids[:count], starts[:marks].copy()
    )


@kernel
def _separators(characters: Ints, found: Ints) -> Ints:
    """Return the positions of the separators among some bytes, using `found`, of equal length, as
    room.

    The loop has no branch, because word lengths defeat the processor's prediction.
    """
    count = np.uint64(0)
    for position in range(len(characters)):
        found[count] = position
        count += np.uint64(_SEPARATES[characters[position]])
    return found[: np.int64(count)]


@kernel
def _octet(octets: Ints, start: int, remaining: int) -> np.uint64:
    """Return the next eight bytes from `start` as one integer, zeroed beyond the
    `remaining` ones.
    """
    return octets[np.uint64(start)] & _LOW_BYTES[np.uint64(min(remaining, 8))]


@kernel
def _number(
    characters: Ints, octets: Ints, ends: Ints, slots: Ints, places: Ints, ids: Ints, starts: Ints
) -> tuple[int, int, int]:
    """Number a text's words through an open-addressed hash table.

    Args:
        characters: The text, shape (bytes,).
        octets: The eight bytes from each position as an integer, shape (bytes,).
        ends: The positions of the separators.
        slots: The table, all zeros, whose size is a power of two.
        places: Receives each distinct word's start and length from row 1, shape (slots / 2, 2).
        ids: Receives each token's number.
        starts: Receives the position in `ids` of each document's start.

    Returns:
        The numbers of distinct words, of tokens and of documents. The first is -1 if the table is
        too small.
    """
    distinct = count = marks = start = 0
    line_has_words = False
    mask = np.uint64(len(slots) - 1)
    for end in ends:
        length = end - start
        if length:
            head = _octet(octets, start, length)
            code = head * _GOLDEN_RATIO
            for at in range(8, length, 8):
                code = (code ^ _octet(octets, start + at, length - at)) * _GOLDEN_RATIO
            slot = ((code ^ (code >> np.uint64(32))) * _GOLDEN_RATIO >> np.uint64(34)) & mask
            while slots[slot]:
                word = np.uint32(slots[slot])
                other = places[word, 0]
                same = (places[word, 1] == length) & (_octet(octets, other, length) == head)
                for at in range(8, length if same else 0, 8):
                    left = length - at
                    same &= _octet(octets, other + at, left) == _octet(octets, start + at, left)
                if same:
                    break
                slot = (slot + np.uint64(1)) & mask
            else:
                distinct += 1
                if distinct == len(places):
                    return -1, 0, 0
                slots[slot], places[distinct, 0], places[distinct, 1] = distinct, start, length
            ids[np.uint64(count)] = slots[slot]
            count += 1
            line_has_words = True
        separator = characters[np.uint32(end)]
        if separator == 10 or separator == 13 or separator == 0:  # LF, CR, the document mark
            if line_has_words:
                ids[count] = END_OF_LINE
                count += 1
                line_has_words = False
            if separator == 0:
                starts[marks] = count
                marks += 1
        start = end + 1
    return distinct, count, marks


@kernel
def _join(characters: Ints, places: Ints, joined: Ints) -> Ints:
    """Copy the words at `places`, rows of start and length, into `joined` a line each, and return
    those.
    """
    size = 0
    for word in range(len(places)):
        for position in range(places[word, 0], places[word, 0] + places[word, 1]):
            joined[size] = characters[position]
            size += 1
        joined[size] = 10
        size += 1
    return joined[:size]
