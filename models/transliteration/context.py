"""Each unit given the source letters on both sides of it, which a joint n-gram model cannot see.

    P(target | source) = product over the cut of P(unit | the letters around, the target so far)

The choice is a softmax over the units whose source piece comes next in the word. Their scores come
from a small network: embeddings of the context's symbols, side by side, and two rectified layers.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from mixgram.data.index import ABSENT, BOUNDARY
from mixgram.data.strings import Strings
from mixgram.data.transliteration.scripts import WordPairs
from mixgram.models.alignment.aligner import Aligner
from mixgram.models.alignment.units import pieces_of
from mixgram.models.core.dirichlet import add_rows
from mixgram.models.transliteration.kernels import rival_softmax
from mixgram.runtime.arrays import Floats, Ints, Singles, owners_of, spans
from mixgram.runtime.errors import check_stored
from mixgram.runtime.optimisers import tune_by_adam

_AROUND = np.arange(-4, 7)  # a unit sees these source symbols, counted from its start,
_ENDING = np.arange(-3, 0)  # the source's last ones,
_WRITTEN = np.arange(-4, 0)  # the target's before it,
_EARLIER = np.arange(-1, 0)  # and the unit before it
_SLOTS = sum(map(len, (_AROUND, _ENDING, _WRITTEN, _EARLIER)))
_EMBEDDING, _LAYERS = 12, (192, 96)
_EPOCHS, _BATCH, _FEWEST_STEPS, _DROPOUT, _DECAY = 7, 256, 200, 0.1, 0.12
_BIAS = 3.0  # the last layer's first output is this constant, which gives each unit a bias
_ROWS_AT_ONCE = 1024


class _Choices(NamedTuple):
    """The network's examples: a row for each unit in the cuts of some pairs.

    Attributes:
        contexts: What the unit sees, as [row, slot] of rows in the table of embeddings.
        rivals: As [row, width, 2], the start and stop of the units whose source piece comes next.
        units: The unit that the cut chose.
        pairs: The pair that the row belongs to.
    """

    contexts: Ints  # rows of the table of embeddings
    rivals: Ints  # for each width, the first and last + 1 of the units that could be here
    units: Ints
    pairs: Ints

    @classmethod
    def of(cls, aligner: Aligner, pairs: WordPairs) -> Self:
        """Cut the pairs with the aligner, and describe the choice of each unit."""
        cuts = aligner.cut(pairs)
        table = aligner.units
        sources, targets = pairs
        tokens = np.flatnonzero(cuts.units.tokens != BOUNDARY)
        owners = owners_of(cuts.units.offsets)[tokens]
        read, written = (side[tokens] for side in cuts.positions(pairs))

        def window(words: Strings, centres: Ints, steps: Ints) -> Ints:
            """Return where in `words.tokens` the symbols at `steps` from each centre are.

            Beyond either end of a word stands the boundary that closes it.
            """
            at = centres[:, None] + steps
            length = words.lengths[owners, None]
            return words.offsets[owners, None] + np.where((at < 0) | (at > length), length, at)

        contexts = [
            sources.tokens[window(sources, read, _AROUND)],
            sources.tokens[window(sources, sources.lengths[owners], _ENDING)],
            targets.tokens[window(targets, written, _WRITTEN)] + table.alphabets[0],
            cuts.units.tokens[window(cuts.units, tokens - cuts.units.offsets[owners], _EARLIER)]
            + sum(table.alphabets),
        ]
        widths = np.arange(table.source_pieces.order)
        lasts = window(sources, read, widths)
        pieces = pieces_of(table.source_pieces, sources)[widths, lasts]
        pieces[sources.tokens[lasts] == BOUNDARY] = ABSENT
        rivals = table.by_source[np.stack([pieces, pieces + (pieces != ABSENT)], axis=2)]
        return cls(np.hstack(contexts), rivals, cuts.units.tokens[tokens], owners)


@dataclass(frozen=True, eq=False, repr=False)
class ContextModel:
    """P(target | source) = product over the aligner's cut of the network's P(unit | context)."""

    aligner: Aligner
    #: The embeddings, a vector for each unit, and then each layer's weights and biases.
    parameters: tuple[Singles, ...]

    def __post_init__(self) -> None:
        check_stored(
            [values.shape for values in self.parameters] == _parameter_shapes(self.aligner)
            and all(values.dtype == np.float32 for values in self.parameters),
            "the context model",
        )

    @classmethod
    def train(cls, aligner: Aligner, pairs: WordPairs, rng: np.random.Generator) -> Self:
        """Fit the network to the pairs' cuts by Adam, with dropout and weight decay."""
        choices = _Choices.of(aligner, pairs)
        shapes = _parameter_shapes(aligner)
        scales = [0.3, 0.01, *(shape[0] ** -0.5 * (len(shape) - 1) for shape in shapes[2:])]
        start = [s * rng.standard_normal(shape) for s, shape in zip(scales, shapes, strict=True)]
        start[1][:, 0] = np.log(np.bincount(choices.units, minlength=len(start[1])) + 0.1) / _BIAS
        rows = len(choices.units)
        epochs = max(_EPOCHS, _FEWEST_STEPS // -(-rows // _BATCH))
        orders = (rng.permutation(rows) for _ in range(epochs))
        batches = [order[span] for order in orders for span in spans(rows, _BATCH)]
        # Drawing every mask afresh would take as long as the step itself.
        masks = [
            np.float32(rng.random((16 * _BATCH, n)) >= _DROPOUT) / (1 - _DROPOUT) for n in _LAYERS
        ]

        def gradients(parameters: list[Singles], batch: Ints) -> list[Singles]:
            first = rng.integers(15 * _BATCH)
            kept = [np.asarray(mask)[first : first + len(batch)] for mask in masks]
            return _gradients(parameters, _Choices(*(array[batch] for array in choices)), kept)

        tuned = tune_by_adam(gradients, start, rows, rng, batches=batches, decay=_DECAY)
        return cls(aligner, tuple(values.astype(np.float32) for values in tuned))

    @property
    def alphabets(self) -> tuple[int, int]:
        return self.aligner.units.alphabets

    def score(self, pairs: WordPairs) -> Floats:
        """Return log P(target | source) for each pair."""
        choices = _Choices.of(self.aligner, pairs)
        # The candidates for a word share most of their choices, so each is scored once.
        mixers = np.random.default_rng(0).integers(1 << 62, size=_SLOTS + 2) | 1
        hashes = (
            np.column_stack([choices.contexts, choices.units, choices.rivals.sum(axis=(1, 2))])
            @ mixers
        )
        _, firsts, copies = np.unique(hashes, return_index=True, return_inverse=True)
        logs = np.empty(len(firsts))
        vectors = self.parameters[1].copy()
        for span in spans(len(firsts), _ROWS_AT_ONCE):
            contexts, rivals, units, _ = (array[firsts[span]] for array in choices)
            top = _forward(self.parameters, contexts)[-1]
            logs[span] = rival_softmax(top, vectors, rivals, units, top[:0], vectors[:0])
        return add_rows(np.zeros(pairs.size), choices.pairs, logs[copies])


def _parameter_shapes(aligner: Aligner) -> list[tuple[int, ...]]:
    """Return the shape of each of `ContextModel.parameters` for this aligner's units."""
    units = aligner.units
    sizes = pairwise((_SLOTS * _EMBEDDING, *_LAYERS))
    tables = [(sum(units.alphabets) + len(units), _EMBEDDING), (len(units), _LAYERS[-1])]
    return [*tables, *(shape for size in sizes for shape in (size, size[1:]))]


def _forward(parameters: Any, contexts: Ints, masks: list[Singles] | None = None) -> list[Singles]:
    """Run the network on some contexts, and return its input and each layer's output.

    `masks`, one for each layer, are for dropout in training.
    """
    outputs = [parameters[0].take(contexts, axis=0).reshape(len(contexts), -1)]
    for layer, (weights, biases) in enumerate(zip(parameters[2::2], parameters[3::2], strict=True)):
        output = outputs[-1] @ weights
        output += biases
        np.maximum(output, 0, out=output)
        if masks is not None:
            output *= masks[layer]
        outputs.append(output)
    outputs[-1][:, 0] = _BIAS
    return outputs


def _gradients(parameters: list[Singles], batch: _Choices, masks: list[Singles]) -> list[Singles]:
    """Back-propagate a batch's negative log probability, and return each parameter's gradient."""
    outputs = _forward(parameters, batch.contexts, masks)
    layers: list[Singles] = []
    embeddings, vectors, slope = map(np.zeros_like, (*parameters[:2], outputs[-1]))
    rival_softmax(outputs[-1], parameters[1], batch.rivals, batch.units, slope, vectors)
    slope[:, 0] = 0
    for layer in reversed(range(len(masks))):
        slope *= masks[layer]
        slope *= outputs[layer + 1] > 0
        layers[:0] = outputs[layer].T @ slope, slope.sum(axis=0)
        slope = slope @ parameters[2 + 2 * layer].T
    add_rows(embeddings, batch.contexts.reshape(-1), slope.reshape(-1, _EMBEDDING))
    return [embeddings, vectors, *layers]
