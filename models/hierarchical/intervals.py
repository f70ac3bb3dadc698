"""The hierarchical model without topics, as it is saved: the Bayesian form of Kneser-Ney."""

from dataclasses import dataclass

import numpy as np

from mixgram.data.index import ABSENT
from mixgram.models.ngram.predictor import NgramModel
from mixgram.runtime.arrays import Floats, Ints, Singles
from mixgram.runtime.errors import check_stored

_TINY = 1e-300


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PitmanYorNgrams(NgramModel):
    """A back-off model that is a posterior mean, and knows the posterior's width.

    Given a seating, a history's probability for w is  share + rest * inner,  where

        (share, others, rest) ~ Dirichlet(c - d t,  the other words' c - d t,  s + d T)
        inner                 = G(w)  for  G ~ PY(d, s + d T, the shorter history's probabilities)

    Attributes:
        totals: [history] s + C.
        discounts: [order] d.
        strengths: [order] s.
    """

    totals: Singles
    discounts: Floats
    strengths: Floats

    def __post_init__(self) -> None:
        super().__post_init__()
        shapes = self.totals.shape, self.discounts.shape, self.strengths.shape
        check_stored(shapes == (self.backoffs.shape, (self.order,), (self.order,)), "the posterior")

    def posterior_of(
        self, ngram: Ints, count: int, rng: np.random.Generator
    ) -> tuple[float, Floats]:
        """Return the probability of an n-gram's last word, and `count` posterior draws of it.

        They are given the mean seating and hyperparameters, and `inner` is drawn from the Beta with
        its mean and variance. A first word of `BOUNDARY` is `<s>`.
        """
        cuts = np.arange(len(ngram)) == 0
        matches, _ = self.index.match(self.blank(False), ngram, cuts)
        draws = np.full(count, mean := 1 / len(self.words))
        for level in range(min(len(ngram), self.order)):
            history, node = matches.histories[level, -1], matches.ngrams[level, -1]
            kept, total, released = 0.0, self.strengths[level], self.strengths[level]
            if level == 0 or history != ABSENT:
                total = float(self.totals[history])
                released, mean = total * self.backoffs[history], mean * self.backoffs[history]
                if node != ABSENT:
                    kept, mean = total * (self.listed[node] - mean), self.listed[node]
            masses = np.maximum([kept, total - kept - released, released], 1e-12)
            share, _, rest = rng.dirichlet(masses, count).T
            firmness = (released + self.discounts[level]) / (1 - self.discounts[level])
            inner = rng.beta(*np.maximum([firmness * draws, firmness * (1 - draws)], _TINY))
            draws = share + rest * inner
        return float(mean), draws.clip(0, 1)
