"""SVI reaches the posterior of any site, with any guide, or says that it has not."""

from functools import cache, partial

import known_mixtures as known
import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
import variants
from pyro import poutine
from pyro.infer import autoguide
from pyro.ops.indexing import Vindex

import mixgram
from mixgram import InputError
from mixgram.models.hierarchical import program as hierarchical
from mixgram.models.ragged import RaggedDirichlet

slow = pytest.mark.slow


@cache
def small():
    return mixgram.prepare(mixgram.Interpolation(), known.columns(200, likeness=0.3))


@cache
def with_mu():
    return variants.with_mu(variants.stock_model(small()))


def by_hand(data, batch=None):
    spread = pyro.param("spread", torch.ones(()), dist.constraints.positive)
    pyro.sample("mu", dist.Normal(pyro.param("centre", torch.zeros(())), spread))


def check_mu(fit, slack=0.1):
    draws = fit.draws(1000, 0).posterior["mu"][1]
    assert fit.converged
    assert draws.mean() == pytest.approx(variants.MU_MEAN, abs=slack * variants.MU_SD)
    assert draws.std() == pytest.approx(variants.MU_SD, rel=slack)


@pytest.mark.parametrize("guide", ["conjugate", "normal"])
def test_a_site_far_from_its_start_gets_its_exact_posterior(guide):
    check_mu(mixgram.fit(small(), engine="svi", program=with_mu(), guide=guide), 0.07)


@slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: by_hand,
        lambda: autoguide.AutoNormal,
        lambda: partial(autoguide.AutoMultivariateNormal, init_scale=0.3),
        lambda: autoguide.AutoNormalMessenger,
        lambda: autoguide.AutoDiagonalNormal(poutine.block(with_mu(), hide=["component"])),
    ],
)
def test_any_guide_reaches_it(make):
    fit = mixgram.fit(small(), engine="svi", program=with_mu(), guide=make())
    check_mu(fit, 0.2)
    expected = mixgram.fit(small()).parameters["weights"]
    np.testing.assert_allclose(fit.parameters["weights"], expected, atol=0.015)


@slow
def test_a_guide_of_point_masses_is_a_point_estimate():
    fit = mixgram.fit(small(), engine="svi", guide=autoguide.AutoDelta)
    best = mixgram.fit(small(), engine="em", estimate="map")
    assert (fit.estimate, fit.settings["guide"]) == ("map", "AutoDelta")
    np.testing.assert_allclose(fit.parameters["weights"], best.parameters["weights"], atol=1e-3)


@pytest.mark.parametrize("guide", ["conjugate", "normal"])
@pytest.mark.parametrize(("centre", "scale"), [(1e5, 1.0), (3.0, 1e-4)])
def test_neither_distance_nor_scale_matters(guide, centre, scale):
    def program(data, batch=None):
        x = pyro.sample("x", dist.ImproperUniform(dist.constraints.real, (), ()))
        pyro.sample("reading", dist.Normal(x, scale), obs=torch.tensor(centre))

    draws = mixgram.fit(small(), engine="svi", program=program, guide=guide).outcome.extra_draws
    assert draws["x"].mean() == pytest.approx(centre, abs=0.1 * scale)
    assert draws["x"].std() == pytest.approx(scale, rel=0.1)


@pytest.mark.parametrize("guide", ["conjugate", pytest.param("normal", marks=slow), by_hand])
def test_a_run_that_is_cut_short_is_not_converged_and_diagnose_says_so(guide):
    fit = mixgram.fit(small(), engine="svi", program=with_mu(), guide=guide, iterations=10)
    assert "convergence" in [check.name for check in mixgram.diagnose(fit).warnings]


@slow
def test_nuts_reaches_it():
    options = {"chains": 2, "warmup": 100, "draws": 200}
    draws = mixgram.fit(small(), engine="mcmc", program=with_mu(), **options).outcome.extra_draws
    assert draws["mu"].mean() == pytest.approx(variants.MU_MEAN, abs=0.25 * variants.MU_SD)
    assert draws["mu"].std() == pytest.approx(variants.MU_SD, rel=0.2)


