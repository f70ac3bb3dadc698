import csv
import gzip
import io
import json

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from texts import documents_of

from mixgram.data.io import files
from mixgram.data.text.reading import read_corpus
from mixgram.runtime.errors import InputError, InputWarning

RECORDS = [
    {"id": 7, "text": 'café , open\n" yes " ; no', "label": "food", "date": "2024-01-15"},
    {"id": 8, "text": "", "label": None, "date": None},
    {"id": 9, "text": "a\u2028b", "label": "sport", "date": None},
]
JSON_LINES = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)


def table(records, **dialect):
    out = io.StringIO()
    writer = csv.DictWriter(out, records[0], **dialect)
    writer.writeheader()
    writer.writerows(records)
    return out.getvalue()


FORMS = {
    "lines.jsonl": JSON_LINES,
    "spaced.ndjson": "\ufeff\n" + JSON_LINES.replace("}\n", "}\r\n\r\n"),
    "capitals.JSONL.gz": gzip.compress(JSON_LINES.replace('"text"', '"Text"').encode()),
    "no-suffix": JSON_LINES,
    "array.json": json.dumps(RECORDS),
    "indented.json": json.dumps(RECORDS, indent=2),
    "as jq prints": "\n".join(json.dumps(record, indent=2) for record in RECORDS),
    "commas.csv": table(RECORDS),
    "quoted.csv": table(RECORDS, quoting=csv.QUOTE_ALL),
    "semicolons.csv": table(RECORDS, delimiter=";"),
    "titled.csv": "Our corpus\n\n" + table(RECORDS).replace("text", " TEXT ") + ",,,\n",
    "excel.csv": table(RECORDS, delimiter="\t").encode("utf-16"),
    "tabs.tsv": table(RECORDS, delimiter="\t"),
}


@pytest.mark.parametrize("block_bytes", [files.BLOCK_BYTES, 16])
@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_documents(write, monkeypatch, name, block_bytes):
    monkeypatch.setattr(files, "BLOCK_BYTES", block_bytes)
    corpus = read_corpus(write(name, FORMS[name]))
    assert documents_of(corpus) == [["café , open", '" yes " ; no'], [], ["a\u2028b"]]
    assert [(d.id, d.label, d.date) for d in corpus.documents] == [
        ("7", "food", "2024-01-15"),
        ("8", None, None),
        ("9", "sport", None),
    ]


@pytest.mark.parametrize("name", FORMS)
def test_every_form_is_known_without_its_suffix(write, name):
    unnamed, named = (read_corpus(write(file, FORMS[name])) for file in ("unnamed", name))
    assert documents_of(unnamed) == documents_of(named)


@pytest.mark.parametrize(
    "text", ["sound , text , film\na , b , c", "film, text\nand so on", "text"]
)
def test_prose_about_text_is_not_taken_for_a_table(write, text):
    assert documents_of(read_corpus(write("a.txt", text))) == [text.split("\n")]


@pytest.mark.parametrize(("name", "delimiter"), [("a.csv", ","), ("a.tsv", "\t")])
@given(st.lists(st.text('a "\n,;', max_size=12) | st.text('a "\t', max_size=12), max_size=6))
@example(["a line\n\tand an indented one"])
def test_whatever_a_csv_writer_writes_is_read_back(write, name, delimiter, texts):
    records = [{"id": "1", "text": text} for text in [*texts, "end"]]
    corpus = read_corpus(write(name, table(records, delimiter=delimiter)))
    assert documents_of(corpus) == documents_of(read_corpus(records))


def test_quotes_are_literal_in_a_tsv_file_that_quotes_nothing(write):
    texts = [
        '" yes , " he said',
        '" we will win',
        "plain",
        'and so we did "',
        '" again',
        'a 5" nail',
    ]
    path = write("a.tsv", "id\ttext\n" + "".join(f"1\t{text}\n" for text in texts))
    with pytest.warns(InputWarning, match="line 3: a quote that is not closed") as caught:
        assert documents_of(read_corpus(path)) == [[text] for text in texts]
    assert len(caught) == 1


def test_a_field_may_be_longer_than_the_csv_module_allows(write):
    assert len(read_corpus(write("a.csv", "text\n" + "word " * 40_000))) == 40_001


@pytest.mark.parametrize(
    ("name", "content"), [("a.csv", "text,Body\nno,yes"), ("a.jsonl", '{"body": "yes"}')]
)
def test_another_column_can_hold_the_text(write, name, content):
    assert documents_of(read_corpus(write(name, content), text_column="Body")) == [["yes"]]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.jsonl", '{"text": "a"}\n\n{"text": "b', r"line 3: .*\(Unterminated string\)"),
        ("a.jsonl", '{"text": "a"}\n"b"', "line 2: a record must be an object"),
        ("a.jsonl", '{"body": "a"}', "line 1: no field 'text' among 'body'.*--text-column"),
        ("a.jsonl", '{"text": null}', "line 1: 'text' is missing or null. Make it a string"),
        ("a.jsonl", '{"text": "a", "label": ["x"]}', "line 1: 'label' must be a single value"),
        ("a.jsonl", r'{"text": "\ud83d"}', "line 1: .*half of a surrogate pair"),
        ("a.jsonl", r'{"text": "a\u0000"}', "line 1: the text holds a NUL"),
        ("a.jsonl", '{"text": "a"}\n{"text": "a\\nb <s> c"}', "line 2: <s> stands in the middle"),
        ("a.jsonl", b'{"text": "a"}\n{"text": "\x81\xff"}', "line 2: the text is not UTF-8"),
        ("a.json", '[{"text": "a"},\n{"text": "b"}', "line [23]: not valid JSON"),
        ("a.json", '[{"text": "a"},\n\n{"body": "b"}]', "line 3: no field 'text'"),
        pytest.param("a.json", "[" * 100_000, "line 1: .*nested too deeply", id="nested"),
        ("a.csv", "id,body\n1,a", "line 1: no column 'text' in the header 'id, body'"),
        ("a.csv", "id,text\n1,a\n2", "line 3: the row '2' ends before its 'text'"),
        ("a.jsonl", '{"text": "a", "Text": "b"}', "line 1: two field names differ only in case"),
        ("a.csv", "text,Text\na,b", "line 1: more than one column is named 'text'"),
        ("a.csv", 'id,text\n1,"a\nb"\n2,c, d', "line 4: 3 fields in a table of 2"),
        ("a.csv", 'id,text\n1,a\n2,"b\nc', "line 3: unexpected end of data"),
    ],
)
def test_a_bad_record_is_reported_with_its_file_and_line(write, name, content, message):
    with pytest.raises(InputError, match=f"{name}, {message}"):
        read_corpus(write(name, content))
