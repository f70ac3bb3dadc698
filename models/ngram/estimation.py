"""From text to a smoothed n-gram model."""

import numpy as np
from numpy.typing import ArrayLike

from mixgram.data.cluster.spread import counts_of
from mixgram.data.corpus import Corpus
from mixgram.data.counting import NgramCounts, count_ngrams
from mixgram.data.vocabulary import Vocabulary
from mixgram.models.ngram.katz import katz
from mixgram.models.ngram.predictor import NgramModel, PackedCounts, normalising_backoffs
from mixgram.models.ngram.smoothing import SMOOTHERS, interpolate
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.errors import InputError, check_choice, warn

SMOOTHINGS = {"kn": "Kneser-Ney", "wb": "Witten-Bell", "katz": "Katz"}


def estimate_ngram(
    tokens: Ints,
    vocabulary: Vocabulary,
    order: int,
    smoothing: str = "kn",
    weights: Floats | None = None,
) -> NgramModel:
    """Count and smooth the tokens of whole sentences, each times its weight if any are given."""
    check_choice("smoothing", smoothing, SMOOTHINGS)
    return smooth_counts(
        count_ngrams(tokens, len(vocabulary), order, weights), vocabulary, smoothing
    )


def smooth_counts(counts: NgramCounts, vocabulary: Vocabulary, smoothing: str) -> NgramModel:
    """Return the back-off model that "kn", "wb" or "katz" smoothing makes of the counts."""
    if smoothing == "katz":
        listed, fallbacks = katz(counts)
        backoffs = normalising_backoffs(counts.index, listed)
    else:
        smoothed = SMOOTHERS[smoothing](counts)
        listed = interpolate(counts.index, smoothed)
        backoffs, fallbacks = smoothed.leftovers, smoothed.fallback_orders
    about = {"order": counts.index.order, "smoothing": smoothing, "fallback_orders": fallbacks}
    packed = PackedCounts.of(counts.tally.means)
    return NgramModel(vocabulary, counts.index, listed, backoffs, packed, about)


def train_ngram(
    corpus: Corpus, order: int, smoothing: str = "kn", sentence_weights: ArrayLike | None = None
) -> NgramModel:
    """Return an n-gram model of a user's corpus, and warn if it is too small for the smoothing."""
    check_choice("smoothing", smoothing, SMOOTHINGS)
    if sentence_weights is None:
        model = smooth_counts(counts_of(corpus, order), corpus.vocabulary, smoothing)
    else:
        weights = _token_weights(corpus, sentence_weights)
        model = estimate_ngram(corpus.tokens, corpus.vocabulary, order, smoothing, weights)
    if orders := model.about["fallback_orders"]:
        warn(
            f"{corpus.name} has too few rare n-grams to estimate {SMOOTHINGS[smoothing]} discounts "
            f"at order {', '.join(map(str, orders))}, so fixed discounts are used there. This is "
            "usual for a small, repeated or character text, or a capped vocabulary."
        )
    return model


def _token_weights(corpus: Corpus, sentence_weights: ArrayLike) -> Floats:
    """Check the sentences' weights, and return each repeated for its sentence's tokens."""
    try:
        weights = np.asarray(sentence_weights, float)
    except (TypeError, ValueError):
        weights = np.zeros(0)
    usable = np.isfinite(weights).all() and (weights >= 0).all() and weights.any()
    if weights.shape != (corpus.sentence_count,) or not usable:
        raise InputError(
            f"sentence_weights must be {corpus.sentence_count:,} finite numbers, one for each "
            "sentence, none negative and not all zero."
        )
    return np.repeat(weights, np.diff(corpus.sentence_offsets))
