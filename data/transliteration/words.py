"""Words to transliterate, from files, pipes or Python."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

from mixgram.data.formats.pairs import NEWS
from mixgram.data.formats.recognition import TEXT, recognise
from mixgram.data.io.files import PathLike, Paths, TextFile, list_files, open_all, read_lines
from mixgram.data.io.objects import items_of
from mixgram.data.io.records import Record, checked_text, records_in
from mixgram.data.transliteration import news
from mixgram.runtime.errors import InputError, quoted, warn


def word_batches(
    path: PathLike | Paths, *, encoding: str | None = None, source_column: str | None = None
) -> Iterator[list[tuple[str, str]]]:
    """Yield batches of words with their places: a line each, a table's column, or NEWS XML's
    sources.

    A batch of lines is some megabytes of a file, or what a pipe has delivered so far. A table or
    XML file is one batch.
    """
    paths = list_files(path)
    is_live = not all(map(os.path.isfile, paths))
    for file in open_all(paths, encoding, is_live):
        if source_column is not None:
            records = records_in(file, "source", columns={"source": source_column})
            yield [(record.text("source").strip(), record.place) for record in records]
        elif recognise(file, [NEWS], TEXT) is NEWS:
            yield [(source, place) for source, _, place in news.read_names(file)]
        else:
            yield from _line_batches(file)


def words_of(source: Any, role: str) -> list[str]:
    """Return the words in a list of strings, or in a frame's column that is `role` or its
    only one.
    """
    expected = f"Give words as a list of strings, such as ['gale'], not {quoted(repr(source))}."
    words = []
    for item, place in items_of(source, expected):
        word = _cell(Record.of(item, place), role) if isinstance(item, Mapping) else item
        if not isinstance(word, str):
            raise InputError(f"{place} is {quoted(repr(word))}. Give words as a list of strings.")
        words.append(" ".join(checked_text(word, place).split()))
    return words


def _cell(row: Record, role: str) -> Any:
    """Return a row's field that is named `role`, or else its only field."""
    if role in row.fields:
        return row.fields[role]
    if len(row.fields) != 1:
        raise InputError(
            f"{row.place}: no column {role!r} among {quoted(', '.join(row.fields))}. "
            "Give the one column that holds the words."
        )
    return next(iter(row.fields.values()))


def _line_batches(file: TextFile) -> Iterator[list[tuple[str, str]]]:
    """Yield the words and places in each block of a file. A line's word ends at its first tab."""
    has_warned = False
    for block in file.blocks():
        lines = enumerate(map(str.strip, read_lines([block])), block.line)
        rows = [(line, f"{file.name}, line {number}") for number, line in lines if line]
        if not has_warned and (place := next((at for line, at in rows if "\t" in line), None)):
            has_warned = True
            warn(
                f"{place}: a tab. Only what comes before a line's first tab is transliterated. "
                "If the table has a header, name a column with --source-column."
            )
        yield [(line.split("\t")[0].strip(), place) for line, place in rows]
