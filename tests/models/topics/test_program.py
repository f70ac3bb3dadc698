"""The Pyro program is the model: the kernels answer to it, and editing it changes the fit."""

from functools import cache

import numpy as np
import planted
import pyro
import pyro.distributions as dist
import pytest
import ties
import torch
from pyro.ops.indexing import Vindex

import mixgram
from mixgram.inference.posterior import import_arviz
from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.ragged import RaggedDirichlet
from mixgram.models.sites import ENUMERATE, choice
from mixgram.models.topics import program

ORDERS = pytest.mark.parametrize("order", [1, 2, 3])


@ORDERS
def test_the_log_joints_are_equal(order):
    ties.check_log_joint(planted.problem(order))


@ORDERS
def test_the_elbos_are_equal(order):
    ties.check_elbo(planted.problem(order))


@ORDERS
@pytest.mark.parametrize("estimate", ["map", "posterior"])
def test_svi_retraces_the_closed_form(order, estimate):
    ties.check_svi(planted.problem(order), estimate)


def test_the_ties_hold_with_some_topics_given():
    records = [r if n % 2 else {"text": r["text"]} for n, r in enumerate(planted.text())]
    with pytest.warns(mixgram.InputWarning, match="90 sentences"):
        problem = mixgram.prepare(mixgram.TopicMixture(2, "labels"), records)
    ties.check_log_joint(problem)
    ties.check_elbo(problem)
    ties.check_svi(problem)


@pytest.mark.parametrize(("estimate", "engine"), [("map", "em"), ("posterior", "vb")])
def test_minibatches_reach_the_closed_form_optimum(estimate, engine):
    problem = planted.problem(1, overlap=0.5)
    found = mixgram.fit(problem, engine="svi", estimate=estimate, batch_size=45, tolerance=1e-10)
    expected = mixgram.fit(problem, engine=engine, tolerance=1e-10)
    assert found.converged
    assert found.objective[-1] == pytest.approx(expected.objective[-1], abs=1e-8)


def test_editing_the_likelihood_changes_the_fit():
    ties.check_edit(planted.problem(2), "tables")


def with_strength_learned(data, batch=None):
    strength = pyro.sample("strength", dist.LogNormal(2.0, 1.5))
    log_weights = pyro.sample("weights", RaggedDirichlet(data.weights.prior))
    with pyro.plate("topics", data.topics):
        prior = data.tables.prior * strength / data.strength
        log_tables = pyro.sample("tables", RaggedDirichlet(prior, data.tables.rows))
    with pyro.plate("sentences", data.sentences, subsample=batch) as sentences:
        topic = pyro.sample("topic", choice(log_weights), infer=ENUMERATE)
        pyro.factor("words", Vindex(data.log_likelihoods(log_tables, sentences))[..., topic])


@cache
def labelled():
    """With every topic given, the strength's posterior is a one-dimensional integral."""
    texts = {"x": "a a a b a\na c a b a a\nb a d", "y": "d d c d\nc d b d d c\nd a d"}
    records = [{"text": text, "label": label} for label, text in texts.items()]
    problem = mixgram.prepare(mixgram.TopicMixture(1, "labels"), records)
    logs, centre = np.linspace(-5, 10, 600), problem.cells.centre
    tables = [DirichletTable(np.exp(x) * centre.prior, centre.offsets) for x in logs]
    marginals = [t.log_marginal(t.with_prior(problem.start["tables"].copy())) for t in tables]
    mass = np.exp(marginals - np.max(marginals) - ((logs - 2) / 1.5) ** 2 / 2)
    mean = np.average(logs, weights=mass)
    return problem, mean, np.average((logs - mean) ** 2, weights=mass) ** 0.5


def log_strengths(engine, **options):
    fitted = mixgram.fit(labelled()[0], engine=engine, program=with_strength_learned, **options)
    return np.log(fitted.to_arviz()["posterior"]["strength"].values)


@pytest.mark.parametrize("guide", ["conjugate", "normal"])
def test_svi_learns_a_strength_that_the_user_put_a_prior_on(guide):
    (_, mean, sd), draws = labelled(), log_strengths("svi", guide=guide)
    assert draws.mean() == pytest.approx(mean, abs=0.5 * sd)
    assert 0.4 * sd < draws.std() < 1.2 * sd


@pytest.mark.slow
def test_nuts_finds_the_exact_posterior_of_that_strength():
    (_, mean, sd), draws = labelled(), log_strengths("mcmc", chains=1, warmup=60, draws=150)
    size = import_arviz().ess(draws, method="mean")
    assert size > 25
    assert draws.mean() == pytest.approx(mean, abs=4 * sd / size**0.5)
    assert draws.std() == pytest.approx(sd, rel=0.3)


def test_a_program_that_branches_on_a_value_is_not_sampled_from_a_recording():
    def one_sided(data, batch=None):
        x = pyro.sample("x", dist.Normal(0.0, 1.0))
        pyro.factor("wall", -50 * x**2 if x > 0 else torch.zeros(()))
        program.model(data, batch)

    problem = mixgram.prepare(mixgram.TopicMixture(1, 1, strength=9.0), ["a"])
    fitted = mixgram.fit(problem, engine="mcmc", program=one_sided, chains=1, warmup=15, draws=25)
    draws = fitted.outcome.extra_draws["x"]
    assert draws.max() < 0.4
    assert draws.min() < -0.8


def test_a_program_without_sites_is_refused():
    with pytest.raises(mixgram.InputError, match="no continuous site"):
        mixgram.fit(planted.problem(1), engine="svi", program=lambda data, batch=None: None)
