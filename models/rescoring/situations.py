"""What a situation model knows about language, for choosing among a recogniser's hypotheses.

    total[h] = weights . (recogniser's score, its language model's part, n-gram, words, topic gain)

The totals are scaled to be log odds, so that the evidence for a move can be added to them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixgram.data.speech.hypotheses import Hypothesis
from mixgram.data.speech.transcript import Transcript
from mixgram.models.core.chain import Chain, Graph, Steps
from mixgram.models.ngram.predictor import NgramModel
from mixgram.models.ngram.rescaling import Rescaling
from mixgram.models.rescoring.weights import tune_weights
from mixgram.models.situations.topic_states import TopicStates
from mixgram.runtime.arrays import Floats, Ints, owners_of
from mixgram.runtime.errors import check_stored
from mixgram.runtime.optimisers import tune_on_log_scale

#: For lists whose scores are on the scale of log probabilities. Tuning replaces them.
UNTUNED = (1.0, 0.0, 0.3, 0.0, 0.3)


@dataclass(frozen=True, eq=False)
class Rescorer:
    """One pass over a recogniser's lists: an n-gram model, rescaled by a topic HMM if there is one.

    Its methods take the hypotheses twice: as the rows of `text`, and as records in `guesses`.
    """

    ngram: NgramModel
    topics: TopicStates | None = None
    weights: tuple[float, ...] = UNTUNED  # in the order of the equation above

    def __post_init__(self) -> None:
        words = len(self.ngram.vocabulary)
        check_stored(
            len(self.weights) == len(UNTUNED)
            and (self.topics is None or len(self.topics.ratios) == words),
            "the rescorer",
        )

    @property
    def states(self) -> int:
        """How many topic states there are: 1 without a topic HMM."""
        return 1 if self.topics is None else self.topics.count

    @cached_property
    def rescaling(self) -> Rescaling:
        """The n-gram model with the topics' word ratios: it gives a mixture's gain on a text."""
        assert self.topics is not None
        return Rescaling(self.ngram, self.topics.ratios)

    def features(self, text: Transcript, guesses: Sequence[Hypothesis]) -> Floats:
        """Return four features by hypothesis: all of those in the total but the topic gain."""
        language = self.ngram.log_probabilities(text.words)
        scores = [(g.score, 0 if g.acoustic is None else g.score - g.acoustic) for g in guesses]
        return np.column_stack([scores, language, np.diff(text.words.offsets)])

    def totals(self, text: Transcript, guesses: Sequence[Hypothesis]) -> Floats:
        """Return each hypothesis's weighted sum of `features`, which leaves out the topic gain."""
        return self.features(text, guesses) @ self.weights[:-1]

    def topic_scores(self, text: Transcript, power: float | None = None) -> Floats:
        """Return the topic HMM's log scores by hypothesis, group, and topic state before and after.

        `power` multiplies the words' log gain. By default it is the topic gain's weight.
        """
        if self.topics is None:
            return np.zeros((text.words.size, 1, 1, 1))
        power = self.weights[-1] if power is None else power
        return self.topics.scores(self.rescaling, text.words, power)

    def follow(
        self, text: Transcript, totals: Floats, scores: Floats, first: Floats | None = None
    ) -> tuple[Chain, Floats]:
        """Filter the topic state through the lists.

        Args:
            totals: Each hypothesis's score without topics.
            scores: One group's `topic_scores` for each hypothesis.
            first: The belief that a sequence starts with. By default it is even.

        Returns:
            The chain of topic states, and each hypothesis's log gain given the utterances before
                it.
        """
        from scipy.special import logsumexp

        count = self.states
        moves = np.arange(self.states**2)
        first = np.full(count, 1 / count) if first is None else first
        graph = Graph.of(count, *np.divmod(moves, count), moves)
        blocks = [scores.reshape(len(scores), -1).copy()]
        chain = Chain(
            graph, np.ones(len(moves)), first, Steps.of(text.opens), blocks, text.rows, totals
        )
        steps, states, probabilities = chain.filtered()[0].listed()
        before = np.zeros((len(text.opens) + 1, count))
        before[steps + 1, states] = probabilities
        before = np.where(text.opens[:, None], first, before[:-1])[owners_of(text.rows)]
        return chain, logsumexp(scores, (1, 2), before[:, :, None])

    def tuned(
        self, text: Transcript, guesses: Sequence[Hypothesis], errors: Ints, groups: Ints
    ) -> Self:
        """Return a copy whose weights make the fewest word errors, scaled to give log odds.

        `errors` is each hypothesis's number of word errors. Utterance i is scored by the topic HMM
        of `groups[i]`.
        """
        features, gains = self.features(text, guesses), []
        for span in text.batches():
            part = text.during(span)
            rows = slice(text.rows[span.start], text.rows[span.stop])
            scores = self.topic_scores(part, 1.0)
            own = groups[span][owners_of(part.rows)] % scores.shape[1]
            totals = features[rows] @ self.weights[:-1]
            gains.append(self.follow(part, totals, scores[np.arange(len(own)), own])[1])
        features = np.column_stack([features, np.concatenate(gains)])
        weights = tune_weights(features, text.rows, errors)
        weights[-1] = max(weights[-1], 0)
        weights *= _calibration(features @ weights, text.rows, errors)
        weights[-1] = min(weights[-1], 1)  # it is a log likelihood ratio, which counts once
        return replace(self, weights=tuple(weights.tolist()))


def _calibration(totals: Floats, rows: Ints, errors: Ints) -> float:
    """Return the scale at which the totals make each list's best hypotheses likeliest.

    One more list counts, in which any hypothesis may be the best. Lists that are all ranked right
    would otherwise send the scale up until it drowned the evidence for a move.
    """
    owners, starts = owners_of(rows), rows[:-1]
    totals = totals - np.maximum.reduceat(totals, starts)[owners]
    is_best = errors == np.minimum.reduceat(errors, starts)[owners]

    def loss(scale: float) -> float:
        odds = np.exp(scale * totals)
        wholes = np.add.reduceat(odds, starts)
        found = np.log(np.add.reduceat(odds * is_best, starts) / wholes + 1e-9).sum()
        return -found - np.mean(scale * totals - np.log(wholes)[owners])

    spread = -totals.mean() or 1.0
    return tune_on_log_scale(loss, 0.05 / spread, 50 / spread)
