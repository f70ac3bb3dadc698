import numpy as np
import pytest

from mixgram.analysis.studies.calibration import calibrate, uniformity

GIBBS = ["topics", "interpolation", "situations", "plsa"]
NUTS = [pytest.param(model, marks=pytest.mark.slow) for model in ("dm-lst", "adaptation")]


@pytest.mark.parametrize("model", GIBBS + NUTS)
def test_each_sampler_is_calibrated_and_fails_under_a_wrong_prior(model):
    simulations = 30 if model in GIBBS else 15
    assert calibrate(model, simulations).passes
    assert not calibrate(model, simulations, wrong_prior=True).passes


@pytest.mark.slow
def test_the_sampler_of_seatings_is_calibrated_and_fails_under_a_wrong_prior():
    assert calibrate("hierarchical", 60).passes
    assert not calibrate("hierarchical", 10, wrong_prior=True).passes


def test_the_test_of_uniformity_has_its_level_and_sees_bias_and_wrong_widths():
    rng = np.random.default_rng(0)
    false_alarms = np.mean([uniformity(rng.random(100)) < 0.05 for _ in range(2000)])
    assert false_alarms == pytest.approx(0.05, abs=0.015)
    for a, b in [(1.5, 1), (0.6, 0.6), (2, 2)]:
        assert uniformity(rng.beta(a, b, 200)) < 0.01
