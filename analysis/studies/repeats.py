"""Leaving out test text that merely repeats the training text."""

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.errors import InputError


def without_repeats(test: Corpus, train: Corpus) -> Corpus:
    """Web news reprints whole lines, and a model that has them by heart wins any comparison."""
    seen = set(map(" ".join, train.sentences()))
    fresh = np.flatnonzero([" ".join(words) not in seen for words in test.sentences()])
    if not len(fresh):
        raise InputError(f"Every sentence of {test.name} is in {train.name}. Give other test text.")
    return test.take(fresh)


def each_sentence_once(text: Corpus) -> Corpus:
    """So that what is tuned on a part of this text does not expect the repeats either."""
    firsts: dict[str, int] = {}
    for number, words in enumerate(text.sentences()):
        firsts.setdefault(" ".join(words), number)
    return text.take(np.fromiter(firsts.values(), int))
