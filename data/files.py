"""Bytes in and out. Every reader gets its text here: decompressed, as UTF-8, with LF line ends."""

import codecs
import io
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from mixgram.data import decoding
from mixgram.data.compression import COMPRESSORS, compressing, compressor_of, decompressed
from mixgram.data.errors import InputError, excerpt

PathLike: TypeAlias = str | os.PathLike[str]

BLOCK_BYTES = 4 << 20
MAX_LINE_BYTES = 256 << 20
MAX_NESTING = 100  # of JSON and XML
_JSON_START = re.compile(rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')
_XML_START = re.compile(
    rb"\s*<(\?xml|!--|!DOCTYPE|(?!s>|unk>)[A-Za-z][\w:.-]*(\s*/?>|\s+[\w:.-]+\s*=))"
)


class Block(NamedTuple):
    """Whole lines of a file, the first of which has the number `line`."""

    text: bytes
    name: str
    line: int

    def place(self, offset: int) -> str:
        """The file and line of a byte, for a message."""
        line = self.line + self.text.count(b"\n", 0, offset)
        return f"{self.name}, line {line}"

    def decode(self) -> str:
        try:
            return self.text.decode()
        except UnicodeDecodeError as error:
            raise InputError(
                f"{self.place(error.start)}: the text is not UTF-8. "
                "Name its encoding with --encoding, or save it as UTF-8."
            ) from None


class TextFile(NamedTuple):
    """An open file whose start can be looked at. Like standard input, it can be read only once."""

    name: str
    suffix: str
    first: Block
    rest: Iterator[Block]

    @classmethod
    def open(cls, path: PathLike, encoding: str | None = None, live: bool = False) -> Self:
        name, blocks = display_name(path), read_blocks(path, encoding, live)
        return cls(name, Path(format_stem(path)).suffix, next(blocks, Block(b"", name, 1)), blocks)

    @property
    def is_json(self) -> bool:
        return bool(_JSON_START.match(self.first.text))

    @property
    def is_xml(self) -> bool:
        return bool(_XML_START.match(self.first.text))

    def lines(self) -> Iterator[str]:
        return read_lines(chain([self.first], self.rest))

    def text(self) -> str:
        return "".join(block.decode() for block in chain([self.first], self.rest))


def open_all(path: PathLike, encoding: str | None = None, live: bool = False) -> Iterator[TextFile]:
    """A file, or each file of a folder in turn."""
    return (TextFile.open(file, encoding, live) for file in list_files(path))


def display_name(path: PathLike) -> str:
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


def format_stem(path: PathLike) -> str:
    """The name without a compressor's suffix: `news.jsonl` for `data/news.JSONL.gz`."""
    name = Path(os.fspath(path).lower())
    return name.stem if name.suffix in COMPRESSORS else name.name


def list_files(path: PathLike, deep: bool = True) -> list[PathLike]:
    """A file, or the files below a folder in name order, without hidden ones."""
    # `Path.is_dir` would take "" for the current folder, and raise on an overlong name.
    if os.fspath(path) == "-" or not os.path.isdir(path):  # noqa: PTH112
        return [path]
    try:  # a folder that cannot be read must not pass for an empty one
        entries = sorted(entry for entry in Path(path).iterdir() if entry.name[0] != ".")
        folders = {entry for entry in entries if entry.is_dir()}
        if (
            any(Path(path).resolve().is_relative_to(folder.resolve()) for folder in folders)
            and deep
        ):
            raise InputError(f"{path}: a link in it leads back to a folder above. Remove the link.")
    except OSError as error:
        raise _unreadable(os.fspath(path), error) from None
    if not deep:
        return [entry for entry in entries if entry not in folders]
    return [file for entry in entries if not _is_special(entry) for file in list_files(entry)]


def _is_special(path: Path) -> bool:
    """Such as a pipe, a socket or a device."""
    return path.exists() and not (path.is_file() or path.is_dir())


def _unreadable(name: str, error: OSError) -> InputError:
    return InputError(f"{name}: {str(error.strerror).lower()}. Check the path.")


def read_blocks(path: PathLike, encoding: str | None = None, live: bool = False) -> Iterator[Block]:
    """The lines of a text file, or of standard input for `-`, a few megabytes at a time.

    With `live`, the lines of a pipe come as they arrive.
    """
    name, line = display_name(path), 1
    pieces, is_settled = decoding.settled(_read_bytes(path, live), encoding, name)
    detector = decoding.Detector(name)
    for text in _whole_lines(pieces, name):
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if (offset := text.find(b"\0")) >= 0:
            raise InputError(
                f"{Block(text, name, line).place(offset)}: a NUL byte, so this is a binary file "
                "and not text. Give a text file; if this one is UTF-16, add --encoding utf-16-le."
            )
        if not is_settled:
            text = detector.as_utf8(text, line)
        if codecs.BOM_UTF8[:1] in text:  # files joined end to end keep a mark each
            text = text.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
        yield Block(text, name, line)
        line += int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def read_lines(blocks: Iterable[Block]) -> Iterator[str]:
    """Lines with their ends. Unlike `str.splitlines`, only LF ends one."""
    return chain.from_iterable(io.StringIO(block.decode(), newline="\n") for block in blocks)


def _read_bytes(path: PathLike, live: bool) -> Iterator[bytes]:
    name = display_name(path)
    try:
        with _open(path) as stream:
            if live and not stream.seekable() and not compressor_of(stream.peek()):
                yield from iter(lambda: stream.read1(BLOCK_BYTES), b"")
            else:
                yield from decompressed(stream, name, BLOCK_BYTES)
    except OSError as error:
        raise _unreadable(name, error) from None


def _open(path: PathLike) -> Any:
    if os.fspath(path) != "-":
        try:
            return Path(path).open("rb")
        except ValueError:
            raise InputError(f"{excerpt(str(path))} cannot name a file. Check the path.") from None
    if hasattr(sys.stdin, "buffer"):
        return nullcontext(sys.stdin.buffer)
    return io.BytesIO(sys.stdin.read().encode() if sys.stdin else b"")  # as in a notebook


def _whole_lines(pieces: Iterable[bytes], name: str) -> Iterator[bytes]:
    held: list[bytes] = []
    for piece in pieces:
        # A CR that comes last may be half of a CRLF.
        end = 1 + (piece.rfind(b"\n") if b"\n" in piece else piece.rfind(b"\r", 0, -1))
        if end:
            yield b"".join([*held, memoryview(piece)[:end]])
            held = []
        held.append(piece[end:])
        if sum(map(len, held)) > MAX_LINE_BYTES:
            raise InputError(
                f"{name}: a line is longer than {MAX_LINE_BYTES >> 20} MB. "
                "Put each sentence or record on a line of its own."
            )
    if any(held):
        yield b"".join([*held, b"\n"])


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path that becomes `path` only once it is written whole."""
    check_writable(path)
    target = Path(path).resolve()
    temporary = target.with_name(f".{os.getpid()}.{target.name[-50:]}")  # names have a limit
    try:
        temporary.touch()
        mode = temporary.stat().st_mode  # some writers make a private file in place of this one
        yield temporary
        temporary.chmod(mode)
        temporary.replace(target)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). Free some space or choose "
            "another place; an earlier file of this name is unchanged."
        ) from None
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def writing_text(path: PathLike) -> Iterator[Any]:
    """Write UTF-8 all or nothing, compressed if the suffix asks for it; `-` is standard output."""
    if os.fspath(path) == "-":
        yield sys.stdout
        return
    with (
        replacing(path) as temporary,
        temporary.open("wb") as file,
        io.TextIOWrapper(compressing(file, Path(path).suffix.lower()), "utf-8", newline="") as out,
    ):
        yield out


def check_writable(path: PathLike) -> None:
    """Refuse an output path before the work that would be lost."""
    target = Path(path)
    try:
        is_special = target.exists() and not target.is_file()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Choose another path."
        ) from None
    if is_special:
        raise InputError(f"{path}: this is a folder or a device. Name a file to write.")
    if not target.resolve().parent.is_dir():
        raise InputError(f"{path}: its folder does not exist. Create it or choose another path.")
    if not os.access(target.resolve().parent, os.W_OK):
        raise InputError(f"{path}: its folder is not writable. Choose another path.")


def make_folder(path: PathLike) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be made a folder ({error.strerror}). Choose another path."
        ) from None
    return Path(path)
