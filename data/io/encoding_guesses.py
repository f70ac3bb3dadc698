"""Guessing the encoding of text that is not UTF-8: chardet's answer, where it is sure enough."""

import codecs
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import chardet

from mixgram.data.io.charsets import decode

#: docs/results/speed.md tells how often a guess at this confidence is wrong.
_SURE = 0.2
#: Its confidence in Latin script is low however plain the case, as few bytes are evidence.
_SURE_OF_LATIN = 0.1
_NEARLY_AS_LIKELY, _NOT_UNLIKELY = 0.9, 0.5  # as shares of the best confidence
_EVIDENCE_BYTES, _LINE_BYTES = 20_000, 2000
_LATIN = ("cp1252", "cp1250", "cp1254", "cp1257", "cp1258", "iso8859-2", "iso8859-15")
_DOS_AND_MAC_LATIN = ("cp850", "cp852", "mac-roman")
_OTHERS = (
    *("cp932", "euc_jis_2004", "gb18030", "big5hkscs", "cp949", "johab", "cp874"),
    *("cp1251", "cp1253", "cp1255", "cp1256", "koi8-r", "koi8-u", "iso8859-5", "iso8859-6"),
    *("iso8859-7", "cp855", "cp866", "mac-cyrillic", *_DOS_AND_MAC_LATIN),
)
#: chardet knows these by their extensions, which `decode` falls back on.
_STANDARDS = {"cp932": "shift_jis", "euc_jis_2004": "euc_jp", "big5hkscs": "big5"}
#: Signs of another code page read as 1252: rare letters and symbols, or a capital within a word.
_NOT_WESTERN = re.compile(r"[^\0-\x7fÀ-ÿœŒ‘’“”„–—…•€£°«»§©®™·\xa0¿¡]|[ðýþÐÝÞ×÷]|\w[¿¡]|[a-z][À-Þ]")
_KANA = re.compile("[ぁ-ヶ]")
_KANJI = re.compile("[一-鿿]")
_SHARING_KANA = ("euc_jp", "gb18030")
_CHINESE = ("gb18030", "big5hkscs")
_CYRILLIC_WORD = re.compile("[Ё-ё]{2}")
_TELLING_UTF8 = re.compile("[A-Za-z][À-ž]|[À-ž][A-Za-z]|[‐-…]")
_TOO_MANY_FOR_CHANCE = 8  # different characters in a line that is valid UTF-8


class EncodingGuess(NamedTuple):
    """The outcome of a guess.

    Attributes:
        codec: The encoding, or None if the evidence is too weak.
        rivals: The likeliest encodings, to suggest to the user when there is no answer.
    """

    codec: str | None
    rivals: list[str]


