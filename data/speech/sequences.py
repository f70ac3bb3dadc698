"""Noticing records that divide into sequences by a column that nobody named as such."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, Protocol, TypeVar

from mixgram.runtime.errors import quoted, warn

_SEQUENCE_NAME = re.compile(
    r"(conv(o|ersation)?|dial(og(ue)?)?|game|match|session|recording|call|chat|thread|meeting"
    r"|episode|interview|seq(uence)?|doc(ument)?|chapter)[ _.-]?(id|idx|no|num|number|name)?"
)
#: Columns that have a use, or that change along one sequence as a matter of course.
_OTHER_NAME = re.compile(
    r"text|hypotheses|reference|speaker|situation|pitch"
    r"|(.*[ _])?(time|stamp|start|end|turn|inning)s?"
)
_SHORTEST_MEAN_RUN = 3


class SequenceMember(Protocol):
    """An utterance or an N-best list: its place, its sequence and the fields of its record."""

    @property
    def place(self) -> str: ...
    @property
    def sequence(self) -> str | None: ...
    @property
    def fields(self) -> Mapping[str, Any]: ...


Member = TypeVar("Member", bound=SequenceMember)


def warn_of_unnamed_sequences(rows: Sequence[SequenceMember]) -> None:
    """Warn if what is read as one sequence has a column that seems to divide it into several."""
    for _, group in groupby(rows, lambda row: row.sequence):
        run = list(group)
        if run[0].fields.get("sequence") is not None:
            return
        for name in sorted(run[0].fields, key=lambda name: not _SEQUENCE_NAME.fullmatch(name)):
            if _divides(name, run):
                _warn(run[0].place, name)
                return


def noticing_sequences(rows: Iterable[Member]) -> Iterator[Member]:
    """Yield a stream's rows, and warn once if a column such as `call_id` changes within one
    sequence.

    A stream's later values cannot be seen, so its columns are judged by their names alone.
    """
    rows = iter(rows)
    watched: dict[str, Any] | None = None
    for row in rows:
        if watched is None:
            watched = {k: v for k, v in row.fields.items() if _SEQUENCE_NAME.fullmatch(k)}
        moved = [name for name, value in watched.items() if row.fields.get(name) != value]
        if moved and row.sequence is None:
            _warn(row.place, moved[0])
            watched = {}
        yield row


def _divides(name: str, rows: list[SequenceMember]) -> bool:
    """Return whether the column `name` seems to mark sequences: by its name, or by its runs of
    values.
    """
    if _OTHER_NAME.fullmatch(name):
        return False
    values = [row.fields.get(name) for row in rows]
    if not all(isinstance(value, str | int | float) for value in values):
        return False
    distinct = len(set(values))
    if distinct < 2 or _has_a_role(values, rows):
        return False
    if _SEQUENCE_NAME.fullmatch(name):
        return True
    runs = sum(1 for _ in groupby(values))
    return runs == distinct and len(values) >= _SHORTEST_MEAN_RUN * runs


def _has_a_role(values: list[Any], rows: list[SequenceMember]) -> bool:
    """Return whether a column with these values is already the rows' text, speaker or situation."""
    return any(
        all(row.fields.get(role) == value for row, value in zip(rows, values, strict=True))
        for role in ("text", "speaker", "situation")
    )


def _warn(place: str, column: str) -> None:
    warn(
        f"{place}: with no 'sequence', the utterances are read as one, though their column "
        f"{quoted(column)} seems to divide them. If it does, name it with --sequence-column."
    )
