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
from mixgram.models.gates.gate import Gate, Opinions
from mixgram.models.gates.kernels import (
    NO_WORD,
    count_by_indexing,
    count_by_scanning,
    count_for_token,
    fading_means,
)
from mixgram.runtime.arrays import Flags, Floats, Ints
from mixgram.runtime.errors import check_stored

#: Intercepts and slopes, by order and then time constant. `benchmarks/cache_weights.py` fits them.
USUAL_WEIGHTS = (
    (-4.95, -4.56, -4.86, -3.44, -3.43, -3.49, -2.92, -2.89, -3.66, -1.61, -2.39, -2.14),
    (0.43, 0.33, -0.09, 0.25, 0.49, 0.01, 0.2, 0.67, 0.06, 1.55, 0.02, -0.07),
)
_SHORT_PASSAGE = 200  # tokens; up to here, one pass over the memory beats indexing it
_FAINT = 0.01  # a cache with less mass than this fades out of the mixture


@dataclass(frozen=True)
class Caches:
    """An expert that offers a cache for each order and time constant.

    Its memory is a fixed number of the last tokens, padded at the front.

    Attributes:
        vocabulary_size: How many words there are to predict.
        orders: The length of the longest n-grams.
        time_constants: Each tau: the tokens after which a hit has faded by a factor of e.
        span: How many tokens back a hit still counts.
    """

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
        """The table of exp(-gap / tau), by gap and time constant."""
        return np.exp(-np.arange(self.span + 1)[:, None] / np.array(self.time_constants, float))

    @cached_property
    def _masses_by_age(self) -> Floats:
        """The unigram caches' masses, by time constant and the document's tokens so far."""
        return (self._decays.cumsum(axis=0) - 1).T.copy()

    def blank(self, sentence_start: bool = True) -> Ints:
        return np.full(self.span + self.orders, NO_WORD, np.int32)

    def consult(self, memory: Ints, passage: Passage) -> tuple[Opinions, Ints]:
        """Return each cache's opinions of the tokens, and the memory after them.

        A cache's feature is its log mass, and its presence falls to zero with its mass.
        """
        hits, masses, after = self.count(memory, passage)
        presence = masses * (masses > 1e-9) / (masses + _FAINT)
        return Opinions(hits / masses.clip(1e-9), presence, np.log(masses + _FAINT)), after

    def count(self, memory: Ints, passage: Passage) -> tuple[Floats, Floats, Ints]:
        """Return the hits and the masses, by cache and token, and the memory after the tokens."""
        text = np.concatenate([memory, passage.tokens])
        if len(passage.tokens) == 1 and not passage.fresh[0]:
            hits, masses = self._count_for_token(memory, passage.tokens[0])
        else:
            hits, masses = self._count_for_passage(text, passage.fresh)
        if len(openings := np.flatnonzero(passage.fresh)):
            text[: len(memory) + openings[-1]] = NO_WORD
        shape = len(self), -1
        return hits.reshape(shape), masses.reshape(shape), text[-len(memory) :].copy()

    def word_hits(self, memory: Ints) -> Floats:
        """Return the unigram caches' hits for every word, by time constant and word."""
        places = self._followers(memory)[0]
        decays = self._decays[len(memory) - places]
        return np.array([np.bincount(memory[places], d, self.vocabulary_size) for d in decays.T])

    def blend(self, memory: Ints, weights: Floats) -> Floats:
        """Return the sum of the caches' next-word distributions, each times its weight."""
        distribution = np.zeros(self.vocabulary_size)
        for places, by_constant in zip(
            self._followers(memory), weights.reshape(self.orders, -1), strict=True
        ):
            decays = self._decays[len(memory) - places]
            votes = decays @ (by_constant / decays.sum(axis=0).clip(1e-9))
            distribution += np.bincount(memory[places], votes, len(distribution))
        return distribution

    def _followers(self, memory: Ints) -> list[Ints]:
        """Return, for each order, the places in the memory that came after the present history."""
        recent = np.flatnonzero(memory[self.orders :] != NO_WORD) + self.orders
        followers = [recent]
        for back in range(1, self.orders):
            earlier = memory[followers[-1] - back]
            followers.append(followers[-1][(earlier == memory[-back]) & (earlier != NO_WORD)])
        return followers

    def _count_for_token(self, memory: Ints, token: int) -> tuple[Floats, Floats]:
        """Return the hits and masses of one next token, each by order and time constant."""
        hits, masses = np.zeros((2, self.orders, len(self.time_constants)))
        count_for_token(memory, token, self._decays, hits, masses)
        masses[0] = self._masses_by_age[:, np.count_nonzero(memory[self.orders :] != NO_WORD)]
        return hits, masses

    def _count_for_passage(self, text: Ints, fresh: Flags) -> tuple[Floats, Floats]:
        """Return hits and masses by order, time constant and token, for the end of `text`.

        `fresh` has a flag for each of those tokens. An n-gram's mass is the hits of its history,
        one token earlier.
        """
        known = text[np.searchsorted(text != NO_WORD, True) :]
        hits = np.zeros((self.orders, len(self.time_constants), len(fresh) + 1))
        if len(fresh) <= _SHORT_PASSAGE and not fresh.any():
            count_by_scanning(known, self._decays, hits)
            ages = np.arange(len(known) - len(fresh), len(known))
        else:
            opens = np.concatenate([np.zeros(len(known) - len(fresh), bool), fresh])
            opens[0] = True
            count_by_indexing(known, opens, self._decays, hits)
            positions = np.arange(len(known))
            ages = (positions - np.maximum.accumulate(positions * opens))[-len(fresh) :]
        unigram_masses = self._masses_by_age.take(ages, axis=1, mode="clip")
        return hits[..., 1:], np.concatenate([unigram_masses[None], hits[:-1, :, :-1] * ~fresh])