def evidence_in(text: bytes) -> list[bytes]:
    """Return a sample of a text's distinct lines that are not ASCII, with long ones cut up."""
    lines = [line for line in dict.fromkeys(text.split(b"\n")) if not line.isascii()]
    parts = [part for line in lines for part in _cut_at_spaces(line) if not part.isascii()]
    return parts[:: 1 + sum(map(len, parts)) // _EVIDENCE_BYTES]


def _cut_at_spaces(line: bytes) -> list[bytes]:
    """Cut a line at the first space after every `_LINE_BYTES` bytes. A short one stays whole."""
    return re.findall(rb"(?s).{1,%d}[^ ]*" % _LINE_BYTES, line)


def decoded(evidence: Sequence[bytes], codec: str) -> str | None:
    """Return these lines as text in this encoding, or None if they are not valid in it."""
    try:
        return decode(b"\n".join(evidence), codec)
    except UnicodeDecodeError:
        return None


def guess(evidence: Sequence[bytes], expected: str | None = None) -> EncodingGuess:
    """Guess the encoding of some lines that are neither ASCII nor UTF-8.

    `expected` is the encoding of the text just before, which gets the benefit of any doubt.
    """
    ruled_out = _CHINESE if _is_korean_with_cyrillic(evidence) else ()
    ranked = _ranked(evidence, [codec for codec in _LATIN + _OTHERS if codec not in ruled_out])
    best = max(ranked.values(), default=0.0)
    if next(iter(ranked), None) in _SHARING_KANA and (japanese := _japanese(evidence)):
        settled = [expected] if expected in japanese else japanese
        return EncodingGuess(settled[0] if len(settled) == 1 else None, japanese)
    share = _NEARLY_AS_LIKELY if best >= _SURE else _NOT_UNLIKELY
    if expected and 0 < share * best <= _confidence_in(expected, ranked, evidence):
        return EncodingGuess(expected, [])
    if best >= _SURE:
        return EncodingGuess(next(iter(ranked)), [])
    return EncodingGuess(_latin_code_page(evidence), list(ranked)[:3])


def rival_in_part(evidence: Sequence[bytes], codec: str) -> str | None:
    """Return another encoding that half of the lines seem to be in, as in joined files, or None."""
    middle = len(evidence) // 2
    for half in (evidence[:middle], evidence[middle:]) if middle > 1 else ():
        other = guess(half, codec).codec or codec
        if codec not in _LATIN and codec not in _DOS_AND_MAC_LATIN:
            other = _latin_code_page(half) or other
        if decoded(half, other) != decoded(half, codec):
            return other
    return None


def first_truly_utf8(lines: Iterable[str]) -> str | None:
    """Return the first of these valid UTF-8 lines that can hardly be valid by chance, or None."""
    for line in lines:
        foreign = {character for character in line if not character.isascii()}
        if len(foreign) >= _TOO_MANY_FOR_CHANCE or _TELLING_UTF8.search(line):
            return line
    return None


def _ranked(evidence: Sequence[bytes], among: Sequence[str]) -> dict[str, float]:
    """Return chardet's confidence by encoding, best first. Those that give one text count
    as one.
    """
    data = b"\n".join(evidence) + b"\n"
    readings: dict[str | None, tuple[str, float]] = {}
    options = {"include_encodings": among, "compat_names": False, "no_match_encoding": among[0]}
    for found in chardet.detect_all(data, ignore_threshold=True, **options):  # type: ignore[arg-type]
        if found["encoding"]:
            name = codecs.lookup(found["encoding"]).name
            codec = _STANDARDS.get(name, name)
            readings.setdefault(decoded(evidence, codec), (codec, found["confidence"]))
    readings.pop(None, None)
    if alike := readings.get(western := decoded(evidence, "cp1252")):
        readings[western] = ("cp1252", alike[1])  # the likeliest to fit the rest of the file too
    return dict(readings.values())


def _confidence_in(codec: str, ranked: dict[str, float], evidence: Sequence[bytes]) -> float:
    """Return the confidence in `codec`, or in a ranked encoding that gives the same text, or else
    0.
    """
    text = decoded(evidence, codec)
    return next((sure for other, sure in ranked.items() if decoded(evidence, other) == text), 0.0)


def _is_korean_with_cyrillic(evidence: Sequence[bytes]) -> bool:
    """Return whether the lines read in cp949 with Cyrillic words and no Chinese characters.

    Such bytes are also valid as Chinese, which chardet may prefer, since it expects no Cyrillic in
    Korean text.
    """
    text = decoded(evidence, "cp949") or ""
    return bool(_CYRILLIC_WORD.search(text)) and not _KANJI.search(text)


def _japanese(evidence: Sequence[bytes]) -> list[str]:
    """Return which of EUC-JP and GB18030 read the lines best as Japanese: one, both or neither.

    They give kana the same bytes, and chardet takes kana for EUC-JP. The right reading is the one
    with the fewest kanji outside the common ones.
    """
    rarities: dict[str, int] = {}
    for codec in _SHARING_KANA:
        text = decoded(evidence, codec) or ""
        kanji = _KANJI.findall(text)
        if kanji and len(_KANA.findall(text)) > len(kanji) / 2:
            codes = (character.encode("euc_jp", "ignore") for character in kanji)
            rarities[codec] = sum(not b"\xb0" <= code < b"\xd0" for code in codes)  # JIS level 1
    return [codec for codec, rare in rarities.items() if rare == min(rarities.values())]


def _latin_code_page(evidence: Sequence[bytes]) -> str | None:
    """Return the code page of text that is mostly ASCII letters with a few accents, or
    else None.
    """
    data = b"\n".join(evidence)
    letters, others = len(re.findall(rb"[A-Za-z]", data)), len(re.findall(rb"[\x80-\xff]", data))
    if letters < 2 * others or re.search(rb"[\x80-\xff]{4}", data):
        return None
    ranked = _ranked(evidence, _LATIN)
    best = max(ranked.values(), default=0.0)
    if ranked.get("cp1252", 0.0) >= _NEARLY_AS_LIKELY * best > 0:
        return None if _NOT_WESTERN.search(data.decode("cp1252")) else "cp1252"
    return next(iter(ranked)) if best >= _SURE_OF_LATIN else None
