"""Reading the situations that records give, whole or in part, and checking them against rules."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from mixgram.data.speech.utterances import Utterance, Utterances
from mixgram.models.core.chain import HIDDEN, Chain, DeadEndError, Steps
from mixgram.models.rules.rules import Rules, Value
from mixgram.runtime.arrays import Ints
from mixgram.runtime.display import abridged, counted
from mixgram.runtime.errors import InputError, quoted, warn

#: Pandas writes 3.0 for 3 in a column with gaps, which is what a scoreboard now and then makes.
_WHOLE_NUMBER = re.compile(r"(-?[0-9]{1,18})(\.0*)?")


class LabelReader:
    """Turns the situations of records into the numbers and positions that some rules give them."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self._positions = {
            name: {key_of(value): position for position, value in enumerate(values)}
            for name, values in (rules.clock | rules.fields).items()
        }
        rows = rules.positions[: rules.start if rules.is_free else None].tolist()
        self._listed = {tuple(row): number for number, row in enumerate(rows)}
        self._units = rules.numbering.units.tolist()
        self._ignored, self._lacked = set[str](), set[str]()

    def situations(self, utterances: Utterances) -> Ints:
        """Return the number of each utterance's situation.

        It is `HIDDEN` if the utterance has no label or, under free rules, one that they lack.
        """
        numbers = np.full(len(utterances), HIDDEN)
        for row, utterance in enumerate(utterances):
            given = self._given(utterance)
            is_part = utterance.situation is None and len(given or ()) < len(self.rules.parts)
            if given is not None and not is_part:
                numbers[row] = self.number_of(given, utterance.place)
        return numbers

    def lawful_situations(self, utterances: Utterances) -> Ints:
        """Return the number of each utterance's situation, or `HIDDEN`, having checked their order.

        Raises an `InputError` at the first label that no allowed moves reach from the one before,
        with one move for each utterance between them.
        """
        rules, known = self.rules, self.situations(utterances)
        if rules.is_free:
            return known
        graph = rules.graph(unrolled=True)
        is_stuck: Any = rules.barred_events(known, utterances.opens).all(axis=1)
        for span in utterances.sequences():
            if not len(labelled := np.flatnonzero(known[span] != HIDDEN)):
                continue
            span = slice(span.start, span.start + labelled[-1] + 1)
            faults = [*np.flatnonzero(is_stuck[span]), *self._leaps(known[span], labelled)]
            steps = Steps.of(utterances.opens[span], known=rules.listed(known[span]))
            silence = np.zeros((len(steps.opens), len(rules.events)))
            try:
                Chain(graph, np.ones(len(graph.sources)), rules.start, steps, [silence]).best_path()
            except DeadEndError as error:
                faults.append(error.step)
            if faults:
                self._refuse_order(utterances[span], known[span], min(faults))
        return known

    def known_parts(self, utterances: Sequence[Utterance], quietly: bool = False) -> Ints:
        """Return [utterance, part] the position of each value that is given, and else `HIDDEN`.

        A situation that the rules do not have is left out, with a warning unless `quietly`.
        """
        rules = self.rules
        known = np.full((len(utterances), len(rules.parts)), HIDDEN)
        for row, utterance in enumerate(utterances):
            if (given := self._given(utterance)) is None:
                continue
            place = utterance.place
            if rules.is_free:
                known[row] = self.number_of(given, place)
                exists = known[row, 0] != HIDDEN
            else:
                parts = given if isinstance(given, Mapping) else dict.fromkeys(rules.parts, given)
                known[row] = self._positions_of(parts, place)
                if not quietly:
                    self._warn_of_other_names(parts, place)
                fields = known[row, : rules.positions.shape[1]]
                exists = tuple(fields.tolist()) in self._listed or bool(
                    ((rules.positions == fields) | (fields == HIDDEN)).all(axis=1).any()
                )
            if not exists:
                known[row] = HIDDEN
                if not quietly:
                    self._warn_of_lacking(given, place)
        return known

    def number_of(self, given: Any, place: str) -> int:
        """Return the number of a whole situation as a record gives it. `place` is cited in errors.

        An unknown label is `HIDDEN` under free rules, and otherwise an `InputError`.
        """
        rules = self.rules
        if rules.is_free:
            return self._positions["label"].get(key_of(label_of(given, place)), HIDDEN)
        if not isinstance(given, Mapping) and len(rules.parts) == 1:
            given = dict.fromkeys(rules.parts, given)
        if not isinstance(given, Mapping) or HIDDEN in (at := self._positions_of(given, place)):
            self._refuse_shape(given, place, "")
        fields = len(self._positions)
        if (state := self._listed.get(tuple(at[:fields]))) is None:
            raise InputError(
                f"{place}: no moves of the {rules.name} rules lead to this situation. "
                "Correct the label, or add a move."
            )
        return state + sum(map(int.__mul__, at[fields:], self._units))

    def _given(self, utterance: Utterance) -> Any:
        """Return a record's situation, or None. A table may have a column for each part."""
        given, rules = utterance.situation, self.rules
        if rules.is_free:
            return given
        if given is None:
            return {n: v for n in rules.parts if _is_given(v := utterance.fields.get(n))} or None
        if not isinstance(given, Mapping) and len(rules.parts) > 1:
            holders = (
                f" Its field {quoted(name)} is one: use that, with --situation-column."
                for name, value in utterance.fields.items()
                if isinstance(value, Mapping) and rules.parts.keys() <= value.keys()
            )
            self._refuse_shape(given, utterance.place, next(holders, ""))
        return given

    def _warn_of_lacking(self, given: Any, place: str) -> None:
        """Warn, once for each, of a situation that the rules do not have."""
        if (name := given if isinstance(given, str) else shown(given)) not in self._lacked:
            self._lacked.add(name)
            warn(
                f"{place}: the model has no situation {quoted(name, 90)}, so it is taken as "
                "unknown, here and in any later row. Correct it."
            )

    def _warn_of_other_names(self, given: Mapping[str, Any], place: str) -> None:
        """Warn, once for each, of the names in a situation that are no part of the rules."""
        rules = self.rules
        for name in sorted(given.keys() - rules.parts.keys() - self._ignored, key=str):
            self._ignored.add(name)
            warn(
                f"{place}: the {rules.name} rules have no {quoted(str(name))}, so it is ignored. "
                f"They have {', '.join(rules.names or rules.parts)}."
            )

    def _positions_of(self, given: Mapping[str, Any], place: str) -> list[int]:
        """Return the position of each part's value, or `HIDDEN` for a part that is not given."""
        values = ((name, given.get(name)) for name in self.rules.parts)
        return [self._position(n, v, place) if _is_given(v) else HIDDEN for n, v in values]

    def _position(self, name: str, value: Any, place: str) -> int:
        """Return a value's position among those of one part."""
        allowed, listed = self.rules.parts[name], self._positions.get(name, {})
        if type(value) is int and value in allowed and not listed:
            return allowed.index(value)
        if (key := key_of(value)) in listed:
            return listed[key]
        if (number := _WHOLE_NUMBER.fullmatch(key)) and int(number[1]) in allowed:
            return allowed.index(int(number[1]))
        raise InputError(
            f"{place}: {name} is {quoted(key)}. The {self.rules.name} rules allow "
            f"{listing(allowed)}: correct the label or the rules."
        )

    def _leaps(self, known: Ints, labelled: Ints) -> Iterator[int]:
        """Yield a sequence's `labelled` rows at which a total has fallen, or risen too fast."""
        gains = np.diff(self.rules.numbering.totals(known[labelled]), axis=0, prepend=0)
        most = np.diff(labelled, prepend=-1)[:, None] * self.rules.adds.max(axis=0)
        yield from labelled[((gains < 0) | (gains > most)).any(axis=1)]

    def _refuse_shape(self, given: Any, place: str, remedy: str) -> NoReturn:
        rules = self.rules
        raise InputError(
            f"{place}: the situation is {quoted(str(given), 90)}. Under the {rules.name} rules "
            f"it must be an object with {', '.join(rules.names or rules.parts)}.{remedy}"
        )

    def _refuse_order(self, sequence: Sequence[Utterance], known: Ints, row: int) -> NoReturn:
        """Say that no moves lead to the label at this row of a sequence."""
        rules, last = self.rules, max(np.flatnonzero(known[:row] != HIDDEN), default=-1)
        before = shown(rules.describe(rules.start if last < 0 else known[last]))
        raise InputError(
            f"{sequence[row].place}: the {rules.name} rules do not lead from "
            f"{'the start, ' * bool(last < 0)}{before} to {shown(rules.describe(known[row]))} in "
            f"{counted(int(row - last), 'utterance')}. "
            "Correct or remove a label, or add the move to the rules."
        ) from None


def shown(situation: Any) -> str:
    """Spell a situation for a message, as JSON has it."""
    return json.dumps(situation, ensure_ascii=False, default=str)


def key_of(value: Any) -> str:
    """Return one spelling for 2, 2.0 and "2", which tables and JSON writers do not keep apart."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def label_of(given: Any, place: str) -> Value:
    """Return a record's situation as one label, refusing one with parts. Errors cite `place`."""
    if isinstance(given, Mapping | list):
        raise InputError(
            f"{place}: the situation has parts, and without rules it must be a single label. "
            "Train with --rules baseball or cricket, or with a rules file of your own."
        )
    return given if type(given) is int else key_of(given)


def listing(values: Sequence[Value]) -> str:
    """Spell a field's values for a message: as a range if they are consecutive numbers."""
    first = values[0]
    if isinstance(values, range) or (
        isinstance(first, int) and list(values) == list(range(first, first + len(values)))
    ):
        return f"{values[0]} to {values[-1]}"
    return abridged(list(map(repr, values)), 12)


def _is_given(value: Any) -> bool:
    """Whether a record or a table's cell has a value. NaN is the one that differs from itself."""
    return value is not None and value != "" and value == value
