"""Telling users' programs apart. Their names cannot, since one factory or `partial` makes many."""

from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType
from typing import Any

import numpy as np


def fingerprint(value: Any, within: tuple[int, ...] = ()) -> Hashable:
    """Return what is equal for callables with the same code and the same values to work on.

    Numbers, arrays, containers and functions count by their contents at this moment, and all else
    by identity. `within` has the ids of what is being described already.
    """
    if id(value) in within:
        return within.index(id(value))

    def of(*parts: Any) -> Hashable:
        return tuple(fingerprint(part, (*within, id(value))) for part in parts)

    if value is None or isinstance(value, int | float | str):
        return repr(value)
    if isinstance(value, partial):
        return of(value.func, value.args, value.keywords)
    if isinstance(value, MethodType):
        return of(value.__func__, value.__self__)
    if isinstance(value, FunctionType):
        if str(value.__module__).partition(".")[0] in ("mixgram", "pyro") and not value.__closure__:
            return value.__module__, value.__qualname__
        closed = list(map(_contents, value.__closure__ or ()))
        used = [value.__globals__.get(name) for name in _names_in(value.__code__)]
        return hash(value.__code__), of(value.__defaults__, value.__kwdefaults__, closed, used)
    if isinstance(value, Mapping):
        return of(*value.keys(), *value.values())
    if isinstance(value, list | tuple):
        return of(*value)
    if isinstance(value, np.ndarray | np.generic) or type(value).__name__ == "Tensor":
        return hash(repr(value.tolist()))
    return id(value)


def _contents(cell: CellType) -> Any:
    """Return a closure's variable, or None if it has not been given a value yet."""
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the names that some code, or code inside it, may look up among its globals."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)
