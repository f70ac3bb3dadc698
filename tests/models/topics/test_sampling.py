"""Both samplers against the exact posterior of a tiny corpus, found by trying every labelling."""

from functools import cache
from itertools import product

import numpy as np
import planted
import pytest
from scipy.special import softmax

import mixgram
from mixgram.inference.posterior import import_arviz


@cache
def exact(order):
    problem = mixgram.prepare(mixgram.TopicMixture(order, 2, strength=4.0), planted.TINY)
    labellings = np.array(list(product(range(2), repeat=problem.units)))
    return problem, labellings, np.array([planted.log_joint(problem, z) for z in labellings])


def assert_mean(draws, truth):
    size = import_arviz().ess(draws.astype(float), method="mean")
    assert size > 100
    assert draws.mean() == pytest.approx(truth, abs=4 * draws.std() / size**0.5)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_gibbs_matches_enumeration(order):
    problem, labellings, log_joints = exact(order)
    fitted = mixgram.fit(problem, engine="mcmc", draws=1000)
    states = fitted.outcome.states
    for s in range(1, problem.units):
        together = softmax(log_joints) @ (labellings[:, 0] == labellings[:, s])
        assert_mean(states[..., 0] == states[..., s], together)
    numbers = states @ 2 ** np.arange(problem.units)[::-1]
    np.testing.assert_allclose(fitted.outcome.sample_stats["lp"], log_joints[numbers])
    assert fitted.converged


@pytest.mark.parametrize(
    ("sampler", "draws"), [("gibbs", 500), pytest.param("nuts", 250, marks=pytest.mark.slow)]
)
def test_the_weights_have_their_exact_posterior(sampler, draws):
    problem, labellings, log_joints = exact(1)
    fitted = mixgram.fit(problem, engine="mcmc", sampler=sampler, chains=2, warmup=60, draws=draws)
    sizes = 1 + labellings.sum(axis=1)  # the product of the two weights ignores their order
    truth = softmax(log_joints) @ (sizes * (8 - sizes) / (8 * 9))
    assert_mean(fitted.draws(units=0).posterior["weights"][1].prod(axis=-1), truth)


def test_nuts_takes_sentences_of_a_hundred_words():
    problem = mixgram.prepare(
        mixgram.TopicMixture(1, 2, strength=4.0), ["a " * 100, "b " * 100] * 2
    )
    fitted = mixgram.fit(problem, engine="mcmc", sampler="nuts", chains=2, warmup=40, draws=40)
    likeliest = fitted.parameters["tables"].max(axis=0)
    np.testing.assert_allclose(likeliest, 201 / 206, atol=0.01)


def test_draws_are_aligned_across_chains():
    problem = planted.problem(1, overlap=0.3)
    logs, _ = problem.log_parameters(problem.first_concentrations("map"), "map")
    orders = [[[0, 1, 2], [1, 2, 0]], [[2, 1, 0], [2, 0, 1]]]
    shuffled = {
        n: np.array([[v[..., o] for o in chain] for chain in orders]) for n, v in logs.items()
    }
    for name, draws in problem.align(shuffled).items():
        np.testing.assert_array_equal(draws, np.broadcast_to(logs[name], draws.shape))
    z = problem.first_responsibilities.argmax(axis=1)
    problem.pool(states := np.array(orders, np.int16)[..., z])
    np.testing.assert_array_equal(states, np.broadcast_to(z, states.shape))


def test_relabelling_leaves_the_likelihood_alone():
    problem = planted.problem(2)
    logs, _ = problem.log_parameters(problem.first_concentrations("map"), "map")
    turned = {name: values[..., [2, 0, 1]].copy() for name, values in logs.items()}
    assert problem.expect_all(turned)[1] == pytest.approx(problem.expect_all(logs)[1])
