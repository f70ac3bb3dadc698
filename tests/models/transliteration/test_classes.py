"""The class models as predictors: each ranks by its own posterior predictive."""

from functools import cache

import names
import numpy as np
import pytest
from scipy.special import log_softmax

import mixgram
from mixgram.models.alignment.fixed_cuts import FixedCuts

slow = pytest.mark.slow
NEW = names.pairs(600, 700)
QUICK = {"mcmc": {"warmup": 5, "draws": 10}, "svi": {"iterations": 5}}


@cache
def cuts():
    return FixedCuts.of(names.pairs(0, 200))


def fitted(model, engine):
    return mixgram.fit(model, cuts(), engine, **QUICK.get(engine, {}))


def answers(model, engine):
    found = fitted(model, engine).predictor().transliterate("gechama", 4)
    return np.array([each.log10_probability for each in found])


@pytest.mark.parametrize(
    ("model", "engine"),
    [
        (mixgram.HierarchicalClasses(1, 3), "vb"),
        (mixgram.HierarchicalClasses(2, 3), "vb"),
        pytest.param(mixgram.HierarchicalClasses(2, 3), "em", marks=slow),
        pytest.param(mixgram.HierarchicalClasses(2, 3), "svi", marks=slow),
        pytest.param(mixgram.HierarchicalClasses(2, 3), "mcmc", marks=slow),
        (mixgram.DirichletMixture(2), "em"),
        pytest.param(mixgram.DirichletMixture(2), "svi", marks=slow),
    ],
)
def test_what_is_fitted_is_what_ranks(model, engine, tmp_path):
    fit = fitted(model, engine)
    fit.predictor().save(tmp_path / "model")
    found = mixgram.load(tmp_path / "model").transliterate("gechama", 24)
    own = fit.log_predictive([("gechama", each.text) for each in found]).log_probabilities
    shipped = [each.log10_probability * np.log(10) for each in found]
    np.testing.assert_allclose(shipped, log_softmax(own), atol=1e-6)


@slow
def test_the_classes_are_the_hierarchical_mixture_of_the_cuts():
    ours = fitted(mixgram.HierarchicalClasses(2, 3), "em").log_predictive(NEW)
    theirs = mixgram.fit(mixgram.HierarchicalMixture(3, 2), cuts().corpus(cuts().cuts), "em")
    expected = theirs.log_predictive(cuts().corpus(cuts().cut(NEW)))
    np.testing.assert_allclose(ours.log_probabilities, expected.log_probabilities, rtol=1e-6)
    np.testing.assert_array_equal(ours.tokens, expected.tokens)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (mixgram.HierarchicalClasses(2, 3), mixgram.HierarchicalClasses(2, 3, own_prior=(1, 1e4))),
        (mixgram.DirichletMixture(2), mixgram.DirichletMixture(2, scale=0.3)),
    ],
)
def test_the_priors_show_in_the_answers(one, other):
    assert np.abs(answers(one, "em") - answers(other, "em")).max() > 0.05


@slow
def test_compare_judges_by_accuracy_and_finds_that_classes_help():
    fits = {f"k{k}": fitted(mixgram.HierarchicalClasses(k, 2), "vb") for k in (1, 2)}
    found = mixgram.compare(fits, NEW)
    one, two = (mixgram.evaluate_transliterator(f.predictor(), NEW) for f in fits.values())
    assert [row.accuracy for row in found.fits] == [s.estimate("accuracy")[0] for s in (one, two)]
    assert found.fits[0].accuracy_difference == pytest.approx(one.ahead_of(two), rel=0.01)
    assert [answer.headline for answer in found.answers[:2]] == ["Yes.", "k2."]
    assert f"{100 * found.fits[0].accuracy:.1f}" in str(found)


@slow
def test_the_hierarchical_classes_are_exported_by_class_and_pair():
    exported = fitted(mixgram.HierarchicalClasses(2, 2), "vb").to_arviz(10, 20, predictive=True)
    assert exported["posterior"]["weights"].sizes["class"] == 2
    assert exported["log_likelihood"].sizes["pair"] == 20
    assert "redraw" not in exported["posterior"]


@slow
def test_the_hierarchical_classes_are_compared_from_files(tmp_path):
    train = names.pairs(0, 200)
    options = {"topics": [1, 2], "order": 2, "engines": ["em", "vb"], "seeds": 2, "folds": 2}
    found = mixgram.compare_engines(train, NEW, model="py-lst", evidence=True, **options)
    assert found.verdict.topics == 2
    assert "% right" in found.save(tmp_path).read_text()
