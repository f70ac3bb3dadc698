"""Every way to cut some pairs into units.

For a pair of lengths n and m, node i (m + 1) + j stands after i source and j target symbols. An
edge is a unit. Edges are listed by the node that they leave, so one pass in order is a forward
sweep, and each lies on some path from the first node to the last.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mixgram.data.index import ABSENT, ROOT
from mixgram.data.strings import Strings
from mixgram.data.transliteration.scripts import WordPairs
from mixgram.data.vocabulary import BOUNDARY, UNKNOWN
from mixgram.models.alignment import paths
from mixgram.models.alignment.paths import MOST_NODES
from mixgram.models.alignment.units import Units, pieces_of
from mixgram.runtime.arrays import Floats, Ints, gather_segments, offsets_of, segment_spans
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import inlined
from mixgram.runtime.threads import parallel_map

_NODES_PER_SHARD = 1 << 16


class Cuts(NamedTuple):
    """One cut of each pair, as a sentence of units."""

    units: Strings
    nodes: Ints  # where each unit starts; for the closing boundary, the last node
    scores: Floats

    @classmethod
    def joined(cls, parts: "Sequence[Cuts]") -> Self:
        """Concatenate the cuts of several shards of pairs."""
        units, nodes, scores = zip(*parts, strict=True)
        symbols = np.concatenate([part.tokens for part in units])
        return cls(Strings.closed(symbols), np.concatenate(nodes), np.concatenate(scores))

    def positions(self, pairs: WordPairs) -> tuple[Ints, Ints]:
        """Return how many source symbols, and how many target symbols, come before each unit."""
        columns = np.repeat(np.diff(pairs.targets.offsets), np.diff(self.units.offsets))
        return np.divmod(self.nodes, columns)


class CutLattice(NamedTuple):
    """All the cuts of a shard of pairs, as a graph for each pair whose edges are units.

    Attributes:
        offsets: Where each pair's edges start, and where the last pair's end.
        starts: By edge, the node that it leaves.
        ends: By edge, the node that it reaches.
        labels: By edge, its unit's number, or its key if the lattice was built `by_key`.
    """

    offsets: Ints
    starts: Ints
    ends: Ints
    labels: Ints

    @classmethod
    def of(cls, pairs: WordPairs, units: Units, by_key: bool = False) -> Self:
        """List every way to cut the pairs into these units.

        With `by_key`, every unit of an allowed shape is an edge, whether or not it is in the set. A
        pair that the units cannot spell may also skip symbols, by edges labelled `UNKNOWN`.
        """
        room = int(_node_counts(pairs).sum()) * (len(units.shapes) + 2)
        starts, ends = np.empty((2, room), np.uint16)
        labels = np.empty(room, np.int64)
        sources, targets = map(pieces_of, (units.source_pieces, units.target_pieces), pairs)
        sides = sources, pairs.sources.offsets, targets, pairs.targets.offsets
        table = np.array(units.shapes), _read_only(units.keys), units.by_source
        offsets = _list_edges(*sides, *table, by_key, starts, ends, labels)
        used = slice(offsets[-1])
        labels = labels[used].astype(np.int64 if by_key else np.int32)
        return cls(offsets, starts[used].copy(), ends[used].copy(), labels)

    @classmethod
    def joined(cls, parts: "Sequence[CutLattice]") -> Self:
        """Concatenate the lattices of several shards of pairs."""
        offsets, *by_edge = zip(*parts, strict=True)
        return cls(
            offsets_of(np.concatenate(list(map(np.diff, offsets)))), *map(np.concatenate, by_edge)
        )

    def take(self, chosen: Ints) -> "CutLattice":
        """Return the lattice of the pairs with these numbers, in this order."""
        edges, offsets = gather_segments(self.offsets, chosen)
        return CutLattice(offsets, self.starts[edges], self.ends[edges], self.labels[edges])

    def best(self, log_probabilities: Floats) -> Cuts:
        """Return each pair's likeliest cut, given log probabilities by unit.

        A pair with no possible cut scores minus infinity, and gets some cut.
        """
        edges, scores = paths.best_paths(*self, log_probabilities)
        return self._cuts(edges, scores)

    def expected_counts(self, weights: Floats, times: Floats | None = None) -> Floats:
        """Return each unit's expected uses. A cut weighs the product of its units' weights.

        `times` says how often each pair counts: by default, once.
        """
        times = np.ones(len(self.offsets) - 1) if times is None else times
        return paths.expected_counts(*self, weights, times)

    def _cuts(self, edges: Ints, scores: Floats) -> Cuts:
        """Turn paths, each a run of edges closed by -1, into cuts with these scores."""
        closing = edges < 0
        nodes = np.where(closing, self.ends[np.roll(edges, 1)], self.starts[edges])
        symbols = np.where(closing, BOUNDARY, self.labels[edges])
        return Cuts(
            Strings(symbols, offsets_of(np.diff(np.flatnonzero(closing), prepend=-1))),
            nodes,
            scores,
        )


def shards_of(pairs: WordPairs) -> Iterator[WordPairs]:
    """Split pairs into consecutive runs whose lattices are of bounded size."""
    for span in segment_spans(offsets_of(_node_counts(pairs)), _NODES_PER_SHARD):
        yield pairs.take(np.arange(span.start, span.stop))


def lattices_of(pairs: WordPairs, units: Units) -> list[CutLattice]:
    """Build the lattice of each shard of the pairs, in parallel."""
    return list(parallel_map(lambda shard: CutLattice.of(shard, units), shards_of(pairs)))


def best_cuts(lattices: Sequence[CutLattice], log_probabilities: Floats) -> Cuts:
    """Return the likeliest cut of every pair in these lattices, given log probabilities by unit."""
    logs = np.array(log_probabilities, float)
    return Cuts.joined(list(parallel_map(lambda lattice: lattice.best(logs), lattices)))


def expected_counts(
    lattices: Sequence[CutLattice], weights: Floats, times: Floats | None = None
) -> Floats:
    """Return each unit's expected uses in all these lattices. `times` is by pair, across them."""
    firsts = offsets_of([len(lattice.offsets) - 1 for lattice in lattices])

    def count(shard: int) -> Floats:
        own = None if times is None else times[firsts[shard] : firsts[shard + 1]]
        return lattices[shard].expected_counts(weights, own)

    return sum(parallel_map(count, range(len(lattices))), np.zeros(len(weights)))


