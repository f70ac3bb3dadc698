"""Test streams that change subject at a set pace."""

from collections import defaultdict

import numpy as np

from mixgram.data.corpus import Corpus

#: At most this many sentences are taken from a label at a time, and then at most this many skipped.
PACES = {"slow": (10, 10), "fast": (3, 10), "very fast": (1, 100)}


def paced_stream(text: Corpus, pace: str, sentences: int, rng: np.random.Generator) -> Corpus:
    """Return a stream of `sentences` sentences that changes label at one of the `PACES`.

    A place is kept in each label's text. Again and again, a label is picked at random, some of its
    sentences are taken, and some more are skipped.
    """
    by_label = defaultdict(list)
    for sentence, document in enumerate(text.sentence_documents):
        by_label[text.documents[document].label].append(sentence)
    pools = list(by_label.values())
    places = [rng.integers(len(pool)) for pool in pools]
    most_taken, most_skipped = PACES[pace]
    chosen: list[int] = []
    while len(chosen) < sentences:
        label, taken = rng.integers(len(pools)), rng.integers(1, most_taken + 1)
        chosen += [pools[label][(places[label] + i) % len(pools[label])] for i in range(taken)]
        places[label] += taken + rng.integers(1, most_skipped + 1)
    return text.take(np.array(chosen[:sentences])).as_stream()
