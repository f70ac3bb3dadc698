"""The likelihood of each sequence under the shipped HMM."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import talks

import mixgram
from mixgram.runtime.errors import InputError


@pytest.fixture(scope="module", params=[0, 1], ids=["hidden", "labelled"])
def fitted(request):
    return mixgram.fit(mixgram.SituationHMM(states=2), talks.two_states(4, 8, request.param))


def test_each_sequence_gets_the_sum_over_all_its_paths(fitted, tmp_path):
    fitted.predictor().save(tmp_path / "hmm.mixgram")
    model = mixgram.load(tmp_path / "hmm.mixgram")
    data = talks.two_states(2, 5, 0)
    moves, words = fitted.parameters["transitions"].reshape(3, 2), fitted.parameters["words"]
    expected = {}
    for name, records in itertools.groupby(data, lambda record: str(record["sequence"])):
        said = [words[model.vocabulary.ids(r["text"].split()) - 1].prod(axis=0) for r in records]
        paths = itertools.product(range(2), repeat=len(said))
        chances = (moves[(2, *p[:-1]), p] * np.choose(p, np.transpose(said)) for p in paths)
        expected[name] = np.log(sum(map(np.prod, chances)))
    assert model.log_likelihoods(data) == pytest.approx(expected, rel=1e-9)


def test_under_rules_it_is_the_fits_own_predictive(tmp_path):
    (rules := tmp_path / "call.toml").write_text(talks.CALL_RULES)
    fitted = mixgram.fit(mixgram.SituationHMM(rules), data := talks.calls(3))
    own = fitted.problem.log_predictive(fitted.concentrations, fitted.estimate, data)
    found = list(fitted.predictor().log_likelihoods(data).values())
    assert found == pytest.approx(own.log_probabilities, rel=1e-6)


def test_a_model_saved_without_emissions_says_what_to_do(fitted):
    with pytest.raises(InputError, match="Train it again"):
        replace(fitted.predictor(), emissions=None).log_likelihoods([{"text": "a"}])
