"""Results in a notebook: as data frames, and as HTML in which users' text stays text.

The HTML has no style sheet, which would leak into the notebook.
"""

import html
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

from mixgram.runtime.display import counted, printable

_MOST_ROWS = 24
_ALIGNMENTS = {
    ("th", "<"): "left",
    ("td", "<"): "left",
    ("th", ">"): "right",
    ("td", ">"): "right; white-space: nowrap",
}
_NO_MATHS = "tex2jax_ignore mathjax_ignore"  # or Jupyter would take a user's $x$ for a formula


class Tabular:
    """A result that is a table. A subclass writes `_records`, and gets a frame and an HTML form."""

    _index: ClassVar[tuple[str, ...]] = ()  # the leading columns, which name a row

    def to_dataframe(self) -> Any:
        """Return the result as a `pandas.DataFrame`."""
        return data_frame(self._records(), self._index)

    def _records(self) -> Sequence[Mapping[str, Any]]:
        """Return the table's rows, as values by column."""
        raise NotImplementedError

    def _caption(self) -> str:
        """Return what to say above the table."""
        return ""

    def _repr_html_(self) -> str:
        return cell(paragraph(self._caption()), table_of(self._records()))


def data_frame(records: Iterable[Mapping[str, Any]], index: Sequence[str] = ()) -> Any:
    """Return records as a data frame, with the columns named by `index` as its index."""
    import pandas as pd  # it is slow to load

    frame = pd.DataFrame(list(records))
    return frame.set_index(list(index)) if index and len(frame) else frame


def flattened(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield a record's strings and numbers, each with its column's name, such as `outer.inner`."""
    for key, value in record.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        elif isinstance(value, str) or (isinstance(value, int | float) and not math.isnan(value)):
            yield prefix + key, value


def cell(*parts: str) -> str:
    """Return the HTML of a notebook's cell, from parts that are HTML already."""
    return f'<div class="{_NO_MATHS}">{"".join(parts)}</div>'


def paragraph(text: str, lead: str = "") -> str:
    """Return text as a paragraph of HTML, after a bold `lead`. Nothing gives nothing."""
    opening = f"<strong>{escaped(lead)}</strong> " if lead else ""
    return f"<p>{opening}{escaped(text)}</p>" if text or lead else ""


def table_of(records: Sequence[Mapping[str, Any]]) -> str:
    """Return the first records as a table of HTML, without any column that is empty."""
    some = records[:_MOST_ROWS]
    columns = list(dict.fromkeys(c for record in some for c in record))
    columns = [c for c in columns if any(shown(record.get(c)) for record in some)]
    found = table([c.replace("_", " ") for c in columns], [list(map(r.get, columns)) for r in some])
    rest = len(records) - len(some)
    return found + paragraph(f"to_dataframe() has {counted(rest, 'more row')}." if rest else "")


def table(headings: Sequence[Any], rows: Sequence[Sequence[Any]], sides: str = "") -> str:
    """Return rows as a table of HTML.

    `sides` has < (left) or > (right) for each column. By default only numbers are set right.
    """
    if not rows:
        return ""
    columns = zip(*rows, strict=True)
    sides = sides or "".join("<>"[any(isinstance(v, int | float) for v in c)] for c in columns)

    def line(tag: str, values: Sequence[Any]) -> str:
        cells = (
            f'<{tag} style="text-align: {_ALIGNMENTS[tag, side]}">'
            f"<bdi>{escaped(shown(value))}</bdi></{tag}>"
            for value, side in zip(values, sides, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>\n"

    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', headings)}</thead><tbody>{body}</tbody></table>"


def shown(value: Any) -> str:
    """Write a value for a table's cell: a number to about four figures, None or NaN as blank."""
    if value is None or isinstance(value, bool):
        return {None: "", True: "yes", False: "no"}[value]
    if isinstance(value, float):
        return "" if math.isnan(value) else format(value, ".4g" if abs(value) < 1000 else ",.1f")
    if isinstance(value, list):
        return " ".join(map(shown, value))
    return f"{value:,}" if isinstance(value, int) else str(value)


def escaped(text: str) -> str:
    """Return text as HTML, with its control characters spelled out."""
    return html.escape(printable(text).encode(errors="backslashreplace").decode())
