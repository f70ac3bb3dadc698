import numpy as np
from scipy.special import xlogy

import mixgram
from mixgram.models.gates import classes
from mixgram.models.gates.classes import find_classes


def likelihood(tokens, class_of):
    pairs = np.zeros((class_of.max() + 1,) * 2)
    np.add.at(pairs, (class_of[np.roll(tokens, 1)], class_of[tokens]), 1)
    return xlogy(pairs, pairs).sum() - 2 * xlogy(pairs.sum(0), pairs.sum(0)).sum()


def test_no_single_move_improves_the_classes(monkeypatch):
    monkeypatch.setattr(classes, "_PASSES", 30)
    rng = np.random.default_rng(0)
    corpus = mixgram.read_corpus([" ".join(rng.choice(list("abcdefghijkl"), 9)) for _ in range(30)])
    class_of = find_classes(corpus.tokens, len(corpus.vocabulary), 4)
    best = likelihood(corpus.tokens, class_of)
    assert class_of[:2].tolist() == [0, 1]
    for word in range(2, len(class_of)):
        for other in range(2, 6):
            moved = np.where(np.arange(len(class_of)) == word, other, class_of)
            assert likelihood(corpus.tokens, moved) <= best + 1e-6


def test_planted_parts_of_speech_are_found():
    rng = np.random.default_rng(0)
    lines = [" ".join(f"{part}{rng.integers(8)}" for part in "dnv") for _ in range(400)]
    corpus = mixgram.read_corpus(lines)
    class_of = find_classes(corpus.tokens, len(corpus.vocabulary), 3)
    pairs = {(w[0], c) for w, c in zip(corpus.vocabulary.words[2:], class_of[2:], strict=True)}
    assert len(pairs) == len({c for _, c in pairs}) == 3
