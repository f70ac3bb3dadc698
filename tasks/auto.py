"""The best predictor that we can make: `train --topics auto`.

A gate mixes Kneser-Ney at each of its orders, word-class n-grams of several sizes, and the mean of
several topic fits, each on a sticky chain and followed by a filter. Caches join on request.
"""

from dataclasses import replace

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.models.core.language_model import Passage
from mixgram.models.core.problem import Ascend
from mixgram.models.gates.classes import find_classes
from mixgram.models.gates.experts import Expert, NgramOrders, WholeModel, WordClassNgrams
from mixgram.models.gates.predictor import Gated
from mixgram.models.interpolation.paper import untuned_trackers
from mixgram.models.interpolation.predictor import Mixture, probability_matrix
from mixgram.models.interpolation.trackers import Filter, Static
from mixgram.models.interpolation.tuning import tune_filter
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.topics.cells import UNLABELLED, Cells
from mixgram.models.topics.components import TopicNgrams
from mixgram.models.topics.predictor import HELD_OUT_SHARE
from mixgram.models.topics.sticky_chain import StickyChain, random_responsibilities
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats, Ints, offsets_of
from mixgram.runtime.errors import InputError
from mixgram.runtime.threads import parallel_map

#: Topics and tempering. The mean of fits that differ beats the best of them.
TOPIC_FITS = ((32, 0.5), (16, 0.3), (16, 0.8), (8, 0.3), (8, 0.8), (8, 0.5))
CLASS_COUNTS = (500, 150, 40)
_SWEEPS = 20
_TOPIC_ORDER, _CLASS_ORDER = 3, 4  # higher ones add size and little else
_POOLING = 0.25
GATE_TOKENS, _FILTER_TOKENS = 200_000, 30_000


def best_predictor(
    corpus: Corpus, order: int, dev: Corpus | None, seed: int, ascend: Ascend
) -> Gated:
    """Fit topics and word classes to a corpus, and return them under a gate tuned on `dev`.

    Without `dev`, the gate is tuned on a held-out part of the corpus, and the n-grams are then
    counted again on all of it. `ascend` is the loop of variational Bayes that fits the topics.
    """
    if dev is None and corpus.sentence_count < 2:
        raise InputError(
            f"{corpus.name} has one sentence, so none can be held out to tune on. "
            "Give more text, or --dev."
        )
    kept = np.arange(corpus.sentence_count)
    trial = corpus
    if dev is None:
        held = corpus.held_out(HELD_OUT_SHARE, GATE_TOKENS)
        kept = np.flatnonzero(~held)
        trial, dev = corpus.take(kept), corpus.take(np.flatnonzero(held))
    shares = _fit_topics(corpus, seed, ascend)
    classes = _find_word_classes(trial) if order > 1 else []
    orders, topics, class_experts = _count_experts(
        trial, order, [fit[kept] for fit in shares], classes
    )
    topics = _tune_filter(topics, dev.thinned(_FILTER_TOKENS))
    model = Gated.tuned(
        (WholeModel(topics), orders, *class_experts), dev.thinned(GATE_TOKENS), seed
    )
    if trial is not corpus:
        orders, final, class_experts = _count_experts(corpus, order, shares, classes)
        topics = replace(final, trackers=topics.trackers)
        model = replace(model, experts=(WholeModel(topics), orders, *class_experts))
    return replace(model, about={"order": order, "topics": "auto", "smoothing": "kn", "seed": seed})


def _fit_topics(corpus: Corpus, seed: int, ascend: Ascend) -> list[Floats]:
    """Make each of the `TOPIC_FITS`, and return their responsibilities, as [sentence, topic]."""
    unigrams = Cells.of(corpus, 1, "kn")
    hidden = np.full(corpus.sentence_count, UNLABELLED)
    shards, fits = unigrams.shards(), []

    def fit(number: int) -> Floats:
        topics, temper = TOPIC_FITS[number]
        rng = np.random.default_rng([seed, number])
        start = random_responsibilities(hidden, min(topics, len(hidden)), rng)
        chain = StickyChain(unigrams, shards, hidden, start, temper)
        return chain.responsibilities(ascend(chain, _SWEEPS)[0])

    with progress.task("Finding topics", len(TOPIC_FITS)) as advance:
        for responsibilities in parallel_map(fit, range(len(TOPIC_FITS))):
            fits.append(responsibilities)
            advance()
    return fits


def _find_word_classes(corpus: Corpus) -> list[Ints]:
    """Cluster the words for each of `CLASS_COUNTS` that suits the vocabulary's size.

    Each array that is returned gives every word's class.
    """
    size = len(corpus.vocabulary)
    counts = [count for count in CLASS_COUNTS if 2 * count <= size]
    with progress.task("Finding word classes"):
        return list(parallel_map(lambda count: find_classes(corpus.tokens, size, count), counts))


def _count_experts(
    corpus: Corpus, order: int, fits: list[Floats], classes: list[Ints]
) -> tuple[NgramOrders, Mixture, list[Expert]]:
    """Estimate what the gate mixes: Kneser-Ney's orders, the topics and the class n-grams.

    `fits` are responsibilities, as [sentence, topic], and each of `classes` gives every word's
    class.
    """
    pooled = estimate_ngram(corpus.tokens, corpus.vocabulary, order)
    names = tuple(f"{f + 1}.{k + 1}" for f, fit in enumerate(fits) for k in range(fit.shape[1]))
    columns = (column for fit in fits for column in fit.T)
    topics = TopicNgrams.estimate(corpus, columns, names, pooled, min(order, _TOPIC_ORDER), "kn")
    sizes = [fit.sum(axis=0) + 1 for fit in fits]
    weights = np.concatenate([size / size.sum() / len(fits) for size in sizes])
    trackers = untuned_trackers(weights, offsets_of([len(size) for size in sizes]))
    mixture = Mixture(replace(topics, pooling=_POOLING, fits=len(fits)), trackers, "filter")
    class_order = min(order, _CLASS_ORDER)
    class_experts = parallel_map(
        lambda c: WordClassNgrams.estimate(corpus, c, class_order), classes
    )
    return NgramOrders(pooled), mixture, list(class_experts)


def _tune_filter(topics: Mixture, dev: Corpus) -> Mixture:
    """Return the mixture with the filter that tracks its topics tuned on `dev`."""
    p = probability_matrix(topics.components, dev)
    fresh = Passage.of_corpus(dev).fresh
    chain: Filter = tune_filter(topics.tracker, p, fresh)
    return replace(
        topics, trackers=topics.trackers | {"filter": chain, "static": Static(chain.prior)}
    )
