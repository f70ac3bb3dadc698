"""A language model's vocabulary as a speech model's labels spell it."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mixgram.data.index import BOUNDARY, ROOT
from mixgram.data.respelling import TokenUnits, typical_words
from mixgram.data.speech.labels import CtcLabels
from mixgram.data.speech.list_errors import lacks_spaces
from mixgram.data.text.phrases import JOINER
from mixgram.data.vocabulary import RESERVED, UNKNOWN, Vocabulary
from mixgram.models.ctc.reading import spell_nodes
from mixgram.models.ctc.tables import (
    GAP,
    NOWHERE,
    UNKNOWN_ENTRY,
    BackoffTables,
    LabelTables,
    SpellingTables,
    Trie,
)
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.runtime.arrays import Floats, Ints, offsets_of
from mixgram.runtime.display import abridged
from mixgram.runtime.errors import InputError, quoted, warn

_SPELLING_ORDER = 6
_MOST_READINGS = 8
_SMALLEST_ALPHABET = 20  # fewer tokens of one letter each may well be words
_LEAST_SPELT = 0.3  # of the model's unigram probability


class Lexicon:
    """The tokens of a model that some labels can spell, and the hot words, as a trie.

    Both sides are compared by their *keys*: decomposed, with a space for each gap, and without case
    unless both have two cases. Of tokens with one key, the likeliest is used.

    Attributes:
        labels: The labels, in the model's case if they have only one.
        label_tables, trie: What the search reads.
        spellings: A character n-gram model of the keys, which prices unknown words.
    """

    def __init__(
        self, vocabulary: Vocabulary, unigrams: Floats, labels: CtcLabels, hotwords: Sequence[str]
    ) -> None:
        typical = typical_words(vocabulary)
        ours, theirs = _case_of("".join(typical)), _case_of("".join(labels.spellings))
        if typical and theirs != "both":
            change = str.upper if ours == "capitals" else str.lower
            labels = replace(labels, spellings=tuple(map(change, labels.spellings)))
        self.labels, self._keeps_case = labels, ours == theirs == "both"
        letters = sorted(set(self._key("".join(labels.spellings))) - {" "})
        self._symbols = {" ": GAP} | {letter: n for n, letter in enumerate(letters, GAP + 1)}
        self.label_tables = self._label_tables()

        self._units = _units_of(vocabulary, typical)
        script = "".join(typical or labels.spellings)
        self._is_unspaced = vocabulary.tokenizer == "japanese" or lacks_spaces(script)
        self._within_words = self._is_unspaced or self._units.kind != "words"
        if typical and not self._within_words and GAP not in self.label_tables.symbols:
            warn(
                "No label parts words, so each clip is one word. Spell that label |, ▁ or a space."
            )
        self._tokens = self._spellable_tokens(vocabulary, unigrams)
        self._has_gap = self._within_words and any(key[0] == " " for key in self._tokens)
        self._longest = max(map(len, map(self._pieces, self._tokens)), default=1)
        self.trie = self._trie(self._hot_keys(hotwords), len(vocabulary))
        self.spellings = self._spelling_model()

    def tokens_of(self, text: str, opens_sentence: bool) -> Ints:
        """Return a text as the model's tokens, taking the longest one each time from the left."""
        key = " ".join(self._key(text).split())
        follows_gap = text.startswith(" ") and not opens_sentence
        if key and self._has_gap and (follows_gap or self._units.kind == "word pieces"):
            key = f" {key}"
        pieces, tokens, start = self._pieces(key), [], 0
        joint = "" if self._within_words else " "
        while start < len(pieces):
            for end in range(min(start + self._longest, len(pieces)), start, -1):
                if (token := self._tokens.get(joint.join(pieces[start:end]), UNKNOWN)) != UNKNOWN:
                    break
            if token != UNKNOWN or pieces[start] != " ":
                tokens.append(token)
            start = end
        return np.array(tokens, np.int32)

    def _key(self, text: str) -> str:
        return unicodedata.normalize("NFD", text if self._keeps_case else text.casefold())

    def _pieces(self, key: str) -> Sequence[str]:
        """Return the parts of a key between which a token can end: its letters, or its words."""
        return key if self._within_words else key.split()

    def _numbered(self, keys: Sequence[str]) -> tuple[Ints, Ints]:
        """Return the symbols of some keys end to end, and the offset of each key."""
        symbols = np.fromiter(map(self._symbols.__getitem__, "".join(keys)), np.int32)
        return symbols, offsets_of(list(map(len, keys)))

    def _label_tables(self) -> LabelTables:
        spellings = self.labels.spellings
        symbols, offsets = self._numbered(["".join(map(self._key, text)) for text in spellings])
        codes = [ord(letter) for letter in "".join(spellings) for _ in self._key(letter)]
        return LabelTables(offsets, symbols, np.array(codes, np.int32), self.labels.blank)

    def _spellable_tokens(self, vocabulary: Vocabulary, unigrams: Floats) -> dict[str, int]:
        """Return the token for each key that the labels can spell, and warn if those are few."""
        written = [_with_gaps(token, self._units) for token in vocabulary.words]
        keys = self._key("\n".join(written)).split("\n")
        alphabet, first = set(self._symbols), len(RESERVED)
        spelt = [n for n in range(first, len(keys)) if keys[n] and alphabet.issuperset(keys[n])]
        if (mass := unigrams[spelt].sum()) < _LEAST_SPELT * (total := unigrams[first:].sum()):
            warn(
                f"The labels can spell only {mass / total:.0%} of the language model's text. "
                "Use a model of the speech's language and script, trained with --tokenize spoken."
            )
        return {keys[token]: token for token in sorted(spelt, key=unigrams.__getitem__)}

    def _hot_keys(self, hotwords: Sequence[str]) -> list[str]:
        """Return the keys of the hot words and phrases, and warn of any that cannot be spelt."""
        keys = {" ".join(self._key(phrase).split()): phrase for phrase in hotwords}
        spelt = [key for key in keys if key and set(key) <= self._symbols.keys()]
        if lost := [quoted(keys[key]) for key in keys if key and key not in spelt]:
            warn(f"The labels cannot spell the hot words {abridged(lost, 5)}. Write them as said.")
        if not self._within_words:
            return spelt
        gap = " " * (self._has_gap and self._units.kind == "word pieces")
        return [gap + word for word in dict.fromkeys(" ".join(spelt).split())]

    def _trie(self, hot_keys: list[str], vocabulary_size: int) -> Trie:
        keys = [*self._tokens, *hot_keys]
        hot = [self.tokens_of(key, True) for key in hot_keys]
        tokens = np.concatenate([[UNKNOWN, *self._tokens.values()], *hot]).astype(np.int32)
        sizes = [1] * (1 + len(self._tokens)) + list(map(len, hot))
        symbols, parents, ends, levels = _build_trie(*self._numbered(keys))
        self._parents, self._levels = parents, levels
        # What no entry spells is unknown: one letter if tokens are parts of words, or else a word.
        is_dead_end = parents != ROOT if self._within_words else symbols == GAP
        for level in self._levels:
            is_dead_end[level] |= is_dead_end[parents[level]]
        entries = np.append(np.where(is_dead_end, NOWHERE, UNKNOWN_ENTRY), UNKNOWN_ENTRY)
        np.maximum.at(entries, ends, np.arange(1, len(keys) + 1))  # a hot word replaces its token
        may_leave = np.append(~is_dead_end, True) & (not self._within_words)
        entries[ROOT], may_leave[ROOT] = NOWHERE, True
        return Trie(
            symbols=np.append(symbols, 0).astype(np.int32),
            first_child=1 + offsets_of(np.bincount(parents[1:], minlength=len(entries))),
            entries=entries.astype(np.int32),
            may_leave=may_leave,
            offsets=offsets_of(sizes),
            tokens=tokens,
            is_hot=np.arange(len(sizes)) > len(self._tokens),
            hot_spelling=-math.log(vocabulary_size),
            most_readings=_MOST_READINGS if self._within_words or GAP in symbols else 1,
            within_words=self._within_words,
            gap_before_first=self._has_gap and self._units.kind == "word pieces",
            gap_before_others=self._has_gap,
            is_unspaced=self._is_unspaced,
        )

    def _spelling_model(self) -> SpellingTables:
        words = dict.fromkeys(" ".join(self._tokens).split()) or {"": None}
        symbols, offsets = self._numbered(list(words))
        alphabet = Vocabulary.numbered(len(self._symbols) + 1)
        closed = np.insert(symbols, offsets[1:], BOUNDARY)
        model, nodes = estimate_ngram(closed, alphabet, _SPELLING_ORDER), len(self._parents)
        tables = SpellingTables(BackoffTables.of(model), np.empty(nodes), np.empty(nodes, np.int32))
        spell_nodes(tables, self.trie.symbols, self._parents)
        return tables

    def best_below(self, values: Floats) -> Floats:
        """Return for each node of the trie the highest of the known entries' `values` below it."""
        entries = self.trie.entries
        best = np.where(entries > UNKNOWN_ENTRY, values[entries], -np.inf)
        for level in reversed(self._levels):
            np.maximum.at(best, self._parents[level], best[level].copy())
        return best


