"""Matrices of the probabilities that several models gave to the tokens of a text."""

import re
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from mixgram.data.io.files import PathLike, TextFile, display_name
from mixgram.data.io.tables import filled_cells
from mixgram.runtime.arrays import Flags, Floats
from mixgram.runtime.errors import InputError, quoted, warn

_FRACTION = re.compile(r"[-+]?(\d*[.,]\d+(e[-+]?\d+)?|\de-\d+|0)", re.IGNORECASE)
_SHAPE = "a row for each token and a column for each of two or more models"


def read_matrix(path: PathLike, encoding: str | None = None) -> tuple[Floats, list[str] | None]:
    """Read probabilities of shape (tokens, models) from a `.npy` file or a table.

    Returns the matrix, and the names of its columns if the table has a header.
    """
    name = display_name(path)
    if Path(path).suffix.lower() == ".npy":
        try:
            stored = np.lib.format.open_memmap(path, "r")
        except (OSError, ValueError, EOFError, OverflowError, TokenError) as error:
            raise InputError(
                f"{name}: not a readable array of numbers ({error}). Write it with numpy.save."
            ) from None
        return check_probabilities(stored, name), None
    rows: list[list[float]] = []
    lines, header = [], None
    for number, line in enumerate(TextFile.open(path, encoding).lines(), 1):
        if not line.strip(' \t\n,;|"\xa0'):
            continue
        cells = _cells(line)
        if not (rows or header) and cells == list(map(str, range(len(cells)))):
            warn(f"{name}, line {number}: 0, 1, ... is taken for a header, as pandas writes it.")
            header = cells
            continue
        try:
            row = list(map(_number, cells))
        except ValueError:
            if rows or any(map(_FRACTION.fullmatch, cells)):
                raise InputError(
                    f"{name}, line {number}: {quoted(line.strip())} is not a row of numbers. "
                    "Write a probability such as 0.25 in every column."
                ) from None
            header = cells
            continue
        if len(row) != len(rows[0] if rows else header or row):
            raise InputError(f"{name}, line {number}: a row of another length. Give {_SHAPE}.")
        rows.append(row)
        lines.append(number)
    return check_probabilities(rows, name, lines), header


def check_probabilities(
    values: Any, name: str = "the matrix", lines: list[int] | None = None
) -> Floats:
    """Return `values` as a matrix of probabilities of shape (tokens, models), or raise an error.

    The message calls the matrix `name`, and a row by its entry in `lines` if those are given.
    """
    try:
        if np.iscomplexobj(values):
            raise TypeError
        matrix = np.array(values, float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name}: not a table of numbers. Give {_SHAPE}.") from None
    if matrix.ndim != 2 or len(matrix) < 1 or matrix.shape[1] < 2:
        raise InputError(f"{name}: its shape is {matrix.shape}. Give {_SHAPE}.")
    if matrix.shape[1] > max(len(matrix), 20):
        raise InputError(
            f"{name}: its shape is {matrix.shape}, which looks transposed. Give {_SHAPE}."
        )

    def refuse(flagged: Flags | np.bool, problem: str) -> None:
        if flagged.any():
            row = int(flagged.argmax())
            place = f"line {lines[row]}" if lines else f"row {row + 1}"
            raise InputError(f"{name}, {place}: {problem}")

    refuse(np.isnan(matrix).any(axis=1), "a value is NaN. Give every model's probability.")
    refuse((matrix < 0).any(axis=1), "a value is negative. If these are logs, exponentiate them.")
    refuse((matrix > 1 + 1e-6).any(axis=1), "a value is above 1. Give plain probabilities.")
    refuse(~matrix.any(axis=1), "every model gives this token zero. Add a smoothed model.")
    return matrix


def _cells(line: str) -> list[str]:
    """Split a line at its tabs, semicolons, bars or commas, or failing those at white space."""
    if delimiter := next((mark for mark in "\t;|," if mark in line), None):
        return filled_cells(line, delimiter)
    return [cell.strip('"') for cell in line.split()]


def _number(cell: str) -> float:
    """Parse a cell as a number. A comma is a decimal one, since no probability has thousands."""
    if "_" in cell:  # Python reads 0_3 as 3
        raise ValueError(cell)
    return float(cell.replace(",", "."))
