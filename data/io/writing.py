"""Writing files: whole or not at all."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mixgram.data.errors import InputError
from mixgram.data.io.compression import compressing
from mixgram.data.io.files import PathLike
from mixgram.data.io.staging import staged


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path that becomes `path` only once it is written whole."""
    check_writable(path)
    try:
        with staged(Path(path).resolve()) as temporary:
            yield temporary
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). Free some space or choose "
            "another place; an earlier file of this name is unchanged."
        ) from None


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
