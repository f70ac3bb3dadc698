"""Short ways to train and question back-off models."""

from functools import reduce

import numpy as np

from mixgram.data.text.reading import read_corpus
from mixgram.models.core.language_model import State
from mixgram.models.ngram.estimation import SMOOTHINGS, estimate_ngram

ALL_SMOOTHINGS = list(SMOOTHINGS)


def trained(text, order, smoothing="kn"):
    """A model, without the warning about fixed discounts that small texts get."""
    corpus = read_corpus(text)
    return estimate_ngram(corpus.tokens, corpus.vocabulary, order, smoothing)


def after(model, words, sentence_start=False):
    """The state after some words, given as one string."""
    return reduce(State.advance, words.split(), model.start(sentence_start=sentence_start))


def entries(model):
    """Each listed n-gram as text, with its node."""
    spell = model.vocabulary.spell
    return {spell(model.index.spell(node)): node for node in range(1, len(model.index))}


def distributions(model):
    """The next-word distribution of each history, by node."""
    index = model.index
    table = np.empty((index.history_count, index.vocabulary_size))
    for history in range(index.history_count):
        words = np.array(index.spell(history) if history else [], np.int32)
        _, memory = index.match(index.blank(False), words, np.zeros(len(words), bool))
        table[history] = model.predict(memory)
    return table
