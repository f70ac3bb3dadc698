"""Checks that hold any problem's compiled kernels to its Pyro program."""

import numpy as np
import pyro
import pytest
import torch
from pyro import poutine
from pyro.infer import TraceEnum_ELBO

import mixgram
from mixgram.inference.pyro_runs import find_latents, isolated
from mixgram.models.sites import to_tensor


def _pyro_objective(problem, concentrations, model_and_guide, seed=0):
    with isolated(seed), pyro.validation_enabled(), torch.no_grad():
        program = problem.program(concentrations)
        elbo = TraceEnum_ELBO(max_plate_nesting=find_latents(problem, program).plate_nesting)
        return -elbo.loss(*model_and_guide(program), program.data)


def check_log_joint(problem, seed=0):
    """At random parameters, with the labels summed out in the model."""
    rng, start = np.random.default_rng(seed), problem.first_concentrations("map")
    point = {name: values * rng.uniform(0.5, 2, values.shape) for name, values in start.items()}
    logs, log_prior = problem.log_parameters(point, "map")
    values = {name: to_tensor(logs[name]) for name in problem.tables}
    found = _pyro_objective(
        problem, start, lambda program: (poutine.condition(program.model, values), lambda _: None)
    )
    assert found == pytest.approx(problem.expect_all(logs)[1] + log_prior, rel=1e-10)


def check_elbo(problem):
    """At VB's fixed point, with the labels enumerated in the guide, where draws do not matter."""
    fitted = mixgram.fit(problem, engine="vb", iterations=5000, tolerance=0)
    for seed in (0, 1):
        found = _pyro_objective(
            problem, fitted.concentrations, lambda p: (p.model, p.variational_guide), seed
        )
        assert found / problem.tokens == pytest.approx(fitted.objective[-1], rel=1e-8)


def check_svi(problem, estimate="map", iterations=10):
    """On whole batches, SVI retraces the closed form: EM with the EM guide, VB with the other."""
    steps = {"iterations": iterations, "tolerance": 0}
    engine = {"engine": "em", "estimate": "map"} if estimate == "map" else {"engine": "vb"}
    expected = mixgram.fit(problem, **engine, **steps)
    found = mixgram.fit(
        problem,
        engine="svi",
        estimate=estimate,
        guide="conjugate",
        batch_size=problem.units,
        **steps,
    )
    np.testing.assert_allclose(found.objective, expected.objective, rtol=1e-9)
    for name, values in expected.concentrations.items():
        np.testing.assert_allclose(found.concentrations[name], values, rtol=1e-6, atol=1e-9)


def check_edit(problem, table, factor="words"):
    """A program that counts its likelihood twice gives `table` twice the counts."""
    model = problem.program(problem.first_concentrations("posterior")).model

    class Twice(poutine.messenger.Messenger):
        def _pyro_sample(self, message):
            if message["name"] == factor:
                message["fn"] = pyro.distributions.Unit(2 * message["fn"].log_factor)

    def counts(program):
        options = {"guide": "conjugate", "batch_size": problem.units, "iterations": 3}
        fitted = mixgram.fit(problem, engine="svi", program=program, **options)
        return (fitted.concentrations[table].T - problem.tables[table].prior).sum()

    assert counts(Twice()(model)) == pytest.approx(2 * counts(model), rel=1e-6)
