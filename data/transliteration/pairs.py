"""Pairs of words, from tables, NEWS XML, pronunciation lexicons or Python; and lists of words."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, Self, TypeAlias

from mixgram.data.errors import InputError, check_choice, excerpt, warn
from mixgram.data.io.files import PathLike, TextFile, display_name, open_all, read_lines
from mixgram.data.io.records import checked_text, columns_in
from mixgram.data.transliteration import news
from mixgram.data.transliteration.scripts import caseless

FORMATS = ("table", "news", "lexicon")
_LEXICON_SUFFIXES = (".dict", ".dic", ".lex", ".lexicon")
VARIANT_NUMBER = re.compile(r"(?<=.)\(\d+\)$")
_REMARK = re.compile(r"^;;;.*|\s#\s+[^\W\d]{3}.*")
_HEAD_LINES = 200
_LONGEST_PHONE = 4  # on average


class Pair(NamedTuple):
    source: str
    target: str
    place: str


@dataclass(frozen=True, eq=False, repr=False)
class Pairs:
    """Words with their spellings in another script. A source may have several targets."""

    name: str
    items: list[Pair]
    spaced: tuple[bool, bool] = (False, False)  # whether a side's symbols stand between spaces

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return ((source, target) for source, target, _ in self.items)

    def __repr__(self) -> str:
        return f"Pairs({self.name!r}: {len(self):,} pairs, {len(self.by_source):,} sources)"

    @cached_property
    def by_source(self) -> list[list[Pair]]:
        """Sources that differ only in case or composition are one."""
        groups: dict[str, list[Pair]] = {}
        for pair in self.items:
            key = pair.source if self.spaced[0] else caseless(pair.source)
            groups.setdefault(key, []).append(pair)
        return list(groups.values())

    def reversed(self) -> Self:
        """From the targets to the sources."""
        items = [Pair(target, source, place) for source, target, place in self.items]
        return replace(self, items=items, spaced=(self.spaced[1], self.spaced[0]))

    def sample(self, sources: int, rng: Any) -> tuple[Self, Self]:
        """The pairs of so many random sources, and the rest."""
        order = rng.permutation(len(self.by_source)).tolist()
        some, rest = (
            replace(self, items=[pair for group in sorted(part) for pair in self.by_source[group]])
            for part in (order[:sources], order[sources:])
        )
        return some, rest


PairSource: TypeAlias = Pairs | PathLike | Iterable[Sequence[str]] | Mapping[str, Any]


def read_pairs(
    source: PairSource, *, format: str | None = None, encoding: str | None = None
) -> Pairs:
    """Read pairs from a file, a folder, `-`, (source, target) tuples, or a mapping to targets.

    Args:
        format: "table", "news" or "lexicon". By default a file's content decides, and a side that
            is written as short symbols between spaces is taken for phones.
    """
    if isinstance(source, Pairs):
        return source
    if format is not None:
        check_choice("format", format, FORMATS)
    if isinstance(source, str | os.PathLike):
        name = display_name(source)
        rows = [row for file in open_all(source, encoding) for row in _rows_in(file, format)]
    else:
        name = "the given pairs"
        rows = list(_rows_of(source))
    items = [Pair(_word(s, "source", at), _word(t, "target", at), at) for s, t, at in rows]
    if not items:
        raise InputError(f"{name}: there are no pairs. Give a source and a target on each line.")
    if format is not None:
        return Pairs(name, items, (False, format == "lexicon"))
    sources, targets, _ = zip(*items, strict=True)
    return Pairs(name, items, (_are_phones(sources, targets), _are_phones(targets, sources)))


def read_words(path: PathLike, *, encoding: str | None = None) -> list[tuple[str, str]]:
    """Each word and its place: one on each line, or the sources of a NEWS file."""
    words = []
    for file in open_all(path, encoding):
        if file.is_xml:
            words += [(source, place) for source, _, place in news.read_names(file)]
            continue
        rows = [(line.strip(), f"{file.name}, line {n}") for n, line in enumerate(file.lines(), 1)]
        if place := next((place for line, place in rows if "\t" in line), None):
            warn(f"{place}: a tab. Only what comes before a line's first tab is transliterated.")
        words += [(line.split("\t")[0].strip(), place) for line, place in rows if line]
    return words


def _word(value: object, side: str, place: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{place}: the {side} is {excerpt(repr(value))}. Make it a string.")
    if not (word := " ".join(checked_text(value, place).split())):
        raise InputError(f"{place}: the {side} is empty. Fill it in, or remove the pair.")
    return word


def _rows_of(source: object) -> Iterator[tuple[Any, Any, str]]:
    if isinstance(source, Mapping):
        source = [
            (word, target)
            for word, targets in source.items()
            for target in (targets if isinstance(targets, list | tuple) else [targets])
        ]
    if not isinstance(source, Iterable):
        raise InputError("Pairs must be a path, or a list such as [('gale', 'ゲイル')].")
    for number, item in enumerate(source, 1):
        if isinstance(item, str) or not hasattr(item, "__len__") or len(item) != 2:
            raise InputError(
                f"item {number}: {excerpt(repr(item))} is not a pair. Give (source, target)."
            )
        word, target = map(item.get, ("source", "target")) if isinstance(item, Mapping) else item
        yield word, target, f"item {number}"


def _rows_in(file: TextFile, format: str | None) -> Iterator[tuple[Any, Any, str]]:
    format = format or ("news" if file.is_xml else "lexicon" if _is_lexicon(file) else "table")
    if format == "news":
        for source, targets, place in news.read_names(file):
            if not targets:
                raise InputError(f"{place}: {excerpt(source)} has no TargetName. Give it one.")
            yield from ((source, target, place) for target in targets)
    elif format == "lexicon":
        for number, line in enumerate(file.lines(), 1):
            if entry := _REMARK.sub("", line).strip():
                word, phones, *_ = *entry.split("\t" if "\t" in entry else None, 1), ""
                yield VARIANT_NUMBER.sub("", word), phones, f"{file.name}, line {number}"
    else:
        for fields, place in columns_in(file, ("source", "target")):
            yield fields["source"], fields["target"], place


def _is_lexicon(file: TextFile) -> bool:
    """Whether the lines are mostly a word and its phones, with no sign of a table's header."""
    if file.suffix in _LEXICON_SUFFIXES or file.first.text.startswith(b";;;"):
        return True
    lines = [line for line in islice(read_lines([file.first]), _HEAD_LINES) if line.strip()]
    rows = [line.split(None, 1) for line in lines if not re.search("[,;|]", line)]
    rows = [row for row in rows if len(row) == 2 and "\t" not in row[1].strip()]
    if file.is_json or 2 * len(rows) <= len(lines) or "source" in lines[0].lower():
        return False
    return _are_phones([phones.strip() for _, phones in rows], [word for word, _ in rows])


def _are_phones(words: Sequence[str], others: Sequence[str]) -> bool:
    """Full names have spaces too, but longer parts, and about as many on each side."""
    parts, other_parts = (sum(w.count(" ") + 1 for w in side) for side in (words, others))
    letters = sum(map(len, words)) - parts + len(words)
    return parts > 2 * other_parts and letters <= _LONGEST_PHONE * parts
