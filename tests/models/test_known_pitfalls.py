"""Traps that other toolkits' users have fallen into, and that no one model's tests cover."""

from dataclasses import replace

import news
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mixgram
from mixgram.models.ngram.arpa_writer import write_arpa

pytestmark = pytest.mark.filterwarnings("ignore:.*Kneser-Ney discounts")


@pytest.mark.parametrize(
    ("text", "tokenize"),
    [(["one sentence"], None), (news.documents(9) * 10, None), (news.documents(9), "characters")],
)
def test_text_without_rare_ngrams_trains_with_the_defaults(text, tokenize):
    model = mixgram.train(mixgram.read_corpus(text, tokenize=tokenize))
    assert model.start().distribution().sum() == pytest.approx(1, abs=1e-9)
    assert mixgram.score(model, text).perplexity < len(model.vocabulary)


def test_sampling_does_no_counting():
    model = news.model("kneser-ney")
    assert replace(model, counts=None).sample(20) == model.sample(20)


def test_words_with_unusual_spaces_survive_arpa_here_and_in_kenlm(tmp_path):
    text = ["\u3000 a\xa0b \u2028 c\x85 \x1c", "c\x85 \u3000"]
    write_arpa(model := mixgram.train(text, order=2), path := tmp_path / "a.arpa")
    assert len(model.vocabulary) == 2 + 5
    assert_allclose(mixgram.load(path).probabilities(text), model.probabilities(text), rtol=1e-6)
    peer = pytest.importorskip("kenlm").Model(str(path))
    assert sum(map(peer.score, text)) == pytest.approx(np.log10(model.probabilities(text)).sum())


@pytest.mark.parametrize("kind", ["topics-filter", "topics-em", "topics-bayes"])
def test_a_document_s_weights_are_dense_and_its_own_whatever_is_around_it(kind):
    model, (document, *others) = news.model(kind), news.documents(4, seed=9)
    alone = model.weights_along([document])
    assert_allclose(alone.sum(axis=1), 1)
    assert alone.shape[1] == len(model.components)
    assert_array_equal(model.weights_along([document]), alone)
    assert_allclose(model.weights_along([*others, {"text": ""}, document])[-len(alone) :], alone)


def test_a_document_of_unknown_words_starts_at_the_prior_and_stays_near_it():
    model = news.model("topics-filter")
    weights = model.weights_along([*news.documents(1), {"text": "zz yy xx"}])[-4:]
    assert_allclose(weights[0], model.tracker.prior)
    assert_allclose(weights[-1], model.tracker.prior, atol=0.1)
