from collections import Counter

import news
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixgram
from mixgram.data.text.extraction import extract
from mixgram.data.text.phrases import JOINER, parts_of

SENTENCES = st.lists(
    st.lists(st.sampled_from("abc"), min_size=1, max_size=9), min_size=1, max_size=12
)
pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


def count_by_hand(sentences, longest, least):
    found, taken = {}, [[] for _ in sentences]
    for length in range(longest, 1, -1):
        places = [
            (tuple(words[t : t + length]), s, t)
            for s, words in enumerate(sentences)
            for t in range(len(words) - length + 1)
            if not any(start <= t and t + length <= end for start, end in taken[s])
        ]
        counts = Counter(run for run, _, _ in places)
        found |= {JOINER.join(run): count for run, count in counts.items() if count >= least}
        for run, s, t in places:
            taken[s] += [(t, t + length)] * (counts[run] >= least)
    return found


def join_by_hand(words, phrases):
    if not words:
        return []
    length = next((n for n in (3, 2) if len(words) >= n and JOINER.join(words[:n]) in phrases), 1)
    return [JOINER.join(words[:length]), *join_by_hand(words[length:], phrases)]


@given(SENTENCES, st.integers(2, 3), st.integers(1, 4))
def test_counts_equal_brute_force(sentences, longest, least):
    runs = extract(mixgram.read_corpus(sentences), longest, least)
    assert {run.phrase: run.occurrences for run in runs} == count_by_hand(sentences, longest, least)


@given(SENTENCES, SENTENCES, st.booleans())
def test_joining_takes_the_longest_from_the_left_and_splitting_undoes_it(train, other, keep_size):
    phrased = mixgram.add_phrases(train, 6, longest=3, min_count=1, keep_size=keep_size)
    joined, phrases = mixgram.read_corpus(other, like=phrased), phrased.vocabulary.joiner.phrases
    assert list(joined.sentences()) == [join_by_hand(words, phrases) for words in other]
    assert list(joined.seen_through(mixgram.read_corpus(train).vocabulary).sentences()) == other


@pytest.mark.parametrize("recipe", ["default", "paper"])
def test_phrases_add_to_the_vocabulary_or_keep_its_size(recipe):
    corpus = mixgram.read_corpus(news.documents(100), vocab_size=60)
    added, kept = (
        mixgram.add_phrases(corpus, 20, min_count=5, keep_size=keep, recipe=recipe).vocabulary
        for keep in (False, True)
    )
    assert added.words[:62] == corpus.vocabulary.words
    assert (len(added), len(kept)) == (82, 62)
    assert kept.joiner.phrases


def test_a_phrase_model_is_scored_for_each_original_token(tmp_path):
    plain = mixgram.train(news.documents(100), order=2)
    model = mixgram.train(mixgram.add_phrases(news.documents(100), 30, min_count=5), order=2)
    text = news.documents(5, seed=1)
    ours, theirs, logs = (
        mixgram.score(model, text),
        mixgram.score(plain, text),
        np.log10(model.probabilities(text)),
    )
    assert len(logs) < ours.tokens == theirs.tokens
    assert ours.perplexity == pytest.approx(10 ** (-logs.sum() / theirs.tokens))
    characters = sum(len("".join(document["text"].split())) for document in text)
    assert ours.character_perplexity == pytest.approx(10 ** (-logs.sum() / characters))
    assert JOINER not in "".join(model.sample(20))
    model.save(tmp_path / "model")
    mixgram.export(model, tmp_path / "model.arpa")
    for name in ("model", "model.arpa"):
        reloaded = mixgram.score(mixgram.load(tmp_path / name), text)
        assert reloaded.perplexity == pytest.approx(ours.perplexity, rel=1e-5)
    with pytest.raises(mixgram.InputError, match="different phrases"):
        mixgram.interpolate([plain, model], text)


def test_listed_counts_are_those_of_the_joined_text():
    corpus = mixgram.add_phrases(news.documents(100), 30, longest=3, min_count=5)
    uses = Counter(" ".join(parts_of(word)) for words in corpus.sentences() for word in words)
    listed = mixgram.phrases(mixgram.train(corpus))
    assert len(listed) == 30
    assert list(listed.items()) == sorted(
        ((p, uses[p]) for p in listed), key=lambda x: (-x[1], x[0])
    )


def test_too_few_phrases_and_a_joiner_in_the_text_are_reported():
    with pytest.warns(mixgram.InputWarning, match="only 1 phrases"):
        mixgram.add_phrases(["a b", "a b"], 5, min_count=2)
    with pytest.raises(mixgram.InputError, match="joins the words"):
        mixgram.add_phrases([f"a{JOINER}b c"], 5)


def test_phrases_are_joined_across_the_threads_spans(monkeypatch):
    whole = mixgram.add_phrases(news.documents(20), 30, longest=3, min_count=3)
    monkeypatch.setattr("mixgram.data.index._SPAN_TOKENS", 5)
    in_spans = mixgram.add_phrases(news.documents(20), 30, longest=3, min_count=3)
    assert list(in_spans.sentences()) == list(whole.sentences())
    assert np.bincount(in_spans.sentence_documents).tolist() == [8] * 20
