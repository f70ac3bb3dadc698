import ngram_reference
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ngram_models import trained
from numpy.testing import assert_allclose
from texts import small_texts, zipf_text

from mixgram.runtime.errors import InputError

REFERENCES = {"wb": ngram_reference.witten_bell, "katz": ngram_reference.katz}
TEXT = zipf_text(400)


def assert_equals_reference(smoothing, train, test, order):
    reference = REFERENCES[smoothing](train, order)
    expected = ngram_reference.score(reference, test, order, ngram_reference.vocabulary_of(train))
    assert_allclose(trained(train, order, smoothing).probabilities(test), expected, rtol=1e-9)


@pytest.mark.parametrize("order", range(1, 6))
@pytest.mark.parametrize("smoothing", REFERENCES)
def test_a_longer_text_gives_the_reference_model(smoothing, order):
    assert_equals_reference(smoothing, TEXT[:300], TEXT[300:], order)


@pytest.mark.parametrize("smoothing", REFERENCES)
@given(small_texts, small_texts, st.integers(1, 7))
def test_tiny_texts_give_the_reference_model(smoothing, train, test, order):
    assert_equals_reference(smoothing, train, train + test, order)


def test_witten_bell_worked_by_hand():
    # 6 tokens of 4 types among 5 words; "a" is followed twice, by 2 types.
    unigram = (1 + 4 / 5) / (6 + 4)
    model = trained(["a b", "a c"], 2, "wb")
    assert model.probabilities(["a b"])[1] == pytest.approx((1 + 2 * unigram) / (2 + 2))


def test_katz_leaves_unseen_words_the_good_turing_share():
    model = trained(TEXT[:300], 3, "katz")
    assert 3 not in model.about["fallback_orders"]
    nodes, counts = model.index.nodes(3), model.counts.unpacked()
    seen, histories = counts[nodes], counts[model.index.parents[nodes]]
    kept = model.listed[nodes] * histories  # or less, where a history has nothing else to release
    released = sum((c - kept[seen == c].max()) * (seen == c).sum() for c in range(1, 6))
    assert released == pytest.approx((seen == 1).sum())


def test_an_unknown_smoothing_is_refused():
    with pytest.raises(InputError, match="Choose from: kn, wb, katz"):
        trained(["a"], 2, "laplace")
