"""Reading a rules file. The built-in ones are the examples, and the manual has the reference."""

import math
import os
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from mixgram.data.io.files import PathLike, TextFile, display_name
from mixgram.models.rules.labels import key_of, listing
from mixgram.models.rules.rules import MOST_MOVES, MOST_SITUATIONS, Rules, Value
from mixgram.runtime.errors import InputError, quoted, warn

BUILT_IN = {name: Path(__file__).with_name(f"{name}.toml") for name in ("baseball", "cricket")}
_PARTS = ("name", "keywords", "typed", "fields", "clock", "moves")
_MOVE_PARTS = ("event", "when", "set", "add", "tick")
_RANGE_PARTS = ("from", "to", "total", "carry")
_MOST_STATES = 100_000
_MOST_IN_A_TOTAL, _LEAST_ROOM = 1_000_000_000, 1000  # values of a total that has no `to`

_Keys = tuple[str | int, ...]  # the way to a value in the file


class _Arc(NamedTuple):
    """A move as it is made from one state."""

    source: tuple[int, ...]
    target: tuple[int, ...]
    event: str
    tick: bool
    scored: tuple[int, ...]  # what it adds to each total


class _Move(NamedTuple):
    """One `[[moves]]` table of a rules file, with fields and values given by their positions."""

    event: str
    when: dict[int, list[int]]  # the values that these fields must have
    sets: dict[int, int]  # the value that each of these fields gets
    adds: dict[int, int]  # how many values each of these fields goes on by
    tick: bool  # whether the clock advances, which restarts the fields
    scored: tuple[int, ...]  # what it adds to each total

    def arc(self, state: tuple[int, ...], sizes: list[int], carries: dict[int, int]) -> _Arc | None:
        """Return this move as it is made from `state`, or None if it is not allowed there.

        `sizes` is how many values each field has, and `carries` the total that a field runs into.
        """
        if any(state[field] not in allowed for field, allowed in self.when.items()):
            return None
        values = [0] * len(state) if self.tick else state
        moved = [self.sets.get(f, v + self.adds.get(f, 0)) for f, v in enumerate(values)]
        scored = list(self.scored)
        for field, total in carries.items():
            if moved[field] > 0:
                rounds, moved[field] = divmod(moved[field], sizes[field])
                scored[total] += rounds
        if not all(0 <= value < size for value, size in zip(moved, sizes, strict=True)):
            return None
        return _Arc(state, tuple(moved), self.event, self.tick, tuple(scored))


def read_rules(source: PathLike, encoding: str | None = None) -> Rules:
    """Read built-in rules by their name, such as "baseball", or else a rules file by its path."""
    path = BUILT_IN.get(os.fspath(source), source)
    if not os.path.lexists(path):
        raise InputError(
            f"{path}: no such rules. Give a rules file, or one of: {', '.join(BUILT_IN)}."
        )
    return _RulesFile(TextFile.open(path, encoding).text(), path).rules()


