"""Bytes in and out. Every reader gets its text here: decompressed, as UTF-8, with LF line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mixgram.data.errors import InputError, excerpt

PathLike: TypeAlias = str | os.PathLike[str]

BLOCK_BYTES = 4 << 20
MAX_LINE_BYTES = 256 << 20
_COMPRESSORS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
_SIGNATURES = {".gz": rb"\x1f\x8b", ".bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)", ".xz": rb"\xfd7zXZ\x00"}
_BYTE_ORDER_MARKS = {  # UTF-32's marks begin like UTF-16's, so they come first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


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
            from charset_normalizer import from_bytes

            guess = from_bytes(self.text[max(0, error.start - 20_000) :][:100_000]).best()
            hint = f" (it may be {guess.encoding})" if guess else ""
            raise InputError(
                f"{self.place(error.start)}: the text is not UTF-8{hint}. "
                "Name its encoding with --encoding, or save it as UTF-8."
            ) from None


def display_name(path: PathLike) -> str:
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


def format_suffix(path: PathLike) -> str:
    """The suffix that names the format: `.jsonl` for `news.JSONL.gz`."""
    name = Path(os.fspath(path).lower())
    return (Path(name.stem) if name.suffix in _COMPRESSORS else name).suffix


def list_files(path: PathLike) -> list[PathLike]:
    """A file, or the files below a folder in name order, without hidden ones."""
    # `Path.is_dir` would take "" for the current folder, and raise on an overlong name.
    if os.fspath(path) == "-" or not os.path.isdir(path):  # noqa: PTH112
        return [path]
    folder = Path(path)
    return [
        file
        for file in sorted(folder.rglob("*"))
        if file.is_file() and not any(part[0] == "." for part in file.relative_to(folder).parts)
    ]


def read_blocks(path: PathLike, encoding: str | None = None) -> Iterator[Block]:
    """The lines of a text file, or of standard input for `-`, a few megabytes at a time."""
    name, line = display_name(path), 1
    for text in _whole_lines(_as_utf8(_read_bytes(path), encoding, name), name):
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if codecs.BOM_UTF8[:1] in text:  # files joined end to end keep a mark each
            text = text.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
        block = Block(text, name, line)
        if (offset := text.find(b"\0")) >= 0:
            raise InputError(
                f"{block.place(offset)}: a NUL byte, so this is a binary file and not text. Give "
                "a text file; if this one is UTF-16 without a mark, add --encoding utf-16-le."
            )
        yield block
        line += int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def read_lines(blocks: Iterable[Block]) -> Iterator[str]:
    """Lines with their ends. Unlike `str.splitlines`, only LF ends one."""
    return chain.from_iterable(io.StringIO(block.decode(), newline="\n") for block in blocks)


def _read_bytes(path: PathLike) -> Iterator[bytes]:
    name = display_name(path)
    try:
        with ExitStack() as stack:
            stream = _standard_input() if os.fspath(path) == "-" else _open(path, stack)
            head = stream.peek(16) if hasattr(stream, "peek") else b""
            for suffix, signature in _SIGNATURES.items():
                if re.match(signature, head):
                    stream = stack.enter_context(_COMPRESSORS[suffix].open(stream))
            while data := stream.read(BLOCK_BYTES):
                yield data
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{name}: {error.strerror.lower()}. Check the path.") from None
        raise InputError(
            f"{name}: the compressed data is damaged or cut short ({error}). Copy it again."
        ) from None


def _standard_input() -> Any:
    """A notebook or a windowed program may have only text there, or nothing."""
    if hasattr(sys.stdin, "buffer"):
        return sys.stdin.buffer
    return io.BytesIO(sys.stdin.read().encode() if sys.stdin else b"")


def _open(path: PathLike, stack: ExitStack) -> Any:
    try:
        return stack.enter_context(Path(path).open("rb"))
    except ValueError:
        raise InputError(f"{excerpt(str(path))} cannot name a file. Check the path.") from None


def _as_utf8(pieces: Iterator[bytes], encoding: str | None, name: str) -> Iterator[bytes]:
    """Transcode. UTF-8 passes unchecked: its readers check each distinct word once instead."""
    first = next(pieces, b"")
    marked = next((mark for mark in _BYTE_ORDER_MARKS if first.startswith(mark)), None)
    encoding = _BYTE_ORDER_MARKS[marked] if marked else encoding or "utf-8"
    try:
        "".encode(encoding)
    except LookupError:
        raise InputError(f"encoding {encoding!r} is not known. Try cp1252 or shift_jis.") from None
    if codecs.lookup(encoding).name == "utf-8":
        yield from chain([first.removeprefix(codecs.BOM_UTF8)], pieces)
        return
    line = 1
    try:
        for text in codecs.iterdecode(chain([first], pieces), encoding):
            yield text.encode()
            line += text.count("\n")
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(encoding, "ignore").count("\n")
        raise InputError(
            f"{name}, line {line}: the text is not {encoding}. Name its encoding with --encoding."
        ) from None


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
        io.TextIOWrapper(_compressing(file, Path(path).suffix.lower()), "utf-8", newline="") as out,
    ):
        yield out


def _compressing(file: Any, suffix: str) -> Any:
    if suffix == ".gz":  # with no name or time inside, so that equal texts make equal files
        return gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0)
    return _COMPRESSORS[suffix].open(file, "wb") if suffix in _COMPRESSORS else file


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
