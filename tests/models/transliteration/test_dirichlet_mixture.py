"""The Polya kernels against Pyro and the paper's formulas, and the engines on fixed cuts."""

from functools import cache

import names
import numpy as np
import pyro.distributions as dist
import pytest
import ties
import torch
from scipy.special import digamma, gammaln

import mixgram
from mixgram.data.strings import Strings
from mixgram.models.transliteration.model import DirichletMixture, LatentClasses
from mixgram.models.transliteration.polya import (
    MOST_CONCENTRATION,
    log_polya,
    unit_draws,
    update_sums,
)

CUTS = Strings.closed(np.array([1, 2, 1, 1, 0, 3, 0, 4, 2, 2, 3, 0], np.int32))
COUNTS = np.array([np.bincount(row, minlength=5) for row in CUTS.rows()])
ALPHA = np.random.default_rng(0).gamma(1, 1, (5, 2))


@cache
def problem(pairs=200, **settings):
    return mixgram.prepare(DirichletMixture(2, **settings), names.pairs(0, pairs))


def agreement_with_origins(model):
    found = [np.argmax(c.classes) for c in model.score_all(names.pairs(600, 700), explain=True)]
    same = np.mean(np.equal(found, [origin for *_, origin in names.generated(700)[600:]]))
    return max(same, 1 - same)


def test_polya_is_the_dirichlet_multinomial_without_its_coefficient():
    for counts, found in zip(COUNTS, log_polya(unit_draws(CUTS), ALPHA), strict=True):
        theirs = dist.DirichletMultinomial(torch.tensor(ALPHA.T), int(counts.sum()))
        coefficient = gammaln(counts.sum() + 1) - gammaln(counts + 1).sum()
        np.testing.assert_allclose(found + coefficient, theirs.log_prob(torch.tensor(counts * 1.0)))


@pytest.mark.parametrize(
    ("update", "term"),
    [
        ("leave-one-out", lambda f, a: f / (f - 1 + a)),
        ("minka", lambda f, a: digamma(f + a) - digamma(a)),
    ],
)
def test_the_updates_are_the_published_formulas(update, term):
    r = np.random.default_rng(1).dirichlet([1, 1], len(COUNTS))
    numerators = np.einsum("nk,nuk->uk", r, term(COUNTS[:, :, None], ALPHA))
    denominators = (r * term(COUNTS.sum(axis=1)[:, None], ALPHA.sum(axis=0))).sum(axis=0)
    above, below = update_sums(unit_draws(CUTS), ALPHA, r, update)
    np.testing.assert_allclose(above / below, ALPHA * numerators / denominators, atol=1e-12)


def test_the_program_has_the_kernels_log_joint():
    ties.check_log_joint(problem())


@pytest.mark.parametrize("estimate", ["map", "ml"])
def test_minkas_update_climbs(estimate):
    fitted = mixgram.fit(problem(), engine="em", estimate=estimate, iterations=60, tolerance=0)
    assert (np.diff(fitted.objective) > -1e-10).all()
    assert fitted.objective[-1] > fitted.objective[0] + 0.01


def test_the_concentration_is_bounded_where_no_unit_repeats():
    unrepeated = [(s, t) for s, t in names.pairs(0, 700) if len(set(s)) == len(s)]
    model = DirichletMixture(1, "leave-one-out", strength=9990)
    alpha = mixgram.fit(model, unrepeated, "em", estimate="ml", tolerance=0).parameters["alpha"]
    assert alpha.sum() == pytest.approx(MOST_CONCENTRATION)


def test_svi_with_the_em_guide_reaches_the_closed_form_optimum():
    expected = mixgram.fit(problem(), engine="em", iterations=3000, tolerance=1e-10)
    found = mixgram.fit(problem(), engine="svi", estimate="map")
    assert found.objective[-1] == pytest.approx(expected.objective[-1], abs=1e-3)


def test_the_variational_guide_gives_a_posterior_around_that_optimum():
    point = mixgram.fit(problem(), engine="em").draws().posterior["unit_share"][1][0, 0]
    draws = mixgram.fit(problem(), engine="svi").draws(units=5).posterior["unit_share"][1][0]
    assert (np.abs(draws.mean(axis=0) - point) < 3 * draws.std(axis=0)).all()
    assert (draws.std(axis=0)[0] < 0.3 * point[0]).all()


@pytest.mark.slow
def test_nuts_agrees_with_em():
    point = mixgram.fit(problem(), engine="em").draws().posterior["unit_share"][1][0, 0]
    fitted = mixgram.fit(problem(), engine="mcmc", chains=1, warmup=40, draws=40)
    draws = fitted.draws(units=0).posterior["unit_share"][1]
    assert (np.abs(draws.mean(axis=(0, 1)) - point) < 3 * draws.std(axis=(0, 1))).all()


def test_vb_is_refused():
    with pytest.raises(mixgram.InputError, match="no conjugate form"):
        mixgram.fit(problem(), engine="vb")


def test_em_recovers_the_parameters_of_replicated_data():
    truth = problem(700).start["alpha"] / [25, 5]
    logs = {"weights": np.log([0.3, 0.7]), "alpha": np.log(truth)}
    replica = problem(700).replicate(logs, np.random.default_rng(0))
    found = mixgram.fit(replica, engine="em", estimate="ml", iterations=1000).parameters
    np.testing.assert_array_equal(replica.observed.lengths, problem(700).observed.lengths)
    np.testing.assert_allclose(found["weights"], [0.3, 0.7], atol=0.06)
    np.testing.assert_allclose(found["alpha"].sum(axis=0), [4, 20], rtol=0.25)


def test_held_out_scores_of_the_training_pairs_sum_to_the_likelihood():
    fitted = mixgram.fit(problem(), engine="em", estimate="ml")
    held = problem().log_predictive(fitted.concentrations, "ml", names.pairs(0, 200))
    assert held.log_probabilities.sum() / held.tokens.sum() == pytest.approx(fitted.objective[-1])


def test_align_undoes_a_relabelling():
    logs, _ = problem().log_parameters(problem().start, "ml")
    draws = {name: np.stack([values, values[..., ::-1]])[None] for name, values in logs.items()}
    for name, values in problem().align(draws).items():
        np.testing.assert_array_equal(values[0, 1], logs[name])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("model", "engine"),
    [(LatentClasses(2), "em"), (LatentClasses(2), "vb"), (DirichletMixture(2), "em")],
)
def test_two_planted_origins_are_found_from_any_seed(model, engine, seed):
    """A fit that stayed on the saddle, with both classes alike, would agree half the time."""
    fitted = mixgram.fit(model, problem().cuts, engine, seed=seed)
    assert agreement_with_origins(fitted.predictor()) > 0.9


@pytest.mark.parametrize("engine", ["em", "vb", "svi", "mcmc"])
def test_every_engine_finds_the_origins_on_fixed_cuts(engine):
    fitted = mixgram.fit(LatentClasses(2), problem().cuts, engine)
    assert agreement_with_origins(fitted.predictor()) > 0.9
