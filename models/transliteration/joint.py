"""The joint source-channel model: an n-gram model whose words are units."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mixgram.data.index import BOUNDARY, ROOT
from mixgram.data.strings import Strings
from mixgram.data.transliteration.scripts import WordPairs
from mixgram.models.alignment.lattice import Lattice, find_between, shards_of
from mixgram.models.alignment.paths import MOST_NODES
from mixgram.models.alignment.units import Units
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.ngram.predictor import NgramModel
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.compiled import kernel
from mixgram.runtime.errors import check_stored
from mixgram.runtime.intrinsics import inlined

START = BOUNDARY + 1  # the state at the start of a word, if the model has histories
_STATES_PER_NODE = 32


class Automaton(NamedTuple):
    """A back-off model as states, which are the nodes of its index that have successors."""

    words: Ints
    first_child: Ints
    suffixes: Ints
    states: Ints  # for each n-gram, its longest suffix that is a state
    log_listed: Floats
    log_backoffs: Floats

    @classmethod
    def of(cls, model: NgramModel) -> Self:
        index = model.index
        states = np.zeros(len(model.index), np.int32)
        live = np.flatnonzero(np.diff(index.first_child))
        states[live] = live
        for nodes in map(index.nodes, range(2, index.order + 1)):
            states[nodes] = np.where(states[nodes], states[nodes], states[index.suffixes[nodes]])
        with np.errstate(divide="ignore"):
            logs = np.log(model.listed), np.log(model.backoffs)
        return cls(index.words.copy(), index.first_child.copy(), index.suffixes, states, *logs)


@dataclass(frozen=True, eq=False, repr=False)
class JointNgrams:
    """P(source, target) = the best cut's product of p(unit | the units before it)."""

    units: Units
    ngrams: NgramModel

    def __post_init__(self) -> None:
        check_stored(len(self.units) == len(self.ngrams.words), "the joint model")

    @classmethod
    def estimate(cls, units: Units, cuts: Strings, order: int) -> Self:
        return cls(units, estimate_ngram(cuts.tokens, units.vocabulary, order))

    @property
    def alphabets(self) -> tuple[int, int]:
        return self.units.alphabets

    @cached_property
    def automaton(self) -> Automaton:
        return Automaton.of(self.ngrams)

    def score(self, pairs: WordPairs) -> Floats:
        return self.search(pairs)[0]

    def search(self, pairs: WordPairs) -> tuple[Floats, Strings]:
        """Each pair's log probability, and the nodes that its best cut passes, from the second."""
        lattices = (Lattice.of(shard, self.units) for shard in shards_of(pairs))
        scores, nodes = zip(*(_search(*part, self.automaton) for part in lattices), strict=True)
        return np.concatenate(scores), Strings.closed(np.concatenate(nodes)).mirrored()


@inlined
def place_of_least(values: Floats) -> int:
    """A kernel that called `argmin` would import SciPy each time that it was loaded."""
    least = 0
    for i in range(len(values)):
        least = i if values[i] < values[least] else least
    return least


@inlined
def step(model: Automaton, state: int, unit: int) -> tuple[float, int]:
    """A unit's log probability in a state, and the state after it."""
    backoff = 0.0
    while state != ROOT:
        stop = model.first_child[state + 1]
        node = find_between(model.words, np.int64(model.first_child[state]), np.int64(stop), unit)
        if node < stop and model.words[node] == unit:
            return backoff + model.log_listed[node], model.states[node]
        backoff += model.log_backoffs[state]
        state = model.suffixes[state]
    return backoff + model.log_listed[unit + 1], model.states[unit + 1]


@kernel
def _search(
    offsets: Ints, starts: Ints, ends: Ints, labels: Ints, model: Automaton
) -> tuple[Floats, Ints]:
    """Viterbi over nodes and states. A node with too many states loses its worst."""
    shape = MOST_NODES, _STATES_PER_NODE
    scores = np.empty(shape)
    states = np.empty(shape, np.int32)
    parents = np.empty(shape, np.int32)
    sizes, totals = np.empty(MOST_NODES, np.int32), np.empty(len(offsets) - 1)
    path = np.empty(len(labels) + len(offsets), np.int32)
    count = 0
    for pair in range(len(totals)):
        last = ends[offsets[pair + 1] - 1]
        sizes[: last + 1] = 0
        sizes[0] = 1
        scores[0, 0] = 0.0
        states[0, 0] = model.states[START]
        for edge in range(offsets[pair], offsets[pair + 1]):
            start, end = starts[edge], ends[edge]
            for origin in range(sizes[start]):
                score, state = step(model, states[start, origin], labels[edge])
                score, slot = score + scores[start, origin], 0
                while slot < sizes[end] and states[end, slot] != state:
                    slot += 1
                if slot == _STATES_PER_NODE:
                    slot = place_of_least(scores[end])
                if slot == sizes[end] or score > scores[end, slot]:
                    scores[end, slot], states[end, slot] = score, state
                    parents[end, slot] = start * _STATES_PER_NODE + origin
                    sizes[end] += slot == sizes[end]
        for slot in range(sizes[last]):
            scores[last, slot] += step(model, states[last, slot], BOUNDARY)[0]
        node = np.int64(last)
        slot = place_of_least(-scores[last, : sizes[last]])
        totals[pair] = scores[node, slot]
        while node:
            path[count] = node
            node, slot = divmod(parents[node, slot], _STATES_PER_NODE)
            count += 1
        path[count] = BOUNDARY
        count += 1
    return totals, path[:count]
