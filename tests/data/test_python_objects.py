import numpy as np
import pandas as pd
import pytest
from texts import documents_of

from mixgram.data.text.reading import read_corpus
from mixgram.runtime.errors import InputError, InputWarning


@pytest.mark.parametrize(
    "source",
    [
        ["a b", "c"],
        ["a b\n", "", "c\n"],
        ["<s> a b </s>\r<s> c </s>"],
        [["a", "b"], [], ("c",)],
        [{"Text": "a b\r\nc"}],
        np.array(["a b", "c"]),
        pd.Series(["a b", "c"], index=[7, 3]),
        [pd.Series({"text": "a b\nc", "label": "x"})],
    ],
)
def test_lists_and_one_shot_generators_give_the_same_text(source):
    assert documents_of(read_corpus(source)) == [["a b", "c"]]
    assert documents_of(read_corpus(item for item in source)) == [["a b", "c"]]


def test_a_frame_is_its_rows_with_their_labels_and_dates():
    days = pd.to_datetime(["2024-01-31", None, "2024-02-02"])
    frame = pd.DataFrame({"body": ["a b", "c", "d"], "act": [1, np.nan, 2], "day": days})
    columns = {"text_column": "body", "label_column": "act", "date_column": "day"}
    corpus = read_corpus(frame, **columns)
    assert documents_of(corpus) == [["a b"], ["c"], ["d"]]
    assert [(d.label, d.date is None) for d in corpus.documents] == [
        ("1", False),
        (None, True),
        ("2", False),
    ]
    for label in (1, 1.0, "1"):
        assert documents_of(read_corpus(frame, label=label, **columns)) == [["a b"]]
    assert documents_of(read_corpus(frame.dropna(), since="2024-02-01", **columns)) == [["d"]]


def test_paths_in_a_list_are_files_and_their_names_are_not_text(write):
    paths = [write("a.txt", "a b"), write("b.jsonl", '{"text": "c"}')]
    assert documents_of(read_corpus(paths)) == [["a b"], ["c"]]
    with pytest.raises(InputError, match="give Path objects"):
        read_corpus(list(map(str, paths)))


def test_a_label_in_another_case_is_not_left_out_in_silence():
    records = [{"text": "a", "label": "money"}, {"text": "b", "label": "MONEY"}]
    with pytest.warns(InputWarning, match="'MONEY', of 1 document, is not 'money'"):
        assert documents_of(read_corpus(records, label="money")) == [["a"]]


def test_a_sentence_may_be_a_generator_of_words():
    assert documents_of(read_corpus(iter(word) for word in ["ab", "c"])) == [["a b", "c"]]


def test_sentences_after_a_document_open_another():
    assert documents_of(read_corpus(["a", {"text": "b"}, "c", "d"])) == [["a"], ["b"], ["c", "d"]]


@pytest.mark.parametrize(
    "source",
    [
        None,
        b"a b",
        {"text": "a b"},
        pd.Series(["a b", np.nan]),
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
        ([{"body": "a"}], {}, "item 1: no field 'text' among 'body'"),
        ([list("a b")], {}, "item 1: ' ' cannot be a word.*characters"),
        (["a"], {"vocab_size": 0}, "vocab_size must be a whole number of at least 1"),
        (["a"], {"tokenize": "bpe"}, "'bpe' is not known. Choose from: whitespace, words"),
    ],
)
def test_a_bad_call_is_refused_with_its_cause(source, options, message):
    with pytest.raises(InputError, match=message):
        read_corpus(source, **options)
