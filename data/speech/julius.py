"""N-best lists as Julius prints them, on its standard output or in module mode."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import PurePath
from xml.sax.saxutils import unescape

from mixgram.data.errors import InputError, warn
from mixgram.data.io.files import TextFile
from mixgram.data.speech.hypotheses import (
    Hypothesis,
    NBestList,
    parse_score,
    score_of_rank,
    without_markers,
)

_USUAL_LM_WEIGHT = 8.0
_REMEDY = "Give Julius's output as it was written"
_FAILURE = r"<(?:search failed|input (?:rejected|ter?minated)|RECOGFAIL|REJECTED)"  # sic
_MODULE_SIGN = re.compile(rb"(?m)^[ \t]*<(?:RECOG|REJECTED|START(?:PROC|RECOG)|INPUT STATUS)")
_LOG_SIGN = re.compile(rf"(?m)^[ \t]*(?:sentence1:|pass1_best:|STAT: |{_FAILURE})".encode())
_RESULT = re.compile(r"(sentence|score)(\d{1,9}):(.*)")
_SCORES = re.compile(r"(\S*)(?:\s+\(AM:\s*(\S+)\s+LM:.*\))?")
_SOURCE = re.compile(r"(?:\w+: )?input (?:speech|MFCC |parameter )file: (.+)")
_TAG = re.compile(r'<(/?[A-Z]+)((?:\s+\w+="[^"]*")*)\s*/?>')


@dataclass
class _Draft:
    words: list[str]
    score: str | None = None
    acoustic: str | None = None
    place: str = ""


@dataclass
class _Utterance:
    place: str
    id: str | None
    drafts: list[_Draft] = field(default_factory=list)


def is_julius(file: TextFile) -> bool:
    return any(sign.search(file.first.text) for sign in (_MODULE_SIGN, _LOG_SIGN))


def read_julius(file: TextFile) -> Iterator[NBestList]:
    """A file is one sequence. A list is named by its audio file if the log has that."""
    read = _from_module if _MODULE_SIGN.search(file.first.text) else _from_log
    first = None
    for number, utterance in enumerate(read(file), 1):
        for draft in utterance.drafts:
            if first is None and draft.score is None:
                warn(f"{file.name} has no scores, so ranks stand in. Run Julius without -quiet.")
            first = first or draft
            if (draft.score is None) != (first.score is None):
                raise InputError(
                    f"{(draft if draft.score is None else first).place}: this hypothesis has no "
                    "score, though others do. The file may be cut short: copy it again."
                )
        hypotheses = (_hypothesis(draft, rank) for rank, draft in enumerate(utterance.drafts, 1))
        scale = 1 if first and first.score is None else _USUAL_LM_WEIGHT
        name = utterance.id or str(number)
        yield NBestList(name, file.name, tuple(hypotheses), None, utterance.place, scale=scale)


def _hypothesis(draft: _Draft, rank: int) -> Hypothesis:
    score, acoustic = (
        None if value is None else math.log(10) * parse_score(value, draft.place)
        for value in (draft.score, draft.acoustic)
    )
    text = without_markers(" ".join(draft.words))
    return Hypothesis(text, score_of_rank(rank) if score is None else score, acoustic)


def _numbered(file: TextFile) -> Iterator[tuple[str, str]]:
    return ((line.strip(), f"{file.name}, line {n}") for n, line in enumerate(file.lines(), 1))


def _from_log(file: TextFile) -> Iterator[_Utterance]:
    """Nothing marks the end of a list, so each comes out once the next has begun."""
    opened = name = None
    for line, place in _numbered(file):
        source, has_failed = _SOURCE.fullmatch(line), re.match(_FAILURE, line)
        if opened and (source or has_failed or line.startswith(("pass1_best", "sentence1:"))):
            yield opened
            opened = None
        if source:
            name = PurePath(source[1]).stem
        elif has_failed:
            yield _Utterance(place, name)
            name = None
        elif line.startswith("sentence1:"):
            opened, name = _Utterance(place, name), None
        if not (result := _RESULT.fullmatch(line)):
            continue
        kind, rank, rest = result.groups()
        drafts = opened.drafts if opened else []
        if int(rank) != len(drafts) + (kind == "sentence") or not int(rank):
            raise InputError(f"{place}: {kind}{rank} is out of order. {_REMEDY}.")
        if kind == "sentence":
            drafts.append(_Draft([rest], place=place))
        else:
            scores = _SCORES.fullmatch(rest.strip())
            draft = drafts[-1]
            draft.score, draft.acoustic = (scores[1], scores[2]) if scores else (rest, None)
            draft.place = place
    if opened:
        yield opened


def _from_module(file: TextFile) -> Iterator[_Utterance]:
    """Not through an XML parser, since older versions write a bare <s> in an attribute."""
    opened = None
    for line, place in _numbered(file):
        for tag, rest in _TAG.findall(line):
            attributes = dict(re.findall(r'(\w+)="([^"]*)"', rest))
            if tag in ("RECOGFAIL", "REJECTED") and opened is None:
                yield _Utterance(place, None)
            elif tag == "RECOGOUT" and opened is None:
                opened = _Utterance(place, None)
            elif tag == "SHYPO" and opened:
                opened.drafts.append(
                    _Draft([], attributes.get("SCORE"), attributes.get("AMSCORE"), place)
                )
            elif tag == "WHYPO" and opened and opened.drafts and "WORD" in attributes:
                word = unescape(attributes["WORD"], {"&quot;": '"', "&apos;": "'"})
                opened.drafts[-1].words.append(word)
            elif tag == "/RECOGOUT" and opened:
                yield opened
                opened = None
            elif tag in ("RECOGOUT", "SHYPO") or (tag == "WHYPO" and opened):
                raise InputError(
                    f"{place}: this {tag} is out of place or has no WORD. "
                    f"{_REMEDY}, with W in -outcode."
                )
        if opened and line.count("HYPO ") > len(re.findall(r'HYPO(?:\s+\w+="[^"]*")+\s*/?>', line)):
            raise InputError(f"{place}: a broken tag. {_REMEDY}.")
    if opened:
        raise InputError(f"{opened.place}: the file is cut short in this RECOGOUT. Copy it again.")
