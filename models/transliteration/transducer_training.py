"""Training a transducer by Adam, on the likelihood of its pairs with their cuts summed out.

Few pairs show most units only once or twice. So a symbol's or a unit's vector is a sum of those of
its parts, such as a vowel and its mark of length, and what is learned of one unit serves others.
"""

import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mixgram.data.transliteration.scripts import Script, WordPairs
from mixgram.data.vocabulary import RESERVED, UNKNOWN
from mixgram.models.alignment.aligner import Aligner
from mixgram.models.alignment.examples import Examples
from mixgram.models.alignment.lattice import CutLattice, lattices_of
from mixgram.models.alignment.units import Units
from mixgram.models.core.dirichlet import add_rows
from mixgram.models.transliteration.choices import BIAS, Menus, choose, choose_back
from mixgram.models.transliteration.transducer import (
    AROUND,
    WRITTEN,
    Edges,
    Transducer,
    Weights,
    edge_chances,
    windows,
)
from mixgram.runtime.arrays import Ints, Singles, offsets_of
from mixgram.runtime.optimisers import Schedule, tune_by_adam

_MASKS, _BLIND = 1 << 19, 0.1
#: The other fields of a `Regime`, by the number of pairs. The first and last rows are extrapolated.
_BY_SIZE = {
    100: (24, 32, 96, 30, 16, 0.015, 0.3, 0.2),
    800: (24, 32, 128, 25, 32, 0.015, 0.3, 0.2),
    3_600: (24, 40, 128, 13, 48, 0.015, 0.2, 0.15),
    25_000: (32, 64, 192, 6, 96, 0.01, 0.1, 0.1),
    200_000: (32, 96, 256, 3, 192, 0.007, 0.05, 0.05),
}


class Regime(NamedTuple):
    """How large a transducer is, and how it is trained.

    Attributes:
        embedding, state, hidden: The sizes of a symbol's vector, a state and the last layer.
        epochs: The passes over the pairs.
        batch: The pairs in a step.
        rate: Adam's first step size.
        decay: Of the weights.
        dropout: The share of each layer's input that is hidden in a step.
        blind: The share of the pairs whose target is hidden, so that it learns to give hints.
    """

    embedding: int
    state: int
    hidden: int
    epochs: int
    batch: int
    rate: float
    decay: float
    dropout: float
    blind: float

    @classmethod
    def suiting(cls, pairs: int) -> Self:
        """Return the regime for so many pairs, between those of the nearest sizes in `_BY_SIZE`."""
        sizes, known = np.log(list(_BY_SIZE)), np.array(list(_BY_SIZE.values()))
        embedding, state, hidden, epochs, batch, *rest = (
            float(np.interp(np.log(pairs), sizes, column)) for column in known.T
        )
        layers = (8 * round(size / 8) for size in (embedding, state, hidden))  # whole vectors
        return cls._make([*layers, round(epochs), round(batch), *rest, _BLIND])


