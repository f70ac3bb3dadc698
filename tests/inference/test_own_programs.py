"""A user's program is scored on new data through itself, or refused with the reason."""

from functools import cache

import known_mixtures as known
import names
import news
import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import talks
import torch
import variants
from pyro import poutine
from pyro.infer import Predictive, TraceEnum_ELBO
from pyro.infer.autoguide import AutoNormal
from scipy.special import logsumexp
from scipy.stats import beta, norm

import mixgram
from mixgram import InputError, InputWarning
from mixgram.inference.predictive import log_predictive
from mixgram.inference.pyro_runs import find_latents, isolated
from mixgram.models.ragged import RaggedDirichlet

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")
slow = pytest.mark.slow


def interpolation():
    parts = [news.model("kneser-ney"), mixgram.train(news.recent_documents(5, 3), order=1)]
    train, test = (news.documents(6, seed) + news.recent_documents(4, seed) for seed in (1, 2))
    return mixgram.Interpolation(parts), train, test


#: Each family's model, training data and new data, and a variant of its program.
FAMILIES = {
    "topics": (
        lambda: (mixgram.TopicMixture(3, 2), news.documents(20, 0), news.documents(5, 4)),
        variants.document_shares,
    ),
    "interpolation": (interpolation, variants.weights_for_each_document),
    "adaptation": (
        lambda: (
            mixgram.Adaptation(news.model("kneser-ney")),
            *(news.recent_documents(5, seed) for seed in (1, 2)),
        ),
        variants.power_of_counts,
    ),
    "situations": (
        lambda: (mixgram.SituationHMM(states=2), talks.two_states(4, 10), talks.two_states(3, 8)),
        variants.shared_words,
    ),
    "plsa": (
        lambda: (mixgram.Plsa(2), talks.two_states(4, 10), talks.two_states(3, 8)),
        variants.broad_mixtures,
    ),
    "lst": (
        lambda: (mixgram.LatentClasses(2), names.pairs(0, 30), names.pairs(1, 20)),
        variants.document_shares,
    ),
    "dm-lst": (
        lambda: (mixgram.DirichletMixture(2), names.pairs(0, 30), names.pairs(1, 20)),
        variants.even_classes,
    ),
}


def each_family(*quick):
    marked = [name if name in quick else pytest.param(name, marks=slow) for name in FAMILIES]
    return pytest.mark.parametrize("family", marked)


@cache
def prepared(family):
    model, train, test = FAMILIES[family][0]()
    return mixgram.prepare(model, train), test


@cache
def fitted(program, **options):
    return mixgram.fit(variants.topics()[0], engine="svi", program=program, **options)


def sentence_scores(fit, text):
    """Each new sentence's log probability under each topic, by Polya's urn, as [document, ...]."""
    cells = fit.problem.cells
    other = cells.around(text, 1, None)
    carried = cells.carry_to(other, fit.concentrations["tables"], fit.settings["strength"])
    return other.urn_draws().log_probabilities(*carried).reshape(len(text.documents), -1, 2)


def by_quadrature(scores, shares):
    """Each document's log probability, averaged over equally likely shares of the first topic."""
    logs = np.log(np.stack([shares, 1 - shares], -1).clip(1e-300))
    by_share = logsumexp(scores[:, :, None] + logs, axis=-1).sum(axis=1)
    return logsumexp(by_share, axis=1) - np.log(len(shares))


QUANTILES = (np.arange(4000) + 0.5) / 4000


@pytest.mark.parametrize(
    "program", [variants.document_shares, pytest.param(variants.plain_pyro_shares, marks=slow)]
)
def test_shares_for_each_document_are_integrated_out_and_win(program):
    (problem, test), fit = variants.topics(), fitted(program)
    shares = beta.ppf(QUANTILES, variants.SHARE_PRIOR, variants.SHARE_PRIOR)
    exact = by_quadrature(sentence_scores(fit, test), shares)
    found = fit.log_predictive(test).log_probabilities.reshape(len(exact), -1).sum(axis=1)
    assert fit.converged
    np.testing.assert_allclose(found, exact, atol=0.15)
    assert found.sum() == pytest.approx(exact.sum(), abs=1.0)
    assert found.sum() > mixgram.fit(problem).log_predictive(test).log_probabilities.sum() + 30


