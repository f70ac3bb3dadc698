import shutil
import subprocess

import ngram_reference
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ngram_models import after, entries, trained
from numpy.testing import assert_allclose
from texts import as_lines, small_texts, zipf_text

from mixgram.data.text.reading import read_corpus
from mixgram.models.ngram.arpa_reader import read_arpa
from mixgram.models.ngram.estimation import train_ngram
from mixgram.runtime.errors import InputWarning

TEXT = zipf_text(600)
TRAIN, TEST = TEXT[:500], [*TEXT[500:], ["w0", "unseen", "w1"]]


def assert_equals_reference(train, test, order):
    model, reference = trained(train, order), ngram_reference.kneser_ney(train, order)
    expected = ngram_reference.score(reference, test, order, ngram_reference.vocabulary_of(train))
    assert_allclose(model.probabilities(test), expected, rtol=1e-10)
    return model


@pytest.mark.parametrize("order", range(1, 8))
def test_estimated_discounts_give_the_reference_model(order):
    assert assert_equals_reference(TRAIN, TEST, order).about["fallback_orders"] == ()


@given(small_texts, small_texts, st.integers(1, 7))
def test_tiny_texts_give_the_reference_model(train, test, order):
    assert_equals_reference(train, train + test, order)


def test_a_case_worked_by_hand():
    model = trained(["a b", "a c"], 2)
    unigrams = {"</s>": 0.3, "<unk>": 0.1, "a": 0.2, "b": 0.2, "c": 0.2}
    bigrams = {"<s> a": 0.6, "a b": 0.35, "a c": 0.35, "b </s>": 0.65, "c </s>": 0.65}
    listed = {ngram: model.listed[node] for ngram, node in entries(model).items()}
    assert listed == pytest.approx(unigrams | bigrams)
    assert_allclose(model.backoffs[1:], [0.5, 1, 0.5, 0.5, 0.5])


def test_only_the_failing_orders_fall_back_with_one_warning():
    twice = TRAIN * 2  # no trigram is seen once, while counts of predecessors are unchanged
    with pytest.warns(InputWarning, match="Kneser-Ney discounts at order 3, so") as caught:
        model = train_ngram(read_corpus(twice), 3)
    assert (len(caught), model.about["fallback_orders"]) == (1, (3,))
    assert_equals_reference(twice, TEST, 3)


def test_a_word_with_many_predecessors_outweighs_a_commoner_one_with_few():
    model = trained(["san francisco"] * 20 + ["my glasses", "new glasses", "the glasses"], 2)
    state = after(model, "")
    assert state.log10_probability("glasses") > state.log10_probability("francisco")


@pytest.mark.skipif(not shutil.which("lmplz"), reason="KenLM's lmplz is not on PATH")
@pytest.mark.parametrize("order", range(1, 7))
@pytest.mark.parametrize("text", [TRAIN, TRAIN * 2, TRAIN[:2]], ids=["plain", "twice", "tiny"])
def test_every_entry_equals_lmplz(tmp_path, text, order):
    # lmplz's discounts use raw counts for n-grams that end in the last new word: make those 1.
    text = [*text, ["w0", "last"]]
    command = ["lmplz", "-o", str(order), "-S", "500M", "-T", tmp_path, "--discount_fallback"]
    made = subprocess.run(command, input=as_lines(text).encode(), capture_output=True, check=True)
    (tmp_path / "lmplz.arpa").write_bytes(made.stdout)
    ours, theirs = trained(text, order), read_arpa(tmp_path / "lmplz.arpa")
    our_nodes, their_nodes = entries(ours), entries(theirs)
    assert our_nodes.keys() == their_nodes.keys()
    mine, peer = np.array([(node, their_nodes[ngram]) for ngram, node in our_nodes.items()]).T
    assert_allclose(ours.listed[mine], theirs.listed[peer], rtol=1e-5)
    backs_off = peer < theirs.index.history_count
    assert_allclose(ours.backoffs[mine[backs_off]], theirs.backoffs[peer[backs_off]], rtol=1e-5)
