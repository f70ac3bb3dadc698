"""The compiled loops, against plain NumPy and against brute force."""

import numpy as np
import planted
import pytest
from scipy.special import digamma, logsumexp, softmax

import mixgram
from mixgram.inference.closed_form import climb
from mixgram.models.topics import kernels
from mixgram.models.topics.cells import UNLABELLED
from mixgram.models.topics.sticky_chain import StickyChain
from mixgram.runtime.arrays import offsets_of, owners_of


@pytest.mark.parametrize("topics", [1, 3, 4, 7, 8, 13, 21])
def test_sums_and_counts_are_right_at_every_vector_width(topics):
    rng = np.random.default_rng(topics)
    offsets = offsets_of(rng.integers(1, 30, 50))
    tokens, table = rng.integers(0, 40, offsets[-1], np.int32), rng.normal(size=(40, topics))
    shares, bags = rng.random((50, topics)), np.zeros((50, 40))
    np.add.at(bags, (owners_of(offsets), tokens), 1)
    np.testing.assert_allclose(kernels.sum_by_sentence(tokens, offsets, table), bags @ table)
    np.testing.assert_allclose(kernels.count_by_topic(tokens, offsets, shares, 40), bags.T @ shares)


def test_normalising_is_a_softmax_that_labels_override():
    scores = np.array([[-5000.0, -5001, -9000], [-1, -2, -3], [-1, -2, -900]])
    log_weights, labels = np.log([0.5, 0.3, 0.2]), np.array([-1, -1, 2])
    joint = scores + log_weights
    evidence = kernels.normalise(scores, log_weights, labels)
    np.testing.assert_allclose(scores, [*softmax(joint[:2], axis=1), [0, 0, 1]], atol=1e-15)
    np.testing.assert_allclose(evidence, [*logsumexp(joint[:2], axis=1), joint[2, 2]])


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_sweep_equals_one_on_dense_tables_with_no_cells_merged(order):
    problem = planted.problem(order)
    corpus, lower, strength = (
        problem.cells.corpus,
        problem.cells.lower,
        problem.settings["strength"],
    )
    sentences, size = planted.ngrams(corpus, order), len(corpus.vocabulary)
    histories = sorted({history for pairs in sentences for history, _ in pairs})
    bags = np.zeros((len(sentences), len(histories), size))
    for s, pairs in enumerate(sentences):
        for history, word in pairs:
            bags[s, histories.index(history), word] += 1

    def centre(history):
        state = lower.start(sentence_start=history[0] == 0)
        for word in filter(None, history):
            state = state.advance(corpus.vocabulary.words[word])
        return state.distribution()

    prior = strength * (np.array([centre(h) for h in histories]) if lower else 1 / size)
    a = prior + np.einsum("sk,shw->khw", problem.first_responsibilities, bags)
    sizes = 1 + problem.first_responsibilities.sum(axis=0)
    logs = digamma(a) - digamma(a.sum(axis=2, keepdims=True))
    shares = softmax(np.einsum("shw,khw->sk", bags, logs) + digamma(sizes), axis=1)
    expected = prior + np.einsum("sk,shw->khw", shares, bags)
    found = mixgram.fit(problem, iterations=1).concentrations
    where = [(histories.index(history), word) for pairs in sentences for history, word in pairs]
    rows, words = np.array(where).T
    np.testing.assert_allclose(found["tables"][problem.cells.of_token].T, expected[:, rows, words])
    np.testing.assert_allclose(found["weights"], 1 + shares.sum(axis=0))


@pytest.mark.parametrize("temper", [1.0, 0.7])
def test_the_chains_bound_never_falls(temper):
    problem = planted.problem(1)
    start = np.random.default_rng(0).dirichlet(np.ones(3), problem.units)
    hidden = np.full(problem.units, UNLABELLED)
    chain = StickyChain(problem.cells, problem.shards, hidden, start, temper)
    gains = np.diff(climb(chain, "posterior", 30, 0).trace.objectives)
    assert gains.min() > -1e-12
    assert gains.sum() > 0.005


@pytest.mark.parametrize("order", [1, 3])
def test_leaving_a_sentence_out_gives_its_conditional(order):
    problem = mixgram.prepare(mixgram.TopicMixture(order, 2, strength=2.0), planted.TINY)
    z, table = [0, 0, 1, 1, 0, 1], problem.tables["tables"]
    shares = np.eye(2)[z]
    a = table.with_prior(np.zeros((len(problem.cells), 2)))
    np.add.at(a, problem.cells.of_token, shares[owners_of(problem.cells.corpus.sentence_offsets)])
    scores = problem.cells.urn_draws().log_probabilities(a, table.totals(a), shares)
    scores += np.log(1 + shares.sum(axis=0) - shares)
    for s in range(len(z)):
        joints = [planted.log_joint(problem, [*z[:s], k, *z[s + 1 :]]) for k in range(2)]
        np.testing.assert_allclose(softmax(scores[s]), softmax(joints))
