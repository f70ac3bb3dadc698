"""Telling a file's format: from a whole sample of its lines, with a fallback, unless it is named.

A first line alone decides nothing. A lexicon may open with `<UNK> SIL`, which looks like XML, and
commentary with `3-2 pitch is low`, which looks like Kaldi's lists.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from mixgram.data.io.files import TextFile
from mixgram.runtime.errors import check_choice

_SAMPLE_BYTES = 1 << 16


@dataclass(frozen=True)
class Sample:
    """The start of a file, from which its format is told.

    Attributes:
        suffix: The file's suffix in lower case, without that of any compressor.
        text: Its first lines, up to 64 kB.
        lines: Those of them that are not blank, without their ends.
    """

    suffix: str
    text: str
    lines: list[str]

    @classmethod
    def of(cls, file: TextFile) -> Self:
        """Look at the start of an open file, and leave it unread."""
        start = file.first.text
        end = start.rfind(b"\n", 0, _SAMPLE_BYTES) + 1 or _SAMPLE_BYTES
        text = start[:end].decode(errors="replace")
        return cls(file.suffix, text, [line for line in text.split("\n") if line.strip()])

    def share_matching(self, pattern: str | re.Pattern[str]) -> float:
        """Return the share of the lines that match `pattern` whole, or 0 if there are no lines."""
        matching = sum(bool(re.fullmatch(pattern, line)) for line in self.lines)
        return matching / (len(self.lines) or 1)

    def starts_like_json(self) -> bool:
        """Return whether the text opens with a JSON object, or with an array of objects."""
        return bool(re.match(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:', self.text))


class Format(NamedTuple):
    """A format of input files.

    Attributes:
        name: As `--format` spells it.
        description: As a message names it.
        fits: Tells whether a sample is in this format. A fallback needs no test, nor does a format
            that is known by other means.
    """

    name: str
    description: str
    fits: Callable[[Sample], bool] = lambda _: False


TABLE = Format("table", "a table")
TEXT = Format("text", "plain text")


def recognise(
    file: TextFile, among: Sequence[Format], fallback: Format, named: str | None = None
) -> Format:
    """Return the format that the user `named`, or else the first that fits the file, or
    `fallback`.
    """
    if named is not None:
        by_name = {format.name: format for format in (*among, fallback)}
        check_choice("format", named, by_name)
        return by_name[named]
    sample = Sample.of(file)
    return next((format for format in among if format.fits(sample)), fallback)
