"""Records with named fields, from JSON Lines, a JSON array, CSV or TSV."""

import csv
import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple

from mixgram.data.errors import InputError, excerpt, warn
from mixgram.data.files import MAX_LINE_BYTES, Block, read_lines

_JSON_SUFFIXES = (".jsonl", ".ndjson", ".json")
_TABLE_SUFFIXES = (".csv", ".tsv")
_JSON_START = re.compile(rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')
_BETWEEN_ITEMS = re.compile(r"[\s,]*")
_HEADER_SEARCH_LINES = 10


class Record(NamedTuple):
    """One row or object. Its field names are in lower case."""

    fields: dict[str, Any]
    place: str


def holds_records(suffix: str, first: Block) -> bool:
    """Whether a file is records, by its suffix or, as for standard input, by its start."""
    return suffix in _JSON_SUFFIXES + _TABLE_SUFFIXES or bool(_JSON_START.match(first.text))


def read_records(first: Block, rest: Iterable[Block], suffix: str, key: str) -> Iterator[Record]:
    """The records of a file, each of which must have the field `key`."""
    lines = read_lines(chain([first], rest))
    if suffix in _TABLE_SUFFIXES and not _JSON_START.match(first.text):
        records = _table_rows(lines, first.name, key)
    elif first.text.lstrip()[:1] == b"[":
        records = _array_items("".join(lines), first.name)
    else:
        records = _json_lines(lines, first.name)
    for record in records:
        if key not in record.fields:
            raise InputError(
                f"{record.place}: no field {key!r} among {excerpt(', '.join(record.fields))}. "
                "Add it, or name the right one with --text-column."
            )
        yield record


def _record(value: object, place: str) -> Record:
    if not isinstance(value, dict):
        raise InputError(f'{place}: a record must be an object, such as {{"text": "..."}}.')
    return Record({name.strip().lower(): field for name, field in value.items()}, place)


def _bad_json(place: str, error: Exception) -> InputError:
    cause = "nested too deeply" if isinstance(error, RecursionError) else error
    return InputError(
        f"{place}: not valid JSON ({getattr(error, 'msg', cause)}). "
        "Write one whole object on each line."
    )


def _json_lines(lines: Iterable[str], name: str) -> Iterator[Record]:
    for number, line in enumerate(lines, 1):
        if line.strip():
            place = f"{name}, line {number}"
            try:
                value = json.loads(line)
            except (ValueError, RecursionError) as error:
                raise _bad_json(place, error) from None
            yield _record(value, place)


def _array_items(text: str, name: str) -> Iterator[Record]:
    """Decodes an item at a time, so that each knows its line."""
    decoder, line, counted, end = json.JSONDecoder(), 1, 0, text.index("[") + 1
    while True:
        gap = _BETWEEN_ITEMS.match(text, end)
        start = gap.end() if gap else end
        line, counted = line + text.count("\n", counted, start), start
        if text.startswith("]", start) and not text[start + 1 :].strip():
            return
        try:
            value, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            raise _bad_json(f"{name}, line {getattr(error, 'lineno', line)}", error) from None
        yield _record(value, f"{name}, line {line}")


def _table_rows(lines: Iterator[str], name: str, key: str) -> Iterator[Record]:
    head = list(islice(lines, _HEADER_SEARCH_LINES))
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    skipped, delimiter, columns = _find_header(head, name, key)
    if columns.count(key) > 1:
        raise InputError(
            f"{name}, line {skipped}: more than one column is named {key!r}. Rename the others."
        )
    body: Iterable[str] = chain(head[skipped:], lines)
    if delimiter == "\t":
        body = _protect_bare_quotes(body, len(columns), name, skipped + 1)
    reader = csv.reader(body, delimiter=delimiter, strict=True, skipinitialspace=delimiter != "\t")
    while True:
        place = f"{name}, line {skipped + reader.line_num + 1}"
        try:
            row = next(reader, None)
        except csv.Error as error:
            raise InputError(
                f'{place}: {error}. Enclose the field in quotes, and write a quote in it as "".'
            ) from None
        if row is None:
            return
        if any(cell.strip() for cell in row[len(columns) :]):
            raise InputError(
                f"{place}: {len(row)} fields under a header of {len(columns)}. "
                f"Put quotes around a field that contains {delimiter!r}."
            )
        if any(cell.strip() for cell in row):
            yield Record(dict(zip(columns, chain(row, [""] * len(columns)), strict=False)), place)


def _find_header(head: list[str], name: str, key: str) -> tuple[int, str, list[str]]:
    """The first line that names the column `key`: its number, delimiter and column names."""
    for number, line in enumerate(head, 1):
        for delimiter in "\t,;|" if name.lower().count(".tsv") else ",;\t|":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            if key in (columns := [cell.strip().lower() for cell in cells]):
                return number, delimiter, columns
    raise InputError(
        f"{name}, line 1: no column {key!r} in the header {excerpt(''.join(head[:1]).strip())}. "
        "Add a header, or name the right column with --text-column."
    )


def _protect_bare_quotes(lines: Iterable[str], width: int, name: str, first: int) -> Iterator[str]:
    """Many TSV writers quote nothing, so a field like `"Yes," he said` is meant literally."""
    in_quotes = warned = False
    for number, (line, following) in enumerate(pairwise(chain(lines, [""])), first):
        if '"' not in line:
            yield line
            continue
        cells = line.removesuffix("\n").split("\t")
        both_are_rows = 1 < width == len(cells) == following.lstrip("\t").count("\t") + 1
        for position, cell in enumerate(cells):
            unpaired = cell.count('"') % 2 == 1
            if in_quotes or not cell.startswith('"'):
                in_quotes = in_quotes and not unpaired
            elif '"' in cell[1:].replace('""', "")[:-1]:
                cells[position] = _quoted(cell)
            elif unpaired and both_are_rows:  # reading on to the next quote would swallow rows
                cells[position] = _quoted(cell)
                if not warned:
                    warned = True
                    warn(
                        f"{name}, line {number}: a quote that is not closed on its line is read as "
                        "text. If fields span lines, save the table as CSV or JSON Lines."
                    )
            else:
                in_quotes = unpaired
        yield "\t".join(cells) + "\n"


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"'