@slow
def test_a_local_site_with_no_conjugate_form_is_integrated_out_of_a_long_document():
    def log_odds(data, batch=None):
        with pyro.plate("documents", data.document_count):
            odds = pyro.sample("odds", dist.Normal(0.0, 3.0))
        shares = torch.stack([odds, torch.zeros_like(odds)], -1).log_softmax(-1)
        variants.words_given(data, batch, shares, variants.log_tables(data))

    fit = fitted(log_odds)
    long = mixgram.read_corpus(variants.documents(2, 5, 1000), like=variants.topics()[1])
    exact = by_quadrature(sentence_scores(fit, long), 1 / (1 + np.exp(-3 * norm.ppf(QUANTILES))))
    assert fit.log_predictive(long).log_probabilities.sum() == pytest.approx(exact.sum(), abs=0.4)


def test_a_label_for_each_document_is_summed_out():
    fit, test = fitted(variants.topic_for_each_document), variants.topics()[1]
    joints = sentence_scores(fit, test).sum(axis=1) + np.log(fit.parameters["weights"])
    found = fit.log_predictive(test)
    by_document = np.bincount(found.groups, found.log_probabilities)
    np.testing.assert_allclose(by_document, logsumexp(joints, axis=1), rtol=1e-9)


@each_family("topics", "situations")
def test_the_stock_program_scored_through_itself_is_the_stock_model(family):
    problem, test = prepared(family)
    options = {"program": variants.stock_model(problem), "guide": "conjugate"}
    fit = mixgram.fit(problem, engine="svi", **options)
    ours, through = fit.log_predictive(test), log_predictive(fit.outcome.program, test, 0)
    assert fit.predicts_as_stock
    np.testing.assert_array_equal(through.tokens, ours.tokens)
    found, expected = through.log_probabilities, ours.log_probabilities
    if family == "plsa" or problem.not_conjugate:  # the stock figure is itself an approximation
        assert found.sum() == pytest.approx(expected.sum(), rel=0.01)
    else:
        np.testing.assert_allclose(found, expected, atol=1e-9)


@slow
@each_family()
def test_a_variant_of_each_family_converges_and_has_a_score_of_its_own(family):
    problem, test = prepared(family)
    stock = mixgram.fit(problem, engine="svi", guide="conjugate")
    fit = mixgram.fit(problem, engine="svi", guide="conjugate", program=FAMILIES[family][1])
    theirs, ours = (each.log_predictive(test).log_probabilities.sum() for each in (fit, stock))
    assert fit.converged
    assert not fit.predicts_as_stock
    assert 0.01 < abs(theirs - ours) < 0.05 * abs(ours)
    assert theirs > ours + 10 or family != "interpolation"


@each_family("topics", "situations", "plsa")
def test_our_programs_broadcast(family):
    problem, _ = prepared(family)
    with isolated(0), pyro.validation_enabled():
        program = problem.program(problem.first_concentrations("posterior"))
        labels = find_latents(problem, program).labels
        automatic = AutoNormal(poutine.block(program.model, hide=labels))
        automatic(program.data)
        for guide in (None, program.em_guide, program.variational_guide, automatic):
            predictive = Predictive(program.model, guide=guide, num_samples=3, parallel=True)
            assert all(len(values) == 3 for values in predictive(program.data).values())
        losses = [
            TraceEnum_ELBO(
                particles, 1, vectorize_particles=True, strict_enumeration_warning=False
            ).loss(program.model, program.em_guide, program.data)
            for particles in (1, 3)
        ]
    assert losses[1] == pytest.approx(losses[0], rel=1e-10)
    assert program.data.documents.max() < program.data.document_count


def tempered(data, batch=None):
    with poutine.scale(scale=0.5):
        variants.document_shares(data, batch)


