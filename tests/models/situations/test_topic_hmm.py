"""The topic HMM against hmmlearn, and unigram rescaling against the sum over the vocabulary."""

import itertools

import news
import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM

import mixgram
from mixgram.data.strings import Strings
from mixgram.inference.closed_form import climb
from mixgram.models.ngram.rescaling import Rescaling
from mixgram.models.situations import topic_chains
from mixgram.models.situations.topic_chains import GaussianChain, TopicChain
from mixgram.models.situations.topic_states import TopicStates

pytestmark = pytest.mark.filterwarnings("ignore:.*too few rare n-grams")
LENGTHS = [40, 1, 25, 54]
OPENS = np.isin(np.arange(120), np.cumsum([0, *LENGTHS]))
VECTORS = np.random.default_rng(0).dirichlet(np.full(4, 0.5), 120)


def started(kind, groups, count):
    chain = kind(VECTORS, OPENS, groups, count, 3)
    chain.start_from(np.random.default_rng(1).integers(3, size=120))
    return chain


def test_the_gaussian_topic_hmm_takes_hmmlearns_steps():
    chain = started(GaussianChain, np.zeros(120, int), 1)
    start = chain.first_concentrations("map")
    peer = GaussianHMM(
        3,
        startprob_prior=1.5,
        transmat_prior=1.5,
        means_prior=VECTORS.mean(axis=0),
        means_weight=topic_chains.MEAN_WEIGHT,
        covars_prior=topic_chains.SQUARES,
        covars_weight=1 + topic_chains.VARIANCE_WEIGHT,
        n_iter=6,
        tol=-np.inf,
        init_params="",
    )
    square = chain.tables["transitions"].mean(start["transitions"]).reshape(4, 3)
    peer.startprob_, peer.transmat_ = square[-1], square[:-1]
    peer.means_, peer.covars_ = (moment[0].T for moment in chain.moments(start))
    peer.fit(VECTORS, LENGTHS)
    found = climb(chain, "map", 6, 0).concentrations
    (means,), (variances,) = chain.moments(found)
    np.testing.assert_allclose(means.T, peer.means_, rtol=1e-8)
    np.testing.assert_allclose(variances.T, peer.covars_.diagonal(0, 1, 2), rtol=1e-8)
    np.testing.assert_allclose(chain.moves(found)[0], peer.transmat_, rtol=1e-8)
    logs = chain.log_parameters(found, "map")[0]
    assert chain.expect_all(logs)[1] == pytest.approx(peer.score(VECTORS, LENGTHS), rel=1e-10)
    np.testing.assert_array_equal(chain.best_states(logs), peer.predict(VECTORS, LENGTHS))


@pytest.mark.parametrize("kind", [GaussianChain, TopicChain])
def test_an_hmm_for_each_situation_climbs_even_if_one_is_never_seen(kind):
    chain = started(kind, np.arange(120) % 2, 3)
    concentrations, trace, *_ = climb(chain, "map", 30, 0)
    assert (np.diff(trace.objectives) > -1e-12).all()
    np.testing.assert_allclose(chain.mixtures(concentrations).sum(axis=2), np.ones((3, 3)))
    np.testing.assert_allclose(chain.moves(concentrations).sum(axis=2), np.ones((3, 3)))


def rescaled(order, smoothing="kn"):
    ngram = mixgram.train(news.documents(10, 0), order=order, smoothing=smoothing)
    return ngram, Rescaling(
        ngram, np.random.default_rng(0).gamma(0.5, 2, (len(ngram.vocabulary), 4))
    )


@pytest.mark.parametrize(("order", "smoothing"), [(1, "kn"), (3, "kn"), (3, "katz"), (4, "wb")])
def test_rescaled_models_sum_to_one(order, smoothing):
    (ngram, rescaling), mixtures = rescaled(order, smoothing), VECTORS[:2]
    seen = next(iter(news.documents(10, 0)))["text"].split()[:3]
    for history in ([], seen[:1], seen, seen[::-1], ["never", "seen"]):
        state = ngram.start()
        for word in history:
            state = state.advance(word)
        texts = Strings.of([[*history, word] for word in ngram.vocabulary.words], ngram.vocabulary)
        gains = np.exp(rescaling.log_gains(texts, mixtures)[texts.offsets[:-1] + len(history)])
        found = state.distribution()[:, None] * gains
        np.testing.assert_allclose(found.sum(axis=0), 1, rtol=1e-10)
        expected = state.distribution()[:, None] * (rescaling.ratios @ mixtures.T)
        np.testing.assert_allclose(found, expected / expected.sum(axis=0), rtol=1e-9)


def test_a_topic_that_moves_at_every_word_sums_over_its_paths():
    ngram, rescaling = rescaled(2)
    moves = np.array([[[0.9, 0.1], [0.3, 0.7]]])
    words = Strings.of([ngram.vocabulary.words[2:4], []], ngram.vocabulary)
    gains, expected = np.exp(rescaling.log_gains(words, VECTORS[:2])), np.zeros((2, 2))
    for path in itertools.product([0, 1], repeat=4):
        steps = moves[0, path[:-1], path[1:]] * gains[range(3), path[1:]]
        expected[path[0], path[-1]] += steps.prod()
    scores = TopicStates(rescaling.ratios, VECTORS[None, :2], moves, True).scores(
        rescaling, words, 1
    )
    np.testing.assert_allclose(np.exp(scores[:, 0]), [expected, moves[0] * gains[3]])
