"""Priors may be arrays in every model, and one that has no effect gets a warning."""

import warnings

import known_mixtures as known
import names
import news
import numpy as np
import planted
import pytest
import talks
import ties
import variants

import mixgram
from mixgram import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")
slow = pytest.mark.slow
HEAVY = np.array([1e6, 3e6])


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (mixgram.TopicMixture(1, 2, weight_prior=HEAVY), lambda: known.sentences(40)),
        (mixgram.Interpolation(phi=HEAVY), lambda: known.columns(50)[:, :2]),
        pytest.param(
            mixgram.LatentClasses(2, weight_prior=HEAVY), lambda: names.pairs(0, 30), marks=slow
        ),
        pytest.param(
            mixgram.DirichletMixture(2, weight_prior=HEAVY), lambda: names.pairs(0, 30), marks=slow
        ),
    ],
)
def test_each_weight_has_its_own_prior(model, data):
    fit = mixgram.fit(model, data(), "em", estimate="map")
    np.testing.assert_allclose(fit.parameters["weights"], [0.25, 0.75], atol=1e-4)
    ties.check_log_joint(fit.problem)


def test_the_sampler_keeps_topics_with_their_priors_and_the_model_is_saved(tmp_path):
    model = mixgram.TopicMixture(1, 2, weight_prior=[1, 300])
    fit = mixgram.fit(model, known.sentences(40), "mcmc", warmup=5, draws=20)
    assert fit.draws().posterior["weights"][1][..., 1].min() > 0.8
    fit.predictor().save(tmp_path / "model")
    assert list(mixgram.load(tmp_path / "model").about["weight_prior"]) == [1, 300]
    assert model == mixgram.TopicMixture(1, 2, weight_prior=np.array([1, 300]))


def test_plsa_takes_a_prior_for_each_topic_and_each_word(tmp_path):
    corpus = mixgram.read_corpus(planted.TINY)
    by_word = 1e6 * np.arange(1, len(corpus.vocabulary) + 1)
    fit = mixgram.fit(mixgram.Plsa(2, HEAVY, by_word), corpus)
    np.testing.assert_allclose(fit.parameters["words"][:, 0], by_word[1:] / by_word[1:].sum(), 1e-4)
    fit.predictor().save(tmp_path / "model")
    mixtures = mixgram.load(tmp_path / "model").mixtures(corpus)
    np.testing.assert_allclose(mixtures, [[0.25, 0.75]] * len(mixtures), atol=1e-4)
    assert np.isfinite(fit.log_predictive(corpus).log_probabilities).all()


def test_an_hmm_takes_a_matrix_of_transition_priors():
    prior = 1e6 * np.array([[9, 1], [2, 8]])
    fit = mixgram.fit(
        mixgram.SituationHMM(states=2, transition_prior=prior), talks.two_states(2, 10)
    )
    expected = [0.9, 0.1, 0.2, 0.8, 0.55, 0.45]
    np.testing.assert_allclose(fit.parameters["transitions"], expected, atol=1e-4)
    ties.check_log_joint(fit.problem)


def test_adaptation_takes_a_prior_for_each_strength():
    model = mixgram.Adaptation(news.model("kneser-ney"), prior_median=[3, 7], prior_scale=[1e-4, 2])
    fit = mixgram.fit(model, news.recent_documents(3, 1), "em")
    alpha, s = fit.parameters["strength"]
    assert alpha == pytest.approx(3, rel=1e-3)
    assert s != pytest.approx(7, rel=0.1)
    ties.check_log_joint(fit.problem)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mixgram.TopicMixture(weight_prior=[1, 0]), "must be finite numbers above 0"),
        (lambda: mixgram.TopicMixture(weight_prior="flat"), "must be a finite number above 0"),
        (lambda: mixgram.TopicMixture(strength=[1, 2]), "strength is one number"),
        (lambda: mixgram.Plsa(3, [1, 2]), r"shape \(3,\): one for each topic"),
        (
            lambda: mixgram.fit(mixgram.TopicMixture(1, 2, weight_prior=[1, 2, 3]), planted.TINY),
            "shape",
        ),
    ],
)
def test_a_bad_prior_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: mixgram.fit(mixgram.Interpolation(phi=9), known.columns(50), "em"),
            "phi has no effect on maximum likelihood",
        ),
        (
            lambda: mixgram.fit(mixgram.TopicMixture(1, 1, weight_prior=9), planted.TINY),
            "weight_prior has no effect with only one topic",
        ),
        (
            lambda: mixgram.fit(
                mixgram.TopicMixture(1, "labels", strength=9), planted.text()
            ).predictor(),
            "strength has no effect on the predictor",
        ),
        (
            lambda: mixgram.fit(
                mixgram.TopicMixture(1, 2, weight_prior=9),
                planted.TINY,
                "svi",
                program=variants.document_shares,
            ),
            "weight_prior has no effect on your program",
        ),
        pytest.param(
            lambda: mixgram.prepare(
                mixgram.HierarchicalMixture(1, 2, own_prior=(2, 2)), planted.text()
            ),
            "own_prior has no effect at order 1",
            marks=slow,
        ),
    ],
)
def test_a_prior_with_no_effect_gets_a_warning(call, message):
    with pytest.warns(InputWarning, match=message):
        call()


def test_a_default_prior_gets_none():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mixgram.fit(mixgram.Interpolation(), known.columns(50), "em")
        mixgram.fit(mixgram.TopicMixture(1, 1), planted.text()).predictor()
    assert not [each for each in caught if "no effect" in str(each.message)]
