"""What was said in each of some N-best lists, from a file of its own."""

import re

from mixgram.data.errors import InputError, excerpt, warn
from mixgram.data.io.files import TextFile
from mixgram.data.speech.hypotheses import NBestList

#: An id before the words as in Kaldi, or after them as in sclite.
_KEYED = (r"(?P<id>\S+)\s*(?P<text>.*)", r"(?P<text>.*)\((?P<id>[^()]+)\)")
_UNLIKE_A_WORD = re.compile(r"\D.*\d|\d.*[-_]|_")


def read_references(file: TextFile, lists: list[NBestList]) -> list[str]:
    lines = [line.strip() for line in file.lines()]
    names = [str(nbest.id) for nbest in lists]
    readings = [
        [(n, row) for n, line in enumerate(lines, 1) if (row := re.fullmatch(pattern, line))]
        for pattern in _KEYED
    ]
    for rows in readings:
        if 2 * len({row["id"] for _, row in rows} & set(names)) > min(len(rows), len(names)):
            return _by_name(rows, lists, file.name)
    for rows in readings:
        ids = {row["id"] for _, row in rows if _UNLIKE_A_WORD.search(row["id"])}
        if len(ids) == sum(map(bool, lines)) > 1:  # these are ids, though not those of the lists
            if names != [str(number + 1) for number in range(len(rows))]:
                return _by_name(rows, lists, file.name)
            warn(f"The lists have no ids, so they take the references of {file.name} in order.")
            return [row["text"].strip() for _, row in rows]
    if len(lines) != len(lists):  # or else a blank line is an utterance with no words
        lines = list(filter(None, lines))
    if len(lines) != len(lists):
        raise InputError(
            f"{file.name}: {len(lines):,} references for {len(lists):,} lists. Give a line for "
            f"each, in order or starting with its id, such as {excerpt(names[0])}."
        )
    return lines


def _by_name(rows: list[tuple[int, re.Match[str]]], lists: list[NBestList], name: str) -> list[str]:
    said: dict[str, str] = {}
    for number, row in rows:
        if row["id"] in said:
            raise InputError(
                f"{name}, line {number}: {excerpt(row['id'])} is there twice. Remove one."
            )
        said[row["id"]] = row["text"].strip()
    for nbest in lists:
        if str(nbest.id) not in said:
            raise InputError(
                f"{nbest.place}: {name} has no reference for {excerpt(str(nbest.id))}. Add it, "
                f"or give the lists ids such as its {excerpt(next(iter(said)))}."
            )
    if unheard := len(said.keys() - {str(nbest.id) for nbest in lists}):
        warn(f"{name}: {unheard:,} references have no list, and are not counted.")
    return [said[str(nbest.id)] for nbest in lists]
