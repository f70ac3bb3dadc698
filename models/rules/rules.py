"""The situations that exist, and the moves between them."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from mixgram.data.speech.utterances import Utterances
from mixgram.models.core.chain import HIDDEN, Chain, DeadEndError, Graph, Steps
from mixgram.runtime.arrays import Flags, Ints
from mixgram.runtime.display import abridged, counted
from mixgram.runtime.errors import InputError, check_stored, quoted

Value: TypeAlias = str | int
MOST_LABELS = 1000
MOST_MOVES = 2_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Rules:
    """A situation is a state, which the moves change, and a period of a clock, which they advance.

    Probabilities depend on the state alone, so all innings share what is learnt. Situation number
    `period * len(states) + state` is the numbering of `unrolled`.
    """

    name: str
    fields: dict[str, tuple[Value, ...]]
    clock: dict[str, tuple[Value, ...]]
    events: tuple[str, ...]
    keywords: tuple[str, ...]
    states: Ints  # the position of each field's value
    start: int
    sources: Ints  # by move, in order
    targets: Ints
    kinds: Ints  # the position of each move's event
    ticks: Flags
    is_free: bool = False  # any label may follow any other, and the start is a state of its own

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
            and (not self.is_free or self.start == len(self.events) == len(self.states) - 1),
            "the rules",
        )

    def __repr__(self) -> str:
        states = len(self.states) - self.is_free
        return f"Rules({self.name!r}: {states:,} states, {len(self.sources):,} moves)"

    @classmethod
    def free(cls, labels: Sequence[Value]) -> Self:
        """Any label may follow any other. The event of a move is the label that it leads to."""
        count = len(labels)
        sources, targets = np.divmod(np.arange((count + 1) * count), count)
        states = (np.arange(count + 1) % count)[:, None]
        names = tuple(map(str, labels))
        moves = sources, targets, targets, np.zeros(len(sources), bool)
        return cls("labels", {"label": tuple(labels)}, {}, names, (), states, count, *moves, True)

    @property
    def periods(self) -> int:
        return math.prod(map(len, self.clock.values()))

    @property
    def values(self) -> dict[str, tuple[Value, ...]]:
        return self.clock | self.fields

    @cached_property
    def positions(self) -> Ints:
        """For each situation, the position of its value in each of `values`."""
        shape = [len(values) for values in self.clock.values()]
        times = np.indices(shape, np.int64).reshape(len(shape), self.periods).T
        return np.hstack([times.repeat(len(self.states), 0), np.tile(self.states, (len(times), 1))])

    @cached_property
    def unrolled(self) -> tuple[Ints, Ints, Ints]:
        """The moves between situations: each one's source, target, and move between states."""
        periods, moves = np.divmod(np.arange(self.periods * len(self.sources)), len(self.sources))
        later = periods + self.ticks[moves]
        size = len(self.states)
        sources = periods * size + self.sources[moves]
        targets = later * size + self.targets[moves]
        kept = later < self.periods
        return sources[kept], targets[kept], moves[kept]

    def graph(self, unrolled: bool = False) -> Graph:
        """Tagged with the events."""
        if self.is_free:
            return Graph.of(len(self.states), self.sources, self.targets, entering=self.states)
        if not unrolled:
            return Graph.of(len(self.states), self.sources, self.targets, self.kinds)
        sources, targets, moves = self.unrolled
        return Graph.of(len(self.positions), sources, targets, self.kinds[moves])

    def allows(self, source: int, target: int) -> bool:
        """Whether one move leads from a situation to another."""
        sources, targets, _ = self.unrolled
        return target in targets[slice(*np.searchsorted(sources, [source, source + 1]))]

    def describe(self, situation: int) -> Any:
        """As records have it: a label if there is one field, and otherwise an object."""
        pairs = zip(self.values.items(), self.positions[situation].tolist(), strict=True)
        described = {name: values[position] for (name, values), position in pairs}
        return described if len(described) > 1 else next(iter(described.values()))

    def name_of(self, move: int) -> str:
        """Its event, and the values of the fields before it."""
        values = map(tuple.__getitem__, self.fields.values(), self.states[self.sources[move]])
        return f"{self.events[self.kinds[move]]} at {' '.join(map(str, values))}"

    def situations(self, utterances: Utterances) -> Ints:
        """The number of each utterance's situation. No label, or a new free one, is `HIDDEN`."""
        numbers = np.full(len(utterances), HIDDEN)
        for row, utterance in enumerate(utterances):
            given = utterance.situation
            if given is None and not self.is_free:  # a table may have a column for each field
                given = {n: v for n in self.values if (v := utterance.fields.get(n, "")) != ""}
                given = given if len(given) == len(self.values) else None
            if given is not None:
                numbers[row] = self.number_of(given, utterance.place)
        return numbers

    def lawful_situations(self, utterances: Utterances) -> Ints:
        """The same, refusing labels that no path through the unlabelled utterances connects."""
        known = self.situations(utterances)
        if self.is_free:
            return known
        graph = self.graph(unrolled=True)
        for span in utterances.sequences():
            labelled = span.start + np.flatnonzero(known[span] != HIDDEN)
            if not len(labelled):
                continue
            span = slice(span.start, labelled[-1] + 1)
            steps = Steps.of(utterances.opens[span], known=known[span])
            silence = np.zeros((len(steps.opens), len(self.events)))
            try:
                Chain(graph, np.ones(len(graph.sources)), self.start, steps, [silence]).best_path()
            except DeadEndError as error:
                row = span.start + error.step
                earlier = labelled[labelled < row]
                before = known[earlier[-1]] if len(earlier) else self.start
                count = row - (earlier[-1] if len(earlier) else span.start - 1)
                raise InputError(
                    f"{utterances[row].place}: the {self.name} rules do not lead from "
                    f"{'' if len(earlier) else 'the start, '}{self._shown(before)} to "
                    f"{self._shown(known[row])} in {counted(count, 'utterance')}. "
                    "Correct or remove a label, or add the move to the rules."
                ) from None
        return known

    def _shown(self, situation: int) -> str:
        return json.dumps(self.describe(situation), ensure_ascii=False)

    @cached_property
    def _numbers(self) -> dict[tuple[str, ...], int]:
        keys = [[key_of(value) for value in values] for values in self.values.values()]
        rows = self.positions[: self.start if self.is_free else None].tolist()
        return {tuple(map(list.__getitem__, keys, row)): number for number, row in enumerate(rows)}

    def number_of(self, given: Any, place: str) -> int:
        if self.is_free:
            return self._numbers.get((key_of(label_of(given, place)),), HIDDEN)
        values = self.values
        if not isinstance(given, Mapping) and len(values) == 1:
            given = dict.fromkeys(values, given)
        if not isinstance(given, Mapping) or not values.keys() <= given.keys():
            raise InputError(
                f"{place}: the situation is {quoted(str(given), 90)}. Under the {self.name} rules "
                f"it must be an object with {', '.join(values)}."
            )
        keys = tuple(key_of(given[name]) for name in values)
        if keys in self._numbers:
            return self._numbers[keys]
        for key, (name, allowed) in zip(keys, values.items(), strict=True):
            if key not in map(key_of, allowed):
                raise InputError(
                    f"{place}: {name} is {quoted(key)}. The {self.name} rules allow "
                    f"{listing(allowed)}: correct the label or the rules."
                )
        raise InputError(
            f"{place}: no moves of the {self.name} rules lead to this situation. "
            "Correct the label, or add a move."
        )


def key_of(value: Any) -> str:
    """One spelling for 2, 2.0 and "2", which tables and JSON writers do not keep apart."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def label_of(given: Any, place: str) -> Value:
    if isinstance(given, Mapping | list):
        raise InputError(
            f"{place}: the situation has parts, and without rules it must be a single label. "
            "Train with --rules baseball, or with a rules file of your own."
        )
    return given if type(given) is int else key_of(given)


def listing(values: Sequence[Value]) -> str:
    first = values[0]
    if isinstance(first, int) and list(values) == list(range(first, first + len(values))):
        return f"{values[0]} to {values[-1]}"
    return abridged(list(map(repr, values)), 12)
