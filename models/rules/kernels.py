"""The compiled loops of `lattice.py`: one step forward, and one step back.

A node is a number that holds a state and some totals, so that a move adds a constant to it. Both
kernels take the step's `arcs` as a tuple:

    offsets  [state + 1]     where each state's moves start
    shifts   [move]          what each adds to a node
    adds     [move, total]   what each adds to the totals
    sums     [move]          its weight at this step, summed over the rows of evidence
    bests    [move]          the same with the best row alone
"""

from typing import Any

import numpy as np
from numba import int64

from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import bare


@bare
def _slot(table: Ints, nodes: Ints, node: int) -> int:
    """Find a node in a hash table of 1 + positions among `nodes`, or else an empty slot for it."""
    mask = np.uint64(len(table) - 1)
    slot = (np.uint64(node) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) & mask
    while table[slot] and nodes[table[slot] - 1] != node:
        slot = (slot + np.uint64(1)) & mask
    return int64(slot)


@bare
def _fits(room: Ints, node: int, adds: Ints, move: int) -> bool:
    """Whether a move leaves each of a node's totals within its limit."""
    fits = True
    for total in range(adds.shape[1]):
        fits &= adds[move, total] <= room[node, total]
    return fits


@kernel
def advance(arcs: Any, before: Any, table: Ints, after: Any) -> int:
    """Fill in the nodes that one more move reaches, and return how many there are.

        mass[j] = sum over moves m from node i to node j of  mass[i] * sums[m]
        peak[j] = the greatest of                            peak[i] * bests[m]

    `before` is (nodes, masses, peaks, room [node, total]). `after` is (nodes, masses, peaks, and
    the i and the m of each peak), all zero and long enough. `table` is an empty hash table.
    """
    offsets, shifts, adds, sums, bests = arcs
    nodes, masses, peaks, room = before
    reached, new_masses, new_peaks, parents, moves = after
    count = 0
    for i in range(len(nodes)):
        state = nodes[i] % (len(offsets) - 1)
        for move in range(offsets[state], offsets[state + 1]):
            if sums[move] > 0 and _fits(room, i, adds, move):
                slot = _slot(table, reached, nodes[i] + shifts[move])
                if not table[slot]:
                    reached[count] = nodes[i] + shifts[move]
                    count += 1
                    table[slot] = count
                j = table[slot] - 1
                new_masses[j] += masses[i] * sums[move]
                if peaks[i] * bests[move] > new_peaks[j]:
                    new_peaks[j], parents[j], moves[j] = peaks[i] * bests[move], i, move
    return count


@kernel
def retreat(arcs: Any, before: Any, table: Ints, later: Ints, futures: Floats) -> Floats:
    """Return what the rest of the sequence makes of each node, given that for the `later` ones.

        future[i] = sum over moves m from node i to node j of  sums[m] * futures[j]

    `before` is (nodes, room [node, total]), and `table` is an empty hash table.
    """
    offsets, shifts, adds, sums, _ = arcs
    nodes, room = before
    for j in range(len(later)):
        table[_slot(table, later, later[j])] = j + 1
    earlier = np.zeros(len(nodes))
    for i in range(len(nodes)):
        state = nodes[i] % (len(offsets) - 1)
        for move in range(offsets[state], offsets[state + 1]):
            j = table[_slot(table, later, nodes[i] + shifts[move])] - 1
            if j >= 0 and _fits(room, i, adds, move):
                earlier[i] += sums[move] * futures[j]
    return earlier
