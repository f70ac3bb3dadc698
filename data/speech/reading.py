"""Reading utterances: records, a recogniser's lists, or plain lines."""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, TypeAlias

from mixgram.data.errors import InputError, warn
from mixgram.data.io import tables
from mixgram.data.io.files import PathLike, TextFile, display_name, is_folder, read_lines
from mixgram.data.io.records import Record, holds_records, records_in
from mixgram.data.speech.hypotheses import NBestList
from mixgram.data.speech.nbest import open_lists, read_nbest, recognisers_lists
from mixgram.data.speech.utterances import Utterance, Utterances

#: A path, or a string or mapping for each utterance, or lists or utterances that have been read.
Speech: TypeAlias = PathLike | Iterable[str | Mapping[str, Any] | NBestList | Utterance]


def read_utterances(
    source: Speech,
    *,
    references: PathLike | None = None,
    encoding: str | None = None,
    text_column: str = "text",
) -> Utterances:
    """Read records with `text` or `hypotheses`, and optionally `sequence`, `speaker`, `situation`.

    Args:
        source: A file, a folder or `-`, of JSON Lines, CSV, TSV, Julius's or Kaldi's output, or
            plain text with an utterance a line. Or else mappings, strings or N-best lists.
        references: What was said in a recogniser's lists, as for `read_nbest`.
    """
    if isinstance(source, Utterances):
        return source
    name = display_name(source) if isinstance(source, str | os.PathLike) else "the given data"
    if references is not None:
        lists: Any = source
        source = read_nbest(lists, references=references, encoding=encoding)
    if not (given := list(stream_utterances(source, encoding, text_column))):
        raise InputError(f"{name}: there are no utterances in it. Give a record for each.")
    named = [utterance.sequence is not None for utterance in given]
    if any(named) and not all(named):
        raise InputError(
            f"{given[named.index(False)].place}: no 'sequence', which other utterances have. "
            "Name the sequence of each, or of none."
        )
    return Utterances(name, given)


def stream_utterances(
    source: Speech, encoding: str | None = None, text_column: str = "text", live: bool = False
) -> Iterator[Utterance]:
    """One for each input row. If `live`, a pipe's come as soon as their lines do."""
    key = text_column.strip().lower()
    if isinstance(source, Utterances):
        yield from source.in_input_order(source)
    elif isinstance(source, str | os.PathLike):
        for file in open_lists(source, encoding, live):
            yield from _in_file(file, key, encoding, file.name if is_folder(source) else None)
    elif isinstance(source, Iterable) and not isinstance(source, Mapping | bytes):
        yield from (_of_item(item, f"item {n}", key) for n, item in enumerate(source, 1))
    else:
        raise InputError('Utterances must be a path, or a list of mappings such as {"text": "hi"}.')


def _in_file(
    file: TextFile, key: str, encoding: str | None, sequence: str | None
) -> Iterator[Utterance]:
    if file.is_json:
        yield from (Utterance.of(record, key) for record in records_in(file))
        return
    has_header = _has_header(file, key)
    if not has_header and (lists := recognisers_lists(file, encoding)) is not None:
        yield from map(Utterance.of_list, lists)
    elif has_header or holds_records(file, key) or b"\t" in file.first.text:
        yield from (Utterance.of(record, key) for record in records_in(file, key))
    else:
        yield from _in_lines(file, sequence)


def _in_lines(file: TextFile, sequence: str | None) -> Iterator[Utterance]:
    has_warned = False
    for number, line in enumerate(file.lines(), 1):
        place = f"{file.name}, line {number}"
        if not (line.strip() or has_warned):
            has_warned = True
            warn(
                f"{place}: a blank line is an utterance with no words, so that the answers keep "
                "in step with the lines. Remove any that are not."
            )
        yield Utterance.of_text(line, place, sequence)


def _has_header(file: TextFile, key: str) -> bool:
    """Even one that lacks the text's column, so that a table is never taken for plain lines."""
    head = list(islice(read_lines([file.first]), tables.HEADER_SEARCH_LINES))
    layouts = (tables.layout_by_header(head, [name]) for name in (key, "sequence", "situation"))
    return bool(tables.layout_by_header(head[:1], [key])) or any(
        layout and len(layout.columns) > 1 for layout in layouts
    )


def _of_item(item: object, place: str, key: str) -> Utterance:
    if isinstance(item, Utterance):
        return item
    if isinstance(item, NBestList):
        return Utterance.of_list(item)
    if isinstance(item, str):
        return Utterance.of_text(item, place)
    return Utterance.of(Record.of(item, place), key)
