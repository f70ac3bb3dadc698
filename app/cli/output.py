"""Results on standard output."""

from typing import Any

from mixgram.data.display import aligned, to_json


def print_figures(figures: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(to_json(figures))
    else:
        rows = [[name.replace("_", " "), _show(v)] for name, v in figures.items() if v is not None]
        print(aligned(rows, "<<"))


def _show(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "  ".join(map(_show, value))
    if isinstance(value, float):
        return f"{value:,.3f}" if abs(value) >= 1 else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
