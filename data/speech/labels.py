"""The labels of a CTC speech model: what each column of its emissions spells."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from mixgram.data.io.files import PathLike, TextFile
from mixgram.runtime.arrays import Ints
from mixgram.runtime.errors import InputError, quoted

LabelSource: TypeAlias = PathLike | Mapping[str, int] | Iterable[str]

_BLANKS = ("<blk>", "<blank>", "", "<pad>", "[pad]")
_GAP_NAMES = ("<space>", "<sp>")
_SPECIAL = re.compile(r"<.+>|\[.+\]|⁇")
_WITH_NUMBER = re.compile(r"(.*?)[ \t]+([0-9]{1,9})[ \t]*")
_FORMS = 'a vocab.json such as {"<pad>": 0, "|": 1, "A": 2}, a file with a label a line, or a list'


@dataclass(frozen=True)
class CtcLabels:
    """What each column of the emissions spells.

    Attributes:
        names: Each label as it was given.
        spellings: Its letters, with a space where words part. The blank and other special labels
            spell nothing.
        blank: The column of the blank.
    """

    names: tuple[str, ...]
    spellings: tuple[str, ...]
    blank: int

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def silent(self) -> Ints:
        """The columns of the labels that spell nothing, the blank among them."""
        return np.flatnonzero([not letters for letters in self.spellings])

    def spell(self, columns: Ints) -> str:
        """Return the letters of these labels, with a space for every gap."""
        return "".join(map(self.spellings.__getitem__, columns.tolist()))


def read_labels(
    source: LabelSource, blank: str | int | None = None, encoding: str | None = None
) -> CtcLabels:
    """Read labels from a file, a mapping to their columns, or a list in the columns' order.

    `blank` is the blank's name or column, where that is not a usual name. The column after the last
    label adds a blank there.
    """
    if isinstance(source, str | os.PathLike):
        file = TextFile.open(source, encoding)
        place, names = file.name, _names_in_file(file)
    else:
        place, names = "the labels", _names_in_object(source, "the labels")
    if not names:
        raise InputError(f"{place}: there are no labels. Give {_FORMS}.")
    column = _blank_column(names, blank, place)
    if column == len(names):
        names.append(_BLANKS[0])
    spellings = _spellings(names)
    spellings[column] = ""
    spoken = Counter(name for name, letters in zip(names, spellings, strict=True) if letters)
    if twice := [name for name, count in spoken.items() if count > 1]:
        raise InputError(f"{place}: the label {quoted(twice[0])} is there twice. Remove one.")
    if not "".join(spellings).strip():
        raise InputError(f"{place}: no label spells a letter. Give the speech model's own labels.")
    return CtcLabels(tuple(names), tuple(spellings), column)


def _names_in_file(file: TextFile) -> list[str]:
    """Return the labels in a file of JSON, or of a label on each line with or without its id."""
    text = file.text()
    if file.suffix == ".json" or re.match(r'\s*[\[{]\s*".*"', text):
        try:
            return _names_in_object(json.loads(text), file.name)
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"{file.name}: not valid JSON ({error}). Give {_FORMS}.") from None
    lines = text.rstrip("\n").split("\n") if text.strip() else []
    rows = [_WITH_NUMBER.fullmatch(line) for line in lines if line.strip()]
    if rows and all(rows):  # a line that opens with white space is the label of a space
        numbered = [(row[1].strip(" \t") or row[0][0], int(row[2])) for row in rows if row]
        return _in_order(numbered, file.name)
    for number, line in enumerate(lines, 1):
        if len(line.split()) > 1:
            raise InputError(
                f"{file.name}, line {number}: {quoted(line)} is not one label. "
                "Write a label alone on every line, or a label and its id on every line."
            )
    return [line.strip(" \t") or line[:1] for line in lines]


def _names_in_object(value: Any, place: str) -> list[str]:
    """Return the labels in a list, a mapping to ids, or pyctcdecode's `{"labels": [...]}`."""
    if isinstance(value, Mapping) and isinstance(value.get("labels"), list):
        value = value["labels"]
    if isinstance(value, Mapping):
        for name, number in value.items():
            if not (isinstance(name, str) and isinstance(number, Integral)):
                raise InputError(
                    f"{place}: {quoted(str(name))} is not a label with a whole number for its id. "
                    f"Give {_FORMS}."
                )
        return _in_order(list(value.items()), place)
    is_list = isinstance(value, Iterable) and not isinstance(value, str | set | frozenset)
    names = list(value) if is_list else [None]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{place}: not a list of strings. Give {_FORMS}.")
    return list(map(str, names))


def _in_order(numbered: list[tuple[str, int]], place: str) -> list[str]:
    """Return labels in the order of their ids, which must count from 0."""
    names = {number: name for name, number in numbered}
    if lacking := [number for number in range(len(numbered)) if number not in names]:
        raise InputError(
            f"{place}: no label has the id {lacking[0]}. "
            f"Number the {len(numbered):,} labels from 0, as the columns of the emissions are."
        )
    return [names[number] for number in range(len(names))]


def _blank_column(names: list[str], blank: str | int | None, place: str) -> int:
    """Return the column of the blank that the user named, or else of one with a usual name."""
    if blank is None:
        small = [name.lower() for name in names]
        for usual in _BLANKS:
            if usual in small:
                return small.index(usual)
        raise InputError(
            f"{place}: no label is a blank (<pad>, <blk>, <blank> or empty). Give its name or "
            f"column with --blank, or --blank {len(names)} if it comes after the last label."
        )
    if blank in names:
        return names.index(str(blank))
    if re.fullmatch("[0-9]{1,9}", str(blank)) and int(blank) <= len(names):
        return int(blank)
    raise InputError(
        f"{place}: the blank {quoted(str(blank))} is not among the labels. "
        f"Give a label, or a column from 0 to {len(names)}."
    )


def _spellings(names: list[str]) -> list[str]:
    """Return what each label spells, with a space for whatever mark parts words."""
    plain = [
        " " if name.lower() in _GAP_NAMES else "" if _SPECIAL.fullmatch(name) else name
        for name in names
    ]
    if any(re.match(r"##\w", name) for name in plain):  # WordPiece marks all but a word's first
        return [name[2:] if name.startswith("##") else name and f" {name}" for name in plain]
    mark = "▁" if any("▁" in name for name in plain) else "|"
    return [re.sub(rf"[\s{mark}]+", " ", name) for name in plain]
