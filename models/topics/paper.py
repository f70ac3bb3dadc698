"""The topic mixture as Takahashi, Minematsu and Hirose published it.

    P(k | s)     is proportional to the sum over s's words t of theta[k](w_t | h_t) lambda[t, k]
    theta[k]     is the relative frequency of the counts weighted by P(k | s)
    lambda[t, k] is the mean over the L words u before t of theta[k](w_u | h_u) P(k | s(t)),
                 normalised over k, where s(t) is the sentence of t

A sentence's likelihood is a product and not a sum, so this is not EM and climbs no objective. The
counts are then rounded and smoothed by Witten-Bell, and prediction uses Bayesian window weights.
"""

from typing import NamedTuple, Self

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.models.interpolation.paper import PAPER_WINDOW, untuned_trackers
from mixgram.models.interpolation.predictor import Mixture
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.topics.cells import Cells
from mixgram.models.topics.components import TopicNgrams
from mixgram.models.topics.model import TopicMixture, check_memory
from mixgram.models.topics.shards import count_sites
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats, Ints, offsets_of, owners_of

_MOST_ITERATIONS = 50
_TOLERANCE = 1e-4  # on the mean change of a responsibility


def paper_topic_mixture(model: TopicMixture, corpus: Corpus, seed: int = 0) -> Mixture:
    """Train a topic mixture with the model's order and topics by the published recipe."""
    names, labels = model.labels_of(corpus)
    shares = paper_responsibilities(corpus, model.order, labels, len(names), seed)
    pooled = estimate_ngram(corpus.tokens, corpus.vocabulary, model.order, "wb")
    topics = TopicNgrams.estimate(corpus, shares.T, names, pooled, model.order, "wb", rounded=True)
    sizes = shares.sum(axis=0) + 1e-9
    about = {"order": model.order, "topics": len(names), "smoothing": "wb", "recipe": "paper"}
    return Mixture(topics, untuned_trackers(sizes / sizes.sum()), "bayes", about | {"seed": seed})


def paper_responsibilities(
    corpus: Corpus, order: int, labels: Ints, topics: int, seed: int, most: int = _MOST_ITERATIONS
) -> Floats:
    """Iterate the published updates at `most` so many times. Return P(k | s) as [s, k]."""
    cells = Cells.around(corpus, order, None)
    check_memory(len(cells) + 2 * len(corpus), topics)
    shards = cells.shards()
    offsets = corpus.sentence_offsets
    given = labels >= 0
    windows = _SentenceWindows.of(corpus)
    shares = np.random.default_rng(seed).dirichlet(np.ones(topics), len(labels))
    shares[given] = np.eye(topics)[labels[given]]
    with progress.task("The published recipe", most) as advance:
        for _ in range(0 if given.all() else most):
            counts = count_sites(shards, shares, len(cells))["tables"]
            theta = cells.centre.mean(cells.centre.with_prior(counts, "ml")).take(cells.of_token, 0)
            weights = windows.weights(theta, shares)
            previous = shares
            shares = _normalised(np.add.reduceat(theta * weights, offsets[:-1]))
            shares[given] = previous[given]
            advance()
            if np.abs(shares - previous).mean() < _TOLERANCE:
                break
    return shares


def _normalised(rows: Floats) -> Floats:
    """Scale each row to sum to one, in place, and return the array."""
    rows /= np.einsum("tk->t", rows)[:, None]
    return rows


class _SentenceWindows(NamedTuple):
    """Each sentence after the words that its first window holds, all end to end as rows.

    A word counts differently in the windows of different sentences, so it has a row in each.

    Attributes:
        tokens: By row, the token.
        sentences: By row, the sentence whose windows it is in.
        starts: By token, the first row of its window.
        stops: By token, its own row, before which the window ends.
    """

    tokens: Ints
    sentences: Ints
    starts: Ints
    stops: Ints

    @classmethod
    def of(cls, corpus: Corpus) -> Self:
        offsets, tokens = corpus.sentence_offsets, np.arange(len(corpus))
        document_start = corpus.document_offsets[owners_of(corpus.document_offsets)]
        window_start = np.maximum(tokens - PAPER_WINDOW, document_start)
        firsts = window_start[offsets[:-1]]
        rows = offsets_of(offsets[1:] - firsts)
        shifts, sentences = rows[:-1] - firsts, owners_of(rows)
        shift = shifts[owners_of(offsets)]
        listed = np.arange(rows[-1]) - shifts[sentences]
        return cls(listed, sentences, window_start + shift, tokens + shift)

    def weights(self, theta: Floats, shares: Floats) -> Floats:
        """Return lambda as [token, topic], which is uniform where the window is empty."""
        rows = theta.take(self.tokens, 0) * shares.take(self.sentences, 0)
        rows = _normalised(np.maximum(rows, 1e-300))  # a label may rule out all of a word's topics
        before = np.cumsum(rows, axis=0) - rows
        sums = before.take(self.stops, 0) - before.take(self.starts, 0)
        return _normalised(np.maximum(sums, 1e-12))
