"""What must hold of every model, whatever its smoothing and however odd its text."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ngram_models import ALL_SMOOTHINGS, after, distributions, entries, trained
from numpy.testing import assert_allclose, assert_array_equal
from texts import small_texts, zipf_text

from mixgram.data.text.reading import read_corpus
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.ngram.pruning import prune

pytestmark = pytest.mark.parametrize("smoothing", ALL_SMOOTHINGS)

WORDS = zipf_text(60, words=60)
TEXTS = {
    "words": WORDS,
    "one word": ["a"],
    "one sentence": ["the cat sat on the mat"],
    "only unknown words": ["<unk> <unk>", "<unk>"],
    "characters": [list("_".join(sentence)) for sentence in WORDS],
    "repeated": WORDS[:20] * 10,
}


def assert_sound(model):
    table = distributions(model)
    assert_allclose(table.sum(axis=1), 1, rtol=1e-9)
    assert table.min() > 0


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("text", TEXTS)
def test_every_history_sums_to_one_also_after_pruning(smoothing, text, order):
    model = trained(TEXTS[text], order, smoothing)
    for variant in model, prune(model, min_count=3), prune(model, threshold=1e-3):
        assert_sound(variant)


@given(small_texts, st.integers(1, 10), st.integers(1, 3), st.sampled_from([None, 1e-3, 1e-1]))
def test_any_tiny_text_sums_to_one(smoothing, text, order, min_count, threshold):
    assert_sound(prune(trained(text, order, smoothing), min_count, threshold))


def test_the_highest_order_sums_to_one_on_repeated_text(smoothing):
    assert_sound(trained(["a b c d e f g h i j k l"] * 50, 32, smoothing))


def test_a_capped_or_borrowed_vocabulary_sums_to_one(smoothing):
    for corpus in read_corpus(WORDS, vocab_size=5), read_corpus(WORDS[:2], like=read_corpus(WORDS)):
        assert_sound(estimate_ngram(corpus.tokens, corpus.vocabulary, 3, smoothing))


def test_an_unseen_history_predicts_exactly_as_its_longest_known_suffix(smoothing):
    model = trained(["a b c", "d b a", "c d"], 4, smoothing)
    assert_array_equal(after(model, "c c a b").distribution(), after(model, "a b").distribution())
    assert_array_equal(after(model, "a b new").distribution(), after(model, "").distribution())


def test_a_literal_unk_is_the_unknown_word(smoothing):
    model = trained(["a <unk> b", "a <unk> b", "c"], 2, smoothing)
    assert model.counts.unpacked()[entries(model)["a <unk>"]] == 2
    assert_array_equal(model.probabilities(["a new b"]), model.probabilities(["a <unk> b"]))


def test_words_and_sentence_ends_are_predicted_but_never_the_start(smoothing):
    model = trained(WORDS, 3, smoothing)
    probabilities = model.probabilities(["<s> wholly new words </s>", "w0"])
    assert "<s>" not in model.vocabulary
    assert len(probabilities) == 6
    assert np.isfinite(np.log(probabilities)).all()


def test_size_follows_the_number_of_distinct_ngrams(smoothing):
    model = trained([[f"w{n}" for n in range(1000)]] * 3, 6, smoothing)
    assert len(model.listed) == 1 + 1002 + 1001 + 1000 + 999 + 998 + 997
