import names
import numpy as np
import pytest

import mixgram
from mixgram.models.plsa.model import Plsa
from mixgram.models.situations.model import SituationHMM

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


def checks_of(model, data):
    return {check.name: check for check in mixgram.diagnose(model, data).checks}


def staying(dwells):
    """Two situations in turn, for these numbers of utterances."""
    labels = np.repeat(np.resize(["in", "out"], len(dwells)), dwells)
    return [
        {"sequence": "s", "text": f"it is {label}", "situation": str(label)} for label in labels
    ]


def test_dwell_times_pass_if_they_are_geometric_and_are_flagged_if_not():
    rng = np.random.default_rng(0)
    model = mixgram.fit(SituationHMM(), staying(rng.geometric(0.25, 200))).predictor()
    usual = staying(dwells := rng.geometric(0.25, 100))
    checks = checks_of(model, usual)
    assert not any(check.warns for check in checks.values())
    assert "empty components" not in checks  # labels are as rare as they are
    assert checks["dwell times"].figures["observed"] == pytest.approx(dwells.mean())
    assert checks["dwell times"].figures["expected"] == pytest.approx(4, rel=0.15)
    decoded = checks_of(model, [record | {"situation": None} for record in usual])["dwell times"]
    assert decoded.figures == checks["dwell times"].figures
    regular = checks_of(model, staying([4] * 100))
    assert not regular["dwell times"].warns
    assert "more regular" in regular["spread of dwell times"].advice
    assert "too soon" in checks_of(model, staying([12] * 40))["dwell times"].advice
    assert checks_of(model, None)["dwell times"].status == "skipped"


def test_plsa_is_flagged_on_utterances_that_repeat_themselves():
    words = np.random.default_rng(0).choice([f"w{n}" for n in range(40)], (300, 6))
    usual = [{"text": " ".join(row)} for row in words]
    model = mixgram.fit(Plsa(1), usual).predictor()
    assert not checks_of(model, usual)["burstiness"].warns
    echoes = checks_of(model, [{"text": " ".join([*row[:3], *row[:3]])} for row in words])
    assert "narrower" in echoes["burstiness"].advice


@pytest.mark.slow
def test_units_a_word_are_flagged_for_compounds():
    model, pairs = names.trained("jsc"), names.pairs(0, 100)
    usual = checks_of(model, pairs)["units a word"]
    assert not usual.warns
    cuts = [len(candidate.cut) for candidate in model.score_all(pairs, explain=True)]
    assert usual.figures["observed"] == pytest.approx(np.mean(cuts))
    doubled = checks_of(model, [(source * 2, target * 2) for source, target in pairs])
    assert "longer" in doubled["units a word"].advice
    assert checks_of(names.trained("ab"), pairs)["units a word"].status == "skipped"
