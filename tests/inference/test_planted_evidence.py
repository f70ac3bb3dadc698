"""The evidence picks the planted number of components, in generated data."""

from functools import partial

import numpy as np
import pytest

import mixgram
from tests.support import known_mixtures, planted

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def sentences(seed):
    return known_mixtures.sentences(60, 3, world=seed, words=12, length=15)


def lasting(seed):
    """Two topics that each last for a document of six sentences."""
    return planted.text(2, 8, overlap=0.3, seed=seed)


def documents(seed):
    """Each is mostly of one of three topics, which share no words."""
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(3, 0.1), 24)
    lines = [[f"w{k}-{rng.integers(4)}" for k in rng.choice(3, 12, p=p)] for p in shares]
    return [{"text": " ".join(words)} for words in lines]


def talk(seed):
    rng, state, records = np.random.default_rng(seed), 0, []
    words = rng.dirichlet(np.full(12, 0.3), 3)
    for _ in range(100):
        state = state if rng.random() < 0.6 else rng.integers(3)
        records.append({"text": " ".join(f"w{w}" for w in rng.choice(12, 8, p=words[state]))})
    return records


def pairs(seed):
    """Names from two origins, each of which mostly uses its own letters."""
    rng, odds = np.random.default_rng(seed), np.array([8, 8, 8, 1, 1, 1]) / 27
    names = [rng.choice(list("abcdef"), 10, p=np.roll(odds, 3 * (n % 2))) for n in range(30)]
    return [("".join(name), "".join(name).upper()) for name in names]


# A spare component can stay empty, which under a flat prior on the weights costs a nat or two. The
# two slowest models get a firmer prior, so that short runs can tell.
CASES = {
    "classes": (mixgram.LatentClasses, pairs, 2, 400),
    "plsa": (mixgram.Plsa, documents, 3, 400),
    "topics": (lambda k: mixgram.TopicMixture(1, k), sentences, 3, 400),
    "dirichlet": (lambda k: mixgram.DirichletMixture(k, weight_prior=5), pairs, 2, 100),
    "hierarchy": (lambda k: mixgram.HierarchicalMixture(1, k, 1, weight_prior=5), lasting, 2, 130),
    "hmm": (lambda k: mixgram.SituationHMM(states=k), talk, 3, 600),
}


@pytest.mark.parametrize("case", CASES)
def test_the_planted_number_has_the_most_evidence_in_nine_of_ten_seeds(case):
    model, generate, truth, steps = CASES[case]
    counts, picked = range(truth - 1, truth + 2), []
    for seed in range(10):
        run = partial(mixgram.evidence, data=generate(seed), seed=seed, tolerance=0.5, steps=steps)
        picked.append(max(counts, key=lambda k: run(model(k)).value))
    assert picked.count(truth) >= 9, picked
