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
from functools import cache
from itertools import islice, pairwise
from typing import NamedTuple, Self

from mixgram.data.io.alphabets import LANGUAGES, Language
from mixgram.data.io.decoding import decode

_CONFIDENT = 0.99
_EVIDENCE_BYTES, _STRETCH_BYTES = 4000, 300
_EXPECTED_ODDS = 1000  # for the encoding of the text just before
_RANDOM_PRIOR, _RANDOM_BYTE = 1e-3, 0.35 / 128  # that the next byte is not ASCII, and which it is
_ASCII_CHARACTER, _LEAVING_ASCII = 1 / 25, 0.05
_MOST_MISFITS = 0.05
_UTF8_LINES, _UTF8_ODDS = 200, 1e4

# After each kind of character, how likely each kind is: a (ASCII letter), . (other ASCII), s (small
# or caseless letter), C (capital), # (symbol). After ASCII, given whether the next is ASCII too.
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
_UNLIKELY_STEP = 0.0035


class Guess(NamedTuple):
    """An encoding that we are sure of, or else those that are possible."""

    codec: str | None
    rivals: list[str]


class _Tally(NamedTuple):
    """All that a language's likelihood needs of a text."""

    steps: Counter[tuple[str, str]]
    characters: Counter[str]  # those outside ASCII

    @classmethod
    def of(cls, text: str) -> Self:
        kinds = f" {text} ".translate({ord(c): _kind(c) for c in {*text, " "}})
        steps = Counter(pairwise(kinds))
        return cls(steps, Counter(re.sub("[\0-\x7f]+", "", text)))

    def log_likelihood(self, language: Language) -> float:
        total = sum(n * math.log(language.probability(c)) for c, n in self.characters.items())
        for (before, kind), count in self.steps.items():
            step = _CHAINS[language.script][before][_KINDS.index(kind)]
            step *= _ASCII_CHARACTER if kind in "a." else _LEAVING_ASCII if before in "a." else 1
            total += count * math.log(step)
        return total

    def fits(self, language: Language) -> bool:
        """The best of our languages may still be wrong: for a related code page, or a mixture."""
        chain = _CHAINS[language.script]
        misfits = sum(n for c, n in self.characters.items() if language.is_foreign(c)) + sum(
            n for (a, b), n in self.steps.items() if chain[a][_KINDS.index(b)] < _UNLIKELY_STEP
        )
        leeway = 5 if language.script == "wide" else 1  # rare ideographs are common in names
        return misfits <= 2 + leeway * _MOST_MISFITS * self.characters.total()


def evidence_in(text: bytes) -> bytes:
    """Distinct words from all over a text. No character's bytes include an ASCII space."""
    words = [word for word in dict.fromkeys(text.split()) if not word.isascii()]
    stride = 1 + sum(min(len(word), _STRETCH_BYTES) for word in words) // _EVIDENCE_BYTES
    return b" ".join(map(_stretch, words[::stride]))


def _stretch(word: bytes) -> bytes:
    """The start of a long word, with LF to mark a cut that may have split a character."""
    if len(word) <= _STRETCH_BYTES:
        return word
    start = len(word) - len(word.lstrip(bytes(range(128))))
    return word[max(0, start - 1) :][:_STRETCH_BYTES] + b"\n"


def reading(evidence: bytes, codec: str) -> str | None:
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


def guess(evidence: bytes, expected: str | None = None) -> Guess:
    codecs: dict[str | None, list[str]] = defaultdict(list)
    for codec in dict.fromkeys(codec for language in LANGUAGES for codec in language.codecs):
        codecs[reading(evidence, codec)].append(codec)
    masses = {"": _log_probability_of_noise(evidence)}
    fitting = set()
    for text, alike in codecs.items():
        if text is not None:
            tally = _Tally.of(text)
            scored = [
                (tally.log_likelihood(language) + math.log(odds), codec, language)
                for language in LANGUAGES
                for codec in alike
                if (odds := language.codecs.get(codec, 0) * _EXPECTED_ODDS ** (codec == expected))
            ]
            _, codec, language = max(scored, key=lambda entry: entry[0])
            masses[codec] = _log_sum([score for score, _, _ in scored])
            fitting |= {codec} if tally.fits(language) else set()
    total = _log_sum(list(masses.values()))
    shares = {codec: math.exp(masses[codec] - total) for codec in masses if codec}
    ranked = [c for c in sorted(shares, key=lambda c: -shares[c]) if shares[c] > 0.002][:3]
    is_sure = ranked and shares[ranked[0]] > _CONFIDENT and ranked[0] in fitting
    return Guess(ranked[0] if is_sure else None, ranked)


def first_truly_utf8(lines: Iterable[str], codec: str | None) -> str | None:
    """Of lines that are valid UTF-8, the first that is not so by chance in a file of `codec`."""
    for line in islice(lines, _UTF8_LINES):
        text = re.sub(r"\A[\0-\x7f]+(?=[\0-\x7f]{20})", "", line)[:_STRETCH_BYTES]
        data = text.encode()
        other = reading(data + b"\n", codec) if codec else None
        rival = _best(other, codec) if other else _log_probability_of_noise(data)
        if _best(text) > rival + math.log(_UTF8_ODDS):
            return text
    return None


def _best(text: str, codec: str | None = None) -> float:
    languages = (language for language in LANGUAGES if not codec or codec in language.codecs)
    return max(map(_Tally.of(text).log_likelihood, languages))


def _log_probability_of_noise(data: bytes) -> float:
    runs = re.findall(rb"[\x80-\xff]+", data)
    high = sum(map(len, runs))
    plain = (len(data) - high + 1) * math.log(_ASCII_CHARACTER)
    return (
        math.log(_RANDOM_PRIOR)
        + plain
        + high * math.log(_RANDOM_BYTE)
        + len(runs) * math.log(_LEAVING_ASCII)
    )


def _log_sum(logs: list[float]) -> float:
    top = max(logs)
    return top + math.log(sum(math.exp(value - top) for value in logs))


@cache
def _kind(character: str) -> str:
    if character.isascii():
        return "a" if character.isalpha() else "."
    if unicodedata.category(character)[0] not in "LM" or character in "ªºµ":
        return "#"
    return "C" if character.isupper() else "s"
