import numpy as np
import pytest

from mixgram.models.gates.gate import Gate, Opinions


def loss(gate, opinions):
    return -np.log((gate.weights(opinions) * opinions.probabilities).sum(axis=0)).mean()


def test_gradients_match_finite_differences():
    rng = np.random.default_rng(0)
    presence = np.vstack([np.ones(30), rng.random((2, 30)).round()])
    opinions = Opinions(rng.random((3, 30)), presence, rng.normal(size=(2, 30)))
    layers = [rng.normal(size=(4, 3)), rng.normal(size=(3, 7))]
    before = loss(Gate(*layers), opinions)
    for layer, slopes in zip(layers, Gate(*layers).gradients(opinions), strict=True):
        for at in np.ndindex(layer.shape):
            layer[at] += 1e-7
            slope = (loss(Gate(*layers), opinions) - before) / 1e-7
            layer[at] -= 1e-7
            assert slopes[at] == pytest.approx(slope, abs=1e-5)


def test_a_gate_learns_a_rule_that_no_linear_one_could():
    rng = np.random.default_rng(0)
    feature = rng.uniform(90, 110, 20_000)
    first_is_right = np.abs(feature - 100) < 5
    probabilities = np.where([first_is_right, ~first_is_right], 0.5, 0.01)
    opinions = Opinions.of(list(probabilities), [feature])
    weights = Gate.fit(opinions, seed=0).weights(opinions)
    assert np.mean((weights[0] > 0.5) == first_is_right) > 0.97