def train_transducer(
    aligner: Aligner, examples: Examples, regime: Regime, rng: np.random.Generator
) -> Transducer:
    """Fit a transducer over the units of an aligner whose source pieces are single symbols."""
    units, pairs = aligner.units, examples.words
    symbols, outputs = _parts_of(examples, units)
    start = _first_weights(aligner, pairs, symbols.shape[1], outputs, regime, rng)
    lattice, dropout = CutLattice.joined(lattices_of(pairs, units)), _Dropout(regime.dropout, rng)
    to_symbols, to_outputs = symbols.T.tocsr(), outputs.T.tocsr()

    def composed(parameters: Sequence[Any]) -> Weights:
        return Weights(symbols @ parameters[0], outputs @ parameters[1], *parameters[2:])

    def gradients(parameters: list[Singles], batch: Ints) -> list[Singles]:
        some, blind = pairs.take(batch), round(regime.blind * len(batch))
        found = batch_gradients(
            composed(parameters), units, some, lattice.take(batch), dropout, blind
        )
        return [to_symbols @ found.embeddings, to_outputs @ found.vectors, *found[2:]]

    epochs = (rng.permutation(examples.copies(rng, pairs.size)) for _ in range(regime.epochs))
    batches = [b for order in epochs for b in np.array_split(order, -(-len(order) // regime.batch))]
    schedule = Schedule(rate=regime.rate)
    tuned = tune_by_adam(
        gradients, start, pairs.size, rng, schedule, batches=batches, decay=regime.decay
    )
    return Transducer(units, tuple(values.astype(np.float32) for values in composed(tuned)))


def _first_weights(
    aligner: Aligner,
    pairs: WordPairs,
    symbols: int,
    outputs: Any,
    regime: Regime,
    rng: np.random.Generator,
) -> list[Any]:
    """Draw the weights of the parts, with the units' biases at their usual frequencies."""
    from scipy.sparse.linalg import lsqr

    embedding, state, hidden = regime[:3]
    joined = (2 * state + (len(AROUND) + len(WRITTEN)) * embedding) ** -0.5
    scales = 0.5, 0.01, embedding**-0.5, state**-0.5 / 2, 0, joined, 0, joined
    shapes = Weights.shapes(symbols, outputs.shape[1], embedding, state, hidden)
    start = Weights._make(s * rng.standard_normal(n) for s, n in zip(scales, shapes, strict=True))
    start.gate_biases[..., state : 2 * state] = 1  # so that it starts by remembering
    uses = np.bincount(aligner.cut(pairs).units.tokens, minlength=len(aligner.units))
    start.vectors[:, 0] = lsqr(outputs.astype(float), np.log(uses + 0.1) / BIAS, damp=0.3)[0]
    return list(start)


class _Dropout:
    """Masks cut from one random array, since drawing each would take as long as the step itself."""

    def __init__(self, share: float, rng: np.random.Generator) -> None:
        self.scale, self._rng = np.float32(1 / (1 - share)), rng
        self._masks = (rng.random(_MASKS) >= share) * self.scale

    def mask(self, rows: int, columns: int) -> Singles:
        if len(self._masks) <= (size := rows * columns):
            self._masks = np.resize(self._masks, 2 * size)
        first = self._rng.integers(len(self._masks) - size)
        return self._masks[first : first + size].reshape(rows, columns)


def batch_gradients(
    weights: Weights,
    units: Units,
    pairs: WordPairs,
    lattice: CutLattice,
    dropout: _Dropout,
    blind: int,
) -> Weights:
    """Return the gradient of the pairs' negative log probability.

    The first `blind` pairs see nothing of what they have written.
    """
    (sources, targets), edges = pairs, Edges.of(lattice, pairs.targets)
    width, state = weights.embeddings.shape[1], weights.recurrent.shape[1]
    symbol_mask = dropout.mask(len(sources.tokens) - sources.size, width)
    seen, passed = weights.read(sources, symbol_mask)
    histories = windows(targets, WRITTEN)
    histories[: targets.offsets[blind]] = UNKNOWN
    histories += units.alphabets[0]
    written = weights.embedded(histories)
    seen *= (seen_mask := dropout.mask(*seen.shape))
    written *= (written_mask := dropout.mask(*written.shape))
    reading, writing = seen @ weights.reading + weights.biases, written @ weights.writing

    reads = sources.offsets[edges.pairs] + edges.read
    writes = targets.offsets[edges.pairs] + edges.written
    opens = np.append(True, (reads[1:] != reads[:-1]) | (writes[1:] != writes[:-1]))
    menus = Menus.of(units, sources.tokens, reads[opens], writes[opens])
    masks = dropout.mask(len(menus.reads), len(weights.biases))
    chances, hidden = choose(menus, reading, writing, weights.vectors, masks)
    errors = _errors(menus, chances, np.cumsum(opens) - 1, lattice)

    reading[:] = writing[:] = 0  # from here on, the gradients in them
    vectors, embeddings = np.zeros_like(weights.vectors), np.zeros_like(weights.embeddings)
    choose_back(menus, errors, hidden, weights.vectors, dropout.scale, reading, writing, vectors)
    by_seen, positions = reading @ weights.reading.T * seen_mask, passed.packing.positions
    by_state = np.stack([by_seen[positions[0], :state], by_seen[positions[1], state : 2 * state]])
    by_symbol, *recurrent = passed.gradients(by_state, weights.inputs, weights.recurrent)
    for symbols, slopes in (
        (sources.tokens[positions], by_symbol * symbol_mask),
        (windows(sources, AROUND), by_seen[:, 2 * state :].copy()),
        (histories, writing @ weights.writing.T * written_mask),
    ):
        add_rows(embeddings, symbols.reshape(-1), slopes.reshape(-1, width))
    last = seen.T @ reading, reading.sum(axis=0), written.T @ writing
    return Weights._make([embeddings, vectors, *recurrent, *last])


def _errors(menus: Menus, chances: Singles, rows: Ints, lattice: CutLattice) -> Singles:
    """Return the gradient in each unit's score, given the row of each edge of the lattice.

    That is how often the network would choose the unit, less how often the pair's cuts do.
    """
    by_edge = edge_chances(menus, chances, rows, lattice.labels)
    edges = lattice._replace(labels=np.arange(len(rows), dtype=np.int32))
    known = lattice.labels != UNKNOWN
    uses, rows = edges.expected_counts(by_edge)[known], rows[known]
    visits = np.bincount(rows, uses, len(menus.reads)).astype(np.float32)
    errors = chances * np.repeat(visits, np.diff(menus.offsets))
    errors[menus.places(rows, lattice.labels[known])] -= uses
    return errors


def _parts_of(examples: Examples, units: Units) -> tuple[Any, Any]:
    """Return two sparse matrices that sum parts: into the symbols' vectors, and the units'."""

    def parts(side: str, script: Script) -> list[list[Hashable]]:
        letters = ["" for _ in RESERVED] + [unicodedata.normalize("NFD", s) for s in script.symbols]
        return [[(side, n), *((side, c) for c in own)] for n, own in enumerate(letters)]

    sources, targets = parts("source", examples.source), parts("target", examples.target)
    pieces = units.spelled(np.arange(len(units))).targets.rows()
    outputs = (
        [unit, ("length", len(piece)), ("piece", *piece), *(p for s in piece for p in targets[s])]
        for unit, piece in enumerate(pieces)
    )
    return _summing([*sources, *targets]), _summing(outputs)


def _summing(wholes: Iterable[Sequence[Hashable]]) -> Any:
    """Return a sparse [whole, part] matrix in which each row has its parts, and unit length."""
    from scipy.sparse import csr_array

    numbers: dict[Hashable, int] = {}
    rows = [[numbers.setdefault(part, len(numbers)) for part in dict.fromkeys(w)] for w in wholes]
    sizes = np.array(list(map(len, rows)))
    values = np.repeat(sizes**-0.5, sizes).astype(np.float32)
    return csr_array((values, np.concatenate(rows), offsets_of(sizes)))
