"""Pairs and word lists in every format, and words as symbols."""

import gzip
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixgram
from mixgram.data.transliteration.news import write_results
from mixgram.data.transliteration.pairs import read_pairs
from mixgram.data.transliteration.scripts import Script
from mixgram.data.transliteration.words import word_batches
from mixgram.runtime.errors import InputError, InputWarning

PAIRS = [("levy", "レビー"), ("levy", "レヴィ"), ("van gogh", "ファン ゴッホ")]
NEWS = """\ufeff<?xml version="1.0" encoding="utf-8"?>
<TransliterationCorpus CorpusSize = "a few">
<Name ID = "1"><SourceName> "levy" </SourceName><!-- two of them -->
  <TargetName ID="10">レヴィ</TargetName><TargetName ID="2">レビー</TargetName></Name>
<Name ID="2"><SourceName>van gogh</SourceName><TargetName ID="1">ファン ゴッホ</TargetName></Name>
</TransliterationCorpus>"""


def read_words(path):
    return [entry for batch in word_batches(path) for entry in batch]


def written(tmp_path, text, name="pairs"):
    path = tmp_path / name
    path.write_bytes(gzip.compress(text.encode()) if name.endswith("gz") else text.encode())
    return path


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "levy\tレビー\r\nlevy\tレヴィ\r\n\r\nvan gogh\tファン ゴッホ"),
        ("a.tsv.gz", 'Source,Target\nlevy,レビー\nlevy,レヴィ\n"van gogh",ファン ゴッホ\n'),
        ("a.csv", "target;source\nレビー;levy\nレヴィ;levy\nファン ゴッホ;van gogh\n"),
        ("a.dat", NEWS),
    ],
)
def test_every_format_gives_the_same_pairs(tmp_path, name, text):
    pairs = read_pairs(written(tmp_path, text, name))
    assert (list(pairs), pairs.spaced) == (PAIRS, (False, False))
    assert list(map(len, pairs.by_source)) == [2, 1]


def test_pairs_from_python():
    mapping = {"levy": ["レビー", "レヴィ"], "van gogh": "ファン ゴッホ"}
    records = [{"source": source, "target": target} for source, target in PAIRS]
    for source in (iter(PAIRS), mapping, records):
        assert list(read_pairs(source)) == PAIRS


@pytest.mark.parametrize(
    "text",
    [
        ";;; a remark\nREAD  R IY1 D\nREAD(2)  R EH1 D\n#A  a_T5 } |\n",
        "READ R IY1 D # present tense\nREAD(2) R EH1 D\n#A a_T5 } |\n",
        "READ\tR IY1 D\nREAD\tR EH1 D\n#A\ta_T5 } |\n",
    ],
)
def test_a_lexicon_has_phones_for_symbols(tmp_path, text):
    pairs = read_pairs(written(tmp_path, text))
    assert list(pairs) == [("READ", "R IY1 D"), ("READ", "R EH1 D"), ("#A", "a_T5 } |")]
    assert (pairs.spaced, pairs.reversed().spaced) == ((False, True), (True, False))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there are no pairs"),
        ("a\tア\nb\t\n", "line 2: the target is empty"),
        ("a\tア\nb\tビ\tx\n", "line 2: 3 fields"),
        (";;;\nA  EY\nB\n", "line 3: the target is empty"),
        ("<html><p/></html>", "not NEWS XML"),
        (NEWS.replace('ID="10"', 'ID="x"'), "line 4: a TargetName's ID"),
        ("<C>\n<Name><SourceName>a</SourceName></Name></C>", "line 2: 'a' has no TargetName"),
    ],
)
def test_bad_files_are_refused_with_their_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_pairs(written(tmp_path, text))


@pytest.mark.parametrize("source", [["ab"], [("a", 1)], [("a", "b", "c")], 3, [("a", "\ud800")]])
def test_what_is_not_pairs_is_refused(source):
    with pytest.raises(InputError):
        read_pairs(source)


def test_results_read_back_and_leave_out_sources_with_no_candidate(tmp_path):
    write_results(path := tmp_path / "out.xml", [("a<&", ["x]]>", "y"]), ("b", [])])
    assert list(read_pairs(path)) == [("a<&", "x]]>"), ("a<&", "y")]
    assert [word for word, _ in read_words(path)] == ["a<&"]
    assert path.read_bytes().startswith(b'<?xml version="1.0" encoding="UTF-8"?>')


def test_a_word_list_reserves_nothing(tmp_path):
    words = read_words(written(tmp_path, 'source\r\n\r\n"a,b\n#c\n'))
    assert [word for word, _ in words] == ["source", '"a,b', "#c"]
    with pytest.warns(InputWarning, match="line 1: a tab"):
        assert read_words(written(tmp_path, "a\tア\n"))[0][0] == "a"


@given(st.lists(st.text(max_size=8), min_size=1, max_size=4))
def test_words_survive_numbering_and_mirroring(words):
    script = Script.of(words)
    encoded = script.encode(words)
    assert script.decode(encoded) == [unicodedata.normalize("NFC", word) for word in words]
    assert encoded.mirrored().rows() == [row[::-1] for row in encoded.rows()]


def test_hangul_alone_is_taken_apart():
    assert list(Script(()).split("한ガé")) == ["\u1112", "\u1161", "\u11ab", "ガ", "é"]


def test_a_header_in_the_targets_script_is_not_a_pair(write):
    rows = ["英語,カタカナ", *(f"gale{letter},ゲイル" for letter in "abcdef")]
    with pytest.warns(mixgram.InputWarning, match="taken for a heading"):
        assert len(mixgram.read_pairs(write("names.csv", "\n".join(rows)))) == 6
