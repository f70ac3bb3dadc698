import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixgram.data.text.splitting import DOCUMENT_MARK, END_OF_LINE, split

# Words are compared eight bytes at a time, so these build near twins around those lengths.
PIECES = ["a", "b", "abcdefg", "abcdefgh", "é", "語", "🙂", "\u00a0", "\u2028", "\x85", "\x1c"]
texts = st.lists(st.sampled_from([*PIECES, *"   \t\n\r\v\f\0"]), max_size=120).map("".join)


def assert_splits_like_bytes(text):
    expected, starts = [], []
    for document in text.split(DOCUMENT_MARK):
        starts.append(len(expected))
        for line in filter(bytes.split, document.splitlines()):
            expected += [*(word.decode() for word in line.split()), None]
    words, ids, document_starts = split(text)
    assert [None if i == END_OF_LINE else words[i - 1] for i in ids.tolist()] == expected
    assert words == [word for word in dict.fromkeys(expected) if word]
    assert document_starts.tolist() == starts[1:]


@given(texts)
def test_splitting_agrees_with_bytes_split(text):
    assert_splits_like_bytes(text.encode())


@pytest.mark.parametrize("text", [b"", b"\n", b"\0", b"a", b"a\n" * 99, b"a\0" * 99, b"a " * 99])
def test_the_emptiest_and_densest_texts_fit_the_buffers(text):
    assert_splits_like_bytes(text)


def test_words_that_differ_in_any_one_byte_are_distinct():
    words = [b"x" * at + b"y" + b"x" * rest for at in range(40) for rest in range(40)]
    assert_splits_like_bytes(b" ".join(words * 2))


def test_a_word_may_be_very_long():
    assert_splits_like_bytes(b" ".join(b"x" * 100_000 + end for end in (b"a", b"b", b"a", b"")))


def test_the_table_grows_for_many_distinct_words():
    assert_splits_like_bytes(b" ".join(b"same-stem-%d" % (n % 70_000) for n in range(80_000)))


def test_text_that_is_not_utf8_is_refused():
    with pytest.raises(UnicodeDecodeError):
        split(b"caf\xe9 au lait")
