import numpy as np
import pytest

from mixgram.models.core.list_weights import fit_list_weights, reference_loss
from mixgram.models.rescoring.weights import tune_weights


def test_the_weights_that_made_the_errors_are_found_whatever_the_units():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(5000, 4)) * [10, 0.01, 1, 0]
    truth = np.array([1, 700, -5, 0])
    totals = (features @ truth).reshape(-1, 5)
    errors = (totals < totals.max(axis=1, keepdims=True)).astype(int).ravel()
    offsets = np.sort([0, 20, *range(0, 5001, 5)])  # with two empty lists
    assert tune_weights(features, offsets, errors) == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("offsets", [[0, 0], [0, 1, 2], [0, 2]])
def test_lists_that_teach_nothing_leave_the_first_feature_alone(offsets):
    features, errors = np.array([[1.0, 2], [3, 5]])[: offsets[-1]], np.ones(offsets[-1], int)
    assert tune_weights(features, np.array(offsets), errors) == pytest.approx([1, 0], abs=1e-6)


def test_the_weights_that_drew_the_references_are_found():
    rng = np.random.default_rng(0)
    features, truth = rng.normal(size=(20_000, 3)), np.array([2, -1, 0.5])
    noisy = (features @ truth + rng.gumbel(size=20_000)).reshape(-1, 5)
    loss = reference_loss((noisy == noisy.max(axis=1, keepdims=True)).ravel())
    found = fit_list_weights(features, np.arange(0, 20_001, 5), loss, np.zeros(3), 1.0)
    assert found == pytest.approx(truth, abs=0.1)
