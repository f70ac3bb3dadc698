"""Compiled steps of one prefix through the lexicon and the back-off models, a symbol at a time.

Each takes the search's tables as `t`, and changes the `PREFIX` record `p` in place.
"""

import math
from typing import Any

import numpy as np

from mixgram.data.index import BOUNDARY, ROOT
from mixgram.data.vocabulary import UNKNOWN
from mixgram.models.ctc.tables import (
    GAP,
    LEAST_PROBABILITY,
    NOWHERE,
    UNKNOWN_ENTRY,
    BackoffTables,
    SearchTables,
    SpellingTables,
    Trie,
)
from mixgram.runtime.arrays import Ints
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import bare, int64

_TOKEN_END = 1 << 21  # above every code point
_UNFINISHED = -50.0  # log probability of stopping inside a phrase, or in another dead end


@bare
def hashed(before: Any, number: Any) -> Any:
    """Return a 64-bit hash of an earlier hash followed by a number."""
    mixed = (np.uint64(before) + np.uint64(number) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return mixed ^ (mixed >> np.uint64(29))


@bare
def _child(symbols: Ints, first_child: Ints, node: int, symbol: int) -> int:
    """Return the child of a trie's node that has this symbol, or `NOWHERE`."""
    low = int64(first_child[node])
    size = first_child[node + 1] - low
    while size > 1:
        half = size >> 1
        low += half * (symbols[np.uint64(low + half)] <= symbol)
        size -= half
    return low if size and symbols[low] == symbol else NOWHERE


@bare
def _look_up(model: BackoffTables, context: int, word: int) -> tuple[float, int]:
    """Return p(word | context) under a back-off model, and the context after the word."""
    weight, node = 1.0, word + 1
    while context != ROOT:
        child = _child(model.words, model.first_child, context, word)
        if child != NOWHERE:
            node = child
            break
        weight *= model.backoffs[context]
        context = int64(model.suffixes[context])
    after = node if node < len(model.backoffs) else int64(model.suffixes[node])
    return weight * model.listed[node], after


@bare
def _predict(t: SearchTables, p: Any, token: int) -> None:
    """Add a token's log probability to the prefix, and move its context on."""
    probability, p.context = _look_up(t.ngrams, int64(p.context), token)
    p.lm += math.log(max(probability + t.outlook.extra[token], LEAST_PROBABILITY))


@bare
def _spelt(model: BackoffTables, before: float, letters: Any, symbol: int) -> tuple[float, int]:
    """Return a spelling's log probability and context, after one more letter or its end."""
    probability, after = _look_up(model, int64(letters), symbol)
    return before + math.log(probability), after


@kernel
def spell_nodes(tables: SpellingTables, symbols: Ints, parents: Ints) -> None:
    """Fill the tables' `pending` and `letters`, given each node's symbol and earlier parent."""
    model, pending, letters = tables
    for node in range(len(parents)):
        if node == ROOT or symbols[node] == GAP:
            pending[node], letters[node] = 0.0, model.start
        else:
            above, symbol = parents[node], int64(symbols[node])
            pending[node], letters[node] = _spelt(model, pending[above], letters[above], symbol)


@bare
def _end_token(t: SearchTables, p: Any) -> None:
    """Count the entry that ends at the prefix's node, and go back to the trie's root."""
    entry = max(t.trie.entries[p.node], UNKNOWN_ENTRY)
    if entry == UNKNOWN_ENTRY:
        p.pending, _ = _spelt(t.spellings.model, p.pending, p.letters, int64(BOUNDARY))
    for token in t.trie.tokens[t.trie.offsets[entry] : t.trie.offsets[entry + 1]]:
        _predict(t, p, int64(token))
        if token == UNKNOWN:
            p.unknown_words += 1
            p.spelling += p.pending if entry == UNKNOWN_ENTRY else t.trie.hot_spelling
    p.hotwords += t.trie.is_hot[entry]
    p.node, p.letters, p.pending = ROOT, t.spellings.model.start, 0.0
    p.text = hashed(p.text, _TOKEN_END)


@bare
def _onward(trie: Trie, node: int, symbol: int) -> int:
    """Return the node at which a token goes on with `symbol`, or `NOWHERE` if it cannot."""
    if symbol == GAP and trie.within_words:
        return NOWHERE
    child = _child(trie.symbols, trie.first_child, node, symbol)
    if child != NOWHERE or symbol == GAP:
        return child
    return len(trie.symbols) - 1 if trie.may_leave[node] else NOWHERE


@bare
def _take(t: SearchTables, p: Any, position: int, onward: int, opens_label: bool) -> None:
    """Read the labels' symbol at `position`: to the node `onward`, or else after a token's end."""
    symbol = int64(t.labels.symbols[position])
    if onward == NOWHERE:
        _end_token(t, p)
        if opens_label and (symbol == GAP or t.trie.is_unspaced):
            p.stem, p.stem_lm = p.text, p.lm
        onward = ROOT if symbol == GAP else _onward(t.trie, int64(ROOT), symbol)
    if symbol != GAP:
        p.words += p.node == ROOT if t.trie.is_unspaced else not p.in_word
        if onward < len(t.trie.symbols) - 1:
            p.pending, p.letters = t.spellings.pending[onward], t.spellings.letters[onward]
        else:
            p.pending, p.letters = _spelt(t.spellings.model, p.pending, p.letters, symbol)
    p.node, p.in_word = onward, symbol != GAP
    p.text = hashed(p.text, t.labels.codes[position])


@bare
def read_label(t: SearchTables, drafts: Any, first: int, label: int) -> int:
    """Read a label's symbols into drafts[first], and return where its readings end in `drafts`.

    Where a token could either end or go on, as at a gap inside a phrase, the draft is copied and
    does both. One that can do neither loses all its probability.
    """
    trie, end = t.trie, first + 1
    for position in range(t.labels.offsets[label], t.labels.offsets[label + 1]):
        symbol, opens_label = int64(t.labels.symbols[position]), position == t.labels.offsets[label]
        draft, present = first, end
        while draft < end:
            p, is_copy = drafts[draft], draft >= present
            draft += 1
            if not p.in_word:
                if symbol == GAP:
                    continue
                if p.node == ROOT and (trie.gap_before_others if p.text else trie.gap_before_first):
                    p.node = _child(trie.symbols, trie.first_child, int64(ROOT), int64(GAP))
            onward = NOWHERE if is_copy else _onward(trie, int64(p.node), symbol)
            may_end = trie.entries[p.node] != NOWHERE and (symbol == GAP or trie.within_words)
            if onward != NOWHERE and may_end and end < first + trie.most_readings:
                drafts[end] = p
                end += 1
            if onward != NOWHERE or may_end:
                _take(t, p, position, onward, opens_label)
            else:
                p.label = -math.inf
    return end


@bare
def end_sentence(t: SearchTables, p: Any) -> None:
    """Finish the prefix's last token and add `</s>`, so that it equals any with the same text."""
    if p.node != ROOT:
        if t.trie.entries[p.node] == NOWHERE:
            p.blank, p.label = p.blank + _UNFINISHED, p.label + _UNFINISHED
        _end_token(t, p)
    if p.in_word:
        p.text = hashed(p.text, ord(" "))
    _predict(t, p, int64(BOUNDARY))
    p.last, p.context, p.in_word = NOWHERE, ROOT, False


@bare
def gain_of(t: SearchTables, p: Any) -> float:
    """Return the prefix's weighted counts, plus the best that its unfinished token could add."""
    w = t.weights
    gain = w.lm * p.lm + w.words * p.words + w.unknown_words * p.unknown_words
    gain += w.spelling * p.spelling + w.hotwords * p.hotwords
    if p.node == ROOT:
        return gain
    if t.trie.entries[p.node] == NOWHERE:
        return gain + t.outlook.ahead[p.node]
    return gain + max(t.outlook.ahead[p.node], t.outlook.unknown + w.spelling * p.pending)
