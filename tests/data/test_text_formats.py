"""Text that is wrapped in something else gives its words, and prose is left alone."""

# ruff: noqa: E501 - each sample file stands on one line

import gzip
import io
import json
import warnings

import openpyxl
import pytest
from texts import documents_of

import mixgram
from mixgram.data.formats.text import WRAPPED
from mixgram.data.text.reading import read_corpus
from mixgram.data.text.unwrapping import UNWRAPPERS
from mixgram.runtime.errors import InputError, InputWarning, TokenizerAdvice

pytestmark = pytest.mark.filterwarnings("error::mixgram.runtime.errors.InputWarning")

SENTENCES = ["the boat left", "we saw 2"]
REST = "\t_" * 8
WRAPPINGS = [
    ("subtitles", "1\n00:00:01,000 --> 00:00:02,500\n<i>the boat</i>\nleft\n\n2\n00:00:03,000 --> 00:00:04,000\n{\\an8}we saw\n2\n"),
    ("subtitles", "WEBVTT\nKind: captions\n\nNOTE hello\n\nintro\n00:01.000 --> 00:02.500 align:start\n<v Ann>the<00:01.500><c> boat</c> left\n\n00:03.000 --> 00:04.000\nwe&nbsp;saw 2"),
    ("subtitles", "0:00:01.000,0:00:02.500\nthe boat left\n\n0:00:03.000,0:00:04.000\nwe saw 2"),
    ("ass", "[Script Info]\nTitle: a\n[Events]\nFormat: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text\nDialogue: 0,0:00:01.00,0:00:02.50,Default,,0,0,0,,{\\i1}the boat\\Nleft\nDialogue: 0,0:00:03.00,0:00:04.00,Default,,0,0,0,,we saw 2"),
    ("timed", "[00:00.000 --> 00:02.000]  the boat left\n[00:02.000 --> 00:04.000]  we saw 2"),
    ("html", "<!DOCTYPE html>\n<head><style>p {}</style><script>a < b</script></head>\n<p>the\n<b>b</b>oat left<p>we saw &#50;"),
    ("xml", '<?xml version="1.0"?>\n<doc><seg id="1">the boat left</seg><seg><![CDATA[we saw 2]]></seg></doc>'),
    ("xml", '<doc id="1" title="Boats">\nthe boat left\nwe saw 2\n</doc>'),
    ("xml", "<text>\n<s><w>the</w>\n<w>boat</w>\n<w>left</w></s><s>we saw 2</s></text>"),
    ("conll", f"# text = x\n1-2\ttheboat{REST}\n1\tthe{REST}\n2\tboat{REST}\n3\tleft{REST}\n\n1\twe{REST}\n2\tsaw{REST}\n3\t2{REST}"),
    ("conll", "-DOCSTART- -X- O\n\nthe DT O\nboat NN B-MISC\nleft VBD O\n\nwe PRP O\nsaw VBD O\n2 CD O"),
    ("stm", ";; a comment\nrec A ann 0.50 2.00 <o,f0,female> the boat left\nrec A bob 2.00 4.10 we saw 2"),
    ("ctm", "a 1 0.0 0.2 the 0.9\na 1 0.2 0.3 boat 1\na 1 0.5 0.3 left 1\nb 1 0.0 0.1 we\nb 1 0.1 0.2 saw\nb 1 0.3 0.2 2"),
    ("trn", "the boat left (ann_001)\nwe saw 2 (ann_002)"),
    ("kaldi", "ann-001 the boat left\nann-002 we saw 2\nann-003"),
    ("kaldi", "103-1240-0000\tthe boat left\n103-1240-0001\twe saw 2"),
]  # fmt: skip


@pytest.mark.parametrize(("format", "content"), WRAPPINGS)
def test_only_the_words_are_read_and_the_format_is_named(write, format, content):
    path = write("text", content)
    with pytest.warns(InputWarning, match=f"only its words are read. Give --format {format} "):
        assert documents_of(read_corpus(path)) == [SENTENCES]
    assert documents_of(read_corpus(path, format=format)) == [SENTENCES]


def test_every_wrapped_format_has_a_reader_and_a_test():
    assert {format.name for format in WRAPPED} == set(UNWRAPPERS) == set(dict(WRAPPINGS))


