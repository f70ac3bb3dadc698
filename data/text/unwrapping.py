"""Extracting the words, a sentence a line, from subtitles, markup and transcripts with ids or
times.
"""

import html
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from html.parser import HTMLParser
from itertools import groupby
from typing import Any

from mixgram.data.formats.text import CTM_LINE, CUE_TIMES, STM_LINE, TIMED_LINE, TRN_LINE

_STYLING = re.compile(r"</?(?:[biuc]|v|font|lang|ruby|rt)(?:[ .][^>]*)?>|<[\d:.]+>|\{\\[^}]*\}")
_ASS_FIELDS_BEFORE_TEXT = 9
_PAUSE_SECONDS = 0.5
_UNSEEN_TAGS = {"script", "style", "template", "rt", "rp"}
_INLINE_TAGS = set(
    "a abbr b bdi cite code del em font hi i ins kbd mark q rb ruby small span strong sub sup "  # noqa: SIM905
    "time tt u var wbr".split()
)
_WORD_TAGS = {"w", "c", "pc", "tok", "token", "word"}


def _paragraphs(lines: Iterable[str]) -> Iterator[list[str]]:
    """Group stripped lines into the runs that blank lines separate."""
    stripped = (line.strip() for line in lines)
    return (list(group) for filled, group in groupby(stripped, bool) if filled)


def _cues(lines: Iterable[str]) -> Iterator[str]:
    """Yield the text of each cue in SRT, WebVTT or SBV subtitles, without numbers, times or
    styling.
    """
    cue: list[str] = []
    for paragraph in _paragraphs(lines):
        if re.match(r"(WEBVTT|NOTE|STYLE|REGION)(\s|$)", paragraph[0]) and not any(
            map(CUE_TIMES.fullmatch, paragraph)
        ):
            continue
        for position, (line, below) in enumerate(zip(paragraph, [*paragraph[1:], ""], strict=True)):
            if CUE_TIMES.fullmatch(line):
                yield " ".join(cue)
                cue = []
            elif not (CUE_TIMES.fullmatch(below) and (position == 0 or line.isdecimal())):
                cue.append(html.unescape(_STYLING.sub("", line)).replace("\xa0", " "))
    yield " ".join(cue)


def _dialogue(lines: Iterable[str]) -> Iterator[str]:
    """Yield the text of each Dialogue event in SubStation Alpha subtitles, without its styling."""
    for line in lines:
        if line.startswith("Dialogue:"):
            text = line.split(",", _ASS_FIELDS_BEFORE_TEXT)[-1]
            yield re.sub(r"\\[Nnh]", " ", re.sub(r"\{[^}]*\}", "", text))


def _matched(pattern: re.Pattern[str], lines: Iterable[str]) -> Iterator[str]:
    """Yield the pattern's first group for each line, or the whole line if it does not match.

    NIST's comments and its segments that are marked as not to be scored are left out.
    """
    for line in lines:
        if not line.startswith(";;") and "ignore_time_segment_in_scoring" not in line.lower():
            found = pattern.fullmatch(line)
            yield found[1] if found else line


def _timed_words(lines: Iterable[str]) -> Iterator[str]:
    """Gather a CTM file's words into sentences, which end at a pause or a new recording
    or channel.
    """
    sentence: list[str] = []
    last_channel, last_end = None, 0.0
    for line in lines:
        if found := CTM_LINE.fullmatch(line):
            *channel, start, duration = line.split()[:4]
            if channel != last_channel or float(start) - last_end > _PAUSE_SECONDS:
                yield " ".join(sentence)
                sentence = []
            sentence.append(found[1])
            last_channel, last_end = channel, float(start) + float(duration)
        elif not line.startswith(";;"):
            yield line
    yield " ".join(sentence)


def _conll_sentences(lines: Iterable[str]) -> Iterator[str]:
    """Yield the words of each CoNLL sentence. Rows numbered like 1-2 or 1.1 are not in the text."""
    for paragraph in _paragraphs(lines):
        if numbered := [line.split("\t") for line in paragraph if line.count("\t") >= 9]:
            yield " ".join(row[1] for row in numbered if row[0].isdecimal())
        else:
            rows = (line for line in paragraph if not re.match(r"-DOCSTART-|# .*[=:]", line))
            yield " ".join(row.split()[0] for row in rows)


class _VisibleText(HTMLParser):
    """Collects the text between tags in `parts`. Any tag but those within a sentence ends
    the line.
    """

    def __init__(self, keeps_lines: bool) -> None:
        super().__init__()
        self.keeps_lines = keeps_lines
        self.parts: list[str] = []
        self.unseen: str | None = None  # the open element whose text nobody reads
        self.is_preformatted = self.is_after_word = False

    def handle_starttag(self, tag: str, attrs: Any) -> None:
        if tag in _UNSEEN_TAGS:
            self.unseen = self.unseen or tag
        elif tag == "unk":
            self.parts.append("<unk>")
        else:
            self._separate(tag)
        self.is_preformatted |= tag == "pre"

    def handle_endtag(self, tag: str) -> None:
        if tag == self.unseen or tag == "ruby":
            self.unseen = None
        elif tag not in _UNSEEN_TAGS:
            self._separate(tag)
        self.is_preformatted &= tag != "pre"

    def handle_data(self, data: str) -> None:
        if not self.unseen:
            keeps = (self.keeps_lines and not self.is_after_word) or self.is_preformatted
            self.parts.append(re.sub("\xa0" if keeps else "[\xa0\n]", " ", data))

    def _separate(self, tag: str) -> None:
        """Add the break that a tag makes: none for inline tags, a space around words, or else a new
        line.
        """
        if tag not in _INLINE_TAGS:
            self.is_after_word = tag in _WORD_TAGS
            self.parts.append(" " if self.is_after_word else "\n")


def _between_tags(keeps_lines: bool, lines: Iterable[str]) -> Iterator[str]:
    """Yield the visible text of markup by line. Its own line breaks count only if `keeps_lines`."""
    parser = _VisibleText(keeps_lines)
    markup = "\n".join(lines)
    parser.feed(re.sub(r"(?s)<!\[CDATA\[(.*?)\]\]>|<!\[", lambda found: found[1] or "", markup))
    parser.close()
    yield from "".join(parser.parts).split("\n")


#: For each of `formats.text.WRAPPED`: from a file's lines, without their ends, to its sentences.
UNWRAPPERS: dict[str, Callable[[Iterable[str]], Iterator[str]]] = {
    "subtitles": _cues,
    "ass": _dialogue,
    "timed": partial(_matched, TIMED_LINE),
    "html": partial(_between_tags, False),
    "xml": partial(_between_tags, True),
    "conll": _conll_sentences,
    "stm": partial(_matched, STM_LINE),
    "ctm": _timed_words,
    "trn": partial(_matched, TRN_LINE),
    "kaldi": partial(_matched, re.compile(r"\s*\S+(.*)")),
}
