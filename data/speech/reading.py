"""Reading utterances: records, a recogniser's lists, or plain lines."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, groupby, starmap
from typing import Any, TypeAlias

from mixgram.data.formats import speech as formats
from mixgram.data.formats.recognition import TABLE
from mixgram.data.io.files import PathLike, TextFile, display_name
from mixgram.data.io.objects import as_source, is_files, items_of
from mixgram.data.io.records import (
    Columns,
    Record,
    column_of,
    records_in,
    renamed_columns,
    with_roles,
)
from mixgram.data.speech import nbest
from mixgram.data.speech.folders import SpeechFile, is_several, open_speech_files
from mixgram.data.speech.hypotheses import NBestList
from mixgram.data.speech.keyed import keyed_lines
from mixgram.data.speech.list_records import with_responses_opened
from mixgram.data.speech.sequences import noticing_sequences, warn_of_unnamed_sequences
from mixgram.data.speech.utterances import Utterance, Utterances
from mixgram.runtime.errors import InputError, warn

#: Paths, a data frame, a string or mapping for each utterance, or what has been read already.
Speech: TypeAlias = PathLike | Iterable[PathLike | Mapping[str, Any] | NBestList | Utterance]

_READY = Utterance | NBestList | str | None
_EXPECTED = 'Utterances must be a path, a data frame, or a list of mappings such as {"text": "hi"}.'


def read_utterances(
    source: Speech,
    *,
    references: PathLike | None = None,
    encoding: str | None = None,
    text_column: str = "text",
    sequence_column: str | None = None,
    speaker_column: str | None = None,
    situation_column: str | None = None,
    format: str | None = None,
) -> Utterances:
    """Read utterances, each with its words or a recogniser's hypotheses, for the situation models.

    A record has `text` or `hypotheses`, and optionally `sequence`, `speaker` and `situation`.

    Args:
        source: A file, a folder, `-` or a list of `Path`s: JSON Lines, a table or a workbook,
            anything that `read_nbest` reads, or plain text with an utterance a line. Or else a data
            frame, mappings, strings or N-best lists. Each of several files is a sequence, unless
            its records name theirs.
        references: A file of what was said in a recogniser's lists, as for `read_nbest`.
        encoding: The files' encoding, where it cannot be told from their bytes.
        text_column: The field that holds an utterance's words.
        sequence_column: The field that names its conversation or recording, if not `sequence`.
        speaker_column: The field that names its speaker, if not `speaker`.
        situation_column: The field that holds the situation after it, if not `situation`.
        format: text, keyed (an id before each line) or one of `read_nbest`'s. By default it is
            recognised.

    Returns:
        The utterances, with those of each sequence side by side in their given order.

    Example:
        >>> import mixgram
        >>> calls = {"call": [1, 2, 1], "text": ["hello", "good day", "bye"]}
        >>> [u.text for u in mixgram.read_utterances(calls, sequence_column="call")]
        ['hello', 'bye', 'good day']
    """
    if isinstance(source, Utterances):
        return source
    columns = {
        "text": text_column,
        "sequence": sequence_column,
        "speaker": speaker_column,
        "situation": situation_column,
    }
    given = as_source(source)
    name = display_name(given) if is_files(given) else "the given data"
    if references is not None:
        lists = nbest.stream_nbest(given, encoding=encoding, format=format, columns=_roles(columns))
        given = nbest.with_references(list(lists), references, encoding)
    if not (utterances := list(_stream(given, encoding, columns, format, live=False))):
        raise InputError(f"{name}: there are no utterances in it. Give a record for each.")
    in_sequence = [utterance.sequence is not None for utterance in utterances]
    if any(in_sequence) and not all(in_sequence):
        raise InputError(
            f"{utterances[in_sequence.index(False)].place}: no 'sequence', which other utterances "
            "have. Name the sequence of each, or of none."
        )
    if not (isinstance(source, list) and isinstance(source[0], Utterance)):  # or it has been said
        warn_of_unnamed_sequences(utterances)
    return Utterances(name, utterances)


def stream_utterances(
    source: Speech,
    encoding: str | None = None,
    columns: Columns | None = None,
    format: str | None = None,
    live: bool = False,
) -> Iterator[Utterance]:
    """Yield a source's utterances in input order. If `live`, a pipe's come as its lines do."""
    if isinstance(source, Utterances):
        return iter(source.in_input_order(source))
    if isinstance(source, _Stream):
        return source
    return _Stream(noticing_sequences(_stream(as_source(source), encoding, columns, format, live)))


class _Stream(chain[Utterance]):
    """Marks an iterator that `stream_utterances` made, so that it is not checked a second time."""


def _stream(
    source: Any, encoding: str | None, columns: Columns | None, format: str | None, live: bool
) -> Iterator[Utterance]:
    """Yield the utterances of files or Python objects, as `as_source` has told them apart."""
    if not is_files(source):
        yield from _of_objects(source, columns)
        return
    several = is_several(source)
    for part in open_speech_files(source, encoding, live):
        found = _read_file(part, format, encoding, columns, several)
        yield from _as_a_sequence(list(found), part.file.name) if several else found


def _as_a_sequence(utterances: list[Utterance], name: str) -> list[Utterance]:
    """Put one file's utterances into a sequence called `name`, unless any of them names its own."""
    if any(utterance.sequence is not None for utterance in utterances):
        return utterances
    return [utterance._replace(sequence=name) for utterance in utterances]


