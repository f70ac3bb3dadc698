import bz2
import gzip
import io
import json
import lzma
import random
import tarfile
import zipfile

import pytest

from mixgram.data.io import compression, files
from mixgram.data.io.files import MAX_NESTING, TextFile
from mixgram.data.text.reading import read_corpus
from mixgram.runtime.errors import InputError


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(compression, "FREE_EXPANSION_BYTES", 1 << 19)
    monkeypatch.setattr(files, "BLOCK_BYTES", 1 << 22)


@pytest.mark.usefixtures("small_limits")
@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_file_that_expands_without_end_is_refused_before_any_of_it_is_parsed(write, module):
    path = write("a", module.compress(b"\n" * (1 << 22)) * 1000)
    with pytest.raises(InputError, match=r"expands to more than 200 times.*decompress it first"):
        next(files.read_blocks(path))


@pytest.mark.usefixtures("small_limits")
def test_ordinary_text_may_be_of_any_size_and_repetitive_text_may_be_small(write):
    ordinary = " ".join(random.Random(0).choices(["the", "cat", "sat\n"], k=400_000)) + "\n"
    for text in (ordinary, "a\n" * 200_000):
        assert TextFile.open(write("a", gzip.compress(text.encode(), 1))).text() == text
    assert TextFile.open(write("a", bz2.compress(text.encode()))).text() == text


def test_json_may_be_nested_as_far_as_stated_and_no_further(write):
    def nested(depth):
        return write("a.jsonl", f'\n{{"text": "a", "x": {"[" * (depth - 1)}{"]" * (depth - 1)}}}')

    assert len(read_corpus(nested(MAX_NESTING))) == 2
    for depth in (MAX_NESTING + 1, 200_000):
        with pytest.raises(InputError, match="line 2: the JSON is nested too deeply"):
            read_corpus(nested(depth))
    assert len(read_corpus(write("b.jsonl", json.dumps({"text": "[ " * 500})))) == 501


def test_the_line_that_is_too_long_is_named(write, monkeypatch):
    monkeypatch.setattr("mixgram.data.io.blocks.MAX_LINE_BYTES", 100)
    monkeypatch.setattr(files, "BLOCK_BYTES", 32)
    assert len(read_corpus(write("a", "a\nb\n" + "c" * 100 + "\nd"))) == 8
    with pytest.raises(InputError, match="line 3: a line is longer"):
        read_corpus(write("a", "a\nb\n" + "c" * 101 + "\nd"))


def test_archives_are_named_as_such(tmp_path):
    with zipfile.ZipFile(tmp_path / "a", "w") as archive:
        archive.writestr("a.txt", "some text")
    with tarfile.open(tmp_path / "b", "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.txt"), io.BytesIO())
    for name in "ab":
        with pytest.raises(InputError, match=r"archive.*Unpack it"):
            read_corpus(tmp_path / name)


def test_a_folder_s_links_are_followed_but_never_in_a_circle(write, tmp_path):
    write("elsewhere/a.txt", "one")
    folder = write("texts/b.txt", "two").parent
    (folder / "a").symlink_to(tmp_path / "elsewhere")
    assert list(read_corpus(folder).sentences()) == [["one"], ["two"]]
    (tmp_path / "elsewhere/back").symlink_to(folder)
    with pytest.raises(InputError, match="leads back"):
        read_corpus(folder)
