"""References that allow more than one reading, in the notation of NIST's sclite.

`{ what is / what's }` is either, `@` among the alternatives is no word at all, and `(uh)` is a word
that counts as right if it is left out.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

_MARKS = re.compile(r"\{[^{}]*/[^{}]*\}|(?<!\S)\([^\s()]+\)(?!\S)")
_PIECE = re.compile(r"[{}]|[^\s{}]+")
_DEEPEST = 20

#: Splits text into the units that errors are counted in.
Split: TypeAlias = Callable[[str], list[str]]


class ReferenceReading(NamedTuple):
    """One choice among a reference's alternatives.

    Attributes:
        units: Its words or characters.
        forgiven: How many optional units it leaves out. They still count towards its length.
    """

    units: tuple[str, ...]
    forgiven: int = 0

    @property
    def length(self) -> int:
        return len(self.units) + self.forgiven


class _Alignment(NamedTuple):
    """A reading of the reference so far, with its errors against the start of a hypothesis.

    Alignments are ordered by errors and then, as sclite's weights have it, by substitutions.
    """

    errors: int
    substitutions: int
    reading: ReferenceReading

    def then(self, unit: str | None, errors: int, substitutions: int = 0) -> "_Alignment":
        """Return the alignment extended by one unit of the reference, or by None for an
        insertion.
        """
        units, forgiven = self.reading
        reading = ReferenceReading(units if unit is None else (*units, unit), forgiven)
        return _Alignment(self.errors + errors, self.substitutions + substitutions, reading)

    def forgiving(self, count: int) -> "_Alignment":
        """Return the alignment with `count` more optional units left out at no cost."""
        return self._replace(
            reading=ReferenceReading(self.reading.units, self.reading.forgiven + count)
        )


#: For each n, the best path through the reference so far against the first n units heard.
_Alignments: TypeAlias = list[_Alignment]


def _has_alternatives(reference: str) -> bool:
    """Return whether a reference uses sclite's notation, with well-formed braces."""
    return bool(_MARKS.search(reference)) and _braces_pair_up(reference)


def closest_reading(reference: str, heard: Sequence[str], split: Split) -> ReferenceReading:
    """Return the reading of `reference` from which the units `heard` differ least.

    `split` cuts the reference's text into the same kind of units: words or characters.
    """
    if not _has_alternatives(reference):
        return ReferenceReading(tuple(split(reference)))
    start = [_Alignment(count, 0, ReferenceReading(())) for count in range(len(heard) + 1)]
    return _after_group(start, iter(_PIECE.findall(reference)), heard, split, False)[-1].reading


def _braces_pair_up(reference: str) -> bool:
    depth = 0
    for brace in re.findall("[{}]", reference):
        depth += 1 if brace == "{" else -1
        if not 0 <= depth <= _DEEPEST:
            return False
    return depth == 0


def _after_group(
    start: _Alignments, pieces: Iterator[str], heard: Sequence[str], split: Split, in_braces: bool
) -> _Alignments:
    """Extend a row of the edit-distance table over the reference, up to a closing brace or its end.

    `pieces` yields the reference's remaining words and braces. Each alternative starts from the row
    `start`, and the result has the best of them in each cell.
    """
    row, finished = start, []
    for piece in pieces:
        if piece == "}":
            break
        if piece == "{":
            row = _after_group(row, pieces, heard, split, True)
        elif in_braces and "/" in piece:  # perhaps with no spaces around it
            for number, part in enumerate(piece.split("/")):
                if number:
                    finished.append(row)
                    row = start
                row = _after_units(row, split(part) if part != "@" else [], heard)
        elif piece[0] + piece[-1] == "()":
            units = split(piece[1:-1])
            left_out = [path.forgiving(len(units)) for path in row]
            row = list(map(min, _after_units(row, units, heard), left_out))
        elif not (in_braces and piece == "@"):
            row = _after_units(row, split(piece), heard)
    return [min(paths, key=lambda path: path[:2]) for paths in zip(*finished, row, strict=True)]


def _after_units(row: _Alignments, units: list[str], heard: Sequence[str]) -> _Alignments:
    """Extend a row of the edit-distance table against `heard` by these units of the reference."""
    for unit in units:
        above, row = row, [row[0].then(unit, 1)]
        for n, other in enumerate(heard):
            wrong = int(unit != other)
            paired, deleted = above[n].then(unit, wrong, wrong), above[n + 1].then(unit, 1)
            row.append(min(paired, deleted, row[-1].then(None, 1)))
    return row