def _read_file(
    part: SpeechFile,
    named_format: str | None,
    encoding: str | None,
    columns: Columns | None,
    several: bool,
) -> Iterable[Utterance]:
    """Recognise one file's format, unless it is named, and read its utterances.

    `several` says whether the source has other files too.
    """
    file, key = part.file, column_of("text", columns)
    names_a_column = bool(renamed_columns(columns))
    format = formats.utterance_format(file, named_format, part.format, key, names_a_column)
    if (lists := nbest.recognisers_lists(part, format, encoding)) is not None:
        return map(Utterance.of_list, nbest.with_file_names(lists, file, several))
    if format == formats.JSON:
        records = records_in(file._replace(suffix=".json"), columns=_roles(columns))
        return _of_records(records, key)
    if format == TABLE:
        if formats.has_column(file, "hypotheses"):
            return _of_records(records_in(file, "hypotheses", columns=_roles(columns)), key)
        return _of_records(records_in(file, "text", columns=columns), key)
    if format == formats.KEYED:
        if named_format is None:
            warn(
                f"{file.name} looks like {format.description}, so its lines' first words are "
                "left out. If they were said, give --format text."
            )
        return (
            Utterance.of_text(text, place)._replace(fields={"id": name})
            for name, text, place in keyed_lines(file)
        )
    return _in_lines(file)


def _roles(columns: Columns | None) -> dict[str, str | None]:
    """Return the named columns other than the text's, which a record with hypotheses need
    not have.
    """
    return {role: name for role, name in (columns or {}).items() if role != "text"}


def _of_records(records: Iterable[Record], key: str) -> Iterator[Utterance]:
    """Make utterances of records or of services' responses. `key` is the field of their text."""
    return (Utterance.of(record, key) for record in with_responses_opened(records, key))


def _in_lines(file: TextFile) -> Iterator[Utterance]:
    """Yield an utterance for each line of plain text. A blank line counts, with one warning."""
    has_warned = False
    for line, place in file.placed_lines():
        if not (line.strip() or has_warned):
            has_warned = True
            warn(
                f"{place}: a blank line is an utterance with no words, so that the answers keep "
                "in step with the lines. Remove any that are not."
            )
        yield Utterance.of_text(line, place)


def _of_objects(source: Any, columns: Columns | None) -> Iterator[Utterance]:
    """Yield the utterances in Python objects: records, strings, N-best lists or utterances.

    Records are read in runs, so that a named column need only be in some of them.
    """
    key = column_of("text", columns)
    items = items_of(source, _EXPECTED)
    for is_record, run in groupby(items, lambda pair: not isinstance(pair[0], _READY)):
        if is_record:
            yield from _of_records(with_roles(starmap(Record.of, run), (), _roles(columns)), key)
        else:
            yield from starmap(_of_item, run)


def _of_item(item: Utterance | NBestList | str | None, place: str) -> Utterance:
    """Make an utterance of an item that is not a record."""
    if isinstance(item, Utterance):
        return item
    if isinstance(item, NBestList):
        return Utterance.of_list(item)
    return Utterance.of_text(item or "", place)  # a column's missing value has no words
