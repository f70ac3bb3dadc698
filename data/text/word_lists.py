"""A vocabulary that the user declares."""

import re
from pathlib import Path

from mixgram.data.corpus import Corpus
from mixgram.data.errors import warn
from mixgram.data.io.files import PathLike, TextFile
from mixgram.data.text.reading import read_corpus
from mixgram.data.transliteration.pairs import VARIANT_NUMBER

_KALDI_SYMBOL = re.compile(r"<eps>|#\d+")
_FEWEST_ROWS, _MOST_PHONES = 5, 300


def read_word_list(path: PathLike, tokenize: str, encoding: str | None, text_column: str) -> Corpus:
    """The words of any text, or the first column of a table of ids, counts or pronunciations."""
    if Path(path).is_file():
        lines = TextFile.open(path, encoding).lines()
        rows = [line.split() for line in lines if line.strip() and not line.startswith(";;;")]
        if _is_table(rows):
            warn(f"{path} looks like a table, so only its first column is taken for words.")
            words = (VARIANT_NUMBER.sub("", row[0]) for row in rows)
            kept = [word for word in words if not _KALDI_SYMBOL.fullmatch(word)]
            return read_corpus(kept, tokenize=tokenize)
    return read_corpus(path, tokenize=tokenize, encoding=encoding, text_column=text_column)


def _is_table(rows: list[list[str]]) -> bool:
    """Sentences often start alike, and go on with words of the same kind."""
    firsts = {row[0] for row in rows}
    others = {cell for row in rows for cell in row[1:] if not re.fullmatch(r"[-+.,\de]+", cell)}
    return (
        len(rows) >= _FEWEST_ROWS
        and min(map(len, rows)) > 1
        and len(firsts) > 0.8 * len(rows)
        and len(others) <= min(_MOST_PHONES, len(rows) // 2)
    )
