"""The HMM's own evidence for a move: its posterior predictive, in which nothing is tuned."""

from dataclasses import dataclass

import numpy as np

from mixgram.data.speech.transcript import Transcript
from mixgram.models.core.language_model import Passage
from mixgram.models.hierarchical.components import HierarchicalNgrams
from mixgram.models.rules.rules import Rules
from mixgram.models.word_pairs.evidence import MoveScorer, Tagging
from mixgram.runtime.arrays import Floats, segment_spans

_TOKENS_AT_ONCE = 8192


@dataclass(frozen=True, eq=False)
class NgramScorer(MoveScorer):
    """Scores a move by the log probability of the words under its event's n-gram model."""

    ngrams: HierarchicalNgrams  # the events', once for each chain of a sampler
    shares: Floats  # how much of the training text each event has

    def tagging(self, rules: Rules) -> Tagging:
        return Tagging.by_event(rules)

    def scores(self, text: Transcript, rules: Rules) -> Floats:
        return self.log_likelihoods(text)

    def log_likelihoods(self, text: Transcript) -> Floats:
        """Return them with each token's probability averaged over a sampler's chains."""
        ngrams, (tokens, offsets), parts = self.ngrams, text.words, []
        for rows in segment_spans(offsets, _TOKENS_AT_ONCE):
            first, last = offsets[[rows.start, rows.stop]]
            by_token = ngrams.read(ngrams.blank(), Passage.of(tokens[first:last]))[0]
            if ngrams.fits > 1:
                by_token = by_token.reshape(last - first, ngrams.fits, -1).mean(axis=1)
            parts.append(np.add.reduceat(np.log(by_token), offsets[rows] - first))
        return np.vstack(parts)

    def baselines(self, rules: Rules, scores: Floats, text: Transcript) -> Floats:
        """Return each row's log probability whatever its event, which the rescorer supplies."""
        return np.logaddexp.reduce(scores + np.log(self.shares), axis=1)

    def fits(self, rules: Rules, vocabulary_size: int) -> bool:
        return (
            len(self.ngrams.words) == vocabulary_size
            and len(self.ngrams) == self.ngrams.fits * len(rules.events)
            and self.shares.shape == (len(rules.events),)
            and bool((self.shares > 0).all())
        )
