"""A stretch of text with the topic weights that predicted it."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from mixgram.data.corpus import Corpus
from mixgram.models.interpolation.predictor import Mixture
from mixgram.runtime.arrays import Floats, Ints

_TOKENS, _SENTENCES = 260, 10
_SEARCHED_WEIGHTS = 4_000_000


class Stretch(NamedTuple):
    """Consecutive sentences, cut by `offsets`. Each ends in `</s>` unless it was too long."""

    words: list[str]
    offsets: Ints
    documents: list[str]  # of each sentence
    weights: Floats  # by token and topic, with the corpus-wide model last
    method: str


def liveliest_stretch(model: Mixture, text: Corpus) -> Stretch:
    """Where the sentences' weights differ the most, by preference within one document."""
    if model.method == "static":
        model = model.following("filter")
    searched = np.searchsorted(
        text.sentence_offsets[:-1], _SEARCHED_WEIGHTS // len(model.components)
    )
    text = text.take(np.arange(searched))
    weights = model.weights_along(text)
    offsets = text.sentence_offsets
    owners = text.sentence_documents
    starts = np.arange(text.sentence_count)
    stops = np.searchsorted(offsets, offsets[:-1] + _TOKENS, "right") - 1
    stops = stops.clip(starts + 1, starts + _SENTENCES)
    lengths = np.diff(offsets)[:, None]

    def window_means(values: Floats) -> Floats:
        sums = np.concatenate([np.zeros_like(values[:1]), (lengths * values).cumsum(axis=0)])
        return (sums[stops] - sums[starts]).clip(0) / (offsets[stops] - offsets[starts])[:, None]

    means = np.add.reduceat(weights, offsets[:-1]) / lengths
    information = (entr(window_means(means)) - window_means(entr(means))).sum(axis=1)
    first = int(np.argmax(information / (1 + owners[stops - 1] - owners)))
    begin = offsets[first]
    bounds = np.minimum(offsets[first : stops[first] + 1] - begin, _TOKENS)
    tokens = slice(begin, begin + bounds[-1])
    documents = [text.documents[owner] for owner in owners[first : stops[first]]]
    return Stretch(
        [text.spellings[word] for word in text.spelled[tokens]],
        bounds,
        [document.id or document.place for document in documents],
        weights[tokens].copy(),
        model.method,
    )
