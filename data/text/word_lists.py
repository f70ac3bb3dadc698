"""Reading a list of words that the user gives as a vocabulary."""

import re
from pathlib import Path

from mixgram.data.corpus import Corpus
from mixgram.data.formats.pairs import WORD_TABLE
from mixgram.data.formats.recognition import TEXT, recognise
from mixgram.data.io.files import PathLike, TextFile
from mixgram.data.text.reading import read_corpus
from mixgram.data.transliteration.lexicons import entries_of
from mixgram.data.vocabulary import Vocabulary
from mixgram.runtime.errors import warn

_UNKNOWN_IN_CAPITALS = "<UNK>"  # as Kaldi spells the word that every vocabulary already has
_NO_WORD = re.compile(rf"<eps>|#\d+|{_UNKNOWN_IN_CAPITALS}")


def read_word_list(path: PathLike, tokenize: str, encoding: str | None, text_column: str) -> Corpus:
    """Read the words of any text, or the first column of a table of ids, counts or pronunciations.

    Returns a corpus whose vocabulary is those words.
    """
    if Path(path).is_file():
        file = TextFile.open(path, encoding)
        if recognise(file, [WORD_TABLE], TEXT) is WORD_TABLE:
            warn(f"{path} looks like a table, so only its first column is taken for words.")
            words = [entry.word for entry in entries_of(file.lines())]
            return read_corpus([w for w in words if not _NO_WORD.fullmatch(w)], tokenize=tokenize)
    text = read_corpus(path, tokenize=tokenize, encoding=encoding, text_column=text_column)
    words = [word for word in text.vocabulary.words if word != _UNKNOWN_IN_CAPITALS]
    return text.seen_through(Vocabulary.of(words, tokenize))
