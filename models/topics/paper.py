"""The topic mixture as Takahashi, Minematsu and Hirose published it.

    P(k | s)     is proportional to the sum over s's words t of theta[k](w_t | h_t) lambda[t, k]
    theta[k]     is the relative frequency of the counts weighted by P(k | s)
    lambda[t, k] is the mean over the L words u before t of theta[k](w_u | h_u) P(k | s(u)),
                 normalised over k

A sentence's likelihood is a product and not a sum, so this is not EM and climbs no objective. The
counts are then rounded and smoothed by Witten-Bell, and prediction uses Bayesian window weights.
"""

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
from mixgram.runtime.arrays import Floats, Ints, owners_of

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
    check_memory(len(cells) + len(corpus), topics)
    shards = cells.shards()
    offsets = corpus.sentence_offsets
    given = labels >= 0
    sentence_of = owners_of(offsets)
    document_start = corpus.document_offsets[owners_of(corpus.document_offsets)]
    window_start = np.maximum(np.arange(len(corpus)) - PAPER_WINDOW, document_start)
    shares = np.random.default_rng(seed).dirichlet(np.ones(topics), len(labels))
    shares[given] = np.eye(topics)[labels[given]]
    with progress.task("The published recipe", most) as advance:
        for _ in range(0 if given.all() else most):
            counts = count_sites(shards, shares, len(cells))["tables"]
            theta = cells.centre.mean(cells.centre.with_prior(counts, "ml")).take(cells.of_token, 0)
            weights = _window_means(_normalised(theta * shares.take(sentence_of, 0)), window_start)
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


def _window_means(rows: Floats, starts: Ints) -> Floats:
    """Return the normalised mean of `rows[starts[t]:t]` for each t, or uniform if it is empty."""
    before = np.cumsum(rows, axis=0) - rows
    return _normalised(np.maximum(before - before.take(starts, 0), 1e-12))
