"""Tables with a key at the start of each line, as Kaldi and ESPnet write them."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from mixgram.data.formats.speech import TableName
from mixgram.data.io.files import TextFile, list_files
from mixgram.runtime.errors import InputError, quoted

#: For each key, the rest of its line, and its place.
Table: TypeAlias = dict[str, tuple[str, str]]


def keyed_lines(file: TextFile) -> Iterator[tuple[str, str, str]]:
    """Yield the first word, the rest and the place of each line that is not blank."""
    for line, place in file.placed_lines():
        if parts := line.split(maxsplit=1):
            yield parts[0], "".join(parts[1:]).strip(), place


def read_table(file: TextFile) -> Table:
    """Read a file with a key at the start of each line. A key that comes twice is refused."""
    table: Table = {}
    for key, rest, place in keyed_lines(file):
        if key in table:
            raise InputError(f"{place}: the key {quoted(key)} is there twice. Remove one.")
        table[key] = rest, place
    return table


def find_table(folder: Path, kinds: Iterable[str], job: str = "") -> Path | None:
    """Return the folder's file for the first of these kinds of table that it has for `job`, or
    None.
    """
    present = {TableName.of(path): Path(path) for path in list_files(folder, deep=False)}
    wanted = (TableName(kind, job) for kind in kinds)
    return next((present[name] for name in wanted if name in present), None)


def check_same_keys(words: Table, scores: Table, scores_path: Path) -> None:
    """Raise an `InputError` if a table of words and its table of scores do not have the
    same keys.
    """
    for table, other, lacking in ((words, scores, scores_path), (scores, words, "the words")):
        for key, (_, place) in table.items():
            if key not in other:
                raise InputError(
                    f"{place}: the key {quoted(key)} is missing from {lacking}. "
                    "Give tables from one run of the recogniser."
                )


def recording_of(utterance: str) -> str:
    """Return an utterance's id up to its last `-` or `_`, which by custom names its recording."""
    return utterance[: max(utterance.rfind("-"), utterance.rfind("_"), 0)]