def test_plain_text_may_be_asked_for(write):
    lines = ["a1 the boat", "a2 we saw"]
    assert documents_of(read_corpus(write("a.csv", "\n".join(lines)), format="plain")) == [lines]


@pytest.mark.parametrize(
    "text",
    [
        "<UNK> said so\nand left",
        "<noise>\nhello there",
        "3-2 pitch is low\n2-2 pitch is high",
        "1984 was long\n1066 was longer\nso they say",
        "1st came Ann\n2nd came Bob\n3rd came Cy",
        "B2 is a vitamin\nA1 is a road",
        "w1 w2 w3\nw2 w9\nw3 w1",
        "Yes, sir\nNo, madam\nOh, dear\nWell, well",
        "it cost 1,000 pounds\nor 2,000 francs",
        "Alien (1979)\nBrazil (1985)\nHeat (1995)",
        "10:30 --> 11:00 is lunch\nthen we talk",
        "\tan indented line\n\tand another\n\tand a third",
        "a b | c\nd e | f\ng h | i",
    ],
)
def test_prose_is_read_as_it_stands_without_a_warning(write, text):
    expected = [" ".join(line.split()) for line in text.split("\n")]
    assert documents_of(read_corpus(write("a.txt", text), tokenize="whitespace")) == [expected]


@pytest.mark.parametrize("name", ["brown", "reuters", "livedoor"])
def test_real_articles_raise_no_alarm(data_folder, write, name):
    warnings.simplefilter("ignore", TokenizerAdvice)
    with gzip.open(data_folder / f"text/{name}/dev.jsonl.gz", "rt", encoding="utf-8") as lines:
        for _, line in zip(range(15), lines, strict=False):
            text = json.loads(line)["text"]
            assert documents_of(read_corpus(write("a", text))) == documents_of(read_corpus([text]))


@pytest.mark.parametrize(
    "table", ['id,body\n1,"a, b"\n2,c', "who\tsaid\nann\ta b\nbob\tc", ",Body\n0,a b\n1,c"]
)
@pytest.mark.parametrize("column", ["text", "bdy"])
def test_a_table_without_the_column_is_refused_under_any_name(write, monkeypatch, table, column):
    monkeypatch.setattr("sys.stdin", io.StringIO(table))
    for source in (write("a.txt", table), "-"):
        with pytest.raises(
            InputError, match=f"no column '{column}'.*--text-column.*--format plain"
        ):
            read_corpus(source, text_column=column)


def test_a_table_without_a_header_gets_a_warning(write):
    path = write("a.txt", "spam\twin a prize, now!\nham\tsee you at six\nham\tok")
    with pytest.warns(InputWarning, match="looks like a table without a header"):
        read_corpus(path)


@pytest.mark.parametrize("header", [[], ["Text"]])
def test_a_workbook_of_one_column_needs_no_header(tmp_path, header):
    warnings.filterwarnings("ignore", ".*has no header")
    book = openpyxl.Workbook()
    for cell in [*header, 'a "b"', "c\nd"]:
        book.active.append([cell])
    book.save(tmp_path / "a.xlsx")
    assert documents_of(read_corpus(tmp_path / "a.xlsx")) == [['a "b"'], ["c", "d"]]


def test_what_gathers_beside_the_data_is_left_out_with_a_note(write, tmp_path):
    write("a.jsonl", '{"text": "a b"}')
    mixgram.train(["c d"], smoothing="wb").save(tmp_path / "model")
    strays = {
        "README.md": "# About",
        "LICENSE": "Free",
        "Thumbs.db": b"\xd0\xcf\x11\xe0\0",
        "lm.txt": "\n\\data\\\nngram 1=1\n\n\\1-grams:\n0 a\n\\end\\",
        "out/report.html": "<!doctype html>\n<title>Fits · mixgram</title>",
        "out/results.json": json.dumps({"title": "", "method": "", "experiments": []}, indent=2),
        "out/checks.csv": "of,name,status,finding,remedy",
    }
    for name, content in strays.items():
        write(name, content)
    with pytest.warns(InputWarning, match=r"left out 'LICENSE' \(about the data\).* and 3 more"):
        assert documents_of(read_corpus(tmp_path)) == [["a b"]]


def test_a_readme_among_other_pages_and_an_article_on_licences_are_text(write, tmp_path):
    for name in ("README.md", "guide.md", "notice.txt"):
        write(name, "a")
    assert len(read_corpus(tmp_path).documents) == 3
