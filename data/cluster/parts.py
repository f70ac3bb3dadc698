"""Cutting text files into parts that separate processes can read, each for itself."""

import codecs
import os
import re
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mixgram.data.corpus import Batch, Corpus
from mixgram.data.formats.text import JSON, PLAIN
from mixgram.data.io import files
from mixgram.data.io.compression import compressor_of
from mixgram.data.io.files import Block, PathLike, TextFile
from mixgram.data.io.objects import as_source, is_files
from mixgram.data.io.records import records_in
from mixgram.data.text.reading import TextReader, source_name
from mixgram.data.vocabulary import BOUNDARY, RESERVED
from mixgram.runtime.errors import InputError, InputWarning, NoTextError

PART_BYTES = 16 << 20
_OBJECT_ON_A_LINE = re.compile(rb"\s*\{.*\}\s*\n")
_ONE_RECORDER = threading.Lock()  # warnings are caught for a whole process
_NO_TEXT = Batch([RESERVED[BOUNDARY]], np.zeros(0, np.int32), np.zeros(0, np.int64), [])


class Stretch(NamedTuple):
    """A whole file, or its lines between two byte offsets."""

    path: str
    size: int  # of the file
    span: tuple[int, int] | None = None
    has_records: bool = False


class Reading(NamedTuple):
    """A part's text, and what its reader warned of."""

    batch: Batch
    warnings: list[InputWarning]


def plan(
    source: PathLike,
    reader: TextReader,
    cut_documents: bool,
    all_plain: Callable[[list[Stretch]], bool],
) -> list[list[Stretch]]:
    """Small files are grouped. A large one is cut if its form allows, and `all_plain` agrees."""
    listed = files.list_files(source) if is_files(source := as_source(source)) else ["-"]
    if "-" in map(os.fspath, listed):
        raise InputError("Workers read the text for themselves. Give a file or a folder.")
    parts: list[list[Stretch]] = []
    filled = PART_BYTES
    for file in listed:
        stretches = _stretches(file, reader, cut_documents)
        if stretches[0].span and not all_plain(stretches):
            stretches = [stretches[0]._replace(span=None)]
        for stretch in stretches:
            if filled >= PART_BYTES:
                parts.append([])
                filled = 0
            parts[-1].append(stretch)
            filled += stretch.size if stretch.span is None else stretch.span[1] - stretch.span[0]
    return parts


def _stretches(file: PathLike, reader: TextReader, cut_documents: bool) -> list[Stretch]:
    if not Path(file).is_file():
        raise InputError(f"{file}: no such file that workers could read. Check the path.")
    whole = Stretch(str(Path(file).absolute()), Path(file).stat().st_size)
    if whole.size <= PART_BYTES or reader.encoding is not None:
        return [whole]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # the reading itself will give them
        opened = TextFile.open(file)
    format = reader.format_of(opened)
    if has_records := format is JSON:
        by_line = bool(_OBJECT_ON_A_LINE.match(opened.first.text))
    else:  # other tokenisers look across lines
        by_line = format is PLAIN and cut_documents and reader.tokenizer == "whitespace"
    with Path(file).open("rb") as stream:
        if not by_line or compressor_of(stream.peek()):
            return [whole]
        cuts = [0]
        while cuts[-1] < whole.size:
            stream.seek(cuts[-1] + PART_BYTES)
            while (line := stream.readline(files.BLOCK_BYTES)) and not line.endswith(b"\n"):
                pass
            cuts.append(min(stream.tell(), whole.size))
    return [whole._replace(span=span, has_records=has_records) for span in pairwise(cuts)]


def is_plain_utf8(stretch: Stretch) -> bool:
    """Whether a stretch reads the same without the start of its file, which settles encodings."""
    text = _bytes(stretch)
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return not any(sign in text for sign in (codecs.BOM_UTF8, b"\0", b"\x1b"))


def read_part(part: list[Stretch], reader: TextReader) -> Reading:
    with _ONE_RECORDER, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        batches = [batch for stretch in part for batch in _batches(stretch, reader)]
    said = [
        type(each.message)(str(each.message).replace(source_name([]), part[0].path))
        for each in caught
        if isinstance(each.message, InputWarning)
    ]
    text = Corpus.of("", [_NO_TEXT, *batches], reader.tokenizer)
    starts = text.document_offsets[:-1]
    return Reading(Batch(text.spellings, text.spelled, starts, text.documents), said)


def _batches(stretch: Stretch, reader: TextReader) -> Iterator[Batch]:
    with suppress(NoTextError):  # other parts may have some
        if stretch.span is None:
            yield from reader.batches(_checked(stretch))
            return
        try:
            of_records = replace(reader, format=None)
            if not stretch.has_records:
                of_records = TextReader(reader.tokenizer, text_column=reader.text_column)
            for batch in of_records.batches(_records(stretch, reader)):
                opens = stretch.has_records or stretch.span[0] == 0
                yield batch if opens else Batch(*batch[:2], batch.document_starts[:0], [])
        except InputError as error:
            if not isinstance(error, NoTextError):  # only the whole file can name the line
                deque(reader.batches(_checked(stretch)), maxlen=0)
            raise


def _records(stretch: Stretch, reader: TextReader) -> Iterator[Any]:
    text = _bytes(stretch).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not stretch.has_records:
        return iter([{reader.text_column: text.decode()}])
    lines = TextFile(stretch.path, ".jsonl", Block(text, stretch.path, 1), iter(()))
    return (record.fields for record in records_in(lines))


def _bytes(stretch: Stretch) -> bytes:
    start, end = stretch.span or (0, stretch.size)
    with _checked(stretch).open("rb") as stream:
        stream.seek(start)
        return stream.read(end - start)


def _checked(stretch: Stretch) -> Path:
    path = Path(stretch.path)
    if not (path.is_file() and os.access(path, os.R_OK) and path.stat().st_size == stretch.size):
        raise InputError(
            f"{path}: a worker cannot read this file as it was. Put it where every worker sees it "
            "under this path, and leave it unchanged."
        )
    return path
