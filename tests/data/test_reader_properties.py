"""However a file is saved it reads the same, and however it is spoiled it gets a message."""

import bz2
import csv
import gzip
import io
import json
import lzma

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from texts import documents_of

import mixgram
from mixgram.data.io import files
from mixgram.data.io.markup import read_xml
from mixgram.data.io.matrices import read_matrix
from mixgram.data.io.records import columns_in
from mixgram.data.speech.nbest import read_nbest
from mixgram.runtime.errors import InputError

LETTERS = st.characters(codec="utf-8", exclude_characters="\0 \t\n\v\f\r\ufeff<")
SENTENCES = st.lists(st.text(LETTERS, max_size=3).map("w{}".format), min_size=1, max_size=4)
DOCUMENTS = st.lists(
    st.lists(SENTENCES.map(" ".join), min_size=1, max_size=3), min_size=1, max_size=3
)


def as_table(records):
    out = io.StringIO()
    writer = csv.DictWriter(out, records[0], delimiter=";", lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    return out.getvalue()


FORMS = {
    "a.jsonl": lambda records: "\n".join(json.dumps(r, ensure_ascii=False) for r in records),
    "a.json": lambda records: json.dumps(records, indent=1),
    "a.csv": as_table,
    "a.txt": lambda records: "\n\n".join(record["Text"] for record in records),
}


@settings(max_examples=150)
@given(
    documents=DOCUMENTS,
    name=st.sampled_from(list(FORMS)),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    compress=st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress]),
    block_bytes=st.integers(8, 200),
)
@pytest.mark.filterwarnings("ignore::mixgram.InputWarning")
def test_any_way_of_saving_gives_the_same_text(
    write, monkeypatch, documents, name, line_end, encoding, compress, block_bytes
):
    monkeypatch.setattr(files, "BLOCK_BYTES", block_bytes)
    text = FORMS[name]([{"id": 1, "Text": "\n".join(lines)} for lines in documents])
    corpus = mixgram.read_corpus(
        write(name, compress(text.replace("\n", line_end).encode(encoding)))
    )
    whole = [[line for lines in documents for line in lines]]
    assert documents_of(corpus) == (whole if name == "a.txt" else documents)


def read_dated(path):
    return mixgram.read_corpus(path, since="2020-01-01")


SAMPLES = {
    "a.txt": (mixgram.read_corpus, "<s> the café </s>\nis open\n"),
    "a.jsonl": (read_dated, '{"text": "a b", "date": "13/01/2024", "label": 1}\n' * 2),
    "a.csv": (read_dated, 'date,text\n2024-01-01,"a, b"\n1 Feb 2024,c\n'),
    "pairs": (lambda p: list(columns_in(files.TextFile.open(p), "st")), 'a\tb\n"c"\td\n'),
    "a.xml": (
        lambda p: read_xml(files.TextFile.open(p)),
        '<?xml version="1.0" encoding="gbk"?><a b="c">&lt;</a>',
    ),
    "matrix": (read_matrix, "a,b\n0.1,0.2\n1e-3,0\n"),
    "lists": (read_nbest, '{"id": 1, "hypotheses": [{"text": "a", "score": -1}]}'),
    "log": (read_nbest, "sentence1: a\nscore1: -1 (AM: -1  LM: 0)\n<search failed>\n"),
    "module": (read_nbest, '<RECOGOUT>\n<SHYPO SCORE="1">\n<WHYPO WORD="a"/>\n</RECOGOUT>'),
    "text": (read_nbest, "u-1 a b\nu-2\n"),
    "a.arpa": (
        mixgram.load,
        "\\data\\\nngram 1=3\nngram 2=1\n\\1-grams:\n-1 <s> -1\n-1 </s>\n-1 a -1\n"
        "\\2-grams:\n-1 a </s>\n\\end\\\n",
    ),
}
SCRAPS = st.sampled_from(
    [bytes([byte]) for byte in b'\0\n\r\t ",;{}[]<>&\\-019e\xff\xe9']
) | st.binary(max_size=3)


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.filterwarnings("ignore::mixgram.InputWarning")
def test_a_spoiled_file_is_read_or_gets_a_message_that_names_it(write, name):
    read, text = SAMPLES[name]
    read(write(name, text))

    @settings(max_examples=60)
    @given(st.lists(st.tuples(st.integers(0, len(text)), st.integers(0, 9), SCRAPS), max_size=3))
    def check(edits):
        data = bytearray(text.encode())
        for start, length, scrap in edits:
            data[start : start + length] = scrap
        try:
            read(path := write(name, bytes(data)))
        except InputError as error:
            assert str(path) in str(error)  # noqa: PT017

    check()
