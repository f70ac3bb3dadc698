"""N-best lists as Julius prints them, on its standard output or in module mode."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import PureWindowsPath
from xml.sax.saxutils import unescape

from mixgram.data.formats.speech import JULIUS_FAILURE
from mixgram.data.io.files import TextFile
from mixgram.data.speech.hypotheses import (
    Hypothesis,
    NBestList,
    parse_score,
    score_of_rank,
    without_markers,
)
from mixgram.runtime.errors import InputError, quoted, warn

_USUAL_LM_WEIGHT = 8.0
_REMEDY = "Give Julius's output as it was written"
_SILENCES = ("silB", "silE")
_SEARCH = re.compile(r"\[#\d+ (.*)\]")
_NEXT_INPUT = ("pass1_best", "sentence1:", "------", "<<< please speak")
_RESULT = re.compile(r"(sentence|score)(\d{1,9}):(.*)")
_SCORES = re.compile(r"(\S*)(?:\s+\(AM:\s*(\S+)\s+LM:.*\))?")
_SOURCE = re.compile(r"(?:\w+: )*input (?:speech|MFCC |parameter )file: (.+)")
_TAG = re.compile(r'<(/?[A-Z]+)((?:\s+\w+="[^"]*")*)\s*/?>')


@dataclass
class _DraftHypothesis:
    """A hypothesis while it is being parsed, with its log10 scores as Julius wrote them."""

    words: list[str]
    score: str | None = None
    acoustic: str | None = None
    place: str = ""


@dataclass
class _DraftList:
    """An utterance's list while it is being parsed."""

    place: str
    id: str | None
    search: str | None  # Julius can run several on each input, with a model for each
    drafts: list[_DraftHypothesis] = field(default_factory=list)


def read_julius(file: TextFile, is_module: bool) -> Iterator[NBestList]:
    """Yield the lists in Julius's log, or in its module output if `is_module`, as one sequence.

    A list is named after its audio file if the log has that.
    """
    first = None
    for utterance in _of_first_search(_from_module(file) if is_module else _from_log(file)):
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
        place = utterance.place
        yield NBestList(utterance.id, file.name, tuple(hypotheses), None, place, scale=scale)


def _of_first_search(utterances: Iterator[_DraftList]) -> Iterator[_DraftList]:
    """Yield only the lists of the first of Julius's searches, and warn if it ran others.

    The scores of different searches are not on one scale, so their lists cannot be merged.
    """
    first, has_warned = None, False
    for utterance in utterances:
        first = first or utterance.search
        if utterance.search in (first, None):
            yield utterance
        elif not has_warned:
            has_warned = True
            warn(
                f"{utterance.place}: Julius ran several searches, and only the lists of the first, "
                f"{quoted(str(first))}, are read. To read another's, put its -SR first."
            )


def _hypothesis(draft: _DraftHypothesis, rank: int) -> Hypothesis:
    """Finish a parsed hypothesis: drop its silences, and convert its scores to natural logs."""
    score, acoustic = (
        None if value is None else math.log(10) * parse_score(value, draft.place)
        for value in (draft.score, draft.acoustic)
    )
    words = " ".join(draft.words).split()
    text = without_markers(" ".join(word for word in words if word not in _SILENCES))
    return Hypothesis(text, score_of_rank(rank) if score is None else score, acoustic)


def _from_log(file: TextFile) -> Iterator[_DraftList]:
    """Parse Julius's standard output.

    Nothing marks a list's end, so each comes once the next begins.
    """
    opened = name = search = None
    for line, place in file.placed_lines():
        line = line.strip()
        source, has_failed = _SOURCE.fullmatch(line), re.match(JULIUS_FAILURE, line)
        if opened and (source or has_failed or line.startswith(_NEXT_INPUT)):
            yield opened
            opened = None
        if source:
            name = PureWindowsPath(source[1]).stem  # which takes either kind of slash
        elif heading := _SEARCH.fullmatch(line):
            search = heading[1]
        elif has_failed:
            yield _DraftList(place, name, search)
            name = None
        elif line.startswith("sentence1:"):
            opened, name = _DraftList(place, name, search), None
        if not (result := _RESULT.fullmatch(line)):
            continue
        kind, rank, rest = result.groups()
        drafts = opened.drafts if opened else []
        if int(rank) != len(drafts) + (kind == "sentence") or not int(rank):
            raise InputError(f"{place}: {kind}{rank} is out of order. {_REMEDY}.")
        if kind == "sentence":
            drafts.append(_DraftHypothesis([rest], place=place))
        else:
            scores = _SCORES.fullmatch(rest.strip())
            draft = drafts[-1]
            draft.score, draft.acoustic = (scores[1], scores[2]) if scores else (rest, None)
            draft.place = place
    if opened:
        yield opened


def _from_module(file: TextFile) -> Iterator[_DraftList]:
    """Parse the tags of Julius's module mode, and yield each final result.

    No XML parser is used, since older versions write a bare <s> in an attribute.
    """
    opened, is_interim = None, False
    for line, place in file.placed_lines():
        for tag, rest in _TAG.findall(line):
            attributes = dict(re.findall(r'(\w+)="([^"]*)"', rest))
            if tag in ("RECOGFAIL", "REJECTED") and opened is None:
                yield _DraftList(place, None, attributes.get("NAME"))
            elif tag == "RECOGOUT" and opened is None:
                opened, is_interim = _DraftList(place, None, attributes.get("NAME")), False
            elif tag in ("PHYPO", "SHYPO") and opened and attributes.get("PASS") == "1":
                is_interim = True  # the second pass's result follows in a RECOGOUT of its own
            elif tag == "WHYPO" and is_interim:
                continue
            elif tag == "SHYPO" and opened:
                score, acoustic = attributes.get("SCORE"), attributes.get("AMSCORE")
                opened.drafts.append(_DraftHypothesis([], score, acoustic, place))
            elif tag == "WHYPO" and opened and opened.drafts and "WORD" in attributes:
                word = unescape(attributes["WORD"], {"&quot;": '"', "&apos;": "'"})
                opened.drafts[-1].words.append(word)
            elif tag == "/RECOGOUT" and opened:
                if not is_interim:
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
