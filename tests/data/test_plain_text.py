import bz2
import gzip
import io
import lzma

import pytest
from texts import documents_of

from mixgram.data.io import files
from mixgram.data.text.reading import read_corpus
from mixgram.runtime.errors import InputError

TEXT = "the café  is\topen\n\n 日本 語 \nlast line"
SENTENCES = ["the café is open", "日本 語", "last line"]
COMPRESSORS = [gzip, bz2, lzma]
FORMS = {
    "utf-8": TEXT.encode(),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "markers": "".join(f"<s> {sentence} </s>\r\n" for sentence in SENTENCES).encode(),
    "joined files with marks": "".join(f"\ufeff{s}\n" for s in SENTENCES).encode(),
    **{
        f"{name} with a mark": f"\ufeff{TEXT}".encode(name)
        for name in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
    },
    **{module.__name__: module.compress(TEXT.encode()) for module in COMPRESSORS},
    "gzip in two members": gzip.compress(TEXT[:6].encode()) + gzip.compress(TEXT[6:].encode()),
    "gzip of utf-16": gzip.compress(TEXT.encode("utf-16")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same_wherever_blocks_end(write, monkeypatch, form):
    path = write("text", FORMS[form])
    for size in (files.BLOCK_BYTES, *range(4, 24)):
        monkeypatch.setattr(files, "BLOCK_BYTES", size)
        assert documents_of(read_corpus(path)) == [SENTENCES]


@pytest.mark.parametrize("form", ["utf-8", "gzip", "utf-16-le with a mark"])
def test_a_dash_is_standard_input(monkeypatch, form):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(FORMS[form]))))
    corpus = read_corpus("-")
    assert (corpus.name, documents_of(corpus)) == ("standard input", [SENTENCES])


def test_standard_input_may_be_text_alone(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(TEXT))
    assert documents_of(read_corpus("-")) == [SENTENCES]


def test_files_are_read_where_there_is_no_standard_input(write, monkeypatch):
    monkeypatch.setattr("sys.stdin", None)
    assert documents_of(read_corpus(write("a.txt", TEXT))) == [SENTENCES]
    with pytest.raises(InputError, match="standard input: there are no words"):
        read_corpus("-")


@pytest.mark.parametrize("encoding", ["euc_jp", "utf-16-le", "gb18030"])
def test_a_named_encoding_is_used(write, encoding):
    path = write("a.txt", TEXT.encode(encoding))
    assert documents_of(read_corpus(path, encoding=encoding)) == [SENTENCES]


def test_only_ascii_white_space_separates(write):
    words = ["a\u00a0b", "c\u3000d", "e\u2028f", "g\x85h"]
    assert list(read_corpus(write("a.txt", " ".join(words))).sentences()) == [words]


def test_a_folder_is_its_visible_files_in_name_order(write, tmp_path):
    write("b.txt.gz", gzip.compress(b"second"))
    write("a.txt", "first")
    write("c/d.jsonl", '{"text": "third"}\n{"text": "fourth"}')
    write("c/empty.txt", "")
    write(".git/config", "hidden")
    write(".DS_Store", b"\0\1")
    assert documents_of(read_corpus(tmp_path)) == [["first"], ["second"], ["third"], ["fourth"], []]


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"a \xff\x81", "the text is not UTF-8.*--encoding"),
        (b"a\0b", "a NUL byte"),
        (b"a <s> b", "<s> stands in the middle"),
        (b"<s> a </s> b </s>", "</s> stands in the middle"),
    ],
)
def test_a_fault_is_reported_with_its_file_and_line(write, monkeypatch, line_end, line, cause):
    path = write("bad.txt", line_end.join([b"<s> one", b"", b"three </s>", line, b"five"]))
    for size in (files.BLOCK_BYTES, 4, 7, 8):
        monkeypatch.setattr(files, "BLOCK_BYTES", size)
        with pytest.raises(InputError, match=f"bad.txt, line 4: {cause}"):
            read_corpus(path)


@pytest.mark.filterwarnings("ignore:.*looks like UTF-8")
def test_a_wrong_or_unknown_encoding_is_reported(write):
    path = write("a.txt", "one\ntwo\ncafé")
    with pytest.raises(InputError, match="line 3: the text is not ascii"):
        read_corpus(path, encoding="ascii")
    for name in ("klingon", "rot13", "idna"):
        with pytest.raises(InputError, match=f"encoding '{name}' is not known"):
            read_corpus(path, encoding=name)


@pytest.mark.parametrize("module", COMPRESSORS)
def test_compressed_data_that_is_cut_short_is_refused(write, module):
    whole = module.compress(TEXT.encode())
    for length in range(10, len(whole)):
        with pytest.raises(InputError, match="cut: the compressed data is damaged or cut short"):
            read_corpus(write("cut", whole[:length]))


@pytest.mark.parametrize("content", ["", " \n\t\n", "\ufeff", "<s> </s>\n"])
def test_a_file_without_words_is_refused(write, content):
    with pytest.raises(InputError, match="blank: there are no words"):
        read_corpus(write("blank", content))


@pytest.mark.parametrize("path", ["missing.txt", "", "text in place of a path " * 20, "a\0b"])
def test_a_path_that_names_nothing_is_refused(write, monkeypatch, path):
    monkeypatch.chdir(write("bystander.txt", TEXT).parent)
    with pytest.raises(InputError, match="Check the path"):
        read_corpus(path)


def test_an_endless_line_is_refused(write, monkeypatch):
    monkeypatch.setattr("mixgram.data.io.blocks.MAX_LINE_BYTES", 100)
    with pytest.raises(InputError, match="a line is longer than"):
        read_corpus(write("a.txt", "word " * 100))