@dataclass(frozen=True)
class WatchedCaches:
    """An expert that offers caches, and tells the gate how well they have lately predicted.

    Text that repeats itself, such as a table or a quotation, goes on doing so for a while. So for
    the slowest cache of each order, a feature is a fading mean of the probabilities it has given.

    Attributes:
        caches: The caches.
        horizons: About how many tokens each mean is over.
    """

    caches: Caches
    horizons: tuple[float, ...] = (5.0, 40.0)

    def __post_init__(self) -> None:
        check_stored(min(self.horizons) >= 1, "the cache")

    @property
    def vocabulary_size(self) -> int:
        return self.caches.vocabulary_size

    def __len__(self) -> int:
        return len(self.caches)

    def blank(self, sentence_start: bool = True) -> tuple[Ints, Floats]:
        return self.caches.blank(), np.zeros((self.caches.orders, len(self.horizons)))

    def consult(
        self, memory: tuple[Ints, Floats], passage: Passage
    ) -> tuple[Opinions, tuple[Ints, Floats]]:
        opinions, recent = self.caches.consult(memory[0], passage)
        step, means = len(self.caches.time_constants), memory[1].copy()
        slowest = opinions.probabilities[step - 1 :: step].copy()
        record = fading_means(slowest, passage.fresh, 1 / np.array(self.horizons, float), means)
        features = np.concatenate([opinions.features, record.reshape(means.size, -1)])
        return opinions._replace(features=features), (recent, means)

    def blend(self, memory: tuple[Ints, Floats], weights: Floats) -> Floats:
        return self.caches.blend(memory[0], weights)


def cache_gate(weights: Floats) -> Gate:
    """Return a gate over one model and then the caches, from their intercepts and slopes.

    Each cache's logit, against the model's zero, is linear in the log of its own mass.
    """
    intercepts, slopes = weights
    output = np.diag(np.append(0, slopes))
    output[1:, 0] = intercepts
    return Gate.linear(output)
