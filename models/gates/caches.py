"""Caches of the document's own n-grams, which fade exponentially.

    hits[n, tau](w) = sum of exp(-(t - i) / tau) over the last `span` positions i at which
                      the last n - 1 words were followed by w
    p[n, tau](w)    = hits[n, tau](w) / mass[n, tau],    where the mass is the sum over all words

The span bounds the cost of a token, in time and in memory, however long the document.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixgram.models.core.language_model import Passage
from mixgram.models.gates.gate import Opinions
from mixgram.runtime.arrays import Flags, Floats, Ints
from mixgram.runtime.compiled import kernel
from mixgram.runtime.errors import check_stored

_NO_WORD = -1
_FAINT = 0.01  # a cache with less mass than this fades out of the mixture


@dataclass(frozen=True)
class Caches:
    """The memory is a fixed number of the last tokens, padded at the front."""

    vocabulary_size: int
    orders: int = 4
    time_constants: tuple[float, ...] = (30.0, 300.0, 5000.0)
    span: int = 1 << 14

    def __post_init__(self) -> None:
        sound = (
            1 <= self.orders <= 32 and 1 <= self.span <= 1 << 20 and min(self.time_constants) > 0
        )
        check_stored(sound, "the cache")

    def __len__(self) -> int:
        return self.orders * len(self.time_constants)

    @cached_property
    def _decays(self) -> Floats:
        """By gap and time constant."""
        return np.exp(-np.arange(self.span + 1)[:, None] / np.array(self.time_constants, float))

    @cached_property
    def _masses_by_age(self) -> Floats:
        return (self._decays.cumsum(axis=0) - 1).T.copy()

    def blank(self, sentence_start: bool = True) -> Ints:
        return np.full(self.span + self.orders, _NO_WORD, np.int32)

    def consult(self, memory: Ints, passage: Passage) -> tuple[Opinions, Ints]:
        text = np.concatenate([memory, passage.tokens])
        if len(passage.tokens) == 1 and not passage.fresh[0]:
            hits, masses = self._look_back(memory, passage.tokens[0])
        else:
            hits, masses = self._sweep(text, passage.fresh)
        if len(openings := np.flatnonzero(passage.fresh)):
            text[: len(memory) + openings[-1]] = _NO_WORD
        hits = hits.reshape(len(self), -1)
        masses = masses.reshape(len(self), -1)
        presence = masses * (masses > 1e-9) / (masses + _FAINT)
        opinions = Opinions(hits / masses.clip(1e-9), presence, np.log(masses + _FAINT))
        return opinions, text[-len(memory) :].copy()

    def blend(self, memory: Ints, weights: Floats) -> Floats:
        distribution = np.zeros(self.vocabulary_size)
        for places, by_constant in zip(
            self._followers(memory), weights.reshape(self.orders, -1), strict=True
        ):
            decays = self._decays[len(memory) - places]
            votes = decays @ (by_constant / decays.sum(axis=0).clip(1e-9))
            distribution += np.bincount(memory[places], votes, len(distribution))
        return distribution

    def _followers(self, memory: Ints) -> list[Ints]:
        """For each order, the places in the memory that came after the present history."""
        recent = np.flatnonzero(memory[self.orders :] != _NO_WORD) + self.orders
        followers = [recent]
        for back in range(1, self.orders):
            earlier = memory[followers[-1] - back]
            followers.append(followers[-1][(earlier == memory[-back]) & (earlier != _NO_WORD)])
        return followers

    def _look_back(self, memory: Ints, token: int) -> tuple[Floats, Floats]:
        """For one token, scanning the memory is cheaper than indexing it."""
        hits, masses = np.zeros((2, self.orders, len(self.time_constants)))
        _scan(memory, token, self._decays, hits, masses)
        masses[0] = self._masses_by_age[:, np.count_nonzero(memory[self.orders :] != _NO_WORD)]
        return hits, masses

    def _sweep(self, text: Ints, fresh: Flags) -> tuple[Floats, Floats]:
        """An n-gram's mass is the hits of its history, one token earlier."""
        known = text[np.count_nonzero(text[: -len(fresh)] == _NO_WORD) :]
        opens = np.concatenate([np.zeros(len(known) - len(fresh), bool), fresh])
        opens[0] = True
        hits = np.zeros((self.orders, len(self.time_constants), len(fresh) + 1))
        _count_hits(known, opens, self._decays, hits)
        positions = np.arange(len(known))
        ages = (positions - np.maximum.accumulate(positions * opens))[-len(fresh) :]
        unigram_masses = self._masses_by_age.take(ages, axis=1, mode="clip")
        return hits[..., 1:], np.concatenate([unigram_masses[None], hits[:-1, :, :-1] * ~fresh])


@kernel
def _scan(memory: Ints, token: int, decays: Floats, hits: Floats, masses: Floats) -> None:
    last = memory[-1]
    for place in range(len(hits), len(memory)):
        if memory[np.uint64(place)] != token and memory[np.uint64(place - 1)] != last:
            continue
        for n in range(len(hits)):
            if memory[place - n] == _NO_WORD or (n and memory[place - n] != memory[-n]):
                break
            for c in range(hits.shape[1]):
                masses[n, c] += decays[len(memory) - place, c]
                hits[n, c] += decays[len(memory) - place, c] * (memory[place] == token)


@kernel
def _count_hits(text: Ints, opens: Flags, decays: Floats, hits: Floats) -> None:
    """Fills `hits` for the end of the text. An n-gram is named by where it first ended."""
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
    """The first place with the same history and word, through an open-addressed table."""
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
