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
from mixgram.models.word_pairs.evidence import MoveScorer, Tagging
from mixgram.models.word_pairs.features import word_pairs
from mixgram.runtime.arrays import Flags, Floats, Ints, gather_segments, offsets_of, owners_of

#: What a change gets if none of an utterance's pairs ever came with it. The paper gives it zero,
#: which can leave no path at all.
UNSEEN = 1e-6
SIGNALS = 20
_DOUBT = 10  # how many more uses, with other events, a pair is assumed to have had


class Signal(NamedTuple):
    """A word and one that follows it closely, which together point to an event."""

    first: str
    second: str
    probability: float  # of the event, given the pair
    times: int  # of the pair with the event


@dataclass(frozen=True, eq=False)
class PairTable(MoveScorer):
    """The published scorer: a change's score is the greatest P(change | pair) in the utterance."""

    keys: Ints  # of the pairs, in order
    offsets: Ints  # each pair's cells in the two arrays below
    changes: Ints  # as moves between states
    probabilities: Floats  # P(change | pair)

    @classmethod
    def of(cls, rules: Rules, text: Transcript, moves: Ints) -> Self:
        """Count the table from the text and each utterance's unrolled move, or `HIDDEN`."""
        changes = np.where(moves == HIDDEN, HIDDEN, _changes(rules)[rules.unrolled.moves[moves]])
        keys, pairs, found, counts = _count_pairs(text, changes, len(rules.kinds))
        totals = np.bincount(pairs, counts)
        return cls(keys, offsets_of(np.bincount(pairs)), found, counts / totals[pairs])

    def tagging(self, rules: Rules) -> Tagging:
        return Tagging.of(rules, moves=[(rules.unrolled.moves, len(rules.kinds))])

    def scores(self, text: Transcript, rules: Rules) -> Floats:
        rows, keys = _pair_keys(text.words, len(text.vocabulary))
        pairs = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        found = self.keys[pairs] == keys
        cells, packed = gather_segments(self.offsets, pairs[found])
        best = np.full((text.words.size, len(rules.kinds)), UNSEEN)
        at = rows[found][owners_of(packed)] * np.int64(best.shape[1]) + self.changes[cells]
        np.maximum.at(best.reshape(-1), at, self.probabilities[cells])
        return np.log(best)

    def weights(self, rules: Rules, transitions: Floats) -> Floats:
        """Return 1 for the one move that stands for each change, and 0 for its twins.

        The pairs are the whole transition model, so the HMM's `transitions` give only the shape.
        """
        return np.resize(_changes(rules) == np.arange(len(rules.kinds)), transitions.shape) * 1.0

    def fits(self, rules: Rules, vocabulary_size: int) -> bool:
        return (
            self.offsets.shape == (len(self.keys) + 1,)
            and self.changes.shape == self.probabilities.shape == (self.offsets[-1],)
            and 0 <= self.changes.min() <= self.changes.max() < len(rules.kinds)
        )


def strongest_signals(rules: Rules, text: Transcript, moves: Ints) -> dict[str, Any]:
    """Return, by event, the pairs that most signal it, each as the fields of a `Signal`.

    `moves` is each utterance's unrolled move, or `HIDDEN`. A rare pair counts as less sure.
    """
    events = np.where(moves == HIDDEN, HIDDEN, rules.kinds[rules.unrolled.moves[moves]])
    if (text.known != HIDDEN).any():
        events[_ambiguous_moves(rules)[rules.unrolled.moves[moves]]] = HIDDEN
    keys, pairs, found, counts = _count_pairs(text, events, len(rules.events))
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


def _pair_keys(words: Strings, vocabulary_size: int) -> tuple[Ints, Ints]:
    """Return the row of every word pair, and its key: `first * vocabulary_size + second`."""
    rows, firsts, seconds = map(np.concatenate, zip(*word_pairs(words), strict=True))
    return rows, firsts.astype(np.int64) * vocabulary_size + seconds


def _count_pairs(text: Transcript, classes: Ints, count: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Count how often each word pair came with each of `count` classes, given each row's class.

    Returns the distinct pairs' keys, and three arrays over the combinations that occurred: the
    pair's position among those keys, the class, and the count. `HIDDEN` rows are left out.
    """
    rows, keys = _pair_keys(text.words, len(text.vocabulary))
    cells, counts = np.unique(
        (keys * count + classes[rows])[classes[rows] != HIDDEN], return_counts=True
    )
    keys, classes = np.divmod(cells, count)
    is_new = np.diff(keys, prepend=-1) > 0
    return keys[is_new], np.cumsum(is_new) - 1, classes, counts


def _ambiguous_moves(rules: Rules) -> Flags:
    """Flag the moves that labels cannot tell from another, if their event also has clear moves."""
    changes = _changes(rules)
    has_twin = np.bincount(changes, minlength=len(changes))[changes] > 1
    return has_twin & np.isin(rules.kinds, rules.kinds[~has_twin])


def _changes(rules: Rules) -> Ints:
    """Return, for each move, the first move with the same source, target and tick.

    Labels show only that change, and not which event made it.
    """
    effects = (rules.sources * len(rules.states) + rules.targets) * 2 + rules.ticks
    _, firsts, which = np.unique(effects, return_index=True, return_inverse=True)
    return firsts[which]
