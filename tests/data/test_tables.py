import csv
import io
import os
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixgram.data.io.files import TextFile
from mixgram.data.io.records import columns_in, records_of
from mixgram.data.speech.reading import stream_utterances
from mixgram.runtime.errors import InputError, InputWarning

NAMES = ("source", "target")
ROWS = [["gale", "ゲイル"], ["de la rey", "デラレイ"], *([f"o'{c}", "オ"] for c in "abcd")]
BODY = "".join(f"{source}\t{target}\n" for source, target in ROWS)
CELLS = st.text("aé ,;'\"|", max_size=5).map(lambda middle: f"x{middle}y")


def read(path):
    return [[r.fields[name] for name in NAMES] for r in columns_in(TextFile.open(path), NAMES)]


@pytest.mark.parametrize("name", ["a.tsv", "a.csv", "a.txt", "a"])
@pytest.mark.parametrize("delimiter", "\t,;|")
@pytest.mark.parametrize("head", ["", "\n", "Source\tTARGET\n", "Our names\n\nsource\ttarget\n"])
def test_a_header_a_suffix_and_a_delimiter_change_nothing(write, name, delimiter, head):
    assert read(write(name, f"{head}{BODY}\t\n".replace("\t", delimiter))) == ROWS


@given(st.lists(st.lists(CELLS, min_size=2, max_size=2), min_size=1), st.sampled_from("\t,;"))
def test_whatever_a_csv_writer_writes_is_read_back(write, rows, delimiter):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter).writerows([NAMES, *rows])
    assert read(write("a", out.getvalue())) == rows


def test_a_header_may_reorder_and_add_columns(write):
    assert read(write("a", "target,count,source\nb,3,a\n")) == [["a", "b"]]


def test_json_records_and_spaced_words_serve_too(write):
    assert read(write("a", '[{"Source": "a", "target": "b"}]')) == read(write("b", "a  b\n"))


@pytest.mark.parametrize("head", ["Our names\n", "# made today\n# by us\n", "english\tjapanese\n"])
def test_a_heading_of_other_words_is_left_out_with_a_warning(write, head):
    with pytest.warns(InputWarning, match="is taken for a heading"):
        assert read(write("a", head + BODY)) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("lone\na\tb\n", "line 1: 'lone' is not 2 fields"),
        ("a\tb\n\nc d\n", "line 3: 'c d' is not 2 fields"),
        ("a,b\nc,d,e\n", "line 2: 3 fields in a table of 2"),
    ],
)
def test_a_row_of_another_width_is_reported_with_its_line(write, content, message):
    with pytest.raises(InputError, match=message):
        read(write("a", content))


def test_with_no_names_asked_for_a_header_is_known_by_its_text_column(write):
    (record,) = records_of(write("a", "A title\nSpeaker;Text\nA;hello"))
    assert record.fields == {"speaker": "A", "text": "hello"}


def test_rows_above_what_looks_like_a_header_are_not_dropped_in_silence(write):
    with pytest.warns(InputWarning, match="line 2 is taken for the header"):
        list(records_of(write("a.csv", "1,sound\n2,text\n3,film"), "text"))


@pytest.mark.parametrize(
    "lines",
    [
        ['{"text": "a"}', '{"text": "b"}'],
        ["n,text\n1,a", "2,b"],
        ["n\ttext\n1\ta", '2\t"b"'],
        ["text\na", "b"],
        ["a", "b"],
        [f'<RECOGOUT><SHYPO SCORE="-1"><WHYPO WORD="{word}"/></SHYPO></RECOGOUT>' for word in "ab"],
        [f"sentence1: {word}\nscore1: -1\npass1_best: next" for word in "ab"],
    ],
)
def test_a_live_pipe_gives_each_record_before_the_next_is_written(monkeypatch, lines):
    reading, writing = os.pipe()
    with os.fdopen(reading) as stdin, os.fdopen(writing, "w") as pipe:
        monkeypatch.setattr("sys.stdin", stdin)
        (watchdog := threading.Timer(20, pipe.close)).start()
        records = stream_utterances("-", live=True)
        for line, text in zip(lines, "ab", strict=True):
            print(line, file=pipe, flush=True)
            assert next(records).best_text == text
        assert not pipe.closed
        watchdog.cancel()
