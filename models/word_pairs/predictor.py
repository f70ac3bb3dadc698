"""All of an utterance's word pairs, weighed together as evidence for a move.

    score(x, move) = sum over the features f of x and the tags a of the move of weights[f, a]

A move's tags are its event, what it adds to any totals, and each field's value before and after it.
Trained so that P(move | x) is proportional to P(move) exp(score), the score is log P(x | move) but
for a term in x alone, which is what an HMM needs of its emissions. So a restated count speaks for
every move that leads to it, and rare moves share what the common ones have learnt.
"""

from dataclasses import dataclass

import numpy as np

from mixgram.data.speech.transcript import Transcript
from mixgram.data.speech.utterances import NO_SPEAKER
from mixgram.models.rules.rules import Rules
from mixgram.models.word_pairs.evidence import MoveScorer, Tagging
from mixgram.models.word_pairs.features import feature_matrix, features
from mixgram.runtime.arrays import Floats, Ints, Singles, owners_of, spans

_ROWS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class LogLinear(MoveScorer):
    """The log-linear scorer: a weight for each feature of an utterance and each tag of a move."""

    keys: Ints  # the features' hashes, in order
    table: Singles  # the weights, by feature and tag
    in_dialogue: bool  # whether it was trained with speakers
    seen: Ints  # the unrolled moves that training saw
    priors: Floats  # their probabilities, by change of speaker
    transition_power: float = 1.0  # the exponent on the HMM's transition probabilities

    def tagging(self, rules: Rules) -> Tagging:
        return tags_of(rules)

    def scores(self, text: Transcript, rules: Rules) -> Floats:
        matrix = feature_matrix(*features(text, self.in_dialogue), text.words.size, self.keys)
        return (matrix @ self.table).astype(float)

    def baselines(self, rules: Rules, scores: Floats, text: Transcript) -> Floats:
        """Return each row's normaliser: log of the sum over seen moves of P(move) exp(score)."""
        tags = tags_of(rules).indicators(rules, self.seen).T
        turns, parts = text.turns[owners_of(text.rows)], []
        for rows in spans(len(scores), _ROWS_AT_ONCE):
            logits = scores[rows].astype(np.float32) @ tags
            peaks = logits.max(axis=1, keepdims=True)
            sums = np.exp(logits - peaks) @ self.priors.T.astype(np.float32)
            parts.append(peaks[:, 0] + np.log(sums[np.arange(len(sums)), turns[rows]]))
        return np.concatenate(parts)

    def weights(self, rules: Rules, transitions: Floats) -> Floats:
        return transitions**self.transition_power

    def fits(self, rules: Rules, vocabulary_size: int) -> bool:
        return (
            self.table.shape == (len(self.keys), sum(tags_of(rules).widths))
            and 0 < self.transition_power <= 2
            and bool(np.isfinite(self.table).all() and (self.priors > 0).all())
            and self.priors.shape == (NO_SPEAKER + 1, len(self.seen))
            and 0 <= self.seen.min() <= self.seen.max() < len(rules.unrolled.sources)
        )


def tags_of(rules: Rules) -> Tagging:
    """Build the log-linear scorer's tagging: a move's event, and each field before and after it."""
    if rules.is_free:
        before = np.arange(len(rules.states))
        after = rules.states[:, 0]
        return Tagging.of(rules, leaving=[(before, len(before))], entering=[(after, rules.start)])
    sizes = map(len, (rules.clock | rules.fields).values())
    fields = list(zip(rules.positions.T, sizes, strict=True))
    sources, targets, moves = rules.unrolled
    own = [(rules.kinds[moves], len(rules.events))]
    if rules.totals:  # a wide that goes for two is rare, but is much like any other wide
        for amounts in (*rules.adds[moves].T, sources == targets):
            values, columns = np.unique(amounts, return_inverse=True)
            own.append((columns, len(values)))
    return Tagging.of(rules, moves=own, leaving=fields, entering=fields)
