"""What `best` decodes with: an HMM's evidence for a move, and two classifiers', weighed together.

    score(x, move) = pairs(x, move) + a hmm(x, event) / sqrt(tokens of x) + b network(x, event)

The HMM counts every word as fresh evidence, so the longer the utterance the more it overstates.
"""

from dataclasses import dataclass

import numpy as np

from mixgram.data.speech.transcript import Transcript
from mixgram.models.rules.rules import Rules
from mixgram.models.word_pairs.evidence import MoveScorer, Tagging
from mixgram.models.word_pairs.network import PhraseNetwork
from mixgram.models.word_pairs.predictor import LogLinear
from mixgram.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Stack(MoveScorer):
    """The three parts, and a and b above. The pairs have their weights within their table."""

    hmm: MoveScorer
    pairs: LogLinear
    network: PhraseNetwork
    hmm_weight: float = 1.0
    network_weight: float = 1.0

    def tagging(self, rules: Rules) -> Tagging:
        return self.pairs.tagging(rules)

    def parts(self, text: Transcript, rules: Rules) -> tuple[Floats, Floats, Floats]:
        """Return the pairs' scores by row and tag, and the two others' by row and event."""
        hmm, tokens = self.hmm.scores(text, rules), np.diff(text.words.offsets)[:, None]
        hmm = (hmm - hmm.max(axis=1, keepdims=True)) / np.sqrt(tokens)
        return self.pairs.scores(text, rules), hmm, self.network.scores(text.words)

    def scores(self, text: Transcript, rules: Rules) -> Floats:
        scores, hmm, network = self.parts(text, rules)
        scores[:, event_columns(rules)] += self.hmm_weight * hmm + self.network_weight * network
        return scores

    def log_likelihoods(self, text: Transcript) -> Floats | None:
        return self.hmm.log_likelihoods(text)

    def baselines(self, rules: Rules, scores: Floats, text: Transcript) -> Floats:
        return self.pairs.baselines(rules, scores, text)

    def weights(self, rules: Rules, transitions: Floats) -> Floats:
        return self.pairs.weights(rules, transitions)

    def fits(self, rules: Rules, vocabulary_size: int) -> bool:
        return (
            all(part.fits(rules, vocabulary_size) for part in (self.hmm, self.pairs))
            and self.hmm.tagging(rules).widths == [len(rules.events)]
            and self.network.outputs.shape[1] == len(rules.events)
            and bool(np.isfinite([self.hmm_weight, self.network_weight]).all())
        )


def event_columns(rules: Rules) -> slice:
    """Return the columns of the pairs' scores that stand for the events."""
    first = len(rules.states) if rules.is_free else 0
    return slice(first, first + len(rules.events))
