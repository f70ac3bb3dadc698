"""What the log-linear model sees: words, word pairs, an utterance's ends, and what came before.

A feature is a 64-bit hash of its template and its words.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mixgram.data.speech.transcript import Transcript
from mixgram.data.strings import Strings
from mixgram.data.vocabulary import BOUNDARY
from mixgram.runtime.arrays import Ints, gather_segments, owners_of

WINDOW = 4  # the most words from one of a pair to the other
MEMORY = 4  # the most utterances that a feature looks back
_SHORT = 4  # tokens, with the closing one
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_LENGTHS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 24])


def word_pairs(words: Strings) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Yield, for each distance up to `WINDOW`, the pairs' later tokens, and their two words.

    The start and the end of a text count as words.
    """
    rows = owners_of(words.offsets)
    places = np.arange(len(rows)) - words.offsets[rows]
    for distance in range(1, WINDOW + 1):
        later = np.flatnonzero(places >= distance - 1)
        yield later, words.tokens[later - distance], words.tokens[later]


def features(text: Transcript, in_dialogue: bool) -> tuple[Ints, Ints]:
    """Return the row and the hash of every feature that occurs in the text.

    With `in_dialogue`, features also look at changes of speaker and at earlier utterances.
    """
    rows, keys = [], []
    for template, (owners, *parts) in enumerate(_templates(text, in_dialogue), 1):
        key = np.full(len(owners), template, np.uint64)
        for part in parts:
            key = (key ^ (key >> np.uint64(29))) * _MIXER + part.astype(np.uint64)
        rows.append(owners.astype(np.int32))
        keys.append(key * _MIXER)
    return np.concatenate(rows), np.concatenate(keys)


def _templates(text: Transcript, in_dialogue: bool) -> Iterator[tuple[Ints, ...]]:
    """Yield a tuple of arrays for each kind of feature: its rows, and then the values to hash.

    A feature's hash includes its template's position here, so stored models fix the order.
    """
    tokens, offsets = text.words
    rows = owners_of(offsets)
    every = np.arange(text.words.size)
    sizes = np.diff(offsets)

    def word(place: int) -> Ints:
        """Return each row's word at this place (from the end if negative), or `BOUNDARY`."""
        at = offsets[:-1] + place if place >= 0 else offsets[1:] - 1 + place
        return np.where(sizes > max(place + 1, -place), tokens[at % len(tokens)], BOUNDARY)

    yield rows, tokens
    neighbours, *gapped = ((rows[later], *pair) for later, *pair in word_pairs(text.words))
    yield neighbours
    yield tuple(map(np.concatenate, zip(*gapped, strict=True)))
    later = np.flatnonzero(np.arange(len(rows)) > offsets[rows])
    yield rows[later], tokens[later - 2], tokens[later - 1], tokens[later]
    length = np.searchsorted(_LENGTHS, sizes)
    first = word(0)
    last = word(-1)
    yield every, length, last
    yield every, first, last
    yield every, first, word(1), word(2)
    if not in_dialogue:
        return
    utterances = owners_of(text.rows)
    turn = text.turns[utterances]
    yield every, turn, length
    yield every, turn, first, last
    yield every, turn, first, word(1)
    yield every, turn, word(-2), last
    before = np.where(text.opens[utterances], -1, text.rows[utterances - 1])
    heard = np.flatnonzero(before >= 0)
    yield heard, turn[heard], last[before[heard]], first[heard]
    yield heard, turn[heard], length[before[heard]], length[heard]
    ago = text.own_last[utterances]
    resumed = np.flatnonzero((ago > 1) & (ago <= MEMORY))
    positions, packed = gather_segments(offsets, text.rows[utterances[resumed] - ago[resumed]])
    yield resumed[owners_of(packed)], tokens[positions]
    speaker = text.speakers[utterances]
    yield every, speaker
    yield every, speaker, first, np.minimum(length, _SHORT - 1)
    # What a short reply does depends on the last longer utterance, and on whose that was.
    is_long = sizes[text.rows[:-1]] > _SHORT
    numbers = np.arange(len(is_long))
    floor = np.maximum.accumulate(np.where(is_long | text.opens, numbers, 0))
    floor = np.where(text.opens, -1, np.roll(floor, 1))[utterances]
    is_reply = (sizes <= _SHORT) & (floor >= 0) & is_long[floor] & (utterances - floor <= MEMORY)
    replies = np.flatnonzero(is_reply)
    floor, is_own = floor[replies], speaker[replies] == text.speakers[floor[replies]]
    positions, packed = gather_segments(offsets, held := text.rows[floor])
    yield replies[owners_of(packed)], is_own[owners_of(packed)], tokens[positions]
    yield replies, is_own, utterances[replies] - floor, last[held], first[replies]
    yield replies, is_own, length[held], last[held]


def feature_matrix(rows: Ints, keys: Ints, count: int, known: Ints) -> Any:
    """Build the sparse [row, known feature] matrix from what `features` returns.

    There are `count` rows, and `known` is the sorted hashes that have weights. A row with n
    distinct known features gives each the value n ** -0.25, so that long ones do not overwhelm.
    """
    from scipy.sparse import csr_array

    order = np.argsort(keys)  # searching in order is several times as fast
    rows, keys = rows[order], keys[order]
    columns = np.searchsorted(known, keys).clip(max=len(known) - 1).astype(np.int32)
    found = known[columns] == keys
    ones = np.ones(np.count_nonzero(found), np.float32)
    matrix = csr_array((ones, (rows[found], columns[found])), (count, len(known)))
    sizes = np.diff(matrix.indptr)
    matrix.data = np.repeat(np.maximum(sizes, 1) ** -0.25, sizes).astype(np.float32)
    return matrix
