"""A small network that reads a source symbol by symbol, and writes a piece of the target for each.

    P(target | source) = sum over cuts of the product of P(unit | source, last symbols written)

A unit here has one source symbol. The choice of it sees the whole source, by a recurrent network in
each direction and the symbols nearby. It sees the target but not how that was cut, so the sum over
cuts is exact, by the forward algorithm.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mixgram.data.strings import Strings
from mixgram.data.transliteration.scripts import LONGEST_WORD, WordPairs
from mixgram.data.vocabulary import UNKNOWN
from mixgram.models.alignment.lattice import CutLattice, shards_of
from mixgram.models.alignment.paths import log_totals
from mixgram.models.alignment.units import Units
from mixgram.models.transliteration.choices import Menus, choose
from mixgram.models.transliteration.recurrent import Packing, Reading
from mixgram.runtime.arrays import Floats, Ints, Singles, owners_of
from mixgram.runtime.errors import check_stored

AROUND = np.arange(-1, 3)  # a choice sees these source symbols, counted from its own,
WRITTEN = np.arange(-3, 0)  # and these of the target, counted from the next
SKIP_CHANCE = 1e-9  # of skipping a symbol, where no unit fits


class Weights(NamedTuple):
    """A transducer's parameters, or their gradients.

    Attributes:
        embeddings: The source's symbols, and then the target's.
        vectors: The units'.
        inputs, recurrent, gate_biases: The recurrent networks'.
        reading, biases: From both states and the symbols around, to the hidden layer.
        writing: From the symbols written, to the hidden layer.
    """

    embeddings: Singles
    vectors: Singles
    inputs: Singles
    recurrent: Singles
    gate_biases: Singles
    reading: Singles
    biases: Singles
    writing: Singles

    @staticmethod
    def shapes(
        symbols: int, units: int, embedding: int, state: int, hidden: int
    ) -> list[tuple[int, ...]]:
        """Return the shape of each array, given the tables' lengths and the layers' sizes."""
        return [
            (symbols, embedding),
            (units, hidden),
            *((2, size, 4 * state) for size in (embedding, state, 1)),
            (2 * state + len(AROUND) * embedding, hidden),
            (hidden,),
            (len(WRITTEN) * embedding, hidden),
        ]

    def read(self, sources: Strings, mask: Singles | float = 1.0) -> tuple[Singles, Reading]:
        """Return what a choice sees of the source at each position, and the recurrent pass.

        `mask` multiplies that pass's input, for dropout.
        """
        packing, size = Packing.of(sources), self.recurrent.shape[1]
        symbols = self.embeddings[sources.tokens[packing.positions]] * mask
        passed = Reading.of(symbols, packing, self.inputs, self.recurrent, self.gate_biases)
        seen = np.zeros((len(sources.tokens), len(self.reading)), np.float32)
        seen[packing.positions[0], :size], seen[packing.positions[1], size : 2 * size] = (
            passed.states
        )
        seen[:, 2 * size :] = self.embedded(windows(sources, AROUND))
        return seen, passed

    def embedded(self, symbols: Ints) -> Singles:
        """Return the embeddings of each row's symbols, side by side."""
        return self.embeddings.take(symbols, axis=0).reshape(len(symbols), -1)


class Edges(NamedTuple):
    """For each edge of a lattice: its pair, and how many symbols of each side are behind it."""

    pairs: Ints
    read: Ints
    written: Ints

    @classmethod
    def of(cls, lattice: CutLattice, targets: Strings) -> Self:
        pairs = owners_of(lattice.offsets)
        return cls(pairs, *np.divmod(lattice.starts, np.diff(targets.offsets)[pairs]))


def windows(words: Strings, steps: Ints) -> Ints:
    """Return the symbols at these steps from every position. Beyond a word stands its boundary."""
    owners = owners_of(words.offsets)
    at = np.arange(len(owners))[:, None] + steps
    first, last = words.offsets[owners, None], words.offsets[owners + 1, None] - 1
    return words.tokens[np.where((at < first) | (at > last), last, at)]


