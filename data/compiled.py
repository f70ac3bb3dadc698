"""The one way to declare compiled code: cached on disk, and free of the interpreter lock."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from mixgram.data import progress

Function = TypeVar("Function", bound=Callable[..., Any])


class _QuickCache(FunctionCache):
    """Loads machine code without first setting up the compiler.

    Numba's own cache imports every implementation that it could compile, SciPy's linear algebra
    among them, which takes longer than training a trigram model on two million words. Cached code
    needs only the memory runtime.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            if (code := self._load_overload(signature, context)) is not None:
                return code
        _announce_compilation()
        return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(OSError):  # a full disk costs only the time to compile again
            super().save_overload(signature, code)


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
