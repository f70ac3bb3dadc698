"""Caches for reading many short passages after one long history, as a list's hypotheses are read.

`Caches` indexes its whole memory for each passage, which pays for a passage of thousands of tokens.
For a sentence, one pass over the memory that stops only at the sentence's own words is far cheaper.
"""

from dataclasses import astuple, replace

import numpy as np

from mixgram.models.core.language_model import LanguageModel
from mixgram.models.gates.caches import Caches
from mixgram.models.gates.predictor import Gated
from mixgram.runtime.arrays import Flags, Floats, Ints
from mixgram.runtime.compiled import kernel

_LONGEST_PASSAGE = 200
_SLOTS = 4096


class ShortReadCaches(Caches):
    """The same probabilities as `Caches`."""

    def _sweep(self, text: Ints, fresh: Flags) -> tuple[Floats, Floats]:
        if len(fresh) > _LONGEST_PASSAGE or fresh.any():
            return super()._sweep(text, fresh)
        known = text[np.searchsorted(text >= 0, True) :]  # the padding is negative
        hits = np.zeros((self.orders, len(self.time_constants), len(fresh) + 1))
        _count_hits_of_the_end(known, self._decays, hits)
        ages = np.arange(len(known) - len(fresh), len(known))
        unigram_masses = self._masses_by_age.take(ages, axis=1, mode="clip")
        return hits[..., 1:], np.concatenate([unigram_masses[None], hits[:-1, :, :-1]])


def for_short_reads(model: LanguageModel) -> LanguageModel:
    if isinstance(model, Gated) and model.caches is not None:
        return replace(model, caches=ShortReadCaches(*astuple(model.caches)))
    return model


@kernel
def _count_hits_of_the_end(text: Ints, decays: Floats, hits: Floats) -> None:
    """Fills `hits` for the last tokens of `text`, which are chained by word in a small table."""
    orders, constants, count = hits.shape
    skipped = len(text) - count
    first, following = np.full(_SLOTS, -1, np.int16), np.empty(count, np.int16)
    for column in range(max(-skipped, 0), count):
        slot = text[skipped + column] & (_SLOTS - 1)
        following[column], first[slot] = first[slot], column
    for place in range(len(text)):
        column = first[text[np.uint64(place)] & (_SLOTS - 1)]
        while column >= 0:
            gap = skipped + column - place
            if 0 < gap < len(decays):
                for n in range(min(orders, place + 1)):
                    if text[place - n] != text[place + gap - n]:
                        break
                    for c in range(constants):
                        hits[n, c, column] += decays[gap, c]
            column = following[column]
