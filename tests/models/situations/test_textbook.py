"""The textbook HMM's own E-step against the general chain, which is held to brute force."""

import numpy as np
import pytest

from mixgram.models.core import dense_chain as textbook
from mixgram.models.core.chain import HIDDEN, Chain, DeadEndError, Steps
from mixgram.models.rules.rules import Rules


@pytest.mark.parametrize("states", [1, 3, 4, 8, 13])
def test_it_equals_the_general_chain(states):
    rng, length = np.random.default_rng(states), 300
    known = np.where(rng.random(length) < 0.1, rng.integers(states, size=length), HIDDEN)
    opens = (rng.random(length) < 0.05) | (np.arange(length) == 0)
    steps = Steps.of(opens, rng.integers(2, size=length), known)
    weights = rng.random((2, states + 1, states))
    scores = 30 * rng.standard_normal((length, states))
    graph = Rules.free(range(states)).graph()

    expected = Chain(graph, weights, graph.certainly(states), steps, [scores.copy()]).smoothed()
    beliefs, moves, log_evidence = textbook.smooth(scores, weights, steps)
    np.testing.assert_allclose(beliefs, expected.tags, atol=1e-12)
    np.testing.assert_allclose(moves.reshape(2, -1), expected.moves, atol=1e-10)
    assert log_evidence == pytest.approx(expected.log_evidence.sum(), rel=1e-12)


def test_a_state_that_cannot_be_reached_does_not_overflow_however_well_it_fits():
    weights = np.array([[[1.0, 0.0], [0.0, 1.0], [1.0, 0.0]]])
    scores, steps = np.tile([-150.0, 0.0], (50, 1)), Steps.of(np.arange(50) == 0)
    beliefs, moves, log_evidence = textbook.smooth(scores, weights, steps)
    np.testing.assert_allclose(beliefs, np.tile([1, 0], (50, 1)))
    np.testing.assert_allclose(moves[0], [[49, 0], [0, 0], [1, 0]])
    assert log_evidence == pytest.approx(-7500)


def test_an_unreachable_label_is_a_dead_end_at_its_step():
    weights = np.array([[[1.0, 0.0], [0.0, 1.0], [1.0, 0.0]]])
    steps = Steps.of(np.arange(4) == 0, known=np.array([HIDDEN, 0, 1, HIDDEN]))
    with pytest.raises(DeadEndError) as raised:
        textbook.smooth(np.zeros((4, 2)), weights, steps)
    assert raised.value.step == 2
