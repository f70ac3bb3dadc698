"""A long short-term memory that reads words in both directions, with its gradients.

    i, f, o = sigmoid(gates)     n = tanh(gates)     gates = x inputs + h[t - 1] recurrent + biases
    c[t] = i n + f c[t - 1]      h[t] = o tanh(c[t])

Every array leads with the direction. Its rows are packed by step: the first symbols of all the
words, longest word first, then the second symbols, and so on. So one product serves a whole step.
"""

from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from mixgram.data.strings import Strings
from mixgram.runtime.arrays import Ints, Singles, offsets_of
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import bare

_single = np.float32


class Packing(NamedTuple):
    """Where some words' symbols go.

    Attributes:
        positions: As [direction, row], the symbol's place among the words' tokens.
        steps: For each step, its first row, the row after its last, and the previous step's first.
    """

    positions: Ints
    steps: list[tuple[int, int, int]]

    @classmethod
    def of(cls, words: Strings) -> Self:
        lengths = words.lengths
        longest_first = np.argsort(-lengths, kind="stable")
        step, rank = np.nonzero(np.arange(lengths.max(initial=0))[:, None] < lengths[longest_first])
        firsts, lasts = (words.offsets[longest_first[rank] + side] for side in (0, 1))
        bounds = [-1, *offsets_of(np.bincount(step)).tolist()]
        steps = [
            (a, z, before) for before, (a, z) in zip(bounds, pairwise(bounds[1:]), strict=False)
        ]
        return cls(np.stack([firsts + step, lasts - 2 - step]), steps)


class Reading(NamedTuple):
    """One pass over some words: its `symbols` and `states` h, and what its gradients need."""

    symbols: Singles
    states: Singles
    gates: Singles
    cells: Singles
    packing: Packing

    @classmethod
    def of(
        cls,
        symbols: Singles,
        packing: Packing,
        inputs: Singles,
        recurrent: Singles,
        biases: Singles,
    ) -> Self:
        """Read the symbols' vectors, which are packed."""
        gates = symbols @ inputs
        gates += biases
        states, cells = np.empty((2, *symbols.shape[:2], recurrent.shape[1]), np.float32)
        for start, stop, before in packing.steps:
            if start:
                gates[:, start:stop] += states[:, before : before + stop - start] @ recurrent
            _step(gates, cells, states, start, stop, before)
        return cls(symbols, states, gates, cells, packing)

    def gradients(self, slopes: Singles, inputs: Singles, recurrent: Singles) -> list[Singles]:
        """Return the gradients in the symbols, inputs, recurrent weights and biases.

        `slopes` are those in the states. Both they and this reading are used up.
        """
        gates, backwards = self.gates, np.ascontiguousarray(_transposed(recurrent))
        cell_slopes, earlier = np.zeros((2, *self.states.shape), np.float32)
        for start, stop, before in reversed(self.packing.steps):
            _step_back(gates, self.cells, slopes, cell_slopes, start, stop, before)
            if start:
                previous = slice(before, before + stop - start)
                slopes[:, previous] += gates[:, start:stop] @ backwards
                earlier[:, start:stop] = self.states[:, previous]
        return [
            gates @ _transposed(inputs),
            _transposed(self.symbols) @ gates,
            _transposed(earlier) @ gates,
            gates.sum(axis=1, keepdims=True),
        ]


def _transposed(matrices: Singles) -> Singles:
    return matrices.transpose(0, 2, 1)


@bare
def _tanh(x: Any) -> Any:
    """Lambert's continued fraction, which is within 1e-4 and, unlike the library's, vectorises."""
    x = min(max(x, _single(-4.9)), _single(4.9))
    s = x * x
    above = _single(135135) + s * (_single(17325) + s * (_single(378) + s))
    return (
        x * above / (_single(135135) + s * (_single(62370) + s * (_single(3150) + _single(28) * s)))
    )


@kernel
def _step(
    gates: Singles, cells: Singles, states: Singles, start: int, stop: int, before: int
) -> None:
    """Squash the gates of rows `start` to `stop` in place, and fill their cells and states.

    `gates` is [direction, row, i f o n]. The previous step's rows begin at `before`.
    """
    size, half = cells.shape[2], _single(0.5)
    for direction in range(2):
        for row in range(start, stop):
            g, c, h = gates[direction, row], cells[direction, row], states[direction, row]
            i, f, o, n = g[:size], g[size : 2 * size], g[2 * size : 3 * size], g[3 * size :]
            for k in range(3 * size):
                g[k] = half + half * _tanh(half * g[k])
            for k in range(size):
                n[k] = _tanh(n[k])
            for k in range(size):
                c[k] = i[k] * n[k]
            if start:
                earlier = cells[direction, before + row - start]
                for k in range(size):
                    c[k] += f[k] * earlier[k]
            for k in range(size):
                h[k] = o[k] * _tanh(c[k])


@kernel
def _step_back(
    gates: Singles,
    cells: Singles,
    slopes: Singles,
    cell_slopes: Singles,
    start: int,
    stop: int,
    before: int,
) -> None:
    """Replace the gates of a step by the gradients in them, and pass on those in the cells."""
    size, one = cells.shape[2], _single(1)
    squashed = np.empty(size, np.float32)
    for direction in range(2):
        for row in range(start, stop):
            g, c = gates[direction, row], cells[direction, row]
            dh, dc = slopes[direction, row], cell_slopes[direction, row]
            i, f, o, n = g[:size], g[size : 2 * size], g[2 * size : 3 * size], g[3 * size :]
            for k in range(size):
                squashed[k] = _tanh(c[k])
            for k in range(size):
                dc[k] += dh[k] * o[k] * (one - squashed[k] * squashed[k])
            for k in range(size):
                o[k] *= dh[k] * squashed[k] * (one - o[k])
            if start:
                earlier = cells[direction, before + row - start]
                passed = cell_slopes[direction, before + row - start]
                for k in range(size):
                    passed[k] = dc[k] * f[k]
                for k in range(size):
                    f[k] *= dc[k] * earlier[k] * (one - f[k])
            else:
                f[:] = 0
            for k in range(size):
                i[k], n[k] = dc[k] * n[k] * i[k] * (one - i[k]), dc[k] * i[k] * (one - n[k] * n[k])
