"""Choosing documents by label and by date."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self, TypeAlias

from mixgram.data.corpus import Document
from mixgram.data.errors import InputError, excerpt

Day: TypeAlias = str | datetime.date

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_YEAR, _DAY = r"(?P<year>\d{4})", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH_NAME = rf"(?P<month>{_MONTHS.replace(' ', '|')})[a-z]*\.?"
_SPELLINGS = [
    re.compile(rf"(?:[a-z]{{3,9}},? )?{pattern}(?:[T ,].*)?", re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}[-/.年](?P<month>\d\d?)[-/.月]{_DAY}日?",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_DAY}[- ]{_MONTH_NAME},?[- ]{_YEAR}",
        rf"{_MONTH_NAME} {_DAY},? {_YEAR}",
    )
]


def parse_day(value: Day | None, place: str) -> datetime.date:
    """The calendar day as written, whatever the time and zone. 01/02/2024 is never guessed."""
    if value is None:
        raise InputError(f"{place}: there is no date to choose by. Give each record a 'date'.")
    for pattern in _SPELLINGS:
        if found := pattern.fullmatch(str(value).strip()):
            month = found["month"].lower()
            number = int(month) if month.isdigit() else _MONTHS.split().index(month) + 1
            try:
                return datetime.date(int(found["year"]), number, int(found["day"]))
            except ValueError:
                break
    raise InputError(
        f"{place}: the date {excerpt(str(value))} is unreadable or ambiguous. "
        "Write it year first, as in 2024-01-31."
    )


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
        labels = [label] if isinstance(label, str | int) else label or []
        first = None if since is None else parse_day(since, "--since")
        last = None if until is None else parse_day(until, "--until")
        return cls(frozenset(map(str, labels)), first, last)

    def __bool__(self) -> bool:
        return bool(self.labels or self.since or self.until)

    def admits(self, document: Document) -> bool:
        if self.labels and document.label not in self.labels:
            return False
        if not (self.since or self.until):
            return True
        day = day_of(document)
        return (self.since or day) <= day <= (self.until or day)

    def empty(self, name: str, passed_over: list[Document]) -> InputError:
        """The error for a selection of nothing, with what there was to choose from."""
        labels = {document.label for document in passed_over if document.label is not None}
        if self.labels and not self.labels & labels:
            present = f"Its labels are {excerpt(', '.join(sorted(labels)), 200)}."
            remedy = present if labels else "Give its records a 'label'."
        else:
            wanted = (d for d in passed_over if not self.labels or d.label in self.labels)
            days = sorted(map(day_of, wanted)) if self.since or self.until else []
            remedy = f"Its dates run from {days[0]} to {days[-1]}." if days else "Choose others."
        return InputError(
            f"{name}: the selection is empty, as no text has that label and date. {remedy}"
        )
