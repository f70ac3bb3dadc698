from itertools import product

import numpy as np
import pytest
from scipy.special import digamma

from mixgram.models.interpolation.trackers import Filter, Window
from mixgram.models.interpolation.tuning import tracking_loss, tune_filter, tune_trackers


def follow(tracker, p):
    return tracker.follow(tracker.blank(), p, np.zeros(len(p), bool))[0]


def switching_text(tokens, switch, seed=0):
    """The probabilities that three distinct components give to words drawn from one at a time."""
    rng = np.random.default_rng(seed)
    tables = rng.dirichlet(np.full(20, 0.3), 3)
    sources = rng.integers(3, size=tokens + 1)[np.cumsum(rng.random(tokens) < switch)]
    return tables.T[[rng.choice(20, p=tables[source]) for source in sources]].copy()


def cold_start(window, phi, bayesian):
    n = np.full(3, len(window) / 3)
    for _ in range(3000):
        joint = window * (np.exp(digamma(phi + n)) if bayesian else n)
        n = (joint / joint.sum(axis=1, keepdims=True)).sum(axis=0)
    return (phi + n) / (phi + n).sum() if bayesian else n / n.sum()


@pytest.mark.parametrize(("phi", "bayesian"), [(0.5, False), (0.5, True), (2, True), (0.1, True)])
def test_windows_match_a_cold_start_on_the_tokens_before(phi, bayesian):
    p = switching_text(60, 0.05)
    weights = follow(Window(np.full(3, float(phi)), 15, bayesian), p)
    np.testing.assert_allclose(weights[0], 1 / 3)
    for t in range(5, 60, 6):
        expected = cold_start(p[max(0, t - 15) : t], phi, bayesian)
        np.testing.assert_allclose(weights[t], expected, atol=0.01)


def test_bayes_tends_to_em_as_the_window_grows():
    p = switching_text(1200, 1.0)
    gaps = []
    for length in (10, 100, 1000):
        em, bayes = (follow(Window(np.full(3, 0.5), length, b), p)[1000:] for b in (False, True))
        gaps.append(np.abs(em - bayes).mean())
    assert gaps[0] > 4 * gaps[1] > 16 * gaps[2]


def test_an_em_weight_comes_back_from_zero():
    p = np.repeat([[1.0, 0.0], [0.0, 1.0]], 20, axis=0)
    weights = follow(Window(np.full(2, 0.5), 5, False), p)
    assert 0 < weights[19, 1] < 0.001
    assert weights[39, 1] > 0.999


def test_the_filter_matches_a_sum_over_all_paths():
    p, prior, switch = switching_text(6, 0.3), np.array([0.5, 0.3, 0.2]), 0.2
    moves = (1 - switch) * np.eye(3) + switch * prior
    total = 0
    for path in map(np.array, product(range(3), repeat=len(p))):
        total += prior[path[0]] * moves[path[:-1], path[1:]].prod() * p[np.arange(6), path].prod()
    weights = follow(Filter(prior, switch, np.array([0, 3])), p)
    assert (weights * p).sum(axis=1).prod() == pytest.approx(total, rel=1e-12)


def test_groups_of_a_filter_are_the_mean_of_separate_filters():
    parts = [switching_text(50, 0.1, seed) for seed in (1, 2)]
    apart = [follow(Filter(np.full(3, 1 / 3), 0.1, np.array([0, 3])), p) for p in parts]
    together = follow(Filter(np.full(6, 1 / 6), 0.1, np.array([0, 3, 6])), np.hstack(parts))
    np.testing.assert_allclose(together, np.hstack(apart) / 2)


def test_a_token_that_no_component_allows_leaves_the_weights_sound():
    p = np.array([[0.5, 0.1], [0.0, 0.0], [0.2, 0.3], [0.1, 0.1]])
    half = np.full(2, 0.5)
    for tracker in (
        Filter(half, 0.1, np.array([0, 2])),
        Window(half, 1, True),
        Window(half, 1, False),
    ):
        np.testing.assert_allclose(follow(tracker, p).sum(axis=1), 1)


def test_tuning_finds_the_pace_of_the_text():
    lengths, fresh = [], np.zeros(10_000, bool)
    for switch in (0.1, 0.005):
        p, even = switching_text(10_000, switch), np.full(3, 1 / 3)
        chain = tune_filter(Filter(even, 0.02, np.array([0, 3])), p, fresh)
        trackers, best = tune_trackers(even, chain, p, fresh)
        assert chain.switch == pytest.approx(switch, rel=0.35)
        assert best == "filter"
        lengths.append(trackers["em"].length)
    assert lengths[0] <= lengths[1]


@pytest.mark.parametrize(("sharpness", "is_slow"), [(0.01, False), (0.9, True)])
def test_a_window_is_the_default_only_for_a_clear_gain(sharpness, is_slow):
    """The filter here never follows the text, so a window gains on it: a little, or much."""
    even, fresh = np.full(2, 0.5), np.zeros(6000, bool)
    truth = np.arange(6000) // 1000 % 2
    p = 0.01 * (1 + sharpness * (2 * np.eye(2)[truth] - 1))
    trackers, best = tune_trackers(even, Filter(even, 1.0, np.array([0, 2])), p, fresh)
    losses = {name: tracking_loss(tracker, p, fresh) for name, tracker in trackers.items()}
    assert min(losses, key=losses.get) in ("em", "bayes")
    assert (best in ("em", "bayes")) == is_slow
