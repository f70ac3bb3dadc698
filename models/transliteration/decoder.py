"""The stack decoder, which proposes targets for a source under a joint n-gram model.

It reads a symbol at a time. Stack 2i holds hypotheses whose last unit closed after i symbols, and
stack 2i + 1 those that have since added a unit with an empty source, so two of those never meet. A
hypothesis with its last unit still open waits in the stack where that unit began.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixgram.data.strings import Strings
from mixgram.data.transliteration.scripts import LONGEST_WORD
from mixgram.models.alignment.units import FIRST_UNIT, pieces_of
from mixgram.models.transliteration.joint import JointNgrams
from mixgram.models.transliteration.kernels import UnitMenu, stack_decode
from mixgram.models.transliteration.transducer import Transducer
from mixgram.runtime.arrays import Floats, Ints, offsets_of, owners_of
from mixgram.runtime.errors import check_stored

_GUIDE_WEIGHT = 1.5


def likeliest_units(by_source: Ints, weights: Floats, most: int) -> tuple[Ints, Ints]:
    """Choose each source piece's `most` heaviest units. Returns (offsets by piece, the units).

    `by_source` has the offsets of each piece's units, and `weights` is by unit.
    """
    pieces = owners_of(by_source)
    ranked = np.lexsort((-weights[FIRST_UNIT:], pieces)) + FIRST_UNIT
    ranks = np.arange(FIRST_UNIT, len(weights)) - by_source[pieces]
    return offsets_of(np.diff(by_source).clip(max=most)), ranked[ranks < most]


@dataclass(frozen=True, eq=False, repr=False)
class StackDecoder:
    """A beam search for the targets that a joint model finds likeliest for a source.

    Attributes:
        model: The n-gram model over units.
        beam: How many hypotheses a stack keeps (the paper's B).
        targets: How many units are tried for a source piece, commonest first (the paper's R).
        candidates: How many targets are proposed for a source.
        guide: A network over the same units, whose view of the whole source steers the search.
    """

    model: JointNgrams
    beam: int = 32
    targets: int = 8
    candidates: int = 32
    guide: Transducer | None = None

    def __post_init__(self) -> None:
        sizes = self.beam, self.targets, self.candidates
        check_stored(all(isinstance(n, int) and 0 < n <= 1 << 16 for n in sizes), "the decoder")
        units = self.model.units if self.guide is None else self.guide.units
        check_stored(units is self.model.units, "the decoder's guide")

    @cached_property
    def _menu(self) -> UnitMenu:
        units, ngrams = self.model.units, self.model.ngrams
        weights = ngrams.listed if ngrams.counts is None else ngrams.counts.unpacked()
        choices = likeliest_units(units.by_source, weights[ngrams.index.nodes(1)], self.targets)
        return UnitMenu(units.by_source, *choices, *units.spelled(np.arange(len(units))).targets)

    def propose(self, sources: Strings, roles: Ints, least: int = 1) -> tuple[Strings, Ints]:
        """Return distinct, well-formed targets, best first, and the offsets of each source's.

        `roles`, by target symbol, decide which symbols may follow which. The search is widened if
        it would not otherwise aim for `least` targets.
        """
        wanted = max(self.candidates, least)
        beam = self.beam if wanted == self.candidates else max(self.beam, 2 * wanted)
        pieces = pieces_of(self.model.units.source_pieces, sources)
        written = np.empty(sources.size * wanted * (LONGEST_WORD + 1), np.int32)
        hints, places = np.zeros(0), np.zeros(0, int)
        if self.guide is not None:
            hints, places = self.guide.hints(sources)
        model = self.model.automaton, self._menu, roles, _GUIDE_WEIGHT * hints, places
        counts, length = stack_decode(pieces, sources.offsets, *model, beam, wanted, written)
        return Strings.closed(written[:length].copy()), offsets_of(counts)
