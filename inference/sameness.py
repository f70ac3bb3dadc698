"""Whether two arguments are the same data, without reading either."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.speech.utterances import Utterances


def is_same_data(first: Any, second: Any) -> bool:
    """True of one object, two names for one file, and equal texts, records, arrays or frames."""
    if first is second:
        return True
    if all(isinstance(each, str | os.PathLike) for each in (first, second)):
        try:
            return first == second or Path(first).samefile(second)
        except (OSError, ValueError):  # sentences, and not the names of files
            return False
    if isinstance(first, Corpus) or isinstance(second, Corpus):
        return type(first) is type(second) and _words(first) == _words(second)
    if all(isinstance(each, list | tuple | Utterances) for each in (first, second)):
        return len(first) == len(second) and all(map(is_same_data, first, second))
    if hasattr(first, "equals"):  # a data frame
        return type(first) is type(second) and bool(first.equals(second))
    try:
        return bool(np.array_equal(first, second))
    except ValueError:  # ragged, or with arrays inside
        return False


def _words(corpus: Corpus) -> list[str]:
    return [corpus.spellings[number] for number in corpus.spelled.tolist()]