def _build_trie(symbols: Ints, offsets: Ints) -> tuple[Ints, Ints, Ints, list[slice]]:
    """Return a trie's symbols and parents by node, each string's node, and the nodes of each depth.

    Nodes are numbered by depth, parent and symbol, so a node's children are consecutive.
    """
    lengths, nodes = np.diff(offsets), np.zeros(len(offsets) - 1, np.int64)
    keys, levels = [np.zeros(1, np.int64)], [slice(ROOT, ROOT + 1)]
    growing = np.arange(len(nodes))
    for depth in range(lengths.max(initial=0)):
        growing = growing[lengths[growing] > depth]
        pairs = nodes[growing] << 32 | symbols[offsets[growing] + depth]
        distinct, ranks = np.unique(pairs, return_inverse=True)
        nodes[growing] = levels[-1].stop + ranks
        levels.append(slice(levels[-1].stop, levels[-1].stop + len(distinct)))
        keys.append(distinct)
    flat = np.concatenate(keys)
    return flat & 0xFFFFFFFF, flat >> 32, nodes, levels[1:]


def _case_of(text: str) -> str:
    """Return "capitals", "small letters" or "both", for what all but a few of the letters are."""
    capitals, small = sum(map(str.isupper, text)), sum(map(str.islower, text))
    if min(capitals, small) > 0.02 * (capitals + small):
        return "both"
    return "capitals" if capitals > small else "small letters"


def _units_of(vocabulary: Vocabulary, typical: list[str]) -> TokenUnits:
    """Return whether a model's tokens are words, characters or pieces, given a sample of them."""
    if vocabulary.tokenizer == "characters":
        return TokenUnits("characters", vocabulary.gap or "")
    units = TokenUnits.of(typical)
    if units.mark == "@@":
        raise InputError(
            "This language model is of word pieces that end in @@, which cannot be decoded with. "
            "Train one on words, on characters, or on pieces marked with ▁ or ##."
        )
    return units if units.mark or len(typical) >= _SMALLEST_ALPHABET else TokenUnits()


def _with_gaps(token: str, units: TokenUnits) -> str:
    """Return the letters of a model's token, with a space wherever it has a gap between words."""
    if units.mark == "##":
        return token[2:] if token.startswith("##") else f" {token}"
    if units.mark:
        return f" {token[len(units.mark) :]}" if token.startswith(units.mark) else token
    return token.replace(JOINER, " ") if token.strip(JOINER) == token else token
