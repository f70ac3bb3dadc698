"""Word pairs, counted: the published transition model, and the pairs that most signal each event.

P(change | pair) = (times that the pair came with this change) / (times that it came at all)
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mixgram.data.speech.transcript import Transcript
from mixgram.data.strings import Strings
from mixgram.data.vocabulary import BOUNDARY
from mixgram.models.core.chain import HIDDEN
from mixgram.models.rules.rules import Rules
from mixgram.models.word_pairs.evidence import Scorer, Tagging
from mixgram.models.word_pairs.features import word_pairs
from mixgram.runtime.arrays import Flags, Floats, Ints, gather_segments, offsets_of, owners_of

#: What a change gets if none of an utterance's pairs ever came with it. The paper gives it zero,
#: which can leave no path at all.
UNSEEN = 1e-6
SIGNALS = 20
_DOUBT = 10  # how many more uses, with other events, a pair is assumed to have had


class Signal(NamedTuple):
    """A word, and one that follows it closely."""

    first: str
    second: str
    probability: float  # of the event, given the pair
    times: int  # of the pair with the event


@dataclass(frozen=True, eq=False)
class PairTable(Scorer):
    """A change's score is the greatest P(change | pair) among the utterance's pairs."""

    keys: Ints  # of the pairs, in order
    offsets: Ints
    changes: Ints  # as moves between states
    probabilities: Floats

    @classmethod
    def of(cls, rules: Rules, text: Transcript, moves: Ints) -> Self:
        changes = np.where(moves == HIDDEN, HIDDEN, _changes(rules)[rules.unrolled[2][moves]])
        keys, pairs, found, counts = _count(text, changes, len(rules.kinds))
        totals = np.bincount(pairs, counts)
        return cls(keys, offsets_of(np.bincount(pairs)), found, counts / totals[pairs])

    def tagging(self, rules: Rules) -> Tagging:
        return Tagging.of(rules, moves=[(rules.unrolled[2], len(rules.kinds))])

    def scores(self, text: Transcript, rules: Rules) -> Floats:
        rows, keys = _pairs(text.words, len(text.vocabulary))
        pairs = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        found = self.keys[pairs] == keys
        cells, packed = gather_segments(self.offsets, pairs[found])
        best = np.full((text.words.size, len(rules.kinds)), UNSEEN)
        at = rows[found][owners_of(packed)] * np.int64(best.shape[1]) + self.changes[cells]
        np.maximum.at(best.reshape(-1), at, self.probabilities[cells])
        return np.log(best)

    def weights(self, rules: Rules, transitions: Floats) -> Floats:
        """The pairs are the whole transition model, and one move stands for each change."""
        return np.resize(_changes(rules) == np.arange(len(rules.kinds)), transitions.shape) * 1.0

    def fits(self, rules: Rules, vocabulary_size: int) -> bool:
        return (
            self.offsets.shape == (len(self.keys) + 1,)
            and self.changes.shape == self.probabilities.shape == (self.offsets[-1],)
            and 0 <= self.changes.min() <= self.changes.max() < len(rules.kinds)
        )


def strongest_signals(rules: Rules, text: Transcript, moves: Ints) -> dict[str, Any]:
    """For each event, the fields of its `Signal`s. A rare pair counts as less sure."""
    events = np.where(moves == HIDDEN, HIDDEN, rules.kinds[rules.unrolled[2][moves]])
    if (text.known != HIDDEN).any():
        events[_guessed(rules)[rules.unrolled[2][moves]]] = HIDDEN
    keys, pairs, found, counts = _count(text, events, len(rules.events))
    if not len(keys):
        return dict.fromkeys(rules.events, ())
    totals = np.bincount(pairs, counts)[pairs]
    words = text.vocabulary.words
    shares = np.bincount(found, counts) / counts.sum()
    sureness, signals = counts / (totals + _DOUBT), {}
    for event, name in enumerate(rules.events):
        cells = np.flatnonzero((found == event) & (counts > totals * shares[found]))
        cells = cells[np.argsort(-sureness[cells], kind="stable")[:SIGNALS]]
        firsts, seconds = np.divmod(keys[pairs[cells]], len(words))
        signals[name] = tuple(
            ("<s>" if a == BOUNDARY else words[a], words[b], float(n / total), int(n))
            for a, b, n, total in zip(firsts, seconds, counts[cells], totals[cells], strict=True)
        )
    return signals


def _pairs(words: Strings, vocabulary_size: int) -> tuple[Ints, Ints]:
    rows, firsts, seconds = map(np.concatenate, zip(*word_pairs(words), strict=True))
    return rows, firsts.astype(np.int64) * vocabulary_size + seconds


def _count(text: Transcript, classes: Ints, count: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The pairs' keys, and then for each pair and class that came together: both, and how often."""
    rows, keys = _pairs(text.words, len(text.vocabulary))
    cells, counts = np.unique(
        (keys * count + classes[rows])[classes[rows] != HIDDEN], return_counts=True
    )
    keys, classes = np.divmod(cells, count)
    is_new = np.diff(keys, prepend=-1) > 0
    return keys[is_new], np.cumsum(is_new) - 1, classes, counts


def _guessed(rules: Rules) -> Flags:
    """Moves that labels cannot tell from another, of events that other moves show beyond doubt."""
    changes = _changes(rules)
    has_twin = np.bincount(changes, minlength=len(changes))[changes] > 1
    return has_twin & np.isin(rules.kinds, rules.kinds[~has_twin])


def _changes(rules: Rules) -> Ints:
    """For each move the first with the same effect, since labels show only that."""
    effects = (rules.sources * len(rules.states) + rules.targets) * 2 + rules.ticks
    _, firsts, which = np.unique(effects, return_index=True, return_inverse=True)
    return firsts[which]
