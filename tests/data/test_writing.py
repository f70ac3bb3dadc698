import bz2
import errno
import gzip
import io
import lzma
import subprocess
import sys

import pytest

from mixgram.data.io.kinds import FileKind
from mixgram.data.io.writing import check_writable, make_folder, writing_text
from mixgram.runtime.display import checked_output
from mixgram.runtime.errors import InputError

TEXT = FileKind("text", lambda path: True)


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
        with writing_text(path, TEXT) as out:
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


KILLED_WRITER = """
import sys
from mixgram.data.io.kinds import FileKind
from mixgram.data.io.writing import writing_text
with writing_text(sys.argv[1], FileKind("text", bool)) as out:
    print("half", file=out, flush=True)
    print("ready", flush=True)
    sys.stdin.read()
"""


def test_a_killed_writer_spoils_nothing_and_the_next_one_clears_up(write):
    path = write("a.txt", "old")
    command = [sys.executable, "-c", KILLED_WRITER, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with writing_text(path.with_name("b.txt")):
            pass
        assert len(list(path.parent.glob(".*/a.txt"))) == 1  # a live writer's draft is left alone
        writer.kill()
    assert path.read_text() == "old"
    with writing_text(path.with_name("b.txt")):
        pass
    assert sorted(file.name for file in path.parent.iterdir()) == ["a.txt", "b.txt"]


def test_a_disk_that_fills_only_when_synced_leaves_the_old_file(write, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = write("a.txt", "old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space left"), writing_text(path, TEXT) as out:
        out.write("new")
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_a_replaced_file_keeps_its_permissions_and_its_links(write):
    path = write("a.txt", "old")
    path.chmod(0o600)
    (link := path.with_name("link")).symlink_to(path)
    with writing_text(link, TEXT) as out:
        out.write("new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)


def test_results_that_cannot_be_delivered_are_an_error(monkeypatch):
    class Full(io.StringIO):
        def flush(self):
            raise OSError(errno.ENOSPC, "No space left on device")

    for stream, cause in [(None, " is closed"), (Full(), ": No space left")]:
        monkeypatch.setattr("sys.stdout", stream)
        with pytest.raises(InputError, match=f"standard output{cause}"), checked_output():
            print("results")
