"""Reading a rules file. `baseball.toml` is the example, and the manual has the reference."""

import math
import os
import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from mixgram.data.io.files import PathLike, TextFile, display_name
from mixgram.models.rules.rules import MOST_MOVES, Rules, Value, key_of, listing
from mixgram.runtime.errors import InputError, quoted, warn

BUILT_IN = {"baseball": Path(__file__).with_name("baseball.toml")}
_PARTS = ("name", "keywords", "fields", "clock", "moves")
_MOVE_PARTS = ("event", "when", "set", "add", "tick")
_MOST_STATES = 100_000

_Keys = tuple[str | int, ...]  # the way to a value in the file


class _Move(NamedTuple):
    """One `[[moves]]` table of a rules file, with fields and values given by their positions."""

    event: str
    when: dict[int, list[int]]  # the values that these fields must have
    sets: dict[int, int]  # the value that each of these fields gets
    adds: dict[int, int]  # how many values each of these fields goes on by
    tick: bool  # whether the clock advances, which restarts the fields

    def after(self, state: tuple[int, ...], sizes: list[int]) -> tuple[int, ...] | None:
        """Return where this move leads from `state`, or None if it is not allowed there.

        `sizes` is how many values each field has.
        """
        if any(state[field] not in allowed for field, allowed in self.when.items()):
            return None
        values = [0] * len(state) if self.tick else state
        moved = tuple(self.sets.get(f, v + self.adds.get(f, 0)) for f, v in enumerate(values))
        return moved if all(0 <= v < size for v, size in zip(moved, sizes, strict=True)) else None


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
        self.fields, self.clock = self._fields("fields"), self._fields("clock")
        if not self.fields:
            self._refuse(("fields",), "there are no fields. Add [fields], with each one's values")
        for name in self.fields.keys() & self.clock.keys():
            self._refuse(("clock", name), f"{name!r} is also a field. Rename one")

    def rules(self) -> Rules:
        """Check the rest of the file, and return its rules over the states that can be reached."""
        name = self.parts.get("name", Path(self.path).stem)
        keywords, listed = self.parts.get("keywords", []), self.parts.get("moves")
        if not isinstance(name, str):
            self._refuse(("name",), "the name is not text. Put it in quotes")
        if not isinstance(keywords, list) or not all(_is_text(word) for word in keywords):
            self._refuse(("keywords",), 'keywords must be a list of text. Write ["one", "two"]')
        if not isinstance(listed, list) or not listed:
            self._refuse(("moves",), "there are no moves. Start each with [[moves]]")
        moves = [self._move(move, ("moves", number)) for number, move in enumerate(listed)]
        events = tuple(dict.fromkeys(move.event for move in moves))
        arcs = self._explore(moves)
        states = sorted({source for source, *_ in arcs} | {target for _, target, *_ in arcs})
        number = {state: position for position, state in enumerate(states)}
        rows = sorted((number[a], number[b], events.index(e), tick) for a, b, e, tick in arcs)
        sources, targets, kinds, ticks = np.array(rows, np.int64).T.copy()
        return Rules(
            name=name,
            fields=self.fields,
            clock=self.clock,
            events=events,
            keywords=tuple(keywords),
            states=np.array(states),
            start=0,
            sources=sources,
            targets=targets,
            kinds=kinds,
            ticks=ticks.astype(bool),
        )

    def _explore(self, moves: list[_Move]) -> set[tuple[Any, Any, str, bool]]:
        """Return (source, target, event, tick) for every move from every state that can be reached.

        A state with no way out is refused, and a move that is never allowed gets a warning.
        """
        sizes = list(map(len, self.fields.values()))
        periods = math.prod(map(len, self.clock.values()))
        waiting = [(0,) * len(sizes)]
        unused = set(range(len(moves)))
        seen = set(waiting)
        arcs = set[tuple[Any, Any, str, bool]]()
        while waiting:
            state, count = waiting.pop(), len(arcs)
            for number, move in enumerate(moves):
                if (target := move.after(state, sizes)) is not None:
                    arcs.add((state, target, move.event, move.tick))
                    unused.discard(number)
                    waiting += {target} - seen
                    seen.add(target)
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
        return arcs

    def _fields(self, part: str) -> dict[str, tuple[Value, ...]]:
        """Return the values of each field of the table `part`, which is "fields" or "clock"."""
        fields = {}
        for name, given in self._table(self.parts.get(part, {}), (part,)).items():
            if isinstance(given, dict) and given.keys() == {"from", "to"}:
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
            self._table(move.get(part, {}), (*keys, part), names) for part in ("when", "set", "add")
        )
        for name, step in adds.items():
            if type(step) is not int or name in sets:
                self._refuse(
                    (*keys, "add"), f"give {name!r} either a whole number to add, or a set"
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
            {names.index(name): step for name, step in adds.items()},
            tick,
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
