"""Japanese: sentences by punctuation, and words and parts of speech by MeCab with UniDic."""

import re
import threading
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from mixgram.runtime.errors import InputError

PROPER_NOUN = "名詞-固有名詞"
_OPENING, _CLOSING = "「『（(【", "」』）)】"
_MARKS = re.compile(r"[「『（(【」』）)】]|(?:[。！？．](?!\d)|[!?](?![\w=&/]\b|[A-Za-z]))+")
_LONGEST_PIECE = 10_000  # characters; MeCab's time and memory grow faster than its input
_local = threading.local()


def japanese(text: str) -> str:
    """Tokenise Japanese: return it as a sentence a line, with spaces between the words."""
    tagger = _tagger()
    return "\n".join(
        " ".join(word for piece in _pieces(sentence) for word in tagger.parse(piece).split())
        for line in text.split("\n")
        for sentence in sentences(line)
    )


def sentences(line: str) -> Iterator[str]:
    """Split a line into sentences. A full stop within closed brackets or quotes ends nothing."""
    start = depth = 0
    last_closing = max(map(line.rfind, _CLOSING))
    for mark in _MARKS.finditer(line):
        if mark[0] in _OPENING:
            depth += 1
        elif mark[0] in _CLOSING:
            depth = max(depth - 1, 0)
        elif not depth or mark.end() > last_closing:
            yield line[start : mark.end()]
            start = mark.end()
    yield line[start:]


def parts_of_speech(words: list[str]) -> list[str]:
    """Return UniDic's tag for each word of a sentence that the `japanese` tokeniser has split."""
    tags, place = {}, 0
    for node in _tagger()(" ".join(words)):
        tags[place] = "-".join(part for part in node.feature_raw.split(",")[:2] if part != "*")
        place += len(node.surface)
    places = list(accumulate(map(len, words), initial=0))
    return [tags.get(place, "") for place in places[:-1]]


def _pieces(sentence: str) -> Iterator[str]:
    """Cut a very long sentence into pieces that MeCab can take."""
    return (sentence[at : at + _LONGEST_PIECE] for at in range(0, len(sentence), _LONGEST_PIECE))


def _tagger() -> Any:
    """Return this thread's MeCab tagger.

    Its dictionary is fixed, so that a model's words stay valid.
    """
    if not hasattr(_local, "tagger"):
        try:
            import fugashi
            import unidic_lite
        except ImportError:
            raise InputError(
                "The japanese tokeniser needs mixgram's [ja] extra, which is not installed. "
                "In mixgram's folder, run: pip install '.[ja]'"
            ) from None
        folder = unidic_lite.DICDIR
        _local.tagger = fugashi.GenericTagger(f'-Owakati -d "{folder}" -r "{folder}/mecabrc"')
    return _local.tagger
