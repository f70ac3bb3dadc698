"""Each unit given the source letters on both sides of it, which a joint n-gram model cannot see.

    P(target | source) = product over the cut of P(unit | the letters around, the target so far)

The choice is a softmax over the units whose source piece comes next in the word. Their scores come
from a small network: embeddings of the context's symbols, side by side, and two rectified layers.
The first release's model files hold these networks. Training makes a `Transducer` instead.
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

_AROUND = np.arange(-4, 7)  # a unit sees these source symbols, counted from its start,
_ENDING = np.arange(-3, 0)  # the source's last ones,
_WRITTEN = np.arange(-4, 0)  # the target's before it,
_EARLIER = np.arange(-1, 0)  # and the unit before it
_SLOTS = sum(map(len, (_AROUND, _ENDING, _WRITTEN, _EARLIER)))
_EMBEDDING, _LAYERS = 12, (192, 96)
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
            top = _top_layer(self.parameters, contexts)
            logs[span] = rival_softmax(top, vectors, rivals, units)
        return add_rows(np.zeros(pairs.size), choices.pairs, logs[copies])


def _parameter_shapes(aligner: Aligner) -> list[tuple[int, ...]]:
    """Return the shape of each of `ContextModel.parameters` for this aligner's units."""
    units = aligner.units
    sizes = pairwise((_SLOTS * _EMBEDDING, *_LAYERS))
    tables = [(sum(units.alphabets) + len(units), _EMBEDDING), (len(units), _LAYERS[-1])]
    return [*tables, *(shape for size in sizes for shape in (size, size[1:]))]


def _top_layer(parameters: Any, contexts: Ints) -> Singles:
    """Run the network on some contexts, and return its last layer."""
    output = parameters[0].take(contexts, axis=0).reshape(len(contexts), -1)
    for weights, biases in zip(parameters[2::2], parameters[3::2], strict=True):
        output = np.maximum(output @ weights + biases, 0)
    output[:, 0] = _BIAS
    return output