class _RulesFile:
    """The TOML of a rules file, checked part by part so that each complaint can name its line."""

    def __init__(self, text: str, path: PathLike) -> None:
        self.lines, self.path = text.split("\n"), path
        try:
            self.parts = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            cause, _, where = str(error).partition(" (at ")
            line = found[1] if (found := re.match(r"line (\d+)", where)) else text.count("\n")
            raise InputError(
                f"{display_name(path)}, line {line}: not valid TOML ({cause}). Correct that line."
            ) from None
        self._table(self.parts, (), _PARTS)
        declared = self._table(self.parts.get("fields", {}), ("fields",))
        if not declared:
            self._refuse(("fields",), "there are no fields. Add [fields], with each one's values")
        self.counting = [name for name, given in declared.items() if _is_total(given)]
        self.fields = self._fields("fields", but=self.counting)
        self.clock = self._fields("clock")
        for name in declared.keys() & self.clock.keys():
            self._refuse(("clock", name), f"{name!r} is also a field. Rename one")
        self.totals = self._totals()

    def rules(self) -> Rules:
        """Check the rest of the file, and return its rules over the states that can be reached."""
        name = self.parts.get("name", Path(self.path).stem)
        keywords, listed = self.parts.get("keywords", []), self.parts.get("moves")
        if not isinstance(name, str):
            self._refuse(("name",), "the name is not text. Put it in quotes")
        if not isinstance(keywords, list) or not all(_is_text(word) for word in keywords):
            self._refuse(("keywords",), 'keywords must be a list of text. Write ["one", "two"]')
        if not isinstance(typed := self.parts.get("typed", False), bool):
            self._refuse(("typed",), "typed is true or false. Correct it")
        if not isinstance(listed, list) or not listed:
            self._refuse(("moves",), "there are no moves. Start each with [[moves]]")
        moves = [self._move(move, ("moves", number)) for number, move in enumerate(listed)]
        events = tuple(dict.fromkeys(move.event for move in moves))
        arcs = self._explore(moves)
        states = sorted({arc.source for arc in arcs} | {arc.target for arc in arcs})
        number = {state: position for position, state in enumerate(states)}
        rows = sorted((number[a], number[b], events.index(e), t, *s) for a, b, e, t, s in arcs)
        sources, targets, kinds, ticks, *scored = np.array(rows, np.int64).T.copy()
        return Rules(
            name=name,
            fields=self.fields,
            clock=self.clock,
            events=events,
            keywords=tuple(keywords),
            states=np.array(states, np.int64),
            start=0,
            sources=sources,
            targets=targets,
            kinds=kinds,
            ticks=ticks.astype(bool),
            totals=self.totals,
            scored=np.column_stack(scored) if scored else None,
            names=(*self.clock, *self.parts["fields"]),
            is_typed=typed,
        )

    def _explore(self, moves: list[_Move]) -> set[_Arc]:
        """Return every move from every state that can be reached.

        A state with no way out is refused, and a move that is never allowed gets a warning.
        """
        sizes = list(map(len, self.fields.values()))
        periods = math.prod(map(len, self.clock.values()))
        waiting = [(0,) * len(sizes)]
        unused = set(range(len(moves)))
        seen = set(waiting)
        carries = self._carries()
        arcs: dict[tuple[Any, ...], _Arc] = {}
        while waiting:
            state, count = waiting.pop(), len(arcs)
            for number, move in enumerate(moves):
                if (arc := move.arc(state, sizes, carries)) is not None:
                    if arcs.setdefault(arc[:-1], arc) != arc:
                        self._refuse(
                            ("moves", number),
                            f"another move of {move.event!r} differs from this one only in what it "
                            "adds to a total, so no words could tell them apart. Rename one event",
                        )
                    unused.discard(number)
                    waiting += {arc.target} - seen
                    seen.add(arc.target)
            if len(arcs) == count:
                pairs = zip(self.fields.items(), state, strict=True)
                where = ", ".join(f"{name} = {values[at]!r}" for (name, values), at in pairs)
                self._refuse(
                    ("moves", 0),
                    f"no move is allowed where {where}, so nothing could be said there. "
                    "Add one, such as a move with an event and nothing else",
                )
            if len(seen) > _MOST_STATES or len(arcs) * periods > MOST_MOVES:
                self._refuse(("fields",), "there are too many situations. Give fewer values")
        for number in sorted(unused):
            place = self._place(("moves", number))
            warn(f"{place}: this move is never allowed. Check its `when` and `add`.")
        return set(arcs.values())

    def _carries(self) -> dict[int, int]:
        """Return, by field, the total that counts how often it has started again."""
        carries = {}
        for field, name in enumerate(self.fields):
            if isinstance(given := self.parts["fields"][name], dict) and "carry" in given:
                if given["carry"] not in self.counting:
                    self._refuse(
                        ("fields", name),
                        f"{name!r} can carry only into a total. Add one, as NAME = {{ from = 0 }}",
                    )
                carries[field] = self.counting.index(given["carry"])
        return carries

    def _totals(self) -> dict[str, tuple[int, int]]:
        """Return each total's least and greatest value. Those with no `to` share the room left."""
        given = {name: self.parts["fields"][name] for name in self.counting}
        for name, parts in given.items():
            low = self._table(parts, ("fields", name), _RANGE_PARTS[:3]).get("from")
            high = parts.get("to", low)
            if not (type(low) is type(high) is int and low <= high and parts.get("total", True)):
                self._refuse(
                    ("fields", name),
                    f"the total {name!r} needs whole numbers. Write {{ from = 0 }}, "
                    "or { from = 0, to = 10, total = true }",
                )
        sizes = [*map(len, (self.clock | self.fields).values())]
        sizes += [parts["to"] + 1 - parts["from"] for parts in given.values() if "to" in parts]
        endless = sum("to" not in parts for parts in given.values())
        room = int((MOST_SITUATIONS // 2 // math.prod(sizes)) ** (1 / max(endless, 1)))
        if given and room < (_LEAST_ROOM if endless else 1):
            self._refuse(("fields",), "there are too many situations. Give the totals a small `to`")
        last = min(room, _MOST_IN_A_TOTAL) - 1
        return {n: (p["from"], p.get("to", p["from"] + last)) for n, p in given.items()}

    def _fields(self, part: str, but: Collection[str] = ()) -> dict[str, tuple[Value, ...]]:
        """Return the values of the fields of the table `part`, which is "fields" or "clock"."""
        fields, ends = {}, {"from", "to"}
        for name, given in self._table(self.parts.get(part, {}), (part,)).items():
            if name in but:
                continue
            if isinstance(given, dict) and ends <= given.keys():
                self._table(given, (part, name), _RANGE_PARTS[: 4 if part == "fields" else 2])
                low, high = given["from"], given["to"]
                if type(low) is type(high) is int and high - low < _MOST_STATES:
                    given = list(range(low, high + 1))
            values = given if isinstance(given, list) else []
            plain = values and all(type(value) is int or _is_text(value) for value in values)
            if not plain or len(set(map(key_of, values))) < len(values):
                self._refuse(
                    (part, name),
                    f"{name!r} needs distinct values, each text or a whole number. "
                    'Write ["a", "b"] or { from = 0, to = 3 }',
                )
            fields[name] = tuple(values)
        return fields

    def _move(self, move: Any, keys: _Keys) -> _Move:
        """Check one `[[moves]]` table, found at `keys`, and return it as a `_Move`."""
        if not _is_text(self._table(move, keys, _MOVE_PARTS).get("event")):
            self._refuse((*keys, "event"), 'the move has no name. Add event = "..."')
        tick = move.get("tick", False)
        if not isinstance(tick, bool) or (tick and not self.clock):
            self._refuse((*keys, "tick"), "tick is true or false, and needs a [clock]. Correct it")
        names = tuple(self.fields)
        when, sets, adds = (
            self._table(move.get(part, {}), (*keys, part), (*names, *self.totals))
            for part in ("when", "set", "add")
        )
        for name, step in adds.items():
            if type(step) is not int or name in sets:
                self._refuse(
                    (*keys, "add"), f"give {name!r} either a whole number to add, or a set"
                )
        for name, (low, high) in self.totals.items():
            if name in when or name in sets or not 0 <= adds.get(name, 0) <= high - low:
                self._refuse(
                    keys,
                    f"{name!r} is a total, so a move can only add 0 to {high - low:,} to it. "
                    "To test or set it, make it a field with `from` and `to` alone",
                )

        def position(part: str, name: str, value: Any) -> int:
            if isinstance(value, bool) or value not in self.fields[name]:
                allowed = listing(self.fields[name])
                self._refuse((*keys, part), f"{name} is never {value!r}. Choose from {allowed}")
            return self.fields[name].index(value)

        choices = {name: v if isinstance(v, list) else [v] for name, v in when.items()}
        return _Move(
            move["event"],
            {names.index(n): [position("when", n, v) for v in vs] for n, vs in choices.items()},
            {names.index(name): position("set", name, value) for name, value in sets.items()},
            {names.index(name): step for name, step in adds.items() if name in names},
            tick,
            tuple(adds.get(name, 0) for name in self.totals),
        )

    def _table(self, given: Any, keys: _Keys, known: tuple[str, ...] | None = None) -> Any:
        """Return the value found at `keys`, having checked that it is a table of `known` names."""
        if not isinstance(given, dict):
            self._refuse(keys, f"{quoted(str(given))} is not a table. Write {{ name = value }}")
        for name in given:
            if known and name not in known:
                self._refuse((*keys, name), f"{name!r} is not known here. Use: {', '.join(known)}")
        return given

    def _refuse(self, keys: _Keys, complaint: str) -> NoReturn:
        raise InputError(f"{self._place(keys)}: {complaint}.")

    def _place(self, keys: _Keys) -> str:
        """Return "file, line N" for the value at `keys`.

        TOML parsers keep no lines, so each key is looked for in turn, from where the last was.
        """
        line = 0
        headers = [n for n, text in enumerate(self.lines) if text.lstrip()[:2] == "[["]
        end = len(self.lines)
        for key in keys:
            if isinstance(key, int):
                line, end = [*headers, end][key : key + 2] if key < len(headers) else (line, end)
            else:
                pattern = re.compile(rf"^([^#]*[\[{{,.])?\s*[\"']?{re.escape(key)}[\"']?\s*[=\].]")
                line = next((n for n in range(line, end) if pattern.search(self.lines[n])), line)
        return f"{display_name(self.path)}, line {line + 1}"


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _is_total(given: Any) -> bool:
    """Whether a field, as the file gives it, only counts up."""
    return isinstance(given, dict) and ("to" not in given or given.get("total", False) is not False)
