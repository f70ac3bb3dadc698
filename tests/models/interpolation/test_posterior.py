"""Every engine against the exact posterior, integrated on a grid."""

from functools import cache

import numpy as np
import pyro
import pytest
import torch
from pyro.infer import TraceEnum_ELBO

import mixgram
from mixgram.inference.posterior import import_arviz
from mixgram.inference.pyro_runs import isolated


@cache
def matrix(components):
    """Components that resemble each other, as real language models do."""
    rng = np.random.default_rng(components)
    tables = 0.6 * rng.dirichlet(np.ones(30)) + 0.4 * rng.dirichlet(np.full(30, 0.5), components)
    weights = np.arange(2, 2 + components) / np.arange(2, 2 + components).sum()
    return tables.T[rng.choice(30, 600, p=weights @ tables)]


@cache
def exact(components):
    """The mean, standard deviation and likelihood's maximum. With weights that are squares of a
    point on a sphere, the Dirichlet(0.5) prior is the sphere's own area."""
    angles = (np.arange(400) + 0.5) * np.pi / 800
    a, b = (x.ravel() for x in np.meshgrid(angles, angles if components == 3 else [0.0]))
    grid = np.stack([np.cos(a), np.sin(a) * np.cos(b), np.sin(a) * np.sin(b)][:components], 1) ** 2
    rows, counts = np.unique(matrix(components), axis=0, return_counts=True)
    log_likelihood = np.log(grid @ rows.T) @ counts
    mass = np.exp(log_likelihood - log_likelihood.max()) * (np.sin(a) if components == 3 else 1)
    mean = mass @ grid / mass.sum()
    return mean, np.sqrt(mass @ (grid - mean) ** 2 / mass.sum()), grid[log_likelihood.argmax()]


def fit(components, engine, **options):
    return mixgram.fit(mixgram.Interpolation(), matrix(components), engine, **options)


@pytest.mark.parametrize("components", [2, 3])
@pytest.mark.parametrize(
    "options", [{"sampler": "gibbs"}, {"sampler": "nuts", "chains": 2, "warmup": 80, "draws": 200}]
)
def test_samplers_match_the_exact_posterior(components, options):
    mean, sd, _ = exact(components)
    draws = fit(components, "mcmc", **options).draws(units=0).posterior["weights"][1]
    for m in range(components):
        squares = (draws[..., m] - mean[m]) ** 2
        for values, truth in ((draws[..., m], mean[m]), (squares, sd[m] ** 2)):
            size = import_arviz().ess(values, method="mean")
            assert size > 60
            assert values.mean() == pytest.approx(truth, abs=4 * values.std() / size**0.5)


@pytest.mark.parametrize("components", [2, 3])
def test_em_finds_the_maximum_on_the_grid(components):
    fitted = fit(components, "em")
    assert fitted.converged
    np.testing.assert_allclose(fitted.parameters["weights"], exact(components)[2], atol=0.003)


@pytest.mark.parametrize("components", [2, 3])
def test_the_guide_with_labels_summed_out_gets_the_width(components):
    mean, sd, _ = exact(components)
    found = mixgram.interpolate(None, matrix(components), engine="svi")
    np.testing.assert_allclose(found.weights_sd, sd, rtol=0.15)
    np.testing.assert_allclose(found.weights, mean, atol=0.25 * sd.min())


def test_the_output_shows_how_much_too_narrow_mean_field_is():
    found, sd = mixgram.interpolate(None, matrix(2), engine="vb"), exact(2)[1]
    ratio = sd[0] / found.weights_sd[0]
    assert ratio > 2
    np.testing.assert_allclose(found.reference_sd, sd, rtol=0.12)
    shown = float(str(found).split("up to ")[1].split()[0])
    assert shown == pytest.approx(ratio, rel=0.15)


def test_gibbs_runs_to_an_effective_sample_size_of_400():
    fitted = fit(3, "mcmc")
    assert fitted.converged
    assert import_arviz().ess(fitted.to_arviz())["weights"].min() >= 400


@pytest.mark.parametrize(("engine", "estimate"), [("em", "map"), ("vb", None)])
def test_pyro_and_the_kernel_have_one_objective(engine, estimate):
    fitted = fit(3, engine, estimate=estimate)
    assert (np.diff(fitted.objective) > -1e-12).all()
    with isolated(0), pyro.validation_enabled(), torch.no_grad():
        program = fitted.problem.program(fitted.concentrations)
        guide = program.em_guide if engine == "em" else program.variational_guide
        loss = TraceEnum_ELBO(max_plate_nesting=1).loss(program.model, guide, program.data)
    assert -loss / len(matrix(3)) == pytest.approx(fitted.objective[-1], abs=1e-6)


@pytest.mark.parametrize(("engine", "estimate"), [("em", "map"), ("vb", None)])
def test_svi_reaches_the_closed_form_optimum(engine, estimate):
    found = fit(2, "svi", guide="conjugate", estimate=estimate, batch_size=100)
    expected = fit(2, engine, estimate=estimate).concentrations["weights"]
    np.testing.assert_allclose(found.concentrations["weights"], expected, rtol=1e-3)


def test_identical_components_split_their_weight_as_the_prior_does():
    twins = matrix(2)[:, [0, 0]]
    with pytest.warns(mixgram.InputWarning, match="identically"):
        found = mixgram.interpolate(None, twins)
    np.testing.assert_allclose(found.weights, 0.5, atol=0.07)
    np.testing.assert_allclose(found.weights_sd, 0.125**0.5, rtol=0.08)


@pytest.mark.parametrize("engine", ["em", "vb", "svi", "mcmc"])
def test_zeros_that_name_the_component_give_the_conjugate_answer(engine):
    p = np.repeat([[0.2, 0.0], [0.0, 0.4]], [30, 10], axis=0)
    expected = 0.75 if engine == "em" else 30.5 / 41
    assert mixgram.interpolate(None, p, engine=engine).weights[0] == pytest.approx(
        expected, abs=0.015
    )
