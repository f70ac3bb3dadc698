"""The situations that exist, and the moves between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from mixgram.models.core.chain import HIDDEN, Graph
from mixgram.models.rules.numbering import Numbering
from mixgram.runtime.arrays import Flags, Ints
from mixgram.runtime.errors import check_stored

Value: TypeAlias = str | int
MOST_LABELS = 1000
MOST_MOVES = 2_000_000
MOST_SITUATIONS = 1 << 59  # with a few topic states, each still has a 64-bit number


class Unrolled(NamedTuple):
    """The moves between situations: each move between states, once for each period of the clock."""

    sources: Ints  # situations, in ascending order
    targets: Ints
    moves: Ints  # which move between states each one is


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Rules:
    """Which situations exist, and which moves lead from one to another.

    A situation is a state, which the moves change; a period of a clock, which they advance; and
    totals, to which they add. Probabilities depend on the state alone, so all innings and scores
    share what is learnt. A situation's number has the state as its lowest digit, then the period,
    and then each total. Only those with every total at its least are ever listed.

    Attributes:
        name: What messages call these rules.
        fields: The values that each field of a state can take, such as the outs.
        clock: The values of each field of the clock, slowest first, such as the inning.
        events: The names of the kinds of move.
        keywords: The words and phrases whose recognition is measured by default.
        states: [state, field] The position of each field's value.
        start: The state in which every sequence starts.
        sources: The state that each move leaves, in ascending order.
        targets: The state that each move enters.
        kinds: The position of each move's event in `events`.
        ticks: Whether each move advances the clock.
        is_free: Whether any label may follow any other. The start is then a last state of its own.
        totals: The least and the greatest value of each total, such as the runs.
        scored: [move, total] What each move adds, if there are totals.
        names: The order in which a situation's parts are shown, if it is not that of `parts`.
        is_typed: Whether the text is typed, and so has none of a recogniser's errors.
    """

    name: str
    fields: dict[str, tuple[Value, ...]]
    clock: dict[str, tuple[Value, ...]] = field(default_factory=dict)
    events: tuple[str, ...]
    keywords: tuple[str, ...] = ()
    states: Ints
    start: int
    sources: Ints
    targets: Ints
    kinds: Ints
    ticks: Flags
    is_free: bool = False
    totals: dict[str, tuple[int, int]] = field(default_factory=dict)
    scored: Ints | None = None
    names: tuple[str, ...] = ()
    is_typed: bool = False

    def __post_init__(self) -> None:
        sizes = [len(values) for values in self.fields.values()]
        limits = (self.sources, self.states), (self.targets, self.states), (self.kinds, self.events)
        check_stored(
            self.states.shape == (len(self.states), len(sizes))
            and ((self.states >= 0) & (self.states < sizes)).all()
            and 0 <= self.start < len(self.states)
            and self.sources.shape == self.targets.shape == self.kinds.shape == self.ticks.shape
            and 0 < len(self.sources) * self.periods <= MOST_MOVES
            and all(a.min() >= 0 and a.max() < len(within) for a, within in limits)
            and (np.diff(self.sources) >= 0).all()
            and (not self.is_free or self.start == len(self.events) == len(self.states) - 1)
            and self.adds.shape == (len(self.sources), len(self.totals))
            and ((self.adds >= 0) & (self.adds < self.total_sizes)).all()
            and math.prod(self.total_sizes.tolist()) * len(self.positions) <= MOST_SITUATIONS
            and sorted(self.names) in ([], sorted(self.parts)),
            "the rules",
        )

    def __repr__(self) -> str:
        states = len(self.states) - self.is_free
        return f"Rules({self.name!r}: {states:,} states, {len(self.sources):,} moves)"

    @classmethod
    def free(cls, labels: Sequence[Value]) -> Self:
        """Build rules under which any label may follow any other.

        A move's event is the label that it leads to. The move from i to j is number `i *
        len(labels) + j`.
        """
        count = len(labels)
        sources, targets = np.divmod(np.arange((count + 1) * count), count)
        return cls(
            name="labels",
            fields={"label": tuple(labels)},
            events=tuple(map(str, labels)),
            states=(np.arange(count + 1) % count)[:, None],
            start=count,
            sources=sources,
            targets=targets,
            kinds=targets,
            ticks=np.zeros(len(sources), bool),
            is_free=True,
        )

    @property
    def periods(self) -> int:
        """How many periods the clock has: 1 if there is no clock."""
        return math.prod(map(len, self.clock.values()))

    @cached_property
    def parts(self) -> dict[str, Sequence[Value]]:
        """The values that each part of a situation can take: the clock's, fields, and totals."""
        totals = {name: range(low, high + 1) for name, (low, high) in self.totals.items()}
        return {**self.clock, **self.fields, **totals}

    @property
    def adds(self) -> Ints:
        """[move, total] What each move adds to each total, of which there may be none."""
        return np.zeros((len(self.sources), 0), np.int64) if self.scored is None else self.scored

    @property
    def total_sizes(self) -> Ints:
        """How many values each total has."""
        return np.array([high + 1 - low for low, high in self.totals.values()], np.int64)

    @cached_property
    def numbering(self) -> Numbering:
        """What turns a situation's number into the positions of its values in `parts`."""
        return Numbering(self.positions, self.total_sizes)

    @cached_property
    def positions(self) -> Ints:
        """[listed situation, part] The position of its value in each part but the totals."""
        shape = [len(values) for values in self.clock.values()]
        times = np.indices(shape, np.int64).reshape(len(shape), self.periods).T
        return np.hstack([times.repeat(len(self.states), 0), np.tile(self.states, (len(times), 1))])

    @cached_property
    def unrolled(self) -> Unrolled:
        """The moves between situations, without those that would run past the clock's end."""
        periods, moves = np.divmod(np.arange(self.periods * len(self.sources)), len(self.sources))
        later = periods + self.ticks[moves]
        size = len(self.states)
        sources = periods * size + self.sources[moves]
        targets = later * size + self.targets[moves]
        kept = later < self.periods
        return Unrolled(sources[kept], targets[kept], moves[kept])

    def graph(self, unrolled: bool = False) -> Graph:
        """Build the graph over states, or over situations if `unrolled`. Tags are events."""
        if self.is_free:
            return Graph.of(len(self.states), self.sources, self.targets, entering=self.states)
        if not unrolled:
            return Graph.of(len(self.states), self.sources, self.targets, self.kinds)
        sources, targets, moves = self.unrolled
        return Graph.of(len(self.positions), sources, targets, self.kinds[moves])

    def allows(self, source: int, target: int) -> bool:
        """Whether one move leads from a situation to another."""
        return bool(len(self._moves_between(source, target)))

    def _moves_between(self, source: int, target: int) -> Ints:
        """Return the moves, between states, that lead from one situation to another."""
        sources, targets, moves = self.unrolled
        ends = np.array([source, target])
        (first, last), totals = ends % len(self.positions), self.numbering.totals(ends)
        leaving = slice(*np.searchsorted(sources, [first, first + 1]))
        moves = moves[leaving][targets[leaving] == last]
        return moves[(self.adds[moves] == totals[1] - totals[0]).all(axis=1)]

    def listed(self, known: Ints) -> Ints:
        """Return situations without their totals. `HIDDEN` stays so."""
        return np.where(known == HIDDEN, HIDDEN, known % len(self.positions))

    def barred_events(self, known: Ints, opens: Flags) -> Flags:
        """Flag, by utterance and event, what the totals rule out.

        They do so where the situations before and after an utterance are both `known`.
        """
        barred = np.zeros((len(known), len(self.events)), bool)
        before = np.where(opens, self.start, np.roll(known, 1))
        rows = np.flatnonzero((before != HIDDEN) & (known != HIDDEN) & bool(self.totals))
        gains = self.numbering.totals(known[rows]) - self.numbering.totals(before[rows])
        changes = np.column_stack([self.listed(before[rows]), self.listed(known[rows]), gains])
        _, firsts, which = np.unique(changes, True, True, axis=0)
        by_change = np.ones((len(firsts), len(self.events)), bool)
        for flags, row in zip(by_change, rows[firsts], strict=True):
            flags[self.kinds[self._moves_between(before[row], known[row])]] = False
        barred[rows] = by_change[which]
        return barred

    def describe(self, situation: int) -> Any:
        """Return a situation as records have it: a label if it has one part, or else a dict."""
        pairs = zip(self.parts.items(), self.numbering.positions_of(int(situation)), strict=True)
        values = {name: choices[position] for (name, choices), position in pairs}
        described = {name: values[name] for name in self.names or values}
        return described if len(described) > 1 else next(iter(described.values()))

    def name_of(self, move: int) -> str:
        """Name a move by its event and the values of the fields before it: "ball at 0 2 1"."""
        values = map(tuple.__getitem__, self.fields.values(), self.states[self.sources[move]])
        return f"{self.events[self.kinds[move]]} at {' '.join(map(str, values))}"
