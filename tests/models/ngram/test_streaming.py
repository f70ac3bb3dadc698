import copy
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ngram_models import ALL_SMOOTHINGS, after, trained
from numpy.testing import assert_allclose, assert_array_equal
from texts import small_texts, zipf_text

from mixgram.runtime.errors import InputError
from mixgram.runtime.threads import set_threads


@pytest.fixture(scope="module")
def model():
    return trained(["a b", "a c"], 2)


@given(small_texts, small_texts, st.integers(1, 6), st.sampled_from(ALL_SMOOTHINGS))
def test_advancing_word_by_word_equals_batch_scoring(train, test, order, smoothing):
    model, text = trained(train, order, smoothing), train + test
    state, expected = model.start(), model.probabilities(text)
    words = [word for sentence in text for word in [*sentence, "</s>"]]
    for word, probability in zip(words, expected, strict=True):
        assert 10 ** state.log10_probability(word) == pytest.approx(probability)
        assert state.distribution()[model.vocabulary.id(word)] == pytest.approx(probability)
        state = state.advance(word)
    assert state.score == pytest.approx(np.log10(expected).sum())


@pytest.mark.parametrize("threads", [1, 3])
def test_scores_do_not_depend_on_batches_or_threads(monkeypatch, request, threads):
    text = zipf_text(400, words=20)
    model = trained(text[:100], 4)
    expected = model.probabilities(text)
    monkeypatch.setattr("mixgram.data.corpus._BATCH_TOKENS", 1)
    monkeypatch.setattr("mixgram.models.core.language_model._PASSAGE_TOKENS", 7)
    request.addfinalizer(lambda: set_threads(None))
    set_threads(threads)
    assert_array_equal(model.probabilities(text), expected)


def test_a_state_is_unchanged_by_its_successors_and_free_to_copy(model):
    state = model.start().advance("a")
    state.advance("b").advance("</s>")
    state.distribution()[:] = 0
    assert_allclose(state.distribution(), [0.15, 0.05, 0.1, 0.35, 0.35])
    assert copy.deepcopy(state) is state


def test_a_state_without_a_sentence_start_has_no_history(model):
    assert_allclose(model.start(sentence_start=False).distribution(), [0.3, 0.1, 0.2, 0.2, 0.2])


def test_top_gives_the_best_first_with_ties_in_vocabulary_order(model):
    state = after(model, "a")
    assert state.top(1) == [("b", pytest.approx(0.35))]
    assert [word for word, _ in state.top(99)] == ["b", "c", "</s>", "a", "<unk>"]


@pytest.mark.parametrize("word", ["<s>", "a b", "", 3, ["a"]])
def test_only_a_single_word_can_come_next(model, word):
    with pytest.raises(InputError, match="Advance by one word at a time"):
        model.start().advance(word)


def test_samples_follow_the_model(model):
    draws = 1000
    firsts = Counter(f"{line} </s>".split()[0] for line in model.sample(draws))
    for word, p in model.start().top(5):
        assert firsts[word] / draws == pytest.approx(p, abs=4 * np.sqrt(p * (1 - p) / draws))


def test_samples_follow_the_seed_and_the_prompt(model):
    assert model.sample(seed=0) == model.sample(seed=0) != model.sample(seed=1)
    assert all(line.startswith("c new") for line in model.sample(prompt="c new"))
