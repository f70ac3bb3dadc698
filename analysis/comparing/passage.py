"""Finding a passage of text that shows how a mixture's topic weights follow the words."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from mixgram.data.corpus import Corpus
from mixgram.models.hierarchical.components import HierarchicalNgrams
from mixgram.models.interpolation.predictor import Mixture
from mixgram.runtime.arrays import Floats, Ints

_TOKENS, _SENTENCES = 260, 10
_SEARCHED_WEIGHTS = 4_000_000


class WeightedPassage(NamedTuple):
    """A few consecutive sentences, with the topic weights that predicted each token.

    Attributes:
        words: The tokens. Each sentence ends in `</s>` unless it was too long and was cut.
        offsets: Where each sentence starts in `words`, and where the last one ends.
        documents: The name of each sentence's document.
        weights: [token, topic], and last the corpus-wide model, if that is a component. Where the
            mixture averages several fits, they are the first one's.
        method: How the weights follow the text.
    """

    words: list[str]
    offsets: Ints
    documents: list[str]  # of each sentence
    weights: Floats
    method: str


def most_varied_passage(model: Mixture, text: Corpus) -> WeightedPassage:
    """Return the short run of sentences whose mean topic weights differ the most.

    A run is scored by the mutual information between sentence and topic, divided by the number of
    documents that it spans. Only the beginning of a long text is searched.
    """
    if model.method == "static":
        model = model.following("filter")
    searched = np.searchsorted(
        text.sentence_offsets[:-1], _SEARCHED_WEIGHTS // len(model.components)
    )
    text = text.take(np.arange(searched))
    weights = model.weights_along(text)
    if isinstance(model.components, HierarchicalNgrams):
        fits = model.components.fits
        weights = fits * weights[:, : len(model.components) // fits]
    offsets = text.sentence_offsets
    owners = text.sentence_documents
    starts = np.arange(text.sentence_count)
    stops = np.searchsorted(offsets, offsets[:-1] + _TOKENS, "right") - 1
    stops = stops.clip(starts + 1, starts + _SENTENCES)
    lengths = np.diff(offsets)[:, None]

    def window_means(values: Floats) -> Floats:
        """Average [sentence, topic] values over each candidate run, weighted by length."""
        sums = np.concatenate([np.zeros_like(values[:1]), (lengths * values).cumsum(axis=0)])
        return (sums[stops] - sums[starts]).clip(0) / (offsets[stops] - offsets[starts])[:, None]

    means = np.add.reduceat(weights, offsets[:-1]) / lengths
    information = (entr(window_means(means)) - window_means(entr(means))).sum(axis=1)
    first = int(np.argmax(information / (1 + owners[stops - 1] - owners)))
    begin = offsets[first]
    bounds = np.minimum(offsets[first : stops[first] + 1] - begin, _TOKENS)
    tokens = slice(begin, begin + bounds[-1])
    documents = [text.documents[owner] for owner in owners[first : stops[first]]]
    return WeightedPassage(
        [text.spellings[word] for word in text.spelled[tokens]],
        bounds,
        [document.id or document.place for document in documents],
        weights[tokens].copy(),
        model.method,
    )
