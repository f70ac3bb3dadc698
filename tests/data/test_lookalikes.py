import warnings

import pytest

import mixgram
from mixgram.runtime.errors import InputWarning


@pytest.mark.parametrize(
    ("text", "cause"),
    [("one\xa0two", "no-break spaces"), ("caf\xe9 cafe\u0301", "two Unicode normal forms")],
)
def test_a_difference_that_cannot_be_seen_is_named(text, cause):
    with pytest.warns(InputWarning, match=cause):
        mixgram.read_corpus([text])


def test_french_spacing_and_one_normal_form_are_no_fault():
    with warnings.catch_warnings(action="error"):
        assert len(mixgram.read_corpus(["10\xa0000 cafe\u0301s oui\xa0!"])) == 4


@pytest.mark.filterwarnings("ignore::mixgram.InputWarning")
def test_topics_of_labels_that_differ_in_case_alone_get_a_warning():
    records = [{"text": "a b\nb c", "label": label} for label in ["money", "MONEY", "sport"] * 4]
    with pytest.warns(InputWarning, match="'money' and 'MONEY' count as two labels"):
        mixgram.train(records, topics="labels", order=1)
