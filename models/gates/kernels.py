"""Counting a cache's hits in three ways: for one token, a short passage and a long one.

    hits[n, c, t] = sum of decays[t - i, c] over the earlier places i at which
                    the same n + 1 words ended as end at t

`decays` is [gap, time constant], and its length limits the gap.
"""

import numpy as np

from mixgram.runtime.arrays import Flags, Floats, Ints
from mixgram.runtime.compiled import kernel

NO_WORD = -1  # pads a memory that is not yet full
_WORD_SLOTS = 4096


@kernel
def count_for_token(memory: Ints, token: int, decays: Floats, hits: Floats, masses: Floats) -> None:
    """Add up the hits and masses, both [order, time constant], of the token after `memory`.

    The masses of the unigram caches are incomplete, since the scan skips places that cannot match.
    """
    last = memory[-1]
    for place in range(len(hits), len(memory)):
        if memory[np.uint64(place)] != token and memory[np.uint64(place - 1)] != last:
            continue
        for n in range(len(hits)):
            if memory[place - n] == NO_WORD or (n and memory[place - n] != memory[-n]):
                break
            for c in range(hits.shape[1]):
                masses[n, c] += decays[len(memory) - place, c]
                hits[n, c] += decays[len(memory) - place, c] * (memory[place] == token)


@kernel
def count_by_scanning(text: Ints, decays: Floats, hits: Floats) -> None:
    """Fill `hits`, as [order, time constant, token], for a few last tokens of one document.

    Those tokens are chained by word in a small table, so one pass over `text` stops only at their
    words. That suits many short passages after one long history, as in rescoring.
    """
    orders, constants, count = hits.shape
    skipped = len(text) - count
    first, following = np.full(_WORD_SLOTS, -1, np.int16), np.empty(count, np.int16)
    for column in range(max(-skipped, 0), count):
        slot = text[skipped + column] & (_WORD_SLOTS - 1)
        following[column], first[slot] = first[slot], column
    for place in range(len(text)):
        column = first[text[np.uint64(place)] & (_WORD_SLOTS - 1)]
        while column >= 0:
            gap = skipped + column - place
            if 0 < gap < len(decays):
                for n in range(min(orders, place + 1)):
                    if text[place - n] != text[place + gap - n]:
                        break
                    for c in range(constants):
                        hits[n, c, column] += decays[gap, c]
            column = following[column]


@kernel
def count_by_indexing(text: Ints, opens: Flags, decays: Floats, hits: Floats) -> None:
    """Fill `hits`, as [order, time constant, token], for the last tokens of `text`.

    `opens` flags the tokens that open a document. Each distinct n-gram is named by the place where
    it first ended, and keeps a running sum, so the cost is linear in the length of the text.
    """
    length = len(text)
    span = len(decays) - 1
    skipped = len(text) - hits.shape[2]
    names, latest = np.empty(length, np.int64), np.empty(length, np.int64)
    live = np.empty(length, np.int64)
    sums = np.empty((length, decays.shape[1]))
    histories = np.empty(length, np.int64)
    for t in range(length):
        histories[t] = t if opens[t] else histories[t - 1]  # at order 1, the document
    for n in range(len(hits)):
        _name_pairs(histories, text, names)
        for t in range(length):
            name, live[t] = names[t], 0
            if t > span:  # the oldest place leaves; its term is the smallest, so rounding is safe
                old = t - span - 1
                live[names[old]] -= 1
                for c in range(decays.shape[1]):
                    sums[names[old], c] -= decays[latest[names[old]] - old, c]
            for c in range(decays.shape[1]):
                faded = sums[name, c] * decays[t - latest[name], c] if live[name] else 0.0
                sums[name, c] = faded + 1
                if t >= skipped:
                    hits[n, c, t - skipped] = faded
            live[name], latest[name] = live[name] + 1, t
        for t in range(length):
            histories[t] = length + t if opens[t] else names[t - 1]


@kernel
def _name_pairs(histories: Ints, words: Ints, names: Ints) -> None:
    """Set `names[t]` to the first place with the history and word of place t, by hashing."""
    size = 4
    while size < 3 * len(words):
        size *= 2
    places = np.full(size, -1, np.int32)
    for t in range(len(words)):
        slot = ((histories[t] * 0x2545F491 + words[t]) * 0x1E3779B97F4A7C15 >> 36) & (size - 1)
        while places[slot] >= 0:
            if histories[places[slot]] == histories[t] and words[places[slot]] == words[t]:
                break
            slot = (slot + 1) & (size - 1)
        else:
            places[slot] = t
        names[t] = places[slot]


@kernel
def fading_means(values: Floats, fresh: Flags, rates: Floats, means: Floats) -> Floats:
    """Return [row, rate, token] means of the earlier [row, token] values in each document.

        mean[t + 1] = mean[t] + rate (values[t] - mean[t]),    from 0 where `fresh`

    `means`, as [row, rate], holds those of the first token, and is left as the next token's.
    """
    record = np.empty((len(values), len(rates), len(fresh)))
    for row in range(len(values)):
        for r in range(len(rates)):
            mean = means[row, r]
            for t in range(len(fresh)):
                record[row, r, t] = mean = 0.0 if fresh[t] else mean
                mean += rates[r] * (values[row, t] - mean)
            means[row, r] = mean
    return record
