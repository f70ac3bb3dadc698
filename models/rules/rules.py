"""The situations that exist, and the moves between them."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from mixgram.data.speech.utterances import Utterances
from mixgram.models.core.chain import HIDDEN, Chain, DeadEndError, Graph, Steps
from mixgram.runtime.arrays import Flags, Ints
from mixgram.runtime.display import abridged, counted
from mixgram.runtime.errors import InputError, check_stored, quoted

Value: TypeAlias = str | int
MOST_LABELS = 1000
MOST_MOVES = 2_000_000


class Unrolled(NamedTuple):
    """The moves between situations: each move between states, once for each period of the clock."""

    sources: Ints  # situations, in ascending order
    targets: Ints
    moves: Ints  # which move between states each one is


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Rules:
    """Which situations exist, and which moves lead from one to another.

    A situation is a state, which the moves change, and a period of a clock, which they advance.
    Probabilities depend on the state alone, so all innings share what is learnt. Situations are
    numbered `period * len(states) + state`.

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

    @property
    def values(self) -> dict[str, tuple[Value, ...]]:
        """The values that each field of a situation can take, with the clock's fields first."""
        return self.clock | self.fields

    @cached_property
    def positions(self) -> Ints:
        """[situation, field] The position of the situation's value in each of `values`."""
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
        sources, targets, _ = self.unrolled
        return target in targets[slice(*np.searchsorted(sources, [source, source + 1]))]

    def describe(self, situation: int) -> Any:
        """Return a situation as records have it: a label if there is one field, or else a dict."""
        pairs = zip(self.values.items(), self.positions[situation].tolist(), strict=True)
        described = {name: values[position] for (name, values), position in pairs}
        return described if len(described) > 1 else next(iter(described.values()))

    def name_of(self, move: int) -> str:
        """Name a move by its event and the values of the fields before it: "ball at 0 2 1"."""
        values = map(tuple.__getitem__, self.fields.values(), self.states[self.sources[move]])
        return f"{self.events[self.kinds[move]]} at {' '.join(map(str, values))}"

    def situations(self, utterances: Utterances) -> Ints:
        """Return the number of each utterance's situation.

        It is `HIDDEN` if the utterance has no label or, under free rules, one that they do not
        have.
        """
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
        """Return the number of each utterance's situation, or `HIDDEN`, having checked their order.

        Raises an `InputError` at the first label that no allowed moves reach from the one before,
        with one move for each utterance between them.
        """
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
        """Each situation's number, by the `key_of` spellings of its values."""
        keys = [[key_of(value) for value in values] for values in self.values.values()]
        rows = self.positions[: self.start if self.is_free else None].tolist()
        return {tuple(map(list.__getitem__, keys, row)): number for number, row in enumerate(rows)}

    def number_of(self, given: Any, place: str) -> int:
        """Return the number of a situation as a record gives it. `place` is cited in errors.

        An unknown label is `HIDDEN` under free rules, and otherwise an `InputError`.
        """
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
    """Return one spelling for 2, 2.0 and "2", which tables and JSON writers do not keep apart."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def label_of(given: Any, place: str) -> Value:
    """Return a record's situation as one label, refusing one with parts. Errors cite `place`."""
    if isinstance(given, Mapping | list):
        raise InputError(
            f"{place}: the situation has parts, and without rules it must be a single label. "
            "Train with --rules baseball, or with a rules file of your own."
        )
    return given if type(given) is int else key_of(given)


def listing(values: Sequence[Value]) -> str:
    """Spell a field's values for a message: as a range if they are consecutive numbers."""
    first = values[0]
    if isinstance(first, int) and list(values) == list(range(first, first + len(values))):
        return f"{values[0]} to {values[-1]}"
    return abridged(list(map(repr, values)), 12)
