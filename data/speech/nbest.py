"""Reading N-best lists, whatever their format."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, starmap
from pathlib import Path
from typing import Any, TypeAlias

from mixgram.data.formats import speech as formats
from mixgram.data.formats.recognition import Format
from mixgram.data.io.files import PathLike, TextFile, display_name, format_stem
from mixgram.data.io.objects import as_source, is_files, items_of
from mixgram.data.io.records import Columns, Record, records_in, with_roles
from mixgram.data.speech.espnet import read_espnet
from mixgram.data.speech.folders import SpeechFile, is_several, open_speech_files
from mixgram.data.speech.hypotheses import NBestList, score_of_rank
from mixgram.data.speech.julius import read_julius
from mixgram.data.speech.kaldi import read_kaldi
from mixgram.data.speech.list_records import SHAPE, lists_in
from mixgram.data.speech.references import read_references
from mixgram.runtime.errors import InputError, check_positive, quoted, warn

#: Paths, a data frame, a mapping with "hypotheses" for each utterance, or lists already read.
Lists: TypeAlias = PathLike | Iterable[PathLike] | Iterable[Mapping[str, Any]] | Iterable[NBestList]

USUAL_ACOUSTIC_SCALE = 0.1


def read_nbest(
    source: Lists,
    *,
    references: PathLike | None = None,
    acoustic_scale: float = USUAL_ACOUSTIC_SCALE,
    encoding: str | None = None,
    format: str | None = None,
    sequence_column: str | None = None,
) -> list[NBestList]:
    """Read a speech recogniser's N-best lists.

    Args:
        source: A file, a folder, `-` or a list of `Path`s: records, a speech service's JSON, or the
            output of Julius, Kaldi or ESPnet. Or else mappings, or a data frame.
        references: A file of what was said, a line each: after the list's id, before "(id)", or in
            order.
        acoustic_scale: The weight of Kaldi's acoustic costs, which it stores unscaled.
        encoding: The files' encoding, where it cannot be told from their bytes.
        format: json, table, julius, julius-module, kaldi or espnet. By default it is recognised.
        sequence_column: The field of a record that names its recording, if not `sequence`.

    Returns:
        A list for each utterance in the order given, empty ones too, with its `id`, `sequence`,
        `reference` and `hypotheses`. A hypothesis has a `text` and a `score`, a natural log.

    Example:
        >>> import mixgram
        >>> heard = [{"text": "ball two", "score": -3.5}, {"text": "all too", "score": -4.0}]
        >>> (nbest,) = mixgram.read_nbest([{"id": "u1", "hypotheses": heard}])
        >>> nbest.id, nbest.hypotheses[1].text, nbest.hypotheses[1].score
        ('u1', 'all too', -4.0)
    """
    columns = {"sequence": sequence_column}
    lists = list(stream_nbest(source, acoustic_scale, encoding, format, columns))
    return with_references(lists, references, encoding)


def stream_nbest(
    source: Lists,
    acoustic_scale: float = USUAL_ACOUSTIC_SCALE,
    encoding: str | None = None,
    format: str | None = None,
    columns: Columns | None = None,
    live: bool = False,
) -> Iterator[NBestList]:
    """Yield a source's N-best lists one at a time, numbering those that have no id.

    It reads what `read_nbest` reads. If `live`, a pipe's lists come as soon as they are whole.
    """
    check_positive("acoustic_scale", acoustic_scale)
    given = as_source(source)
    lists: Iterator[NBestList]
    if is_files(given):
        name, several = display_name(given), is_several(given)
        lists = chain.from_iterable(
            with_file_names(
                _read_file(part, format, acoustic_scale, encoding, columns), part.file, several
            )
            for part in open_speech_files(given, encoding, live)
        )
    else:
        name, lists = "the given lists", _of_objects(given, columns)
    number = 0
    for number, nbest in enumerate(lists, 1):
        yield nbest if nbest.id is not None else nbest._replace(id=number)
    if not number:
        raise InputError(f"{name}: there are no lists in it. Write a line such as {SHAPE}.")


def with_references(
    lists: list[NBestList], references: PathLike | None, encoding: str | None
) -> list[NBestList]:
    """Return the lists with their references from a file, or unchanged if no file is given."""
    if references is None:
        return lists
    said = read_references(TextFile.open(references, encoding), lists)
    return [nbest._replace(reference=text) for nbest, text in zip(lists, said, strict=True)]


def recognisers_lists(
    part: SpeechFile,
    format: Format,
    encoding: str | None,
    acoustic_scale: float = USUAL_ACOUSTIC_SCALE,
) -> Iterable[NBestList] | None:
    """Read a file that Julius, Kaldi or ESPnet wrote. Return None if `format` is any other."""
    if format in (formats.JULIUS, formats.JULIUS_MODULE):
        return read_julius(part.file, is_module=format == formats.JULIUS_MODULE)
    if format.name == formats.KALDI.name:
        return read_kaldi(part.file, part.folders, acoustic_scale, encoding)
    if format == formats.ESPNET:
        lower = (TextFile.open(path, encoding) for path in part.lower_ranks)
        return read_espnet(chain([part.file], lower), encoding)
    return None


def with_file_names(
    lists: Iterable[NBestList], file: TextFile, is_one_of_several: bool
) -> Iterator[NBestList]:
    """Yield one file's lists, with missing ids and sequences filled in.

    Where each recording has a file of its own, lists with no id are named after the file, and it is
    their sequence unless they name one. A single log of Julius's has its lists numbered.
    """
    if not (is_one_of_several or file.suffix == ".out"):  # as Julius's -outfile names them
        for number, nbest in enumerate(lists, 1):
            is_julius = nbest.id is None and not nbest.fields
            yield nbest._replace(id=str(number)) if is_julius else nbest
        return
    lists = list(lists)
    stem = Path(file.name).name[: len(Path(format_stem(file.name)).stem)]
    has_sequences = any(nbest.sequence is not None for nbest in lists)
    for number, nbest in enumerate(lists, 1):
        name = stem if len(lists) == 1 else f"{stem}-{number}"
        yield nbest._replace(
            id=name if nbest.id is None else nbest.id,
            sequence=nbest.sequence if has_sequences else file.name,
        )


def _read_file(
    part: SpeechFile,
    named_format: str | None,
    acoustic_scale: float,
    encoding: str | None,
    columns: Columns | None,
) -> Iterable[NBestList]:
    """Recognise one file's format, unless it is named, and read its lists."""
    file = part.file
    format = formats.list_format(file, named_format, part.format)
    if (lists := recognisers_lists(part, format, encoding, acoustic_scale)) is not None:
        return lists
    if format == formats.JSON or not file.first.text.strip():
        return _of_records(records_in(file._replace(suffix=".json"), columns=columns))
    if required := formats.list_columns(file):
        return _of_records(records_in(file, *required, columns=columns))
    line, place = next((line, place) for line, place in file.placed_lines() if line.strip())
    raise InputError(
        f"{place}: {quoted(line.strip(), 30)} does not start an N-best list. "
        "Give the output of Julius, Kaldi, ESPnet or a speech service, a table with the columns "
        f"id, text and score, or JSON Lines such as {SHAPE}. --format names the format."
    )


