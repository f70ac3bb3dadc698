"""The Bayesian model of adaptation against brute force, Pyro and the exact posterior."""

from collections import Counter

import news
import numpy as np
import pytest
import torch
from pyro import poutine
from scipy.optimize import minimize
from scipy.stats import norm

import mixgram
from mixgram.inference.pyro_runs import isolated
from mixgram.models.ragged import RaggedDirichlet

RECENT = news.recent_documents(12)
pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


def events(documents, order):
    for line in (line for document in documents for line in document["text"].split("\n")):
        words = ["<s>", *line.split(), "</s>"]
        for t in range(1, len(words)):
            yield tuple(words[max(0, t - order + 1) : t]), words[t]


def problem_of(order=3):
    background = mixgram.train(news.documents(100), order=order)
    return mixgram.prepare(mixgram.Adaptation(background), RECENT)


def urn_probabilities(problem, text, alpha, s, learn):
    """Token by token, with counts in dictionaries. Without `learn`, the counts are RECENT's."""
    order = problem.settings["order"]
    old = Counter(history for history, _ in events(news.documents(100), order))

    def known(documents):
        for history, word in events(documents, order):
            *history, word = (
                w if w in problem.recent.vocabulary or w == "<s>" else "<unk>"
                for w in (*history, word)
            )
            yield tuple(history), word

    together = Counter() if learn else Counter(known(RECENT))
    totals = Counter(history for history, _ in together.elements())
    for (history, word), p in zip(known(text), problem.background.probabilities(text), strict=True):
        strength = alpha * old[history] + s
        yield (strength * p + together[history, word]) / (strength + totals[history])
        together[history, word] += learn
        totals[history] += learn


def log_evidence(problem, logs):
    return problem.expect_all({"strength": np.asarray(logs)})[1]


def log_joint(problem, logs):
    prior = problem.tables["strength"]
    return log_evidence(problem, logs) + norm.logpdf(logs, prior.location, prior.scale).sum()


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_marginal_likelihood_is_that_of_drawing_from_urns(order):
    problem = problem_of(order)
    expected = np.log(list(urn_probabilities(problem, RECENT, 0.3, 2.0, learn=True))).sum()
    assert log_evidence(problem, np.log([0.3, 2.0])) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("order", [1, 3])
def test_new_text_is_scored_by_the_posterior_mean(order):
    problem, later = problem_of(order), news.recent_documents(3, seed=1)
    held_out = problem.log_predictive({"strength": np.array([0.3, 2.0])}, "map", later)
    expected = np.log(list(urn_probabilities(problem, later, 0.3, 2.0, learn=False)))
    assert held_out.log_probabilities.sum() == pytest.approx(expected.sum(), rel=1e-10)
    assert held_out.tokens.sum() == len(expected)


def test_pyro_has_the_kernels_log_joint_with_the_tables_and_without():
    problem, logs = problem_of(), np.log([0.3, 2.0])
    with isolated(0):
        data, model, *_ = problem.program(problem.start)
        given = {"strength": torch.from_numpy(logs)}
        collapsed = poutine.trace(poutine.condition(model, given)).get_trace(data).log_prob_sum()
        whole = poutine.trace(poutine.condition(model, given)).get_trace(data, integrate=False)
        counts = torch.from_numpy(problem.shards[0].counts)
        site = whole.nodes["tables"]
        posterior = RaggedDirichlet(site["fn"].concentration + counts, data.rows)
        by_bayes = whole.log_prob_sum() - posterior.log_prob(site["value"])
    assert float(collapsed) == pytest.approx(log_joint(problem, logs), rel=1e-10)
    assert float(by_bayes) == pytest.approx(float(collapsed), rel=1e-6)


@pytest.mark.parametrize(("estimate", "objective"), [("ml", log_evidence), ("map", log_joint)])
def test_em_climbs_to_the_maximum_from_far_away(estimate, objective):
    problem = problem_of()
    problem.start = {"strength": np.array([5.0, 0.01])}
    fit = mixgram.fit(problem, engine="em", estimate=estimate, tolerance=1e-12, iterations=5000)
    best = minimize(lambda logs: -objective(problem, logs), [0, 0], method="Nelder-Mead", tol=1e-9)
    assert fit.converged
    assert np.diff(fit.objective).min() > -1e-12
    np.testing.assert_allclose(fit.parameters["strength"], np.exp(best.x), rtol=1e-3)


def test_svi_with_the_em_guide_reaches_the_optimum_of_em():
    problem = problem_of()
    problem.start = {"strength": np.array([1.0, 1.0])}
    closed = mixgram.fit(problem, engine="em", tolerance=1e-12)
    by_svi = mixgram.fit(problem, engine="svi", estimate="map", iterations=300)
    np.testing.assert_allclose(
        by_svi.parameters["strength"], closed.parameters["strength"], rtol=0.01
    )
    assert by_svi.objective[-1] == pytest.approx(closed.objective[-1], abs=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"engine": "svi"},
        {"engine": "svi", "guide": "conjugate", "iterations": 400},
        pytest.param(
            {"engine": "mcmc", "chains": 2, "warmup": 100, "draws": 250}, marks=pytest.mark.slow
        ),
    ],
)
def test_the_bayesian_engines_match_the_posterior_on_a_grid(options):
    problem = problem_of()
    steps = np.linspace(-1.5, 1.5, 61)
    grid = np.log(problem.start["strength"]) + np.stack(np.meshgrid(steps, steps), -1).reshape(
        -1, 2
    )
    logs = np.array([log_joint(problem, point) for point in grid])
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    mean = weights @ grid
    deviation = np.sqrt(weights @ (grid - mean) ** 2)
    posterior = mixgram.fit(problem, **options).draws(1000).posterior
    draws = np.log([posterior[name][1].ravel() for name in ("alpha", "s")])
    assert (np.abs(draws.mean(axis=1) - mean) < 0.35 * deviation).all()
    np.testing.assert_allclose(draws.std(axis=1), deviation, rtol=0.25)


def test_a_planted_strength_is_recovered():
    background = mixgram.train(news.documents(100))
    problem = mixgram.prepare(mixgram.Adaptation(background), news.documents(400, seed=3))
    planted = problem.replicate({"strength": np.log([0.2, 6.0])}, np.random.default_rng(0))
    found = mixgram.fit(planted, engine="em").parameters["strength"]
    np.testing.assert_allclose(found, [0.2, 6.0], rtol=0.25)


@pytest.mark.parametrize("options", [{"engine": "vb"}, {"engine": "mcmc", "sampler": "gibbs"}])
def test_engines_that_need_a_conjugate_form_say_so(options):
    with pytest.raises(mixgram.InputError, match=r"no conjugate form.*svi or mcmc"):
        mixgram.fit(problem_of(), **options)
