"""Choosing documents by label and by date."""

import datetime
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Self, TypeAlias

from mixgram.data.corpus import Document
from mixgram.data.io.records import Record
from mixgram.data.text.lookalikes import loosely
from mixgram.runtime.display import counted
from mixgram.runtime.errors import InputError, quoted, warn

Day: TypeAlias = str | datetime.date

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_YEAR, _DAY = r"(?P<year>\d{4})", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH_NAME = rf"(?P<month>{_MONTHS.replace(' ', '|')})[a-z]*\.?"
_SPELLINGS = [
    re.compile(rf"(?:[a-z]{{3,9}},? )?{pattern}(?:[T ,].*)?", re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}[-/.年년] ?(?P<month>\d\d?)[-/.月월] ?{_DAY}[日일.]?",
        rf"{_YEAR}[- ]{_MONTH_NAME}[- ]{_DAY}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_DAY}\.?[-/ ]?{_MONTH_NAME},?[-/ ]?{_YEAR}",
        rf"{_MONTH_NAME} {_DAY},?(?: [\d:]{{8}}(?: \S+)?)? {_YEAR}",
        rf"{_DAY}\. ?(?P<month>\d\d?)\. ?{_YEAR}",  # those who write dots put the day first
    )
]
_YEAR_LAST = re.compile(rf"(\d\d?)[-/](\d\d?)[-/]{_YEAR}([T ,].*)?")
_UNIX_TIME = re.compile(r"(\d{10})(\d{3}|\.\d+)?")
_MOST_UNDECIDED = 100_000


def parse_day(value: Day | None, place: str) -> datetime.date:
    """The calendar day as written, whatever the time and zone. 01/02/2024 is never guessed."""
    if value is None:
        raise InputError(
            f"{place}: there is no date to choose by. "
            "Give each record a 'date', or name its column with --date-column."
        )
    text = str(value).strip()
    if seconds := _UNIX_TIME.fullmatch(text):
        return datetime.datetime.fromtimestamp(int(seconds[1]), datetime.UTC).date()
    for pattern in _SPELLINGS:
        if found := pattern.fullmatch(_year_first(text, _day_comes_first(text))):
            month = found["month"].lower()
            number = int(month) if month.isdigit() else _MONTHS.split().index(month) + 1
            try:
                return datetime.date(int(found["year"]), number, int(found["day"]))
            except ValueError:
                break
    raise InputError(
        f"{place}: the date {quoted(str(value))} is unreadable or ambiguous. "
        "Write it year first, as in 2024-01-31."
    )


def _day_comes_first(text: str | None) -> bool | None:
    """Where a date such as 31/01/2024 shows it."""
    if (found := _YEAR_LAST.fullmatch(text or "")) and max(int(found[1]), int(found[2])) > 12:
        return int(found[1]) > 12
    return None


def _year_first(text: str, day_first: bool | None) -> str:
    found = _YEAR_LAST.fullmatch(text)
    if not found or (day_first is None and int(found[1]) != int(found[2])):
        return text
    day, month = (found[1], found[2]) if day_first else (found[2], found[1])
    return f"{found[3]}-{month:0>2}-{day:0>2}{found[4] or ''}"


def with_settled_dates(records: Iterable[Record]) -> Iterator[Record]:
    """A file's 01/02/2024 is read in the order that its first date like 31/01/2024 shows."""
    day_first = None
    waiting: list[Record] = []
    for record in records:
        date = record.fields.get("date")
        if isinstance(date, str) and _YEAR_LAST.fullmatch(date := date.strip()):
            day_first = _day_comes_first(date) if day_first is None else day_first
        elif not waiting:
            yield record
            continue
        waiting.append(record)
        if day_first is not None or len(waiting) > _MOST_UNDECIDED:
            yield from (_redated(each, day_first) for each in waiting)
            waiting = []
    yield from waiting


def _redated(record: Record, day_first: bool | None) -> Record:
    if isinstance(date := record.fields.get("date"), str):
        return record._replace(
            fields=record.fields | {"date": _year_first(date.strip(), day_first)}
        )
    return record


def day_of(document: Document) -> datetime.date:
    return parse_day(document.date, document.place)


@dataclass(frozen=True)
class Selection:
    """Documents with any of these labels, from `since` to `until`, both days included."""

    labels: frozenset[str] = frozenset()
    since: datetime.date | None = None
    until: datetime.date | None = None

    @classmethod
    def of(cls, label: str | Iterable[str] | None, since: Day | None, until: Day | None) -> Self:
        labels = [label] if isinstance(label, str | Number) else [] if label is None else label
        first = None if since is None else parse_day(since, "--since")
        last = None if until is None else parse_day(until, "--until")
        return cls(frozenset(map(str, labels)), first, last)

    def __bool__(self) -> bool:
        return bool(self.labels or self.since or self.until)

    def admits(self, document: Document) -> bool:
        if self.labels and not self._wants(document.label):
            return False
        if not (self.since or self.until):
            return True
        day = day_of(document)
        return (self.since or day) <= day <= (self.until or day)

    def _wants(self, label: str | None) -> bool:
        """A label that is the number 1.0 is read as "1", and may be asked for in either way."""
        return label in self.labels or f"{label}.0" in self.labels

    def warn_of_labels(self, name: str, present: Mapping[str | None, int]) -> None:
        """Of labels that nothing has, and of documents that are left out by a label's spelling.

        Args:
            present: How many documents of the source have each label.
        """
        absent = [w for w in self.labels if not {w, w.removesuffix(".0")} & present.keys()]
        if absent:
            listed = " or ".join(map(quoted, sorted(absent)))
            warn(f"{name} has no document with the label {listed}.")
        wanted = {loosely(label): label for label in sorted(self.labels)}
        for label, count in present.items():
            if label and not self._wants(label) and (near := wanted.get(loosely(label))):
                warn(
                    f"{name}: the label {quoted(label)}, of {counted(count, 'document')}, is not "
                    f"{quoted(near)} and is left out. To read it too, give it as another --label."
                )

    def empty(self, name: str, passed_over: list[Document]) -> InputError:
        """The error for a selection of nothing, with what there was to choose from."""
        labels = {document.label for document in passed_over if document.label is not None}
        if self.labels and not self.labels & labels:
            present = f"Its labels are {quoted(', '.join(sorted(labels)), 200)}."
            remedy = present if labels else "Give its records a 'label', or give --label-column."
        else:
            wanted = (d for d in passed_over if not self.labels or d.label in self.labels)
            days = sorted(map(day_of, wanted)) if self.since or self.until else []
            remedy = f"Its dates run from {days[0]} to {days[-1]}." if days else "Choose others."
        return InputError(
            f"{name}: the selection is empty, as no text has that label and date. {remedy}"
        )
