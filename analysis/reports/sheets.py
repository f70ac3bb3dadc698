"""Tables and figures in words, written once for the terminal and the page alike."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

from mixgram.runtime import notebooks
from mixgram.runtime.display import aligned, printable

_LINE = 100
_WORDY = ("objective", "parameters", "against")  # columns that are set to the left


class Sheet(NamedTuple):
    """A table whose cells are already text.

    Attributes:
        corner: The heading over the rows' names.
        headings: The headings of the other columns.
        rows: Each row's name and cells.
    """

    corner: str
    headings: list[str]
    rows: list[tuple[str, list[str]]]

    @classmethod
    def of(cls, corner: str, rows: Iterable[tuple[str, Mapping[str, str]]]) -> Self:
        """Build a sheet from named rows of cells by heading, leaving out any empty column."""
        rows = list(rows)
        every = dict.fromkeys(heading for _, cells in rows for heading in cells)
        headings = [heading for heading in every if any(cells.get(heading) for _, cells in rows)]
        return cls(corner, headings, [(n, [c.get(h, "") for h in headings]) for n, c in rows])

    @property
    def sides(self) -> str:
        """The alignment of each column: "<" for words and ">" for figures."""
        return "".join("<" if heading in _WORDY else ">" for heading in self.headings)

    def html(self) -> str:
        """Return the table for a notebook."""
        rows = [[name, *cells] for name, cells in self.rows]
        return notebooks.table([self.corner, *self.headings], rows, "<" + self.sides)

    def __str__(self) -> str:
        """Lay the table out for a terminal, where a heading of several words takes two lines."""
        if not self.rows:
            return ""
        headings = [heading.rpartition(" ")[::2] for heading in (self.corner, *self.headings)]
        body = [[name, *cells] for name, cells in self.rows]
        return aligned([*zip(*headings, strict=True), *body], "<" + self.sides).lstrip("\n")


def wrapped(text: str, first: str = "", indent: str = "") -> str:
    """Wrap text for a terminal, keeping each "a ± b" on one line.

    The first line begins with `first`, and the others with `indent`.
    """
    lines = textwrap.wrap(
        printable(text).replace(" ± ", "\0±\0"),
        _LINE,
        initial_indent=first,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )
    return "\n".join(lines).replace("\0", " ")


def show_share(share: float) -> str:
    """Write a share as a percentage, with a decimal if it is below 10% or above 99%."""
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"
