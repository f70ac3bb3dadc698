from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mixgram.data.index import ABSENT, ROOT, NgramIndex
from mixgram.data.vocabulary import BOUNDARY
from mixgram.runtime.errors import InputError

SIZE = 4
words = st.integers(0, SIZE - 1)
ngram_sets = st.sets(st.lists(words, min_size=1, max_size=5).map(tuple), min_size=1, max_size=12)


def index_of(ngrams):
    lengths = sorted(set(map(len, ngrams)))
    arrays = [np.array([g for g in ngrams if len(g) == n], np.int32) for n in lengths]
    return NgramIndex.containing(arrays, SIZE)


def numbered(ngrams):
    """The node of every stretch of these n-grams: shorter ones first, then in sorted order."""
    stretches = {g[start:end] for g in ngrams for end in range(len(g) + 1) for start in range(end)}
    everything = {(), *((word,) for word in range(SIZE)), *stretches}
    return {g: node for node, g in enumerate(sorted(everything, key=lambda g: (len(g), g)))}


def listing(index):
    return [(), *(tuple(index.spell(node)) for node in range(1, len(index)))]


@given(ngram_sets)
def test_an_index_holds_the_stretches_of_its_ngrams_in_order(ngrams):
    index, nodes = index_of(ngrams), numbered(ngrams)
    assert listing(index) == list(nodes)
    assert index.parents.tolist() == [nodes[g[:-1]] for g in nodes]
    assert index.suffixes.tolist() == [nodes[g[1:]] for g in nodes]


@given(ngram_sets, ngram_sets)
def test_locate_finds_the_shared_ngrams(ours, theirs):
    nodes = numbered(ours)
    expected = [nodes.get(g, ABSENT) for g in numbered(theirs)]
    assert index_of(ours).locate(index_of(theirs)).tolist() == expected


@given(ngram_sets, ngram_sets)
def test_restricted_holds_just_the_kept_ngrams(kept, others):
    index, wanted = index_of(kept | others), numbered(kept)
    smaller = index.restricted(np.array([g in wanted for g in listing(index)]))
    assert listing(smaller) == list(wanted)
    assert smaller.suffixes.tolist() == [wanted[g[1:]] for g in wanted]
    assert smaller.order == index.order


@given(ngram_sets)
def test_opening_spans_the_ngrams_that_start_a_sentence(ngrams):
    index, nodes = index_of(ngrams), list(numbered(ngrams))
    for n in range(2, index.order + 1):
        assert nodes[index.opening(n)] == [g for g in nodes if len(g) == n and g[0] == BOUNDARY]


@given(ngram_sets, st.lists(st.tuples(words, st.integers(0, 5)), max_size=30), st.booleans())
def test_match_finds_each_ngram_since_the_last_cut(ngrams, text, sentence_start):
    text = [*text, *((word, 1) for word in max(ngrams, key=len))]
    tokens = np.array([token for token, _ in text], np.int32)
    cuts = np.array([draw == 0 for _, draw in text])
    index, nodes = index_of(ngrams), numbered(ngrams)
    matches, _ = index.match(index.blank(sentence_start), tokens, cuts)
    past = (BOUNDARY,) if sentence_start else ()
    for t, token in enumerate(tokens.tolist()):
        past = (token,) if cuts[t] else (*past, token)
        for n in range(1, index.order + 1):
            ngram = past[-n:] if len(past) >= n else None
            assert matches.ngrams[n - 1, t] == nodes.get(ngram, ABSENT)
            assert matches.histories[n - 1, t] == (nodes.get(ngram[:-1], ABSENT) if ngram else ROOT)


@given(ngram_sets, st.lists(words, max_size=20), st.integers(0, 20))
def test_matching_in_two_parts_equals_matching_at_once(ngrams, text, middle):
    index, tokens, cuts = index_of(ngrams), np.array(text, np.int32), np.zeros(len(text), bool)
    whole, end = index.match(index.blank(), tokens, cuts)
    first, context = index.match(index.blank(), tokens[:middle], cuts[:middle])
    second, context = index.match(context, tokens[middle:], cuts[middle:])
    assert_array_equal(np.concatenate([first, second], axis=-1), whole)
    assert_array_equal(context, end)


def test_many_searches_at_once_among_many_successors():
    pairs = np.random.default_rng(0).integers(0, 100, (2, 3000, 2), np.int32)
    index = NgramIndex.containing([pairs[0]], 100)
    nodes = {g: node for node, g in enumerate(sorted(set(map(tuple, pairs[0]))), 101)}
    assert index.find_rows(pairs[1]).tolist() == [nodes.get(tuple(g), ABSENT) for g in pairs[1]]


@pytest.mark.parametrize(
    ("field", "position", "value"),
    [("words", -1, SIZE), ("words", -1, -1), ("first_child", 2, 99), ("order_starts", -1, 99)],
)
def test_arrays_that_would_mislead_the_kernels_are_refused(field, position, value):
    index = index_of({(1, 2, 3)})
    array = getattr(index, field).copy()
    array[position] = value
    with pytest.raises(InputError, match="index is inconsistent"):
        replace(index, **{field: array})