def summed(data, batch=None):
    pyro.factor("words", data.log_likelihoods(variants.log_tables(data)).logsumexp(-1).sum())


def with_training_count(data, batch=None):
    variants.document_shares(data._replace(document_count=40), batch)


def outside_a_plate(data, batch=None):
    prior = RaggedDirichlet(torch.ones(data.document_count, 2)).to_event(1)
    variants.words_given(data, batch, pyro.sample("shares", prior), variants.log_tables(data))


@pytest.mark.parametrize(
    ("program", "reason"),
    [
        (tempered, "sum to [.0-9]+ and not to 1"),
        (summed, "'words' does not give each unit"),
        (with_training_count, "on other data it raised IndexError"),
        (outside_a_plate, "'shares' depends on the data. Put that in a plate named 'documents'"),
    ],
)
def test_a_score_that_would_be_wrong_is_refused_with_the_reason(program, reason):
    with pytest.raises(InputError, match=reason):
        fitted(program, iterations=2).log_predictive(variants.topics()[1])


@slow
def test_an_integral_that_a_few_draws_carry_is_refused():
    def words_for_each_document(data, batch=None):
        """So wide a prior that neither it nor a normal guide finds a document's words."""
        with pyro.plate("documents", data.document_count):
            wide = dist.Cauchy(torch.zeros(len(data.tables.prior), 10), 100.0)
            logits = pyro.sample("logits", wide.to_event(2)).sum(-1)
        scores = data.log_likelihoods(logits.log_softmax(-1))
        with pyro.plate("sentences", data.sentences):
            pyro.factor("words", scores[torch.arange(data.sentences), data.documents])

    with pytest.raises(InputError, match="'logits' could not be integrated out, since for"):
        fitted(words_for_each_document, iterations=2).log_predictive(variants.topics()[1])


def test_the_stock_model_is_never_passed_off_as_the_users():
    dropping = fitted(variants.document_shares)
    with pytest.raises(InputError, match="needs the site 'weights'"):
        dropping.predictor()
    with pytest.warns(InputWarning, match="does not predict as your program does"):
        fitted(variants.topic_for_each_document).predictor()
    draws = dropping.draws(10)
    assert sorted(dropping.parameters) == ["shares", "tables"]
    assert "weights" not in draws.posterior
    assert not draws.log_likelihood[1].size
    skipped = mixgram.diagnose(dropping, variants.topics()[1])
    assert "predict as your program" in str(skipped)


def test_a_parameter_of_the_program_is_learned_and_used_on_new_data():
    def free_weights(data, batch=None):
        weights = pyro.param("chances", torch.ones(3) / 3, dist.constraints.simplex)
        with pyro.plate("tokens", len(data.documents)):
            pyro.factor("words", (weights.log() + data.log_probabilities).logsumexp(-1))

    problem = mixgram.prepare(mixgram.Interpolation(), known.columns(300, likeness=0.3))
    fit = mixgram.fit(problem, engine="svi", guide="conjugate", program=free_weights)
    best, test = mixgram.fit(problem, engine="em"), known.columns(50, likeness=0.3, seed=1)
    np.testing.assert_allclose(fit.parameters["chances"], best.parameters["weights"], atol=2e-3)
    found, expected = (each.log_predictive(test).log_probabilities for each in (fit, best))
    np.testing.assert_allclose(found, expected, atol=0.01)


@slow
def test_nuts_draws_of_a_variant_predict_as_its_variational_fit_does():
    train = mixgram.read_corpus(variants.documents(6, 1, 20))
    problem, test = (
        mixgram.prepare(mixgram.TopicMixture(1, 2, strength=12), train),
        variants.documents(9, 2),
    )
    options = {"program": variants.topic_for_each_document}
    sampled = mixgram.fit(problem, engine="mcmc", chains=1, warmup=30, draws=40, **options)
    fits = sampled, mixgram.fit(problem, engine="svi", **options)
    found, expected = (each.log_predictive(test).log_probabilities.sum() for each in fits)
    assert found == pytest.approx(expected, abs=3)
