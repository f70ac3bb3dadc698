"""K-fold cross-validation by document."""

import known_mixtures as known
import names
import numpy as np
import pytest
import talks
from comparison_texts import records

import mixgram

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


@pytest.mark.usefixtures("without_predictors")
def test_each_document_is_scored_by_a_fit_that_never_saw_it():
    made, options = records(12), {"order": 1, "topics": [1, 3], "engines": "vb"}
    train = mixgram.read_corpus(made)
    found = mixgram.compare_engines(train, records(3, seed=1), folds=3, **options)
    total = 0
    for fold in range(3):
        rest = mixgram.read_corpus([r for n, r in enumerate(made) if n % 3 != fold], like=train)
        fit = mixgram.fit(mixgram.TopicMixture(1, 3), rest)
        total += fit.log_predictive(made[fold::3]).log_probabilities.sum()
    one, three = (row.folds for row in found.fits)
    assert three == (3, pytest.approx(np.exp(-total / len(train))), pytest.approx(total), None)
    assert one.difference.value == pytest.approx(one.log_density - total)
    assert one.difference.value < -4 * one.difference.standard_error
    assert "In 3-fold cross-validation, vb-3" in " ".join(str(found).split())


def test_unsound_loo_points_to_the_folds_which_then_take_its_place():
    matrix = known.columns(200, (0.6, 0.4), likeness=2)
    without, folded = (
        mixgram.compare_engines(matrix, matrix, model="interpolation", engines="vb", folds=folds)
        for folds in (None, 4)
    )
    assert "--folds 5" in " ".join(without.notes)
    assert folded.sheets["densities"].headings[-2:] == ["4-fold perplexity", "4-fold vs best"]
    assert 0 < folded.fits[0].log_density - folded.fits[0].folds.log_density < 3


@pytest.mark.slow
@pytest.mark.parametrize("model", ["situations", "plsa", "lst"])
def test_other_kinds_of_data_are_folded(model):
    data = [talks.two_states(12, 15, seed=seed) for seed in (0, 1)]
    if model == "lst":
        data = names.pairs(0, 300), names.pairs(300, 500)
    options = {"topics": 2, "engines": "vb", "seeds": 2, "folds": 4}
    (row,) = mixgram.compare_engines(*data, model=model, **options).groups
    assert row.folds.perplexity == pytest.approx(row.perplexity, rel=0.25)
