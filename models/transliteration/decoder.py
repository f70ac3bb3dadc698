"""The stack decoder, which proposes targets for a source under a joint n-gram model.

It reads a symbol at a time. Stack 2i holds hypotheses whose last unit closed after i symbols, and
stack 2i + 1 those that have since added a unit with an empty source, so two of those never meet. A
hypothesis with its last unit still open waits in the stack where that unit began.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixgram.data.index import ABSENT, BOUNDARY, ROOT
from mixgram.data.strings import Strings
from mixgram.data.transliteration.scripts import LONGEST_WORD, MAY_PRECEDE
from mixgram.models.alignment.lattice import find_between
from mixgram.models.alignment.units import FIRST_UNIT, pieces_of
from mixgram.models.transliteration.joint import START, Automaton, JointNgrams, place_of_least, step
from mixgram.runtime.arrays import Floats, Ints, offsets_of, owners_of
from mixgram.runtime.compiled import kernel
from mixgram.runtime.errors import check_stored
from mixgram.runtime.intrinsics import inlined

#: The columns of a hypothesis. Its output is known by a hash, a length and its last symbol's role.
_STATE, _HASH, _LENGTH, _ROLE, _STACK, _SLOT, _UNIT = range(7)
_MULTIPLIER = 0x5851F42D4C957F2D


class _Menu(NamedTuple):
    """What may close each source piece, and what each unit writes."""

    by_source: Ints
    offsets: Ints
    choices: Ints
    symbols: Ints
    symbol_offsets: Ints


def likeliest(by_source: Ints, weights: Floats, most: int) -> tuple[Ints, Ints]:
    """Each source piece's `most` heaviest units, and the offsets that cut those up."""
    pieces = owners_of(by_source)
    ranked = np.lexsort((-weights[FIRST_UNIT:], pieces)) + FIRST_UNIT
    ranks = np.arange(FIRST_UNIT, len(weights)) - by_source[pieces]
    return offsets_of(np.diff(by_source).clip(max=most)), ranked[ranks < most]


@dataclass(frozen=True, eq=False, repr=False)
class Decoder:
    model: JointNgrams
    beam: int = 32  # B: the hypotheses in a stack
    targets: int = 8  # R: the ways to close a source piece
    candidates: int = 32

    def __post_init__(self) -> None:
        sizes = self.beam, self.targets, self.candidates
        check_stored(all(isinstance(n, int) and 0 < n <= 1 << 16 for n in sizes), "the decoder")

    @cached_property
    def _menu(self) -> _Menu:
        units, ngrams = self.model.units, self.model.ngrams
        weights = ngrams.listed if ngrams.counts is None else ngrams.counts.unpacked()
        choices = likeliest(units.by_source, weights[ngrams.index.nodes(1)], self.targets)
        return _Menu(units.by_source, *choices, *units.spelled(np.arange(len(units))).targets)

    def propose(self, sources: Strings, roles: Ints, least: int = 1) -> tuple[Strings, Ints]:
        """Distinct, well-formed targets, best first, and the offsets of each source's.

        The search is widened if it would not otherwise aim for `least` of them.
        """
        wanted = max(self.candidates, least)
        beam = self.beam if wanted == self.candidates else max(self.beam, 2 * wanted)
        pieces = pieces_of(self.model.units.source_pieces, sources)
        written = np.empty(sources.size * wanted * (LONGEST_WORD + 1), np.int32)
        model = self.model.automaton, self._menu, roles
        counts, length = _decode(pieces, sources.offsets, *model, beam, wanted, written)
        return Strings.closed(written[:length].copy()), offsets_of(counts)


