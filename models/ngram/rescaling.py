"""Unigram rescaling of an n-gram model, with its exact normaliser.

    P(w | h, c) = P(w | h) r(w, c) / Z(h, c)              r(w, c) = P(w | c) / P(w)
    Z(h, c) = backoff[h] Z(h', c) + sum over listed hw of (P(w | h) - backoff[h] P(w | h')) r(w, c)

h' is h without its first word, so a normaliser costs only as much as the history's seen successors.
"""

import numpy as np

from mixgram.data.index import ROOT
from mixgram.data.strings import Strings
from mixgram.models.ngram.predictor import NgramModel
from mixgram.runtime.arrays import Floats


class Rescaling:
    """The normalisers Z(h, c) of an n-gram model, for `ratios` r by word and class.

    Z is linear in r, so they also serve any mixture of the classes.
    """

    def __init__(self, ngram: NgramModel, ratios: Floats) -> None:
        from scipy.sparse import csr_array

        index, self.ngram, self.ratios = ngram.index, ngram, ratios
        backed_off = ngram.backoffs[index.parents] * ngram.listed[index.suffixes]
        excess = ngram.listed - np.where(index.parents == ROOT, 0, backed_off)
        layout = excess[1:], index.words[1:], index.first_child - 1
        self.normalisers = csr_array(layout, (index.history_count, len(ratios))) @ ratios
        for nodes in map(index.nodes, range(1, index.order)):
            shorter = self.normalisers[index.suffixes[nodes]]
            self.normalisers[nodes] += ngram.backoffs[nodes, None] * shorter

    def log_gains(self, words: Strings, mixtures: Floats) -> Floats:
        """Return log P(w | h, c) - log P(w | h) by token, for each row of class weights in
        `mixtures`.
        """
        matches = self.ngram.index.match_sentences(words.tokens)
        longest = matches.histories.max(axis=0)  # longer histories have higher numbers
        gains = self.ratios[words.tokens] @ mixtures.T / (self.normalisers[longest] @ mixtures.T)
        return np.log(gains.clip(1e-300))
