"""The forward algorithm in torch, so that Pyro can differentiate through it.

A label cuts a sequence into pieces that are independent of each other. All the pieces advance side
by side, a layer for each utterance, and hold only the moves that are still possible.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mixgram.models.core.chain import HIDDEN, Steps
from mixgram.models.rules.rules import Rules
from mixgram.models.sites import outside_plates
from mixgram.runtime.arrays import Ints, gather_segments, owners_of
from mixgram.runtime.errors import InputError

_MOST_ARCS = 60_000_000


class _Layer(NamedTuple):
    """Arcs from the nodes of one layer to those of the next. A node is a piece in a state."""

    origins: Tensor
    destinations: Tensor
    nodes: int


class MoveLattice:
    """Every move that the rules and labels allow at each utterance, laid out in layers.

    It covers the `sequences` with these numbers, or all if that is None. `utterances` holds the
    numbers of their utterances.
    """

    def __init__(self, rules: Rules, steps: Steps, sequences: Ints | None) -> None:
        offsets = np.append(np.flatnonzero(steps.opens), len(steps.opens))
        chosen = np.arange(len(offsets) - 1) if sequences is None else sequences
        self.utterances, offsets = gather_segments(offsets, chosen)
        contexts, known, opens = (array[self.utterances] for array in steps)
        before = np.where(opens, rules.start, np.roll(known, 1))
        firsts = np.flatnonzero(before != HIDDEN)
        lengths = np.diff(firsts, append=len(opens))
        size = len(rules.states)
        moves_from = np.searchsorted(rules.sources, np.arange(size + 1))
        pieces = np.arange(len(firsts))
        states = before[firsts]
        self._layers, cells, scores, ends, arcs = [], [], [], [], 0
        for depth in range(lengths.max()):
            going = np.flatnonzero(lengths[pieces] > depth)
            moves, by_node = gather_segments(moves_from, states[going])
            origins = going[owners_of(by_node)]
            at = firsts[pieces[origins]] + depth
            kept = (known[at] == HIDDEN) | (known[at] == rules.targets[moves])
            origins, moves, at = origins[kept], moves[kept], at[kept]
            if (arcs := arcs + len(moves)) > _MOST_ARCS:
                raise InputError(
                    f"The unlabelled utterances allow over {_MOST_ARCS:,} moves between them, "
                    "which is too many for Pyro to hold. Use the engine em or vb, or the Gibbs "
                    "sampler."
                )
            nodes, into = np.unique(
                pieces[origins] * size + rules.targets[moves], return_inverse=True
            )
            pieces, states = np.divmod(nodes, size)
            self._layers.append(
                _Layer(torch.from_numpy(origins), torch.from_numpy(into), len(nodes))
            )
            cells.append(contexts[at] * len(rules.sources) + moves)
            scores.append(at * len(rules.events) + rules.kinds[moves])
            ends.append(np.where(lengths[pieces] == depth + 1, pieces, -1))
        joined = (torch.from_numpy(np.concatenate(parts)) for parts in (cells, scores, ends))
        self._cells, self._scores, ending = joined
        self._last_nodes = (ending >= 0).nonzero()[:, 0]
        self._their_pieces = ending[self._last_nodes]
        self._count = len(chosen)
        self._sequences = torch.from_numpy(owners_of(offsets)[firsts].astype(np.int64))

    def log_evidence(self, log_transitions: Tensor, scores: Tensor) -> Tensor:
        """Return each sequence's log probability, summed over its paths, as [..., sequence].

        `scores` is the log likelihood of each of `utterances` under each event, as
        [..., utterance, event].
        """
        moves = outside_plates(log_transitions)[..., self._cells]
        arcs = (moves + scores.flatten(-2)[..., self._scores]).movedim(-1, 0)
        sizes = [len(layer.origins) for layer in self._layers]
        pieces = len(self._sequences)
        forward = [arcs.new_zeros(pieces, *arcs.shape[1:])]
        for (origins, destinations, nodes), weights in zip(
            self._layers, arcs.split(sizes), strict=True
        ):
            forward.append(_log_sums(forward[-1][origins] + weights, destinations, nodes))
        by_piece = _log_sums(torch.cat(forward[1:])[self._last_nodes], self._their_pieces, pieces)
        totals = arcs.new_zeros(self._count, *arcs.shape[1:])
        return totals.index_add(0, self._sequences, by_piece).movedim(0, -1)


def _log_sums(logs: Tensor, groups: Tensor, count: int) -> Tensor:
    """Return the logsumexp of `logs` within each of `count` groups along their first axis."""
    zeros = logs.new_zeros(count, *logs.shape[1:])
    spread = groups.reshape(-1, *[1] * (logs.dim() - 1)).expand_as(logs)
    peaks = zeros.scatter_reduce(0, spread, logs.detach(), "amax", include_self=False)
    return peaks + zeros.index_add(0, groups, (logs - peaks[groups]).exp()).log()