@kernel
def _decode(
    pieces: Ints,
    offsets: Ints,
    model: Automaton,
    menu: _Menu,
    roles: Ints,
    beam: int,
    wanted: int,
    written: Ints,
) -> tuple[Ints, int]:
    stacks = 2 * LONGEST_WORD + 2
    scores = np.empty((stacks, beam))
    fields = np.zeros((stacks, beam, _UNIT + 1), np.int64)
    listed = np.zeros(len(menu.symbol_offsets), np.int32), np.empty(len(menu.symbol_offsets))
    counts = np.zeros(len(offsets) - 1, np.int64)
    length = 0
    for word in range(len(counts)):
        n = offsets[word + 1] - offsets[word] - 1
        scores[: 2 * n + 2] = -np.inf
        scores[0, 0] = 0.0
        fields[0, 0, _STATE] = model.states[START]
        for stack in range(1, 2 * n + 2):
            read = stack // 2
            origins = (stack - 1, stack) if stack % 2 else (max(stack - 2 * len(pieces), 0), stack)
            for origin in range(*origins):
                width = read - origin // 2
                piece = pieces[width - 1, offsets[word] + read - 1] if width else ROOT
                if piece != ABSENT or not width:
                    _extend(model, menu, roles, scores, fields, origin, stack, piece, *listed)
        costs = _close(model, scores[2 * n : 2 * n + 2], fields[2 * n : 2 * n + 2])
        for _ in range(wanted):
            best = place_of_least(costs)
            if costs[best] == np.inf:
                break
            stack, slot = divmod(2 * n * beam + best, beam)
            length = _write(menu, fields, stack, slot, written, length)
            counts[word] += 1
            for other in range(2 * beam):
                if fields[2 * n + other // beam, other % beam, _HASH] == fields[stack, slot, _HASH]:
                    costs[other] = np.inf
    return counts, length


@inlined
def _extend(
    model: Automaton,
    menu: _Menu,
    roles: Ints,
    scores: Floats,
    fields: Ints,
    origin: int,
    stack: int,
    piece: int,
    nodes: Ints,
    logs: Floats,
) -> None:
    """Close a piece in each way after each hypothesis of one stack, keeping the best in another."""
    low, high = menu.by_source[piece], menu.by_source[piece + 1]
    into = scores[stack]
    worst = place_of_least(scores[stack])
    for slot in range(len(into) if high > low else 0):
        if scores[origin, slot] <= into[worst]:
            continue
        # A piece's units are neighbours, so one walk down the back-off chain finds them all.
        state = fields[origin, slot, _STATE]
        base = scores[origin, slot]
        choices = range(menu.offsets[piece], menu.offsets[piece + 1])
        for choice in choices:
            nodes[menu.choices[choice]] = ABSENT
        while state != ROOT:
            stop = np.int64(model.first_child[state + 1])
            first = find_between(model.words, np.int64(model.first_child[state]), stop, low)
            for successor in range(first, stop):
                word = model.words[successor]
                if word >= high:
                    break
                if nodes[word] == ABSENT:
                    nodes[word] = successor
                    logs[word] = base + model.log_listed[successor]
            base += model.log_backoffs[state]
            state = model.suffixes[state]
        for choice in choices:
            unit = menu.choices[choice]
            node = nodes[unit] if nodes[unit] != ABSENT else unit + 1
            score = logs[unit] if nodes[unit] != ABSENT else base + model.log_listed[node]
            if score <= into[worst]:
                continue
            code, size = fields[origin, slot, _HASH], fields[origin, slot, _LENGTH]
            role = fields[origin, slot, _ROLE]
            well_formed = True
            for at in range(menu.symbol_offsets[unit], menu.symbol_offsets[unit + 1] - 1):
                symbol = menu.symbols[at]
                well_formed &= MAY_PRECEDE[role, roles[symbol]]
                code = (code + symbol) * _MULTIPLIER
                size += 1
                role = roles[symbol]
            after, place = np.int64(model.states[node]), worst
            for rival in range(len(into)):
                same = fields[stack, rival, _HASH] == code and fields[stack, rival, _STATE] == after
                if same and into[rival] > -np.inf:
                    place = rival
            if well_formed and size <= LONGEST_WORD and score > into[place]:
                for column, value in enumerate(
                    (after, code, size, np.int64(role), origin, slot, unit)
                ):
                    fields[stack, place, column] = value
                into[place] = score
                worst = place_of_least(into)


@inlined
def _close(model: Automaton, scores: Floats, fields: Ints) -> Floats:
    """The negated scores of the last two stacks with the end of the word, where one may end."""
    costs = np.full(scores.size, np.inf)
    for i in range(len(costs)):
        stack, slot = divmod(i, scores.shape[1])
        ending = fields[stack, slot]
        if scores[stack, slot] > -np.inf and ending[_LENGTH] and MAY_PRECEDE[ending[_ROLE], 0]:
            costs[i] = -scores[stack, slot] - step(model, ending[_STATE], BOUNDARY)[0]
    return costs


@inlined
def _write(menu: _Menu, fields: Ints, stack: int, slot: int, written: Ints, length: int) -> int:
    end = at = length + fields[stack, slot, _LENGTH]
    written[end] = BOUNDARY
    while stack:
        unit = fields[stack, slot, _UNIT]
        for i in range(menu.symbol_offsets[unit + 1] - 2, menu.symbol_offsets[unit] - 1, -1):
            at -= 1
            written[at] = menu.symbols[i]
        stack, slot = fields[stack, slot, _STACK], fields[stack, slot, _SLOT]
    return end + 1
