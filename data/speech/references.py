"""What was said in each of some N-best lists or clips, from a file of its own."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from mixgram.data.io.files import PathLike, TextFile
from mixgram.data.speech.emissions import Clip
from mixgram.data.speech.hypotheses import NBestList
from mixgram.runtime.errors import InputError, quoted, warn

References: TypeAlias = PathLike | Mapping[Any, str] | Iterable[str]

#: An id before the words as in Kaldi, or after them as in sclite.
_KEYED = (r"(?P<id>\S+)\s*(?P<text>.*)", r"(?P<text>.*)\((?P<id>[^()]+)\)")
_COMMENT = ";;"  # in sclite's files
_AUDIO_PATH = re.compile(r"^.*[/\\]|\.(wav|raw|flac|mp3|sph|ogg|mfc|mfcc|lab)$")
_UNLIKE_A_WORD = re.compile(r"\D.*\d|\d.*[-_]|_")


def references_of(clips: Sequence[Clip], references: References, encoding: str | None) -> list[str]:
    """Return what was said in each clip, given a file, a mapping by id, or texts in order."""
    if isinstance(references, str | os.PathLike):
        return read_references(TextFile.open(references, encoding), clips, "clip")
    if isinstance(references, Mapping):
        for clip in clips:
            if clip.id not in references:
                raise InputError(f"{clip.place}: its id is not among the references. Add it.")
        references = [references[clip.id] for clip in clips]
    said = list(references) if isinstance(references, Iterable) else []
    if len(said) != len(clips) or not all(isinstance(text, str) for text in said):
        raise InputError(f"Give a string as the reference of each of the {len(clips):,} clips.")
    return said


def read_references(
    file: TextFile, lists: Sequence[NBestList | Clip], noun: str = "list"
) -> list[str]:
    """Return a reference for each list: by id if the file has the lists' ids, and otherwise in
    order. Messages call a list `noun`.
    """
    lines = [line.strip() for line in file.lines()]
    names = [str(nbest.id) for nbest in lists]
    readings = [
        [
            (number, row)
            for number, line in enumerate(lines, 1)
            if not line.startswith(_COMMENT) and (row := re.fullmatch(pattern, line))
        ]
        for pattern in _KEYED
    ]
    lines = [line for line in lines if not line.startswith(_COMMENT)]
    for rows in readings:
        shared = {_loosely(row["id"]) for _, row in rows} & set(map(_loosely, names))
        is_exact = set(names) <= {row["id"] for _, row in rows}
        if is_exact or 2 * len(shared) > min(len(rows), len(names)):
            return _by_name(rows, lists, file.name, str if is_exact else _loosely, noun)
    for rows in readings:
        ids = {row["id"] for _, row in rows if _UNLIKE_A_WORD.search(row["id"])}
        if len(ids) == sum(map(bool, lines)) > 1:  # these are ids, though not those of the lists
            if names != [str(number + 1) for number in range(len(rows))]:
                return _by_name(rows, lists, file.name, _loosely, noun)
            warn(f"The {noun}s have no ids, so they take the references of {file.name} in order.")
            return [row["text"].strip() for _, row in rows]
    if len(lines) != len(lists):  # or else a blank line is an utterance with no words
        lines = list(filter(None, lines))
    if len(lines) != len(lists):
        raise InputError(
            f"{file.name}: {len(lines):,} references for {len(lists):,} {noun}s. Give a line "
            f"for each, in order or starting with its id, such as {quoted(names[0])}."
        )
    return lines


def _loosely(name: str) -> str:
    """Return an id without what tools differ in: its case, and its audio file's folder
    and suffix.
    """
    return _AUDIO_PATH.sub("", name.strip().casefold())


def _by_name(
    rows: list[tuple[int, re.Match[str]]],
    lists: Sequence[NBestList | Clip],
    name: str,
    key_of: Callable[[str], str],
    noun: str,
) -> list[str]:
    """Return each list's reference, found by its id among the rows of the file called `name`.

    A row is a line's number and its match, with the groups `id` and `text`. Ids are compared by
    `key_of`.
    """
    said: dict[str, str] = {}
    for number, row in rows:
        if key_of(row["id"]) in said:
            raise InputError(
                f"{name}, line {number}: {quoted(row['id'])} is there twice. Remove one."
            )
        said[key_of(row["id"])] = row["text"].strip()
    keys = [key_of(str(nbest.id)) for nbest in lists]
    for nbest, key in zip(lists, keys, strict=True):
        if key not in said:
            raise InputError(
                f"{nbest.place}: {name} has no reference for {quoted(str(nbest.id))}. Add it, "
                f"or give the {noun}s ids such as its {quoted(rows[0][1]['id'])}."
            )
    ((commonest, times),) = Counter(keys).most_common(1)
    if times > 1:
        warn(f"{times:,} lists have the id {quoted(commonest)}, and share its line in {name}.")
    if unheard := len(said.keys() - keys):
        warn(f"{name}: {unheard:,} references have no {noun}, and are not counted.")
    return [said[key] for key in keys]
