"""Preparing a study's texts, so that no model wins by something that is not being studied."""

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.vocabulary import BOUNDARY, RESERVED, UNKNOWN
from mixgram.runtime.errors import InputError, warn


def without_repeats(test: Corpus, train: Corpus) -> Corpus:
    """Return the test text without the sentences that also occur in the training text.

    Web news reprints whole lines, and a model that has them by heart wins any comparison.
    """
    seen = set(map(" ".join, train.sentences()))
    fresh = np.flatnonzero([" ".join(words) not in seen for words in test.sentences()])
    if not len(fresh):
        raise InputError(f"Every sentence of {test.name} is in {train.name}. Give other test text.")
    return test.take(fresh)


def each_sentence_once(text: Corpus) -> Corpus:
    """Return the text with only the first occurrence of each sentence.

    Then what is tuned on a part of it does not learn to expect repeats.
    """
    firsts: dict[str, int] = {}
    for number, words in enumerate(text.sentences()):
        firsts.setdefault(" ".join(words), number)
    return text.take(np.fromiter(firsts.values(), int))


def fair_size(text: Corpus, size: int, room: float = 1.0) -> int:
    """Return the vocabulary size `size`, or a smaller one if it would leave hardly any word out.

    A model that never saw `<unk>` gives it almost nothing, and loses to any model that did. Words
    must still be left out when the vocabulary grows to `room` times the size.
    """
    counts = np.bincount(text.spelled, minlength=len(text.spellings))
    counts[BOUNDARY] = 0
    words, repeated = np.count_nonzero(counts), np.count_nonzero(counts > 1)
    if room * size <= (words + repeated) / 2 or RESERVED[UNKNOWN] in text.spellings:
        return size
    return max(1, int(repeated / room))


def fairly_capped(text: Corpus, room: float = 1.0) -> Corpus:
    """Return the text with its vocabulary cut to `fair_size`, with a warning if that cuts any."""
    size = len(text.vocabulary) - len(RESERVED)
    if (fair := fair_size(text, size, room)) >= size:
        return text
    warn(
        f"{text.name} has few words, so the vocabulary is cut to {fair:,}: a fair comparison needs "
        "some words of the training text to be unknown."
    )
    return text.with_commonest(fair)
