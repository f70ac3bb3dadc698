import numpy as np
import pytest
from texts import documents_of

from mixgram.data.errors import InputError
from mixgram.data.text.reading import read_corpus


@pytest.mark.parametrize(
    "source",
    [
        ["a b", "c"],
        ["a b\n", "", "c\n"],
        ["<s> a b </s>\r<s> c </s>"],
        [["a", "b"], [], ("c",)],
        [{"Text": "a b\r\nc"}],
        np.array(["a b", "c"]),
    ],
)
def test_lists_and_one_shot_generators_give_the_same_text(source):
    assert documents_of(read_corpus(source)) == [["a b", "c"]]
    assert documents_of(read_corpus(item for item in source)) == [["a b", "c"]]


def test_a_sentence_may_be_a_generator_of_words():
    assert documents_of(read_corpus(iter(word) for word in ["ab", "c"])) == [["a b", "c"]]


def test_sentences_after_a_document_open_another():
    assert documents_of(read_corpus(["a", {"text": "b"}, "c", "d"])) == [["a"], ["b"], ["c", "d"]]


class DataFrame(list):
    """Like a pandas table, it iterates over the names of its columns."""

    columns = ("text", "label")


@pytest.mark.parametrize(
    "source",
    [
        None,
        b"a b",
        {"text": "a b"},
        DataFrame(DataFrame.columns),
        [1, 2],
        [b"a b"],
        [["a", None]],
        [[["a", "b"]]],
        [["a first sentence", "a second"]],
    ],
)
def test_wrongly_nested_input_is_shown_the_expected_shape(source):
    with pytest.raises(InputError, match=r'sentences as "a b" or \["a", "b"\]'):
        read_corpus(source)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ([], {}, "the given text: there are no words"),
        (["a", "b </s> c"], {}, "item 2: </s> stands in the middle"),
        ([{"body": "a"}], {}, "item 1: 'text' is"),
        (["a"], {"vocab_size": 0}, "vocab_size must be a whole number of at least 1"),
        (["a"], {"tokenize": "bpe"}, "'bpe' is not known. Choose from: whitespace, words"),
    ],
)
def test_a_bad_call_is_refused_with_its_cause(source, options, message):
    with pytest.raises(InputError, match=message):
        read_corpus(source, **options)
