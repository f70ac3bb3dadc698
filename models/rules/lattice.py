"""Forward-backward and Viterbi for a chain with totals, or with situations that are partly known.

`Chain` holds a band of listed states. Here each step holds just the nodes that the steps so far
reach, where a node is a listed state with a value for each total. The answers are exact while a
step has at most `MOST_NODES`. Beyond that it keeps the likeliest, allowing for the totals that are
known further on.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from mixgram.models.core.chain import HIDDEN, DeadEndError, Graph
from mixgram.models.core.chain_kernels import MOST_DOUBT
from mixgram.models.rules import kernels
from mixgram.models.rules.numbering import Numbering
from mixgram.runtime.arrays import Floats, Ints, distinct, evenly_spaced, gather_segments

MOST_NODES = 4000
#: The odds of each other start, against the expected one, for a sequence with known situations.
ELSEWHERE = 1e-9
_MOST_STARTS = 50_000
_FAINTEST = 1e-100  # no node fades further, so that what the rules allow never underflows
_SAMPLED_MOVES = 2000


class CountingGraph(NamedTuple):
    """A `Graph` whose moves also add to totals.

    Attributes:
        numbering: Of the nodes.
        offsets: [state + 1] Where each state's moves start.
        shifts: [move] What each adds to a node's number.
        adds: [move, total] What each adds to the totals.
        tags: [move, block] All the tags that it meets, with those of its two states.
    """

    numbering: Numbering
    offsets: Ints
    shifts: Ints
    adds: Ints
    tags: Ints

    @classmethod
    def of(cls, graph: Graph, numbering: Numbering, adds: Ints) -> Self:
        offsets = np.searchsorted(graph.sources, np.arange(len(graph.reach) + 1))
        shifts = graph.targets - graph.sources + adds @ numbering.units
        tags = np.hstack([graph.tags, graph.leaving[graph.sources], graph.entering[graph.targets]])
        return cls(numbering, offsets, shifts, np.ascontiguousarray(adds), tags)


class Observed(NamedTuple):
    """What is given at each step of one sequence.

    Attributes:
        contexts: [step] Which row of the weights applies.
        known: [step, part] The position of each known value after the step, or `HIDDEN`.
        scores: [row, tag] Log likelihoods.
        rows: [step + 1] Where each step's rows start. One of them is true.
        row_scores: [row] The logarithm of each row's share.
    """

    contexts: Ints
    known: Ints
    scores: Floats
    rows: Ints
    row_scores: Floats


class Frontier(NamedTuple):
    """The nodes after a step, given the steps so far.

    Attributes:
        nodes: Their numbers.
        masses: Their probabilities.
        peaks: The weight of the best path to each, in proportion.
        parents: The position of that path's node in the layer before. None where no move led here.
        moves: The last move of that path.
    """

    nodes: Ints
    masses: Floats
    peaks: Floats
    parents: Ints | None = None
    moves: Ints | None = None

    @classmethod
    def of(cls, nodes: Ints, odds: Floats) -> Self:
        """Return a layer to start from, with its nodes at these odds."""
        return cls(nodes, odds / odds.sum(), odds / odds.max())


class LatticePath(NamedTuple):
    """What is found of a sequence.

    Attributes:
        path: [step] The nodes of the likeliest path.
        rows: [step] Its rows of evidence.
        beliefs: Each step's nodes, and their probabilities given the whole sequence.
        jumps: The steps whose known values no move could reach.
        last: The layer from which a later step would go on.
    """

    path: Ints
    rows: Ints
    beliefs: list[tuple[Ints, Floats]]
    jumps: list[int]
    last: Frontier


def floored(blocks: Sequence[Floats]) -> Floats:
    """Join blocks of scores, none of which may count against a tag by more than `Chain` lets it."""
    return np.hstack([b.clip(b.max(axis=1, keepdims=True) - MOST_DOUBT) for b in blocks])


class Lattice:
    """One sequence's chain with its evidence.

    Args:
        weights: By context and move.
        beam: A node less probable than this, given the steps so far, is dropped. If what is known
            next then comes as a surprise, those steps are taken again with no beam.
    """

    def __init__(
        self, graph: CountingGraph, weights: Floats, evidence: Observed, beam: float = 0.0
    ) -> None:
        self._graph, self._weights, self._evidence, self._beam = graph, weights, evidence, beam
        self._numbering = graph.numbering
        self._fields = graph.numbering.listed.shape[1]
        self._most = max(MOST_NODES, len(graph.numbering.listed))

    def anywhere(self, start: int) -> Frontier:
        """Return a first layer that expects the node `start`, and lets known values overrule it."""
        return self._restart(start, -1)

    def walk(self, first: Frontier) -> LatticePath:
        """Decode the sequence from the layer `first`.

        Where no move reaches what is known, it goes on from that. Raises `DeadEndError` at a step
        of which nothing is known if no move is allowed there.
        """
        layers, whole, careful = [first], 0, -1  # no beam has touched `layers[whole]`
        while (step := len(layers) - 1) < len(self._evidence.contexts):
            layer, chance = self._advance(layers[-1], step, self._beam * (step > careful))
            if chance**2 < self._beam and step > careful:
                del layers[whole + 1 :]
                careful = step
                continue
            layers.append(layer)
            if step <= careful or self._is_settled[step]:
                whole = step + 1
        jumps = [step for step, layer in enumerate(layers[1:]) if layer.parents is None]
        return LatticePath(
            *self._best_path(layers[1:]), self._smoothed(layers[1:]), jumps, layers[-1]
        )

    @cached_property
    def _is_settled(self) -> Any:
        """[step] Whether every part is known."""
        return (self._evidence.known != HIDDEN).all(axis=1)

    def _advance(self, layer: Frontier, step: int, beam: float) -> tuple[Frontier, float]:
        """Return the layer after a step, and the chance that it had of what is known there."""
        arcs, most = self._arcs(layer.nodes, step)
        after = [np.zeros(most, kind) for kind in (np.int64, float, float, np.int32, np.int32)]
        before = *layer[:3], self._room(layer.nodes)
        count = kernels.advance(arcs, before, _hash_table(most), tuple(after))
        nodes, masses, known = after[0][:count], after[1][:count], self._evidence.known[step]
        kept = np.arange(count)
        if (known != HIDDEN).any():
            kept = np.flatnonzero(_agree(self._numbering.positions(nodes), known))
            if not len(kept):
                expected = nodes[masses.argmax()] if count else layer.nodes[layer.masses.argmax()]
                return self._restart(expected, step), 0.0
        if not count:
            raise DeadEndError(step)
        chance = (total := masses[kept].sum()) / masses.sum()
        kept = kept[masses[kept] >= beam * total]
        if len(kept) > self._most:
            promise = np.log(masses[kept]) + self._outlook(nodes[kept], step)
            kept = np.sort(kept[np.argpartition(-promise, self._most)[: self._most]])
        nodes, masses, peaks, parents, moves = (array[kept] for array in after)
        masses, peaks = (
            (masses / masses.sum()).clip(_FAINTEST),
            (peaks / peaks.max()).clip(_FAINTEST),
        )
        return Frontier(nodes, masses, peaks, parents, moves), chance

    def _smoothed(self, layers: list[Frontier]) -> list[tuple[Ints, Floats]]:
        """Return each layer's possible nodes, and their probabilities given the later steps too."""
        beliefs, futures = [], np.zeros(0)
        for step, layer in reversed(list(enumerate(layers))):
            if step + 1 == len(layers) or layers[step + 1].parents is None:
                futures = np.ones(len(layer.nodes))
            else:
                later = layers[step + 1].nodes
                arcs, before = self._arcs(layer.nodes, step + 1)[0], self._room(layer.nodes)
                table = _hash_table(len(later))
                futures = kernels.retreat(arcs, (layer.nodes, before), table, later, futures)
                futures = (futures / futures.max()).clip(_FAINTEST) * (futures > 0)
            odds, possible = layer.masses * futures, futures > 0
            beliefs.append((layer.nodes[possible], odds[possible] / odds.sum()))
        return beliefs[::-1]

    def _best_path(self, layers: list[Frontier]) -> tuple[Ints, Ints]:
        """Return the likeliest path's node and row at each step."""
        path, rows = np.zeros((2, len(layers)), np.int64)
        _, _, _, offsets, row_scores = self._evidence
        place = None
        for step, layer in reversed(list(enumerate(layers))):
            place = layer.peaks.argmax() if place is None else place
            path[step] = layer.nodes[place]
            logs = row_scores[offsets[step] : offsets[step + 1]]
            if layer.moves is not None and len(logs) > 1:
                logs = self._log_likelihoods(layer.moves[[place]], step)
            rows[step] = offsets[step] + logs.argmax()
            place = None if layer.parents is None else layer.parents[place]
        return path, rows

    def _log_likelihoods(self, moves: Ints, step: int) -> Floats:
        """Return [row, move] the log weight of a step's evidence."""
        _, _, scores, offsets, row_scores = self._evidence
        rows = slice(offsets[step], offsets[step + 1])
        return scores[rows][:, self._graph.tags[moves]].sum(axis=2) + row_scores[rows, None]

    def _odds(self, moves: Ints, step: int) -> Floats:
        """Return [row, move] the weights of some moves at a step, in proportion."""
        logs = self._log_likelihoods(moves, step)
        likelihoods = np.exp((logs - logs.max(initial=-np.inf)).clip(-2 * MOST_DOUBT))
        return likelihoods * self._weights[self._evidence.contexts[step], moves]

    def _arcs(self, nodes: Ints, step: int) -> tuple[Any, int]:
        """Return the kernels' `arcs` for the moves that leave some nodes, and their number."""
        graph = self._graph
        states = nodes % len(self._numbering.listed)
        moves = gather_segments(graph.offsets, distinct(states))[0]
        odds, (sums, bests) = self._odds(moves, step), np.zeros((2, len(graph.shifts)))
        sums[moves], bests[moves] = odds.sum(axis=0), odds.max(axis=0)
        count = int((graph.offsets[states + 1] - graph.offsets[states]).sum())
        return (graph.offsets, graph.shifts, graph.adds, sums, bests), count

    def _room(self, nodes: Ints) -> Ints:
        """Return [node, total] how much more each total can take."""
        return self._numbering.sizes - 1 - self._numbering.totals(nodes)

    def _restart(self, expected: int, step: int) -> Frontier:
        """Return the nodes that agree with what is known at a step, or with nothing before step 0.

        In every other part, those that differ from the `expected` node have the odds `ELSEWHERE`.
        """
        numbering, fields = self._numbering, self._fields
        usual = numbering.positions(np.array([expected]))[0]
        known = self._evidence.known[step] if step >= 0 else np.full(len(usual), HIDDEN)
        states = np.flatnonzero(_agree(numbering.listed, known[:fields]))
        choices = [
            np.array([given]) if given != HIDDEN else self._plausible(total, step)
            for total, given in enumerate(known[fields:])
        ]
        while max(sizes := list(map(len, choices)), default=0) > 1 and (
            len(states) * np.prod(sizes, dtype=float) > _MOST_STARTS
        ):
            choices[np.argmax(sizes)] = choices[np.argmax(sizes)][: -(-max(sizes) * 2 // 5)]
        usual = np.where(known == HIDDEN, usual, known)
        offsets = (np.union1d(*pair) for pair in zip(choices, usual[fields:], strict=True))
        nodes = reduce(np.add.outer, map(np.multiply, offsets, numbering.units), states).ravel()
        return Frontier.of(nodes, np.where(_agree(numbering.positions(nodes), usual), 1, ELSEWHERE))

    def _plausible(self, total: int, step: int) -> Ints:
        """Return the values from which a total reaches its next known one, likeliest first."""
        if (ahead := self._next_known(total, step)) is None:
            return np.zeros(0, np.int64)
        value, most, mean, _ = ahead
        least = max(0, value - min(most, round(mean) + _MOST_STARTS))
        values = np.arange(least, min(value, least + 2 * _MOST_STARTS) + 1)
        return values[np.argsort(np.abs(value - mean - values), kind="stable")]

    def _outlook(self, nodes: Ints, step: int) -> Floats:
        """Return roughly the log chance that each node goes on to the next known totals."""
        logs, can_reach = np.zeros(len(nodes)), np.ones(len(nodes), bool)
        for total, unit in enumerate(self._numbering.units):
            if (ahead := self._next_known(total, step)) is not None:
                value, most, mean, variance = ahead
                needed = value - nodes // unit % self._numbering.sizes[total]
                logs -= (needed - mean) ** 2 / (2 * variance + 1)
                can_reach &= (needed >= 0) & (needed <= most)
        return np.where(can_reach, logs, -np.inf) if can_reach.any() else 0 * logs

    def _next_known(self, total: int, step: int) -> tuple[int, int, float, float] | None:
        """Return a total's next known value after a step, or None if there is none.

        With it come the most that the steps until then can add, and the mean and variance of that.
        """
        later = self._evidence.known[step + 1 :, self._fields + total]
        if not len(rows := np.flatnonzero(later != HIDDEN)):
            return None
        mean, variance = self._gains[step + 1 : step + 2 + rows[0], :, total].sum(axis=0)
        most = int(rows[0] + 1) * int(self._graph.adds[:, total].max())
        return int(later[rows[0]]), most, mean, variance

    @cached_property
    def _gains(self) -> Floats:
        """[step, 2, total] The mean and variance of what each step adds, whatever its state."""
        moves = evenly_spaced(len(self._graph.adds), _SAMPLED_MOVES)
        steps = range(len(self._evidence.contexts))
        odds = np.array([self._odds(moves, step).sum(axis=0) for step in steps]) + 1e-300
        chances, adds = odds / odds.sum(axis=1, keepdims=True), self._graph.adds[moves] * 1.0
        means = chances @ adds
        return np.stack([means, (chances @ adds**2 - means**2).clip(0)], axis=1)


def _agree(positions: Ints, known: Ints) -> Any:
    """Flag the rows of `positions` that have every value of `known` that is not `HIDDEN`."""
    return ((positions == known) | (known == HIDDEN)).all(axis=1)


def _hash_table(entries: int) -> Ints:
    """Return an empty table whose size is a power of two, and over twice the `entries`."""
    return np.zeros(2 << int(entries).bit_length(), np.int32)