def edge_chances(menus: Menus, chances: Singles, rows: Ints, labels: Ints) -> Floats:
    """Return the probability of each edge, given its row among the menus and its unit."""
    known, by_edge = labels != UNKNOWN, np.full(len(labels), SKIP_CHANCE)
    by_edge[known] = chances[menus.places(rows[known], labels[known])]
    return by_edge


@dataclass(frozen=True, eq=False, repr=False)
class Transducer:
    """The trained network. `parameters` are its `Weights`."""

    units: Units
    parameters: tuple[Singles, ...]

    def __post_init__(self) -> None:
        shapes = [values.shape for values in self.parameters]
        check_stored(len(shapes) == len(Weights._fields) and all(map(len, shapes)), "a transducer")
        sizes = shapes[0][-1], shapes[2][-1] // 4, shapes[1][-1]
        check_stored(
            shapes == Weights.shapes(sum(self.alphabets), len(self.units), *sizes)
            and min(sizes) > 0
            and all(values.dtype == np.float32 for values in self.parameters)
            and (self.units.shapes[:, 0] == 1).all(),
            "a transducer",
        )

    @property
    def alphabets(self) -> tuple[int, int]:
        return self.units.alphabets

    def score(self, pairs: WordPairs) -> Floats:
        """Return log P(target | source) for each pair."""
        return np.concatenate(list(map(self._score_shard, shards_of(pairs))))

    def hints(self, sources: Strings) -> tuple[Floats, Ints]:
        """Return the log probabilities of each position's units if the target is not known.

        They are flat, and the second array says where each position's start.
        """
        positions = np.arange(len(sources.tokens))
        menus = Menus.of(self.units, sources.tokens, positions, 0 * positions)
        chances = self._chances(menus, sources, np.full((1, len(WRITTEN)), UNKNOWN))
        return np.log(chances, dtype=float), menus.offsets

    @cached_property
    def _weights(self) -> Weights:
        """Writable copies, as in training, so that one compilation serves both."""
        return Weights(*map(np.array, self.parameters))

    def _score_shard(self, pairs: WordPairs) -> Floats:
        """The candidates for a word share their source and most choices, so each is made once."""
        lattice = CutLattice.of(pairs, self.units)
        edges = Edges.of(lattice, pairs.targets)
        firsts, source_of = _distinct_rows(_hashes(pairs.sources))
        sources, histories = pairs.sources.take(firsts), windows(pairs.targets, WRITTEN)
        kept, history_of = _distinct_rows(histories @ _MIXERS[: len(WRITTEN)])
        reads = sources.offsets[source_of[edges.pairs]] + edges.read
        writes = history_of[pairs.targets.offsets[edges.pairs] + edges.written]
        choices, rows = _distinct_rows(reads * len(kept) + writes)
        menus = Menus.of(self.units, sources.tokens, reads[choices], writes[choices])
        chances = self._chances(menus, sources, histories[kept])
        return log_totals(*lattice[:3], edge_chances(menus, chances, rows, lattice.labels))

    def _chances(self, menus: Menus, sources: Strings, histories: Ints) -> Singles:
        """Return the menus' flat probabilities. `histories` are the rows of symbols written."""
        weights = self._weights
        reading = weights.read(sources)[0] @ weights.reading + weights.biases
        writing = weights.embedded(histories + self.alphabets[0]) @ weights.writing
        return choose(menus, reading, writing, weights.vectors, np.ones_like(writing[:1]))[0]


_MIXERS = np.random.default_rng(0).integers(1 << 62, size=LONGEST_WORD + 1) | 1


def _hashes(words: Strings) -> Ints:
    """Return a number for each word, which in practice no other word has."""
    places = np.arange(len(words.tokens)) - words.offsets[owners_of(words.offsets)]
    return words.sums(words.tokens * _MIXERS[places])


def _distinct_rows(keys: Ints) -> tuple[Ints, Ints]:
    """Return a row with each distinct key, and for every row its key's number among those."""
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
