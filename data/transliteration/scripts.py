"""Words as arrays of symbols, in any script. No character is reserved."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, repeat
from typing import NamedTuple, Self

import numpy as np

from mixgram.data.strings import Strings
from mixgram.data.transliteration.letter_case import caseless
from mixgram.data.vocabulary import BOUNDARY, RESERVED, UNKNOWN
from mixgram.runtime.arrays import Flags, Ints
from mixgram.runtime.display import abridged
from mixgram.runtime.errors import InputError, check_stored, quoted, warn

#: In symbols. The work on a pair grows with the product of its lengths.
LONGEST_WORD = 100
_NAMED = 10  # in a warning

_LETTER = re.compile(r"\w")
_HANGUL_SYLLABLES = re.compile("[\uac00-\ud7a3]+")
#: The leading consonants, vowels and final consonants of modern Hangul: roles 1, 2 and 3.
_JAMO = (("\u1100", "\u1112"), ("\u1161", "\u1175"), ("\u11a8", "\u11c2"))
#: Whether a symbol of one role (a row) may come before one of another. Role 0 is all the rest.
MAY_PRECEDE: Flags = np.array([[1, 1, 0, 0], [0, 0, 1, 0], [1, 1, 0, 1], [1, 1, 0, 0]], bool)


def split_symbols(word: str, spaced: bool, folded: bool = False) -> Sequence[str]:
    """Split a word into characters, with Hangul as jamo, or at its spaces if `spaced`.

    If `folded`, characters lose their case. Symbols between spaces always keep theirs.
    """
    word = caseless(word) if folded and not spaced else unicodedata.normalize("NFC", word)
    if spaced:
        return word.split()
    return _HANGUL_SYLLABLES.sub(lambda run: unicodedata.normalize("NFD", run[0]), word)


class WordPairs(NamedTuple):
    """Pairs of words as symbol numbers: string i of `sources` goes with string i of `targets`."""

    sources: Strings
    targets: Strings

    @property
    def size(self) -> int:
        return self.sources.size

    def take(self, chosen: Ints) -> "WordPairs":
        """Return the pairs with these numbers, in this order."""
        return WordPairs(self.sources.take(chosen), self.targets.take(chosen))

    def mirrored(self) -> "WordPairs":
        """Return the pairs with each word written from right to left."""
        return WordPairs(self.sources.mirrored(), self.targets.mirrored())


@dataclass(frozen=True, eq=False)
class Script:
    """The symbols of one side of the pairs, numbered after `BOUNDARY` and `UNKNOWN`.

    Attributes:
        symbols: From the commonest to the rarest.
        spaced: Whether they are written between spaces, as the phones of a pronunciation are.
        folded: Whether case is ignored.
    """

    symbols: tuple[str, ...]
    spaced: bool = False
    folded: bool = False

    def __post_init__(self) -> None:
        check_stored(all(isinstance(symbol, str) for symbol in self.symbols), "a script")

    @classmethod
    def of(cls, words: Iterable[str], spaced: bool = False, folded: bool = False) -> Self:
        """Make the script of all the symbols in these words."""
        counts = Counter(chain.from_iterable(split_symbols(word, spaced, folded) for word in words))
        return cls(tuple(sorted(counts, key=lambda s: (-counts[s], s))), spaced, folded)

    def __len__(self) -> int:
        return len(self.symbols) + len(RESERVED)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {symbol: number for number, symbol in enumerate(self.symbols, len(RESERVED))}

    @cached_property
    def roles(self) -> Ints:
        """Each symbol's place in a Hangul syllable, for `MAY_PRECEDE`."""
        roles = np.zeros(len(self), np.int32)
        for role, (first, last) in enumerate(() if self.spaced else _JAMO, 1):
            roles[[n for symbol, n in self.numbers.items() if first <= symbol <= last]] = role
        return roles

    def split(self, word: str) -> Sequence[str]:
        """Split a word into its symbols, known or not."""
        return split_symbols(word, self.spaced, self.folded)

    def join(self, symbols: Iterable[str]) -> str:
        """Write symbols as a word, with accents and Hangul syllables composed."""
        return unicodedata.normalize("NFC", (" " if self.spaced else "").join(symbols))

    def encode(self, words: Iterable[str], places: Sequence[str] | None = None) -> Strings:
        """Split words into symbols and number those. Unseen symbols become `UNKNOWN`."""
        return self.number(list(map(self.split, words)), places)

    def number(
        self, words: Sequence[Sequence[str]], places: Sequence[str] | None = None
    ) -> Strings:
        """Number the symbols of words that are already split. Unseen symbols become `UNKNOWN`.

        An overlong word is refused, and named by its entry in `places` if those are given.
        """
        for at, word in enumerate(words):
            if len(word) > LONGEST_WORD:
                raise InputError(
                    f"{places[at] if places else f'word {at + 1}'}: "
                    f"{quoted(self.join(word[:99]), 30)} has {len(word):,} symbols, and the most "
                    f"is {LONGEST_WORD}. Give one word or name at a time."
                )
        symbols = chain.from_iterable((*word, "") for word in words)
        numbers = map((self.numbers | {"": BOUNDARY}).get, symbols, repeat(UNKNOWN))
        return Strings.closed(np.fromiter(numbers, np.int32))

    def encode_known(self, words: Sequence[str], places: Sequence[str] | None = None) -> Strings:
        """Number words by known symbols alone, and warn of any others.

        An unseen symbol is read as its known parts (e for é), or else left out.
        """
        if UNKNOWN not in (encoded := self.encode(words, places)).tokens:
            return encoded
        self.warn_of_unseen(words, places, replaced=True)
        return self.number(list(map(self._known_symbols, words)), places)

    def spell(self, words: Strings) -> list[list[str]]:
        """Return the symbols of each numbered word. An unknown one is the replacement character."""
        spellings = np.array(["", "\ufffd", *self.symbols], object)
        return words._replace(tokens=spellings[words.tokens]).rows()

    def decode(self, words: Strings) -> list[str]:
        """Return each numbered word as text."""
        return list(map(self.join, self.spell(words)))

    def warn_of_unseen(
        self, words: Sequence[str], places: Sequence[str] | None, replaced: bool = False
    ) -> None:
        """Warn of the symbols in `words` that the script lacks, and if `replaced`, of how each is
        read.
        """
        firsts: dict[str, str] = {}
        for word, place in zip(words, places or map(quoted, words), strict=True):
            firsts |= {
                s: place for s in self.split(word) if s not in self.numbers and s not in firsts
            }
        named = []
        for symbol, place in firsts.items():
            codes = " ".join(f"U+{ord(character):04X}" for character in symbol[:8])
            parts = self.join(self._known_parts(symbol))
            fate = f" is read as {parts!r}" if parts else " is left out"
            named.append(f"{quoted(symbol)} ({codes}, first in {place}){fate if replaced else ''}")
        if named:
            warn(f"Never seen in training: {abridged(named, _NAMED, '; ')}.")

    def _known_symbols(self, word: str) -> list[str]:
        """Return a word in known symbols, or none at all if only its spaces or hyphens would be
        left.
        """
        known = list(chain(*map(self._known_parts, self.split(word))))
        has_lost_its_letters = _LETTER.search(word) and not _LETTER.search("".join(known))
        return [] if has_lost_its_letters else known

    def _known_parts(self, symbol: str) -> list[str]:
        """Return a symbol if it is known, or else the known parts of its decomposition, in either
        case.
        """
        if self.spaced or symbol in self.numbers:
            return [symbol] if symbol in self.numbers else []
        parts = unicodedata.normalize("NFKD", symbol)
        either_case = (part if part in self.numbers else part.swapcase() for part in parts)
        return [part for part in either_case if part in self.numbers]
