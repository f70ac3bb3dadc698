"""Printing a command's figures, and checking that its output file may be written."""

from typing import Any

from mixgram.runtime.display import aligned, to_json
from mixgram.runtime.errors import InputError


def print_figures(figures: dict[str, Any], as_json: bool) -> None:
    """Print named figures as JSON, or as a table that leaves out those that are None."""
    if as_json:
        print(to_json(figures))
    else:
        rows = [[name.replace("_", " "), _show(v)] for name, v in figures.items() if v is not None]
        print(aligned(rows, "<<"))


def _show(value: Any) -> str:
    """Format a figure, or a list of them, for a table."""
    if isinstance(value, list | tuple):
        return "  ".join(map(_show, value))
    if isinstance(value, float):
        return f"{value:,.3f}" if abs(value) >= 1 else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def check_model_output(output: str, *inputs: str | None) -> None:
    """Check where a model is to go before the work, so that a slip costs no time."""
    from mixgram.data.io.files import format_stem
    from mixgram.data.io.kinds import MODEL
    from mixgram.data.io.writing import check_writable

    if format_stem(output).endswith(".arpa"):
        raise InputError(
            f"{output} would be a model file and not ARPA. Write NAME.mixgram, and then run: "
            f"mixgram export NAME.mixgram {output}"
        )
    refuse_overwriting(output, *inputs)
    check_writable(output, MODEL)


def refuse_overwriting(output: str, *inputs: str | None) -> None:
    """Raise InputError if `output` is one of the inputs, or is no place for a file."""
    from pathlib import Path

    from mixgram.data.io.writing import check_place

    if output == "-":
        raise InputError("A model file cannot go to standard output. Give a path.")
    check_place(output)
    if any(path and Path(path).resolve() == Path(output).resolve() for path in inputs):
        raise InputError(f"{output} is also an input, and would be lost. Choose another output.")
