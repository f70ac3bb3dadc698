"""What the benchmarks share: timing, the peak memory of a subprocess, and Markdown tables."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

# A child's peak starts at its parent's size, so a small process stands between it and us.
_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
status = subprocess.call(sys.argv[2:])
seconds, used = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
with open(int(sys.argv[1]), "w") as report:
    print(seconds, used.ru_utime + used.ru_stime, used.ru_maxrss, file=report)
sys.exit(status)
"""


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_bytes: int
    output: str


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that one call takes, and its result."""
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def cpu_timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """The CPU seconds that one call takes on all of this process's threads, and its result."""
    began = time.process_time()
    result = function()
    return time.process_time() - began, result


def best_times(functions: Mapping[str, Callable[[], Any]], repeats: int = 5) -> dict[str, float]:
    """Each one's shortest time. They take turns, so that a busy spell slows them all alike."""
    rounds = [{name: timed(f)[0] for name, f in functions.items()} for _ in range(repeats)]
    return {name: min(times[name] for times in rounds) for name in functions}


def run_measured(command: Sequence[Any], **options: Any) -> Usage:
    """Run a command to its end, with any further `options` of `subprocess.run`."""
    reading, writing = os.pipe()
    launcher = [sys.executable, "-S", "-c", _MEASURE, str(writing), *map(str, command)]
    with os.fdopen(reading) as report:
        try:
            done = subprocess.run(
                launcher, check=True, stdout=subprocess.PIPE, pass_fds=[writing], **options
            )
        finally:
            os.close(writing)
        seconds, cpu_seconds, peak = map(float, report.read().split())
    unit = 1 if sys.platform == "darwin" else 1024
    return Usage(seconds, cpu_seconds, int(peak) * unit, done.stdout.decode(errors="replace"))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table whose columns also line up as plain text."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("|", " | ".join(map(str.ljust, line, widths)), "|")
    print(flush=True)
