import pytest
from hypothesis import given
from hypothesis import strategies as st
from texts import documents_of

import mixgram
from mixgram.data.text.reading import read_corpus
from mixgram.data.text.tokenizers import advice, words
from mixgram.runtime.errors import InputWarning

LONG_LINE = "This line was wrapped by an editor before it could reach"


@pytest.mark.parametrize(
    ("prose", "sentences"),
    [
        ("Hello, world! It's well-known.", ["Hello , world !", "It's well-known ."]),
        ("Pay $1,200.50 (3.5%) by 10:30.", ["Pay $ 1,200.50 ( 3.5 % ) by 10:30 ."]),
        ("Mr. J. Smith left the U.S. Army.", ["Mr. J. Smith left the U.S. Army ."]),
        ("It is in the U.S. The end.", ["It is in the U.S.", "The end ."]),
        ('He said "Go." "Why?" she asked.', ['He said " Go . "', '" Why ? " she asked .']),
        ("Well... maybe?! No.", ["Well ... maybe ? !", "No ."]),
        ("See https://example.org/a?b=1.", ["See https://example.org/a?b=1 ."]),
        ("an <unk>, cafe\u0301\u00a0हिन्दी", ["an <unk> , cafe\u0301 हिन्दी"]),
        ("<s> Yes, sir </s>", ["Yes , sir"]),
        ("<s>struck</s>", ["< s > struck < / s >"]),
        ("A title\nIts text", ["A title", "Its text"]),
        (f"{LONG_LINE}\nits end.", [f"{LONG_LINE} its end ."]),
        (f"{LONG_LINE}\r\nits end.", [f"{LONG_LINE} its end ."]),
        (f"{LONG_LINE}\n\nA paragraph", [LONG_LINE, "A paragraph"]),
    ],
)
def test_prose_is_split_into_sentences_and_words(prose, sentences):
    assert documents_of(read_corpus([{"text": prose}], tokenize="words")) == [sentences]


@given(st.text() | st.text("Mr.US 1,'\"?\n-"))
def test_tokenising_changes_only_white_space(text):
    assert "".join(words(text).split()) == "".join(text.split())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Well, this is ordinary writing.", "looks like raw prose.*--tokenize words"),
        ("これは、分かち書きのない文です。", "is written without spaces"),
        ("spaces\u00a0from\u00a0a\u00a0web\u00a0page", "has no-break or wide spaces"),
    ],
)
def test_text_that_needs_a_tokeniser_gets_one_warning(line, message):
    with pytest.warns(InputWarning, match=message) as caught:
        read_corpus([line] * 30)
    assert len(caught) == 1


@pytest.mark.parametrize("line", ["mr. smith paid 1,200 , in the u.s. .", "これ は 、 文 です 。"])
def test_tokenised_text_gets_no_advice(line):
    assert advice(line.split() * 30) is None


def test_spoken_text_has_no_case_or_punctuation():
    text = "<s> Don’t go, Mr. Day! It's <unk> </s>\n...\nwell-known"
    sentences = mixgram.read_corpus([text], tokenize="spoken").sentences()
    assert list(map(" ".join, sentences)) == ["don't go mr day", "it's <unk>", "well known"]
