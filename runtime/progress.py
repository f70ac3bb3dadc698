"""Progress on standard error: a bar on a terminal, a line for each slow step in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SLOW_SECONDS = 2.0
_logging = False
_display: Any = None


def log_to_stderr() -> None:
    """Report even when standard error is not a terminal, as a command should."""
    global _logging
    _logging = True


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def note(message: str) -> None:
    """Print a line to standard error, if it is a terminal or a command is running."""
    if _logging or _on_terminal():
        print(message, file=sys.stderr, flush=True)


@contextmanager
def task(description: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Show a step of the work. Call the yielded function after each of its `total` parts."""
    if threading.current_thread() is not threading.main_thread():
        yield lambda: None
    elif _on_terminal():
        with _bars() as bars:
            bar = bars.add_task(description, total=total)
            try:
                yield lambda: bars.advance(bar)
            finally:
                bars.remove_task(bar)
    else:
        began = time.perf_counter()
        yield lambda: None
        if (seconds := time.perf_counter() - began) > _SLOW_SECONDS:
            note(f"{description}: {seconds:.0f} s")


@contextmanager
def _bars() -> Iterator[Any]:
    """Yield the display of progress bars that nested tasks share, opening it if none is open."""
    global _display
    if _display is not None:
        yield _display
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    bars = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    try:
        with bars as _display:
            yield bars
    finally:
        _display = None
