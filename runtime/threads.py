"""Threads for the kernels. Results come back in order, so their number never changes one."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import chain, islice
from typing import Any, TypeVar

from mixgram.runtime.errors import check_count

Item = TypeVar("Item")
Result = TypeVar("Result")

_this_thread = threading.local()
_requested: int | None = None
_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit: Any = None


def set_threads(count: int | None) -> None:
    """Use `count` threads from now on; None means one for each available core."""
    global _requested
    if count is not None:
        check_count("threads", count, 1, 1024)
    _requested = count


@contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """`set_threads` for a while."""
    before = _requested
    set_threads(count)
    try:
        yield
    finally:
        set_threads(before)


@contextmanager
def alone() -> Iterator[None]:
    """For a while, this thread does all of its work itself."""
    before, _this_thread.is_alone = _is_alone(), True
    try:
        yield
    finally:
        _this_thread.is_alone = before


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """NumPy's own threads spin between our many small products, and take the cores from ours."""
    global _blas_users, _blas_limit
    with _blas_lock:
        if not _blas_users and os.environ.get("OPENBLAS_NUM_THREADS") != "1":
            _blas_limit = _blas().limit(limits=1)
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users and _blas_limit is not None:
                _blas_limit.restore_original_limits()
                _blas_limit = None


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _is_alone() -> bool:
    return getattr(_this_thread, "is_alone", False)


def thread_count() -> int:
    if _requested is not None:
        return _requested
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a fork does not inherit its parent's threads."""
    # A worker that waited for other workers could leave none to do the work.
    return ThreadPoolExecutor(count, "mixgram-worker", setattr, (_this_thread, "is_alone", True))


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, on the threads, never more than a few items ahead of the consumer."""
    count, rest = thread_count(), iter(items)
    first = list(islice(rest, 2))
    if count == 1 or len(first) < 2 or _is_alone():
        yield from map(function, chain(first, rest))
        return
    pending: deque[Future[Result]] = deque()
    try:
        with single_threaded_blas():
            for item in chain(first, rest):
                pending.append(_pool(count, os.getpid()).submit(function, item))
                if len(pending) > count + 1:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def parallel_each(function: Callable[[Item], object], items: Iterable[Item]) -> None:
    """Call `function` on every item, for what it writes into arrays."""
    deque(parallel_map(function, items), maxlen=0)
