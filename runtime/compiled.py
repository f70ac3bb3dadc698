"""The one way to declare compiled code: cached on disk, and free of the interpreter lock."""

import glob
import io
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import xxhash
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from mixgram.runtime import progress

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCE_FOLDERS = ("runtime", "data", "models", "inference", "tasks", "analysis")


class _QuickCache(FunctionCache):
    """Loads machine code without first setting up the compiler.

    Numba's own cache imports every implementation that it could compile, SciPy's linear algebra
    among them, which takes longer than training a trigram model on two million words. Cached code
    needs only the memory runtime.

    Numba also renews code only when the kernel's own file changes, although kernels take in others
    from other files. Here any change to the package's source does so.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _source_digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            if (code := self._load_overload(signature, context)) is not None:
                return code
        _announce_compilation()
        return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(OSError):  # a full disk costs only the time to compile again
            _remove_stale_code(Path(self.cache_path), str(self._cache_file._source_stamp))
            super().save_overload(signature, code)


@cache
def _source_digest() -> str:
    """Return a hash of all the source that kernels can come from, to stamp cached code with."""
    digest = xxhash.xxh3_128()
    root = Path(__file__).parents[1]
    for folder in _SOURCE_FOLDERS:
        for parent, folders, names in os.walk(root / folder):
            folders[:] = sorted(set(folders) - {"__pycache__"})
            for name in sorted(names):
                if name.endswith(".py") and not name.startswith("."):
                    with io.FileIO(f"{parent}/{name}") as file:  # pathlib would double the time
                        digest.update(file.readall())
    return digest.hexdigest()


@cache
def _remove_stale_code(folder: Path, stamp: str) -> None:
    """Delete the cached code in a folder that was compiled from source with another stamp.

    Numba names files by a kernel's line, so it never overwrites those of one that has moved.
    """
    for index in folder.glob("*.nbi"):
        if stamp.encode() not in index.read_bytes():
            for file in (*folder.glob(f"{glob.escape(index.stem)}.*.nbc"), index):
                file.unlink(missing_ok=True)


@cache
def _announce_compilation() -> None:
    progress.note("Compiling this step for this machine. The code is kept on disk for next time.")


@cache
def _announce_no_cache() -> None:
    progress.note(
        "No folder for compiled code can be written, so every run compiles it again. "
        "Set NUMBA_CACHE_DIR to one that can."
    )


def kernel(function: Function) -> Function:
    """Compile a function of arrays and numbers on its first call."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    if not numba.config.DISABLE_JIT:
        try:
            dispatcher._cache = _QuickCache(function)
        except RuntimeError:  # neither the package's folder nor the user's cache can be written
            _announce_no_cache()
    return cast(Function, dispatcher)