@slow
def test_a_point_with_no_conjugate_step_settles_beside_a_site_that_is_drawn():
    def program(data, batch=None):
        share = pyro.sample("share", dist.Beta(200.0, 2.0))
        weights = pyro.sample("weights", dist.Dirichlet(data.weights.prior))
        with pyro.plate("tokens", len(data.documents)):
            chosen = pyro.sample("component", dist.Categorical(weights))
            p = Vindex(data.log_probabilities)[..., chosen].exp()
            pyro.factor("words", (share * p + (1 - share) * 1e-9).log())

    fit = mixgram.fit(small(), engine="svi", program=program, estimate="map")
    best = mixgram.fit(small(), engine="em", estimate="map")
    assert fit.converged
    np.testing.assert_allclose(fit.parameters["weights"], best.parameters["weights"], atol=3e-3)


def test_tiny_steps_do_not_pass_for_convergence(monkeypatch):
    monkeypatch.setattr("mixgram.inference.settling._STAGES", [(1e-9, 10)] * 4)
    fit = mixgram.fit(small(), engine="svi", program=with_mu(), guide="conjugate", iterations=45)
    assert "'mu' still moving" in fit.stop_reason


def test_the_normal_guide_finds_a_weight_that_is_tied_to_the_tables():
    def program(data, batch=None):
        weight = pyro.sample("weight", dist.Beta(1.0, 1.0))
        rest = pyro.sample("weights", RaggedDirichlet(data.weights.prior)).exp()
        p = data.log_probabilities.exp()
        with pyro.plate("tokens", len(p)):
            pyro.factor(
                "words",
                (weight * p[:, :2] @ rest[:2] / rest[:2].sum() + (1 - weight) * p[:, 2]).log(),
            )

    p = known.columns(4000, (0.6, 0.38, 0.02), likeness=0.3)
    fit = mixgram.fit(mixgram.Interpolation(), p, "svi", program=program, guide="normal")
    weight, first = np.meshgrid(np.linspace(0.95, 0.999, 60), np.linspace(0.55, 0.68, 30))
    mixtures = np.stack([weight * first, weight * (1 - first), 1 - weight], -1)
    logs = np.log(mixtures @ p.T).sum(-1) - np.log(first * (1 - first)) / 2
    mass = np.exp(logs - logs.max())
    mean = np.average(weight, weights=mass)
    sd = np.average((weight - mean) ** 2, weights=mass) ** 0.5
    assert fit.converged
    assert fit.outcome.extra_draws["weight"].mean() == pytest.approx(mean, abs=0.2 * sd)
    assert fit.outcome.extra_draws["weight"].std() == pytest.approx(sd, rel=0.15)


def test_a_guide_with_a_misspelt_site_is_refused():
    with pytest.raises(InputError, match="samples 'mu', which the program does not"):
        mixgram.fit(small(), engine="svi", guide=by_hand)


@cache
def seated():
    return mixgram.prepare(mixgram.HierarchicalMixture(2, 1), variants.documents(10, 0))


@slow
@pytest.mark.parametrize(
    "options",
    [
        {"engine": "svi"},
        {"engine": "svi", "guide": by_hand},
        {"engine": "mcmc", "chains": 1, "warmup": 4, "draws": 100},
    ],
)
def test_the_hierarchical_model_reaches_it_too(options):
    fit = mixgram.fit(seated(), program=variants.with_mu(hierarchical.model), **options)
    draws = fit.draws(1000, 0).posterior["mu"][1]
    slack = 0.3 if fit.engine == "mcmc" else 0.15
    assert draws.mean() == pytest.approx(variants.MU_MEAN, abs=slack * variants.MU_SD)
    assert draws.std() == pytest.approx(variants.MU_SD, rel=slack)
    assert fit.converged or fit.engine == "mcmc"


@slow
@pytest.mark.parametrize(
    "options", [{"engine": "svi"}, {"engine": "mcmc", "chains": 1, "draws": 5}]
)
def test_the_hierarchical_model_takes_a_site_that_is_derived(options):
    def one_discount(data, batch=None):
        discounts = pyro.sample("discount", dist.Beta(1.0, 1.0)).expand(2)
        discounts = pyro.deterministic("discounts", discounts)
        strengths = pyro.sample("strengths", dist.Gamma(*data.priors.strengths.T).to_event(1))
        nothing = torch.zeros(0)
        pyro.factor("seating", data.log_probability(discounts, strengths, nothing, nothing))

    found = mixgram.fit(seated(), program=one_discount, **options).parameters
    np.testing.assert_allclose(found["discounts"], found["discount"].item(), atol=0.02)


@slow
def test_the_hierarchical_model_refuses_a_likelihood_that_its_kernels_lack():
    with pytest.raises(InputError, match="may change only the priors"):
        mixgram.fit(seated(), engine="svi", program=poutine.scale(hierarchical.model, 0.5))