def _node_counts(pairs: WordPairs) -> Ints:
    """Return the number of nodes in each pair's lattice: (n + 1)(m + 1) for lengths n and m."""
    return np.diff(pairs.sources.offsets) * np.diff(pairs.targets.offsets)


def _read_only(array: Ints) -> Ints:
    """Return a read-only view, as a model file's arrays are, so one compilation serves both."""
    view = array.view()
    view.flags.writeable = False
    return view


@inlined
def lower_bound(values: Ints, low: Any, high: Any, wanted: int) -> int:
    """Bisect sorted `values[low:high]` for the first index whose value is at least `wanted`."""
    while low < high:
        middle = (low + high) >> 1
        if values[np.uint64(middle)] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _list_edges(
    sources: Ints,
    source_offsets: Ints,
    targets: Ints,
    target_offsets: Ints,
    shapes: Ints,
    keys: Ints,
    by_source: Ints,
    by_key: bool,
    starts: Ints,
    ends: Ints,
    labels: Ints,
) -> Ints:
    """Fill `starts`, `ends` and `labels` with every pair's edges, and return their offsets.

        a unit of shape (a, b) leads from node i (m + 1) + j to node (i + a)(m + 1) + j + b

    `sources` and `targets` are [width - 1, position], as from `pieces_of`, with offsets by pair.
    `shapes`, `keys` and `by_source` are those of `Units`. If no path reaches a pair's last node, it
    is tried again with edges that skip one symbol. Edges on no complete path are dropped.
    """
    offsets = np.zeros(len(source_offsets), np.int64)
    reached = np.empty(MOST_NODES, np.bool_)
    for pair in range(len(offsets) - 1):
        s, t = source_offsets[pair], target_offsets[pair]
        n = source_offsets[pair + 1] - s - 1
        m = target_offsets[pair + 1] - t - 1
        last, count = n * (m + 1) + m, offsets[pair]
        for skips in (0, 2):
            reached[: last + 1] = False
            reached[0] = True
            count = offsets[pair]
            for node in range(last):
                if not reached[node]:
                    continue
                i, j = divmod(node, m + 1)
                for shape in range(-skips, len(shapes)):
                    a, b = (
                        (shapes[shape, 0], shapes[shape, 1])
                        if shape >= 0
                        else (shape + 2, -1 - shape)
                    )
                    if i + a > n or j + b > m:
                        continue
                    label = UNKNOWN
                    if shape >= 0:
                        source = sources[a - 1, s + i + a - 1] if a else ROOT
                        target = targets[b - 1, t + j + b - 1] if b else ROOT
                        if (a and source == ABSENT) or (b and target == ABSENT):
                            continue
                        label = key = source << 32 | target
                        if not by_key:
                            stop = by_source[source + 1]
                            label = lower_bound(keys, by_source[source], stop, key)
                            if label == stop or keys[label] != key:
                                continue
                    end = node + a * (m + 1) + b
                    starts[count] = node
                    ends[count] = end
                    labels[count] = label
                    reached[end] = True
                    count += 1
            if reached[last]:
                break
        reached[:last] = False  # from here on: whether the last node can be reached
        for edge in range(count - 1, offsets[pair] - 1, -1):
            reached[starts[edge]] |= reached[ends[edge]]
        kept = offsets[pair]
        for edge in range(offsets[pair], count):
            starts[kept] = starts[edge]
            ends[kept] = ends[edge]
            labels[kept] = labels[edge]
            kept += reached[ends[edge]]
        offsets[pair + 1] = kept
    return offsets
