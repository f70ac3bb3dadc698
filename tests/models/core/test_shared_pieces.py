"""The Polya product and the relabelling of components, against their definitions."""

import names
import numpy as np
import pytest
import torch
from scipy.special import digamma, gammaln

import mixgram
from mixgram.inference.trace import ALIKE
from mixgram.models.core.polya import UrnDraws
from mixgram.models.core.relabelling import Symmetry
from mixgram.models.sites import log_polya
from mixgram.models.transliteration.model import DirichletMixture

COUNTS, ROWS = np.array([3, 0, 14, 0, 0, 1, 1, 1, 1, 2]), np.array([0, 3, 5, 10])


def by_row(values):
    return np.add.reduceat(values, ROWS[:-1])


@pytest.mark.parametrize("scale", [1.0, 1e-100])
def test_the_polya_product_is_a_ratio_of_gamma_functions(scale):
    a = np.random.default_rng(0).gamma(1, size=(10, 2))
    a[:-1] *= scale
    n, totals, draws = COUNTS[:, None], by_row(a), UrnDraws.of_counts(COUNTS, ROWS)
    expected = by_row(gammaln(a + n) - gammaln(a)) - gammaln(totals + by_row(n)) + gammaln(totals)
    np.testing.assert_allclose(draws.log_probabilities(a, totals), expected, atol=1e-10)
    tensors = torch.from_numpy(a.T), torch.from_numpy(totals.T)
    np.testing.assert_allclose(log_polya(draws, *tensors).T, expected, atol=1e-10)
    np.testing.assert_allclose(log_polya(draws, *tensors, torch.tensor([2])).T, expected[2:])


def test_minkas_sums_are_differences_of_digammas():
    a = np.random.default_rng(0).gamma(1, size=(10, 2))
    n, totals, draws = COUNTS[:, None], by_row(a), UrnDraws.of_counts(COUNTS, ROWS)
    above, below = draws.fixed_point_sums(a, totals, np.ones((3, 2)))
    np.testing.assert_allclose(above, a * (digamma(a + n) - digamma(a)))
    np.testing.assert_allclose(below, digamma(totals + by_row(n)) - digamma(totals))
    above, _ = draws.fixed_point_sums(a, totals, np.ones((3, 2)), leave_one_out=True)
    np.testing.assert_allclose(above, a * n / (a + n - 1))


def test_a_markov_chain_is_aligned_on_both_axes_of_its_transitions():
    symmetry, rng = Symmetry(3, "words", transitions="moves"), np.random.default_rng(0)
    logs = {"words": np.log(rng.dirichlet(np.ones(9), 3).T), "moves": rng.random(2 * 4 * 3)}
    other = symmetry.reordered(logs, np.array([2, 0, 1]))
    assert other["moves"][0 * 3 + 1] == logs["moves"][2 * 3 + 0]
    draws = {name: np.array([[logs[name], other[name]]]) for name in logs}
    symmetry.align_draws(draws)
    for name, values in logs.items():
        np.testing.assert_array_equal(draws[name][0, 1], values)
    paths = np.array([[3, 0, 0, 1, 2], [3, 1, 1, 2, 0]], np.uint8)
    moves = paths[:, :-1] * 3 + paths[:, 1:]
    symmetry.align_states(moves)
    np.testing.assert_array_equal(moves[1], moves[0])


def test_a_saddle_is_noticed_in_a_log_normal_table():
    problem = mixgram.prepare(DirichletMixture(2), names.pairs(0, 200))
    problem.symmetry = Symmetry(2, "alpha", ("weights",))
    assert mixgram.fit(problem, engine="em").converged
    problem.start = {name: values[..., [0, 0]].copy() for name, values in problem.start.items()}
    assert mixgram.fit(problem, engine="em", iterations=20).stop_reason == ALIKE
