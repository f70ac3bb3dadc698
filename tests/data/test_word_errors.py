from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixgram.data.speech.word_errors import align, count_errors, error_rate

WORDS = st.lists(st.sampled_from(["a", "b", "ab", "ball"]), max_size=7).map(tuple)


@cache
def fewest_edits(said, heard):
    if not (said and heard):
        return len(said) + len(heard)
    return min(
        fewest_edits(said[1:], heard[1:]) + (said[0] != heard[0]),
        fewest_edits(said[1:], heard) + 1,
        fewest_edits(said, heard[1:]) + 1,
    )


@given(WORDS, WORDS)
def test_an_alignment_spells_both_texts_with_the_fewest_errors(said, heard):
    pairs = align(said, heard)
    assert tuple(word for word, _ in pairs if word) == said
    assert tuple(word for _, word in pairs if word) == heard
    assert sum(a != b for a, b in pairs) == count_errors(said, heard) == fewest_edits(said, heard)


def test_with_equal_lengths_the_error_is_that_of_a_mean():
    errors = np.array([0, 3, 1, 1, 5])
    expected = errors.mean() / 10, errors.std(ddof=1) / 10 / 5**0.5
    assert error_rate(errors, [10] * 5) == pytest.approx(expected)


def test_utterances_that_repeat_within_a_sequence_add_no_certainty():
    errors, lengths = np.arange(12), np.arange(12) + 9
    repeated = error_rate(errors.repeat(5), lengths.repeat(5), list(np.arange(12).repeat(5)))
    assert repeated == pytest.approx(error_rate(errors, lengths))


def test_one_utterance_has_no_standard_error():
    assert error_rate([1, 1], [4, 0]) == (0.5, None)
