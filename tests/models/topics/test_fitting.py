"""What a fit of the topic mixture finds, and what it predicts."""

from collections import Counter

import numpy as np
import planted
import pytest
from scipy.special import logsumexp

import mixgram
from mixgram.inference.engines import ENGINES
from mixgram.models.core.relabelling import relabelled
from mixgram.models.topics.paper import paper_responsibilities

QUICK = {"mcmc": {"warmup": 10, "draws": 20}}


def topics_of(fitted):
    return fitted.problem.responsibilities(fitted.concentrations, fitted.estimate)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(
    "how", [{"engine": "vb"}, {"engine": "em"}, {"engine": "em", "estimate": "ml"}]
)
def test_the_objective_never_falls(order, how):
    fitted = mixgram.fit(planted.problem(order), **how, tolerance=1e-9, iterations=2000)
    assert np.diff(fitted.objective).min() > -1e-12
    assert fitted.objective[-1] > fitted.objective[0]
    assert fitted.converged


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("engine", ENGINES)
def test_planted_topics_are_recovered(order, engine):
    model, text = mixgram.TopicMixture(order, 3), planted.markov_text(order)
    shares = topics_of(mixgram.fit(model, text, engine, **QUICK.get(engine, {})))
    truth = np.repeat(np.arange(60) % 3, 3)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert np.mean(relabelled(shares.argmax(axis=1), truth, 3) == truth) > 0.95


def test_topics_start_from_the_largest_and_the_restarts_are_recorded():
    problem = planted.problem(1)
    assert (np.diff(problem.start["weights"]) <= 0).all()
    best = np.argmax(problem.settings["restarts"])
    assert problem.settings["restart_agreement"][best] == 1
    assert min(problem.settings["restart_agreement"]) >= 1 / 3


@pytest.mark.parametrize("engine", ENGINES)
def test_given_labels_are_kept_and_give_the_conjugate_posterior(engine):
    records = [{"text": "a a b\na", "label": "x"}, {"text": "b b", "label": "y"}]
    model = mixgram.TopicMixture(1, "labels", strength=4.0)
    fitted = mixgram.fit(model, records, engine, **QUICK.get(engine, {}))
    names = [fitted.problem.cells.name(cell) for cell in range(3)]
    found = dict(zip(names, fitted.concentrations["tables"].round(9).tolist(), strict=False))
    assert fitted.problem.names == ("x", "y")
    assert found == {"</s>": [3, 2], "a": [4, 1], "b": [2, 3]}


def test_many_topics_under_a_tiny_prior_stay_finite():
    model = mixgram.TopicMixture(2, 60, strength=1e-3, weight_prior=1e-3)
    fitted = mixgram.fit(model, planted.text())
    np.testing.assert_allclose(topics_of(fitted).sum(axis=1), 1)
    assert np.isfinite(fitted.predictor().probabilities(planted.text(seed=1))).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_one_sentence_gives_a_sound_model(engine):
    fitted = mixgram.fit(mixgram.TopicMixture(3, 1), ["a"], engine, **QUICK.get(engine, {}))
    assert fitted.predictor().start().distribution().sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("topics", "message"), [(7, "too few for 7 topics"), ("labels", "has no labels")]
)
def test_impossible_topics_are_refused(topics, message):
    with pytest.raises(mixgram.InputError, match=message):
        mixgram.fit(mixgram.TopicMixture(2, topics), planted.TINY)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("estimate", ["posterior", "map", "ml"])
def test_the_predictive_matches_counting_by_hand(order, estimate):
    problem = mixgram.prepare(mixgram.TopicMixture(order, 2, strength=3.0), planted.TINY)
    train, shares = problem.cells.corpus, problem.first_responsibilities
    test = mixgram.read_corpus(["a a b", "d a a a z", "c b c b", "b"], like=train)
    counts, prior = Counter(), planted.priors(problem, test)
    for pairs, share in zip(planted.ngrams(train, order), shares, strict=True):
        for history, word in pairs:
            for k in range(2):
                counts.update({(k, history, word): share[k], (k, history): share[k]})

    def probability(pairs, k):
        seen, p = (
            counts.copy(),
            (shares[:, k].sum() + (estimate != "ml")) / (6 + 2 * (estimate != "ml")),
        )
        for history, word in pairs:
            if estimate == "ml" and seen[k, history]:
                p *= seen[k, history, word] / seen[k, history]
            else:
                p *= (prior[history, word] + seen[k, history, word]) / (3 + seen[k, history])
            if estimate == "posterior":
                seen.update([(k, history, word), (k, history)])
        return p

    expected = [probability(s, 0) + probability(s, 1) for s in planted.ngrams(test, order)]
    found = problem.log_predictive(problem.first_concentrations(estimate), estimate, test)
    np.testing.assert_allclose(np.exp(found.log_probabilities), expected, rtol=1e-9)
    np.testing.assert_array_equal(found.tokens, [4, 6, 5, 2])
    assert np.isinf(found.log_probabilities[1]) == (estimate == "ml")


def test_a_sentences_prediction_does_not_depend_on_the_others():
    fitted, lines = mixgram.fit(planted.problem(2)), planted.text(seed=1)[0]["text"].split("\n")
    together, *alone = (
        fitted.problem.log_predictive(fitted.concentrations, "posterior", text).log_probabilities
        for text in (lines, *([line] for line in lines))
    )
    np.testing.assert_allclose(together, np.concatenate(alone))
    assert logsumexp(together) < 0


@pytest.mark.parametrize("order", [1, 2])
def test_the_published_recipe_matches_its_formulas(order):
    corpus, topics = mixgram.read_corpus(planted.text(documents=4)), 2
    sentences = planted.ngrams(corpus, order)
    shares = np.random.default_rng(5).dirichlet(np.ones(topics), len(sentences))
    for _ in range(3):
        counts = Counter()
        for pairs, share in zip(sentences, shares, strict=True):
            for history, word in pairs:
                counts[history, word] += share
                counts[history] += share
        updated = np.zeros(shares.shape)
        for s, pairs in enumerate(sentences):
            if corpus.opens_document[s]:
                earlier = []
            for history, word in pairs:
                theta = counts[history, word] / counts[history]
                window = [t * shares[s] / (t @ shares[s]) for t in earlier[-20:]]
                updated[s] += theta * (np.mean(window, axis=0) if window else 1 / topics)
                earlier.append(theta)
        shares = updated / updated.sum(axis=1, keepdims=True)
    found = paper_responsibilities(corpus, order, np.full(len(sentences), -1), topics, 5, most=3)
    np.testing.assert_allclose(found, shares, atol=1e-9)
