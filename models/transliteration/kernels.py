"""The Polya distribution: a pair's units, with their Dirichlet probabilities summed out.

With A the sum of alpha, the ratios of Gamma functions are rising products, a factor for each unit:

    Polya = product over t = 0, 1, ... of (alpha[u_t] + earlier uses of u_t) / (A + t)
"""

from typing import NamedTuple, Self

import numpy as np

from mixgram.data.strings import Strings
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.compiled import kernel

UPDATES = ("leave-one-out", "minka")
#: Units seldom repeat within a pair, so the likelihood may rise for ever with A.
MOST_CONCENTRATION = 1e4


class Bags(NamedTuple):
    """Each pair's units, with no end symbol. Arrays over classes have the class last."""

    units: Ints
    offsets: Ints
    earlier: Ints  # uses of the same unit earlier in its pair
    others: Ints  # and anywhere else in its pair

    @classmethod
    def of(cls, cuts: Strings) -> Self:
        units, offsets = cuts.without_ends()
        units = units.astype(np.int32)
        return cls(units, offsets, *_other_uses(units, offsets))

    def log_polya(self, alpha: Floats) -> Floats:
        """By pair and class."""
        alpha = np.ascontiguousarray(alpha)
        return _log_polya(self.units, self.offsets, self.earlier, alpha, alpha.sum(axis=0))

    def sums(self, alpha: Floats, responsibilities: Floats, update: str) -> tuple[Floats, Floats]:
        """The new alpha is the first, by unit and class, over the second, by class.

        Minka's update has digamma(f + a) - digamma(a) = 1/a + ... + 1/(a + f - 1) where the
        leave-one-out update has f / (a + f - 1). Only Minka's is sure to climb the likelihood.
        """
        alpha, shares = map(np.ascontiguousarray, (alpha, responsibilities))
        minka = update == "minka"
        uses = self.earlier if minka else self.others
        return _sums(self.units, self.offsets, uses, alpha, alpha.sum(axis=0), shares, minka)


def bounded(alpha: Floats, least: float) -> Floats:
    """With each class's sum at most `MOST_CONCENTRATION`, and no share of it below `least`."""
    totals = alpha.sum(axis=0).clip(min=1e-100)
    return np.maximum(alpha / totals, least) * totals.clip(max=MOST_CONCENTRATION)


@kernel
def _other_uses(units: Ints, offsets: Ints) -> tuple[Ints, Ints]:
    earlier = np.zeros(len(units), np.int32)
    others = np.zeros(len(units), np.int32)
    for pair in range(len(offsets) - 1):
        for t in range(offsets[pair], offsets[pair + 1]):
            for before in range(offsets[pair], t):
                if units[before] == units[t]:
                    earlier[t] += 1
                    others[t] += 1
                    others[before] += 1
    return earlier, others


@kernel
def _log_polya(units: Ints, offsets: Ints, earlier: Ints, alpha: Floats, totals: Floats) -> Floats:
    scores = np.zeros((len(offsets) - 1, len(totals)))
    for pair in range(len(scores)):
        for t in range(offsets[pair], offsets[pair + 1]):
            for k in range(len(totals)):
                chance = (alpha[units[t], k] + earlier[t]) / (totals[k] + (t - offsets[pair]))
                scores[pair, k] += np.log(chance)
    return scores


@kernel
def _sums(
    units: Ints,
    offsets: Ints,
    uses: Ints,
    alpha: Floats,
    totals: Floats,
    shares: Floats,
    minka: bool,
) -> tuple[Floats, Floats]:
    above, below = np.zeros(alpha.shape), np.zeros(len(totals))
    for pair in range(len(shares)):
        for t in range(offsets[pair], offsets[pair + 1]):
            position = (t if minka else offsets[pair + 1] - 1) - offsets[pair]
            for k in range(len(totals)):
                value = alpha[units[t], k]
                above[units[t], k] += shares[pair, k] * value / (value + uses[t])
                below[k] += shares[pair, k] / (totals[k] + position)
    return above, below