def _of_objects(source: Any, columns: Columns | None) -> Iterator[NBestList]:
    """Yield the lists in a data frame, mappings, a service's response, or lists that are read
    already.
    """
    if isinstance(source, Mapping) and "id" not in source and "hypotheses" not in source:
        source = [source]  # one response of a service
    expected = f"Lists must be a path, a data frame, or a list of mappings such as {SHAPE}."
    items = items_of(None if isinstance(source, NBestList) else source, expected)
    for first in items:
        given = chain([first], items)
        if isinstance(first[0], NBestList):
            yield from starmap(_as_list, given)
        else:
            yield from _of_records(with_roles(starmap(Record.of, given), (), columns))


def _as_list(item: object, place: str) -> NBestList:
    """Return an item that must be an `NBestList`, since the first of its source was one."""
    if not isinstance(item, NBestList):
        raise InputError(f"{place} is not a list from read_nbest, as the first is. Read it first.")
    return item


def _of_records(records: Iterable[Record]) -> Iterator[NBestList]:
    """Yield the lists in some records, and warn once if ranks have to stand in for scores."""
    has_warned = False
    for nbest in lists_in(records):
        scores = [hypothesis.score for hypothesis in nbest.hypotheses[:2]]
        if not has_warned and scores == [score_of_rank(1), score_of_rank(2)]:
            has_warned = True
            warn(f"{nbest.place}: not every hypothesis has a score, so ranks stand in for them.")
        yield nbest
