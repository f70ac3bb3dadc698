"""Writing files: whole or not at all, and never over a file of another kind."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mixgram.data.io.compression import compressing
from mixgram.data.io.files import PathLike
from mixgram.data.io.kinds import ARPA, MODEL, FileKind, kind_by_name
from mixgram.runtime.errors import InputError
from mixgram.runtime.staging import staged


@contextmanager
def replacing(path: PathLike, kind: FileKind | None = None) -> Iterator[Path]:
    """Give a temporary path to write to, which replaces `path` when the block ends without an
    error.

    An existing file is replaced only if `check_writable` allows it for this `kind`.
    """
    check_writable(path, kind)
    try:
        with staged(Path(path).resolve()) as temporary:
            yield temporary
            check_writable(path, kind)  # a long write leaves time for another file to arrive
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). Free some space or choose "
            "another place; an earlier file of this name is unchanged."
        ) from None


@contextmanager
def writing_text(path: PathLike, kind: FileKind | None = None) -> Iterator[Any]:
    """Open a UTF-8 file that is written whole or not at all, and compressed if its suffix says so.

    `-` is standard output. An existing file is replaced only if it is of this `kind`.
    """
    if os.fspath(path) == "-":
        yield sys.stdout
        return
    with (
        replacing(path, kind) as temporary,
        temporary.open("wb") as file,
        io.TextIOWrapper(compressing(file, Path(path).suffix.lower()), "utf-8", newline="") as out,
    ):
        yield out


def check_writable(path: PathLike, kind: FileKind | None = None) -> None:
    """Raise an `InputError` unless a file of this kind may be written at `path`.

    A file that is there already, or behind a link there, must be empty or of the same kind: by
    default the one that goes with the suffix. Every write checks this; call it also before work
    that would be lost.
    """
    check_place(path)
    target, kind = Path(path), kind or kind_by_name(Path(path))
    try:
        if not target.exists() or not target.stat().st_size or kind.recognises(target):
            return
        actual = next((other for other in (MODEL, ARPA) if other.recognises(target)), None)
    except OSError as error:
        raise InputError(
            f"{path} exists and cannot be read ({error.strerror}), so it is not replaced. "
            "Choose another path."
        ) from None
    if actual:
        raise InputError(
            f"{path} is {actual.noun}, and would be replaced by {kind.noun}. "
            "Check the order of the arguments, or choose another path."
        )
    raise InputError(
        f"{path} exists and is not {kind.noun}, so it is not replaced. "
        "Choose another path, or remove the file."
    )


def check_place(path: PathLike) -> None:
    """Refuse a path at which no file can be written."""
    target = Path(path)
    try:
        is_special = target.exists() and not target.is_file()
        folder = target.resolve().parent
    except RuntimeError:
        raise InputError(f"{path}: this link leads back to itself. Choose another path.") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Choose another path."
        ) from None
    if is_special:
        raise InputError(f"{path}: this is a folder or a device. Name a file to write.")
    if not folder.is_dir():
        raise InputError(f"{path}: its folder does not exist. Create it or choose another path.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path}: its folder is not writable. Choose another path.")


def make_folder(path: PathLike) -> Path:
    """Create a folder and its parents if they are missing, and return its path."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be made a folder ({error.strerror}). Choose another path."
        ) from None
    return Path(path)
