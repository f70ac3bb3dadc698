"""The full and the sticky form of the transitions, against listed moves and brute force."""

from itertools import product

import numpy as np
import pytest

from mixgram.models.core.chain import HIDDEN, Chain, DeadEndError, Graph, Steps
from mixgram.models.core.chain_kernels import MOST_DOUBT, exponentiate
from mixgram.models.rules.rules import Rules


def smoothed(scores, weights, steps, form="full"):
    """`weights` are by context, source and target. The last source is the start."""
    graph = Rules.free(range(scores.shape[1])).graph()
    assert graph.form == "full"
    first = scores.shape[1]
    return Chain(graph._replace(form=form), weights, first, steps, [scores.copy()]).smoothed()


def sticky(likelihoods, opens, weights, stay, switch):
    graph, by_context = Graph.sticky(len(weights)), [[stay, *switch * weights], [0, *weights]]
    steps = Steps.of(opens, contexts=opens)
    return Chain(graph, by_context, 0, steps, [np.log(likelihoods)]).smoothed()


@pytest.mark.parametrize("states", [1, 3, 4, 8, 13])
def test_a_full_matrix_equals_its_moves_listed(states):
    rng, length = np.random.default_rng(states), 300
    known = np.where(rng.random(length) < 0.1, rng.integers(states, size=length), HIDDEN)
    opens = (rng.random(length) < 0.05) | (np.arange(length) == 0)
    steps = Steps.of(opens, rng.integers(2, size=length), known)
    weights = rng.random((2, states + 1, states))
    scores = 30 * rng.standard_normal((length, states))

    found, expected = (smoothed(scores, weights, steps, form) for form in ("full", "listed"))
    for ours, theirs in zip(found[1:], expected[1:], strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


def test_a_state_that_cannot_be_reached_does_not_overflow_however_well_it_fits():
    weights = np.array([[[1.0, 0.0], [0.0, 1.0], [1.0, 0.0]]])
    scores, steps = np.tile([-150.0, 0.0], (50, 1)), Steps.of(np.arange(50) == 0)
    _, moves, beliefs, log_evidence = smoothed(scores, weights, steps)
    np.testing.assert_allclose(beliefs, np.tile([1, 0], (50, 1)))
    np.testing.assert_allclose(moves.reshape(3, 2), [[49, 0], [0, 0], [1, 0]])
    assert log_evidence.sum() == pytest.approx(-7500)


def test_an_unreachable_label_is_a_dead_end_at_its_step():
    weights = np.array([[[1.0, 0.0], [0.0, 1.0], [1.0, 0.0]]])
    steps = Steps.of(np.arange(4) == 0, known=np.array([HIDDEN, 0, 1, HIDDEN]))
    with pytest.raises(DeadEndError) as raised:
        smoothed(np.zeros((4, 2)), weights, steps)
    assert raised.value.step == 2


def test_the_sticky_chain_matches_a_sum_over_every_path():
    likelihoods, weights = np.random.default_rng(0).random((5, 2)), np.array([0.3, 0.6])
    opens, stay, switch = np.array([True, False, False, True, False]), 0.7, 0.2
    total, shares, draws, moves = 0.0, np.zeros((5, 2)), np.zeros(2), np.zeros(2)
    for z, drawn in product(product(range(2), repeat=5), product([False, True], repeat=5)):
        z, drawn = np.array(z), np.array(drawn)
        kept = stay * (z == np.roll(z, 1)) * ~opens
        steps = np.where(drawn, weights[z] * np.where(opens, 1, switch), kept)
        total += (p := (steps * likelihoods[range(5), z]).prod())
        shares[range(5), z] += p
        draws += p * np.bincount(z[drawn], minlength=2)
        moves += p * np.bincount(drawn[~opens], minlength=2)
    _, taken, beliefs, logs = sticky(likelihoods, opens, weights, stay, switch)
    found = beliefs, taken[:, 1:].sum(axis=0), [taken[0, 0], taken[0, 1:].sum()], logs.sum()
    expected = shares / total, draws / total, moves / total, np.log(total)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs)


def test_a_long_chain_does_not_underflow():
    likelihoods, opens = np.full((10_000, 2), 1e-3), np.arange(10_000) == 0
    _, _, shares, evidence = sticky(likelihoods, opens, np.array([0.2, 0.8]), 0.9, 0.1)
    np.testing.assert_allclose(shares, np.tile([0.2, 0.8], (10_000, 1)))
    assert evidence.sum() == pytest.approx(10_000 * np.log(1e-3))


def test_likelihoods_are_exponentials_to_the_last_digits():
    scores = np.append(np.linspace(-250, 0, 9999), -np.inf)[None]
    expected = np.exp(scores.clip(-MOST_DOUBT))
    assert exponentiate(scores) == [0]
    np.testing.assert_allclose(scores, expected, rtol=1e-15)
