"""Which legacy encoding some bytes are in, and whether we can be sure.

    P(encoding | bytes)  ~  sum over languages of  P(language, encoding) P(text | language)

A language is a Markov chain over kinds of character (ASCII letter, other ASCII, small letter,
capital, symbol), with its own letters drawn by frequency. Random bytes compete too, and stand for
damage and for the encodings that are not listed. Encodings that give the same text are one reading.
"""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import islice, pairwise
from typing import NamedTuple

from mixgram.data.alphabets import LANGUAGES, Language, symbol_probability
from mixgram.data.decoding import decode

_CONFIDENT = 0.98
_EVIDENCE_BYTES, _STRETCH_BYTES = 6000, 300
_RANDOM_PRIOR, _RANDOM_BYTE = 1e-3, 1 / 128 * 0.35  # which byte, and that it is not ASCII
_ASCII_CHARACTER = 1 / 25
_ENTERING = 0.05  # that the text leaves ASCII here
_UTF8_LINES, _UTF8_ODDS = 200, 1e4

# After each kind of character, how likely each kind is: a (ASCII letter), . (other ASCII), s (small
# or caseless letter), C (capital), # (symbol). Rows for ASCII are given that the next is not.
_KINDS = "a.sC#"
_CHAINS = {
    "latin": {
        "a": (1, 1, 0.8, 0.03, 0.17),
        ".": (1, 1, 0.5, 0.15, 0.35),
        "s": (0.55, 0.37, 0.07, 0.001, 0.01),
        "C": (0.7, 0.2, 0.05, 0.04, 0.01),
        "#": (0.45, 0.5, 0.02, 0.01, 0.02),
    },
    "alphabet": {
        "a": (1, 1, 0.003, 0.001, 0.05),
        ".": (1, 1, 0.75, 0.15, 0.1),
        "s": (0.001, 0.18, 0.81, 0.002, 0.01),
        "C": (0.002, 0.1, 0.6, 0.29, 0.01),
        "#": (0.05, 0.55, 0.2, 0.18, 0.02),
    },
    "wide": {
        "a": (1, 1, 0.03, 0.0001, 0.02),
        ".": (1, 1, 0.85, 0.001, 0.15),
        "s": (0.004, 0.3, 0.62, 0.0005, 0.08),
        "C": (0.01, 0.3, 0.3, 0.3, 0.09),
        "#": (0.02, 0.5, 0.4, 0.001, 0.08),
    },
}


class Guess(NamedTuple):
    """An encoding that we are sure of, or else those that are possible."""

    codec: str | None
    rivals: list[str]


def with_evidence(evidence: bytes, text: bytes) -> bytes:
    """Adds distinct stretches from all over `text`. No character's bytes include an ASCII space."""
    if len(evidence) >= _EVIDENCE_BYTES:
        return evidence
    words = [word for word in dict.fromkeys(text.split()) if not word.isascii()]
    room = _EVIDENCE_BYTES - len(evidence)
    stride = 1 + sum(min(len(word), _STRETCH_BYTES) for word in words) // (2 * room)
    return evidence + b"".join(b" " + _stretch(word) for word in words[::stride])


def _stretch(word: bytes) -> bytes:
    """The start of a long word. The cut may split a character, which a reading may leave out."""
    if len(word) <= _STRETCH_BYTES:
        return word
    start = len(word) - len(word.lstrip(bytes(range(128))))
    return word[max(0, start - 1) :][:_STRETCH_BYTES] + b"\n"


@lru_cache(maxsize=1)
def guess(evidence: bytes) -> Guess:
    readings: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for codec in dict.fromkeys(codec for language in LANGUAGES for codec in language.codecs):
        if (text := _reading(evidence, codec)) is not None:
            pairs = Counter(pairwise(text + " "))
            readings[text] += [
                (math.log(language.codecs[codec]) + _log_likelihood(pairs, language), codec)
                for language in LANGUAGES
                if codec in language.codecs
            ]
    plain = sum(byte < 128 for byte in evidence)
    runs = len(re.findall(rb"[\x80-\xff]+", evidence))
    random = math.log(_RANDOM_PRIOR) + plain * math.log(_ASCII_CHARACTER)
    random += (len(evidence) - plain) * math.log(_RANDOM_BYTE) + runs * math.log(_ENTERING)
    top = max([random, *(max(scores)[0] for scores in readings.values())])
    masses = {max(s)[1]: sum(math.exp(score - top) for score, _ in s) for s in readings.values()}
    total = sum(masses.values()) + math.exp(random - top)
    ranked = [c for c in sorted(masses, key=lambda c: -masses[c]) if masses[c] > 0.005 * total]
    return Guess(
        ranked[0] if ranked and masses[ranked[0]] > _CONFIDENT * total else None, ranked[:3]
    )


def _reading(evidence: bytes, codec: str) -> str | None:
    *cut, whole = evidence.split(b"\n")
    try:
        return "".join(_decode_cut(part, codec) for part in cut) + decode(whole, codec)
    except UnicodeDecodeError:
        return None


def _decode_cut(part: bytes, codec: str) -> str:
    try:
        return decode(part, codec)
    except UnicodeDecodeError as error:
        if error.start < len(part) - 3:
            raise
        return decode(part[: error.start], codec) + "\ufffd"


def first_truly_utf8(lines: Iterable[str], codec: str | None) -> str | None:
    """Of lines that are valid UTF-8, the first that is not so by chance in a file of `codec`."""
    for line in islice(lines, _UTF8_LINES):
        data = line[:_STRETCH_BYTES].encode()
        if codec is None:
            if len(data) - len(line[:_STRETCH_BYTES]) > 8:
                return line
        elif _best(line[:_STRETCH_BYTES]) > _best(_reading(data + b"\n", codec), codec) + math.log(
            _UTF8_ODDS
        ):
            return line
    return None


def _best(text: str | None, codec: str | None = None) -> float:
    if text is None:
        return -math.inf
    pairs = Counter(pairwise(f" {text} "))
    languages = (language for language in LANGUAGES if not codec or codec in language.codecs)
    return max(_log_likelihood(pairs, language) for language in languages)


def _log_likelihood(pairs: Counter[tuple[str, str]], language: Language) -> float:
    chain, total = _CHAINS[language.script], 0.0
    for (before, character), count in pairs.items():
        kind = _kind(character)
        probability = chain[_kind(before)][_KINDS.index(kind)]
        if kind in "a.":
            probability *= _ASCII_CHARACTER
        else:
            probability *= _ENTERING if before.isascii() else 1
            is_symbol = kind == "#"
            probability *= (
                symbol_probability(character, language) if is_symbol else language.letter(character)
            )
        total += count * math.log(probability)
    return total


@cache
def _kind(character: str) -> str:
    if character.isascii():
        return "a" if character.isalpha() else "."
    if unicodedata.category(character)[0] not in "LM" or character in "ªºµ":
        return "#"
    return "C" if character.isupper() else "s"
