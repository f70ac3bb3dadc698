"""The one way to declare compiled code: cached on disk, and free of the interpreter lock."""

from collections.abc import Callable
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


@cache
def _announce_compilation() -> None:
    progress.note("Compiling for this machine. This happens once: the code is kept on disk.")


def kernel(function: Function) -> Function:
    """Compile a function of arrays and numbers on its first call."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = _QuickCache(function)
    return cast(Function, dispatcher)
