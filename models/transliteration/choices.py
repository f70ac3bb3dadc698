"""A transducer's last layer: at a node of a pair's lattice, the choice among a symbol's units.

    hidden    = max(0, reading[source position] + writing[target position])
    P(unit u) = softmax, over the units of the symbol at that position, of hidden . vectors[u]

The first entry of `hidden` is a constant, which gives each unit a bias.
"""

from typing import NamedTuple, Self

import numpy as np

from mixgram.models.alignment.units import Units
from mixgram.models.transliteration.kernels import row_dot
from mixgram.runtime.arrays import Ints, Singles, offsets_of
from mixgram.runtime.compiled import kernel

BIAS = 3.0
_NEGLIGIBLE = 1e-3  # a unit with a smaller error gets no gradient, which halves the work


class Menus(NamedTuple):
    """Some choices, a row each.

    Attributes:
        reads: The row of `reading` that each one sees.
        writes: Its row of `writing`.
        firsts: The first of its units, which are neighbours.
        offsets: Where its units' probabilities start, in a flat array of all the rows'.
    """

    reads: Ints
    writes: Ints
    firsts: Ints
    offsets: Ints

    @classmethod
    def of(cls, units: Units, sources: Ints, reads: Ints, writes: Ints) -> Self:
        """`sources` has the symbol at each row of `reading`."""
        firsts, stops = (units.by_source[sources[reads] + side] for side in (1, 2))
        return cls(
            reads.astype(np.int64), writes.astype(np.int64), firsts, offsets_of(stops - firsts)
        )

    def places(self, rows: Ints, units: Ints) -> Ints:
        """Return where in the flat array each of these rows has each of these units."""
        return self.offsets[rows] + units - self.firsts[rows]


@kernel
def choose(
    menus: Menus, reading: Singles, writing: Singles, vectors: Singles, masks: Singles
) -> tuple[Singles, Singles]:
    """Return the flat probabilities of the menus' units, and `hidden` as [row, feature].

    The rows of `masks` multiply those of `hidden` in turn, for dropout.
    """
    hidden = np.empty((len(menus.reads), vectors.shape[1]), np.float32)
    chances = np.empty(menus.offsets[-1], np.float32)
    for row in range(len(hidden)):
        read, written = reading[menus.reads[row]], writing[menus.writes[row]]
        top, mask = hidden[row], masks[row % len(masks)]
        for k in range(len(top)):
            top[k] = max(read[k] + written[k], np.float32(0)) * mask[k]
        top[0] = BIAS
        own = chances[menus.offsets[row] : menus.offsets[row + 1]]
        highest, total = np.float32(-np.inf), np.float32(0)
        for i in range(len(own)):
            own[i] = row_dot(hidden, row, vectors, np.uint64(menus.firsts[row] + i))
            highest = max(highest, own[i])
        for i in range(len(own)):
            own[i] = np.exp(max(own[i] - highest, np.float32(-40)))
            total += own[i]
        for i in range(len(own)):
            own[i] /= total
    return chances, hidden


@kernel
def choose_back(
    menus: Menus,
    errors: Singles,
    hidden: Singles,
    vectors: Singles,
    scale: np.float32,
    reading: Singles,
    writing: Singles,
    vector_slopes: Singles,
) -> None:
    """Add the gradients in `reading`, `writing` and the vectors to the last three arrays.

    `errors` are the flat gradients in the units' scores, and `scale` is a mask's value if not 0.
    """
    slope = np.empty(hidden.shape[1], np.float32)
    for row in range(len(hidden)):
        top, own = hidden[row], errors[menus.offsets[row] : menus.offsets[row + 1]]
        slope[:] = 0
        has_error = False
        for i in range(len(own)):
            if abs(own[i]) > _NEGLIGIBLE:
                error, unit, has_error = own[i], menus.firsts[row] + i, True
                vector, into = vectors[unit], vector_slopes[unit]
                for k in range(len(top)):
                    slope[k] += error * vector[k]
                for k in range(len(top)):
                    into[k] += error * top[k]
        if has_error:
            read, written = reading[menus.reads[row]], writing[menus.writes[row]]
            slope[0] = 0
            for k in range(len(top)):
                slope[k] = scale * slope[k] if top[k] > 0 else np.float32(0)
            for k in range(len(top)):
                read[k] += slope[k]
            for k in range(len(top)):
                written[k] += slope[k]
