"""Word pairs, counted: the published transition model, and the pairs that most signal each event.

P(event | pair)  = (times that the pair came with this event) / (times that it came at all)
score(x, event)  = product over the words w of x of
                   the greatest P(event | y, w) over the few words y before w      (equation 9)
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

#: What an event gets if none of a word's pairs ever came with it. The paper gives it zero,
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
    """The published scorer, whose pairs are the whole transition model.

    The first release's files are not `by_event`. They count each change of state apart, and take
    one maximum over the whole utterance.
    """

    keys: Ints  # of the pairs, in order
    offsets: Ints  # each pair's cells in the two arrays below
    changes: Ints  # events, or else moves between states
    probabilities: Floats  # P(change | pair)
    by_event: bool = False

    @classmethod
    def of(cls, rules: Rules, text: Transcript, moves: Ints) -> Self:
        """Count the table from the text and each utterance's unrolled move, or `HIDDEN`."""
        keys, pairs, found, counts = _count_pairs(text, _events(rules, moves), len(rules.events))
        totals = np.bincount(pairs, counts)
        return cls(keys, offsets_of(np.bincount(pairs)), found, counts / totals[pairs], True)

    def tagging(self, rules: Rules) -> Tagging:
        if self.by_event:
            return Tagging.by_event(rules)
        return Tagging.of(rules, moves=[(rules.unrolled.moves, len(rules.kinds))])

    def scores(self, text: Transcript, rules: Rules) -> Floats:
        """Return the logarithms. A word with no known pair counts for nothing."""
        words, width = text.words, self._width(rules)
        places, keys = _pair_keys(words, len(text.vocabulary))
        pairs = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        found = self.keys[pairs] == keys
        cells, packed = gather_segments(self.offsets, pairs[found])
        units = places[found] if self.by_event else owners_of(words.offsets)[places[found]]
        best = np.full((len(words.tokens) if self.by_event else words.size, width), UNSEEN)
        at = units[owners_of(packed)] * np.int64(width) + self.changes[cells]
        np.maximum.at(best.reshape(-1), at, self.probabilities[cells])
        if not self.by_event:
            return np.log(best)
        return words.sums(np.log(best) * (np.bincount(units, minlength=len(best)) > 0)[:, None])

    def baselines(self, rules: Rules, scores: Floats, text: Transcript) -> Floats:
        """Return what makes each row's events sum to 1, or the product would favour fewer words."""
        return np.logaddexp.reduce(scores, axis=1) * self.by_event

    def weights(self, rules: Rules, transitions: Floats) -> Floats:
        """Return 1 for each move that has a score of its own. `transitions` give only the shape."""
        has_score = self.by_event | (_changes(rules) == np.arange(len(rules.kinds)))
        return np.resize(has_score, transitions.shape) * 1.0

    def _width(self, rules: Rules) -> int:
        return len(rules.events if self.by_event else rules.kinds)

    def fits(self, rules: Rules, vocabulary_size: int) -> bool:
        return (
            self.offsets.shape == (len(self.keys) + 1,)
            and self.changes.shape == self.probabilities.shape == (self.offsets[-1],)
            and 0 <= self.changes.min() <= self.changes.max() < self._width(rules)
        )


def strongest_signals(rules: Rules, text: Transcript, moves: Ints) -> dict[str, Any]:
    """Return, by event, the pairs that most signal it, each as the fields of a `Signal`.

    `moves` is each utterance's unrolled move, or `HIDDEN`. A rare pair counts as less sure.
    """
    events = _events(rules, moves)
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


def _events(rules: Rules, moves: Ints) -> Ints:
    """Return the event of each unrolled move. `HIDDEN` stays so."""
    return np.where(moves == HIDDEN, HIDDEN, rules.kinds[rules.unrolled.moves[moves]])


def _pair_keys(words: Strings, vocabulary_size: int) -> tuple[Ints, Ints]:
    """Return where every word pair ends, and its key: `first * vocabulary_size + second`."""
    places, firsts, seconds = map(np.concatenate, zip(*word_pairs(words), strict=True))
    return places, firsts.astype(np.int64) * vocabulary_size + seconds


def _count_pairs(text: Transcript, classes: Ints, count: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Count how often each word pair came with each of `count` classes, given each row's class.

    Returns the distinct pairs' keys, and three arrays over the combinations that occurred: the
    pair's position among those keys, the class, and the count. `HIDDEN` rows are left out.
    """
    places, keys = _pair_keys(text.words, len(text.vocabulary))
    classes = classes.repeat(np.diff(text.words.offsets))[places]
    cells, counts = np.unique((keys * count + classes)[classes != HIDDEN], return_counts=True)
    keys, classes = np.divmod(cells, count)
    is_new = np.diff(keys, prepend=-1) > 0
    return keys[is_new], np.cumsum(is_new) - 1, classes, counts


def _ambiguous_moves(rules: Rules) -> Flags:
    """Flag the moves that labels cannot tell from another, if their event also has clear moves."""
    changes = _changes(rules)
    has_twin = np.bincount(changes, minlength=len(changes))[changes] > 1
    return has_twin & np.isin(rules.kinds, rules.kinds[~has_twin])


def _changes(rules: Rules) -> Ints:
    """Return, for each move, the first move with the same source, target, tick and adds.

    Labels show only that change, and not which event made it.
    """
    effects = np.column_stack([rules.sources, rules.targets, rules.ticks, rules.adds])
    _, firsts, which = np.unique(effects, return_index=True, return_inverse=True, axis=0)
    return firsts[which]
