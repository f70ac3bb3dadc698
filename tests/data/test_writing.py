import bz2
import gzip
import lzma

import pytest

from mixgram.data.errors import InputError
from mixgram.data.files import check_writable, make_folder, writing_text


@pytest.mark.parametrize(
    ("name", "unpack"),
    [
        ("a.txt", bytes),
        ("a.gz", gzip.decompress),
        ("A.GZ", gzip.decompress),
        ("a.bz2", bz2.decompress),
        ("a.xz", lzma.decompress),
        pytest.param("n" * 255, bytes, id="longest name"),
    ],
)
def test_text_is_written_as_utf8_and_compressed_by_suffix(tmp_path, name, unpack):
    with writing_text(tmp_path / name) as out:
        out.write("café\n")
    assert unpack((tmp_path / name).read_bytes()) == "café\n".encode()


def test_a_gzip_file_records_neither_the_time_nor_the_temporary_name(tmp_path):
    with writing_text(tmp_path / "a.gz") as out:
        out.write("text")
    assert (tmp_path / "a.gz").read_bytes()[3:8] == bytes(5)


def test_a_dash_is_standard_output(capsys):
    with writing_text("-") as out:
        out.write("text")
    assert capsys.readouterr().out == "text"


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(write):
    def interrupted():
        with writing_text(path) as out:
            out.write("new")
            raise KeyboardInterrupt

    path = write("a.txt", "old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (".", "this is a folder"),
        ("none/a.txt", "its folder does not exist"),
        pytest.param("n" * 300, "cannot be written", id="overlong name"),
    ],
)
def test_a_bad_output_path_is_refused_in_advance(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_writable(tmp_path / name)


def test_a_file_in_the_way_of_a_folder_is_reported(write):
    with pytest.raises(InputError, match="taken: cannot be made a folder"):
        make_folder(write("taken", ""))
