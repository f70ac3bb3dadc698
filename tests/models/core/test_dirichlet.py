"""The ragged table and its Pyro distribution, against one ordinary Dirichlet for each row."""

import numpy as np
import pytest
import torch
from scipy import special, stats
from torch.distributions import Dirichlet, biject_to, kl_divergence

from mixgram.models import ragged
from mixgram.models.core.dirichlet import DirichletTable, add_rows
from mixgram.models.ragged import RaggedDirichlet, Rows
from mixgram.runtime.arrays import offsets_of

RNG = np.random.default_rng(0)
OFFSETS = offsets_of([3, 2, 300, 5])
TABLE = DirichletTable(RNG.gamma(0.5, size=OFFSETS[-1]) + 1e-3, OFFSETS)
POSTERIOR = TABLE.with_prior(RNG.gamma(0.3, 20, (OFFSETS[-1], 3)))


def by_row(*arrays):
    """Each row of each copy, of arrays by cell and copy or by cell alone."""
    columns = (np.broadcast_to(array.T, POSTERIOR.T.shape) for array in arrays)
    for copy in zip(*columns, strict=True):
        yield from zip(*(np.split(values, OFFSETS[1:-1]) for values in copy), strict=True)


def distribution(concentration=POSTERIOR):
    return RaggedDirichlet(torch.tensor(concentration.T), Rows(OFFSETS))


def divergence():
    rows = by_row(POSTERIOR, TABLE.prior)
    return sum(kl_divergence(*(Dirichlet(torch.tensor(a)) for a in row)).item() for row in rows)


def test_a_posterior_gives_expected_logs_and_minus_its_divergence():
    logs, term = TABLE.log_parameters(POSTERIOR, "posterior")
    for found, a in by_row(logs, POSTERIOR):
        np.testing.assert_allclose(found, special.digamma(a) - special.digamma(a.sum()), 1e-11)
    assert term == pytest.approx(-divergence(), rel=1e-11)


def test_a_point_has_the_prior_density_in_softmax_coordinates():
    logs, term = TABLE.log_parameters(POSTERIOR, "map")
    rows = by_row(logs, TABLE.prior)
    assert term == pytest.approx(
        sum(stats.dirichlet.logpdf(np.exp(x), a) + x.sum() for x, a in rows)
    )
    np.testing.assert_allclose(np.exp(logs), TABLE.mean(POSTERIOR))
    assert TABLE.log_parameters(POSTERIOR, "ml")[1] == 0


def test_blocks_and_threads_add_up_on_a_large_table():
    offsets = offsets_of(RNG.integers(1, 9, 12_000))
    table, a = DirichletTable(np.full(offsets[-1], 0.3), offsets), RNG.gamma(2, size=offsets[-1])
    totals = np.add.reduceat(a, offsets[:-1])
    expected = special.digamma(a) - np.repeat(special.digamma(totals), np.diff(offsets))
    np.testing.assert_allclose(table.log_parameters(a, "posterior")[0], expected, 1e-11, 1e-12)


def test_the_marginal_is_polyas_urn():
    table = DirichletTable.single_row(np.array([0.5, 2.0]))
    sequence = 0.5 / 2.5 * 1.5 / 3.5 * 2 / 4.5
    assert table.log_marginal(table.with_prior(np.array([2.0, 1]))) == pytest.approx(
        np.log(sequence)
    )


def test_deviations_match_scipy():
    for found, a in by_row(TABLE.deviation(POSTERIOR), POSTERIOR):
        np.testing.assert_allclose(found, np.sqrt(stats.dirichlet.var(a)))


def test_adding_rows_skips_negative_targets():
    added = add_rows(np.zeros((2, 2)), np.array([1, -1, 1]), np.arange(6.0).reshape(3, 2))
    np.testing.assert_array_equal(added, [[0, 0], [4, 6]])


@pytest.mark.parametrize("library", ["numpy", "torch"])
def test_draws_have_the_right_mean_log_where_plain_ones_would_underflow(library):
    a, offsets, count = np.array([1e-4, 0.5, 3, 1e-3, 1e-3]), np.array([0, 3, 5]), 4000
    table = DirichletTable(a, offsets)
    if library == "numpy":
        draws = table.draw(np.repeat(a[:, None], count, 1), np.random.default_rng(0)).T
    else:
        with torch.random.fork_rng([]):
            torch.manual_seed(0)
            draws = RaggedDirichlet(torch.tensor(a), Rows(offsets)).sample((count,)).numpy()
    expected = table.log_parameters(a, "posterior")[0]
    assert expected[0] < -10_000
    assert (np.abs(draws.mean(axis=0) - expected) < 4 * draws.std(axis=0) / count**0.5).all()
    np.testing.assert_allclose(table.totals(np.exp(draws.T)), 1)


def test_a_sparse_prior_over_many_words_validates_and_scores_finitely():
    sparse = RaggedDirichlet(torch.full((10_000,), 1e-3, dtype=torch.float64), validate_args=True)
    assert sparse.log_prob(sparse.sample((5,))).isfinite().all()
    with pytest.raises(ValueError, match="support"):
        sparse.log_prob(torch.zeros(10_000, dtype=torch.float64))


@pytest.mark.parametrize("large", [0, 10**9])
def test_the_distribution_agrees_with_the_table(large, monkeypatch):
    monkeypatch.setattr(ragged, "_LARGE", large)
    posterior, prior = distribution(), distribution(TABLE.prior).expand((3,))
    means, _ = TABLE.log_parameters(POSTERIOR, "posterior")
    modes, log_prior = TABLE.log_parameters(POSTERIOR, "map")
    np.testing.assert_allclose(posterior.mean.T, means, rtol=1e-11)
    np.testing.assert_allclose(posterior.mode.T, modes, rtol=1e-11)
    assert prior.log_prob(posterior.mode).sum().item() == pytest.approx(log_prior)
    assert kl_divergence(posterior, prior).sum().item() == pytest.approx(divergence())


def test_the_density_integrates_to_one_in_softmax_coordinates():
    beta = RaggedDirichlet(torch.tensor([0.4, 2.5], dtype=torch.float64))
    ratios, transform = torch.linspace(-80, 30, 5001).double()[:, None], biject_to(beta.support)
    logs = transform(ratios)
    densities = (beta.log_prob(logs) + transform.log_abs_det_jacobian(ratios, logs)).exp()
    assert torch.trapezoid(densities, ratios[:, 0]).item() == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(transform.inv(logs.clone()), ratios, atol=1e-12)


def test_gradients_pass_through_draws():
    a = torch.tensor([0.3, 2.0], dtype=torch.float64, requires_grad=True)
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        RaggedDirichlet(a).rsample((40_000,))[:, 0].mean().backward()
    expected = special.polygamma(1, 0.3) * np.array([1, 0]) - special.polygamma(1, 2.3)
    np.testing.assert_allclose(a.grad, expected, rtol=0.03)
