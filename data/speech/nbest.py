"""Reading N-best lists, whatever their format."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from mixgram.data.errors import InputError, check_positive, excerpt, warn
from mixgram.data.io.files import PathLike, TextFile, display_name, is_folder, open_all
from mixgram.data.io.records import Record, records_in
from mixgram.data.speech import julius, kaldi
from mixgram.data.speech.hypotheses import Hypothesis as Hypothesis
from mixgram.data.speech.hypotheses import NBestList as NBestList
from mixgram.data.speech.hypotheses import parse_score, score_of_rank
from mixgram.data.speech.references import read_references

#: A path, or a mapping with "hypotheses" for each utterance, or lists that have been read.
Lists: TypeAlias = PathLike | Iterable[Mapping[str, Any]] | Iterable[NBestList]

USUAL_ACOUSTIC_SCALE = 0.1
_SHAPE = '{"hypotheses": [{"text": "ball two", "score": -3.5}]}'


def read_nbest(
    source: Lists,
    *,
    references: PathLike | None = None,
    acoustic_scale: float = USUAL_ACOUSTIC_SCALE,
    encoding: str | None = None,
) -> list[NBestList]:
    """Read a recogniser's lists: one for each utterance, in the order given, empty ones too.

    Args:
        source: JSON Lines, Julius's output, Kaldi's folder or its table of words, or mappings.
        references: What was said, a line each: after the list's id, before "(id)", or in order.
        acoustic_scale: The weight of Kaldi's acoustic costs, which it stores unscaled.
    """
    check_positive("acoustic_scale", acoustic_scale)
    if isinstance(source, str | os.PathLike):
        name = display_name(source)
        lists = list(_from_path(source, acoustic_scale, encoding))
    elif isinstance(source, Iterable) and not isinstance(source, Mapping | NBestList):
        name = "the given lists"
        lists = _from_items(source)
    else:
        raise InputError(f"Lists must be a path, or a list of mappings such as {_SHAPE}.")
    if not lists:
        raise InputError(f"{name}: there are no lists in it. Write a line such as {_SHAPE}.")
    if references is None:
        return lists
    said = read_references(TextFile.open(references, encoding), lists)
    return [nbest._replace(reference=text) for nbest, text in zip(lists, said, strict=True)]


def nbest_of(record: Record) -> NBestList:
    """The list in a record that has `hypotheses`."""
    items = record.fields.get("hypotheses")
    if not isinstance(items, list | tuple):
        raise InputError(f"{record.place}: 'hypotheses' must be a list, as in {_SHAPE}.")
    entries = [
        Record.of({"text": item} if isinstance(item, str) else item, record.place) for item in items
    ]
    scored = [_has_score(entry) for entry in entries]
    if any(scored) and not all(scored):
        raise InputError(
            f"{record.place}: hypothesis {scored.index(False) + 1} has no 'score'. Give each one."
        )
    hypotheses = tuple(_hypothesis(entry, rank) for rank, entry in enumerate(entries, 1))
    reference = None if record.fields.get("reference") is None else record.text("reference")
    name = record.label("id")
    number = record.fields["id"] if name and type(record.fields["id"]) is int else name
    return NBestList(
        number, record.label("sequence"), hypotheses, reference, record.place, record.fields
    )


def _has_score(entry: Record) -> bool:
    return any(
        entry.fields.get(name) is not None for name in ("score", "acoustic", "situation_scores")
    )


def _hypothesis(entry: Record, rank: int) -> Hypothesis:
    score, acoustic = (
        None if entry.fields.get(name) is None else parse_score(entry.fields[name], entry.place)
        for name in ("score", "acoustic")
    )
    if (by_situation := entry.fields.get("situation_scores")) is not None:
        if not (isinstance(by_situation, Mapping) and by_situation):
            raise InputError(
                f"{entry.place}: 'situation_scores' must be an object, such as "
                '{"question": -3.5, "answer": -4.0}.'
            )
        by_situation = {str(k): parse_score(v, entry.place) for k, v in by_situation.items()}
    if score is None and acoustic is not None:
        score = acoustic
    elif score is None and by_situation:  # with every situation equally likely
        score = float(np.logaddexp.reduce([*by_situation.values()]) - np.log(len(by_situation)))
    return Hypothesis(
        entry.text("text"), score_of_rank(rank) if score is None else score, acoustic, by_situation
    )


def _from_items(items: Iterable[Any]) -> list[NBestList]:
    """Lists without an id are numbered from 1."""
    lists, unscored = [], None
    for number, item in enumerate(items, 1):
        if not isinstance(item, NBestList):
            record = item if isinstance(item, Record) else Record.of(item, f"item {number}")
            item = nbest_of(record.having(["hypotheses"]))
            if len(item.hypotheses) > 1 and item.hypotheses[1].score == score_of_rank(2):
                unscored = unscored or item.place
        lists.append(item if item.id is not None else item._replace(id=number))
    if unscored:
        warn(f"{unscored}: the hypotheses have no 'score', so ranks stand in for it.")
    return lists


def open_lists(path: PathLike, encoding: str | None, live: bool = False) -> Iterator[TextFile]:
    """As `open_all`, but Kaldi's folder is opened at its table of words."""
    words = kaldi.words_table_in(path) if is_folder(path) else None
    return open_all(words or path, encoding, live)


def recognisers_lists(
    file: TextFile, encoding: str | None, acoustic_scale: float = USUAL_ACOUSTIC_SCALE
) -> Iterable[NBestList] | None:
    """None unless the file is Julius's or Kaldi's."""
    if julius.is_julius(file):
        return julius.read_julius(file)
    if kaldi.is_kaldi(file):
        folder = None if file.name == display_name("-") else Path(file.name).parent
        return kaldi.read_kaldi(file, folder, acoustic_scale, encoding)
    return None


def _from_path(path: PathLike, acoustic_scale: float, encoding: str | None) -> Iterator[NBestList]:
    for file in open_lists(path, encoding):
        if file.is_json or not file.first.text.strip():
            yield from _from_items(records_in(file, "hypotheses"))
        elif (lists := recognisers_lists(file, encoding, acoustic_scale)) is not None:
            yield from lists
        else:
            number, line = next(pair for pair in enumerate(file.lines(), 1) if pair[1].strip())
            raise InputError(
                f"{file.name}, line {number}: {excerpt(line.strip(), 30)} does not start an N-best "
                f"list. Give Julius's or Kaldi's output, or JSON Lines such as {_SHAPE}."
            )
