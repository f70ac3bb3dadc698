"""What every study returns: tables of estimates, as text, as JSON and as a page with plots."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mixgram.analysis.reports.pages import render, save_results
from mixgram.analysis.reports.sheets import wrapped
from mixgram.data.io.files import PathLike
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.display import aligned
from mixgram.tasks.scoring import paired_difference, perplexity


class Cell(NamedTuple):
    value: float
    error: float | None = None

    def __str__(self) -> str:
        """To one decimal, or to as many as show a small error."""
        if math.isnan(self.value):
            return "-"
        if math.isinf(self.value):
            return "-infinite" if self.value < 0 else "infinite"
        if self.error is None:
            return str(self.value) if isinstance(self.value, int) else f"{self.value:.1f}"
        decimals = min(-math.floor(math.log10(self.error)), 4) if 0 < self.error < 0.05 else 1
        return f"{self.value:z.{decimals}f} ± {self.error:.{decimals}f}"


def gain(probabilities: Floats, baseline: Floats, units: Ints) -> Cell:
    """By how many percent perplexity is below the baseline's, with a standard error."""
    value, error = paired_difference(probabilities, baseline, units)
    scale = 100 / perplexity(baseline)
    return Cell(-value * scale, None if error is None else error * scale)


@dataclass(frozen=True)
class Table:
    """With an `x_axis`, the columns are steps along it, and each row is plotted as a line."""

    title: str
    measure: str
    columns: list[str]
    rows: dict[str, list[Cell]]
    x_axis: str | None = None
    logarithmic: bool = False

    def __str__(self) -> str:
        lines = [[name, *map(str, cells)] for name, cells in self.rows.items()]
        table = aligned([[self.x_axis or "", *self.columns], *lines], "<" + ">" * len(self.columns))
        return f"{self.title}: {self.measure}\n{table}"

    def figures(self) -> dict[str, Any]:
        rows = {name: [cell._asdict() for cell in cells] for name, cells in self.rows.items()}
        return vars(self) | {"rows": rows}


class Experiment(NamedTuple):
    question: str
    published: str  # what the paper found, if one asked
    tables: list[Table]
    finding: str = ""  # what this run found
    figures: Mapping[str, Any] = {}  # and the same for JSON


@dataclass(frozen=True)
class Study:
    title: str
    method: str
    experiments: list[Experiment]

    def __str__(self) -> str:
        parts = [wrapped(self.method)]
        for question, published, tables, finding, _ in self.experiments:
            lines = (
                f"## {question}",
                published and wrapped(f"The paper: {published}"),
                wrapped(finding),
            )
            parts += ["\n".join(filter(None, lines)), *map(str, tables)]
        return "\n\n".join(parts)

    def figures(self) -> dict[str, Any]:
        experiments = [
            experiment._asdict() | {"tables": [table.figures() for table in experiment.tables]}
            for experiment in self.experiments
        ]
        return vars(self) | {"experiments": experiments}

    def save(self, folder: PathLike) -> Path:
        """Write `report.html`, `results.json` and `tables.csv`, and return the page's path."""
        from mixgram.analysis.reports.plotting import PALETTE, PANEL, inline_image

        def plot(table: Table, experiment: Experiment) -> Any:
            # A row keeps its look in all of an experiment's plots, if there are colours enough.
            rows = list(dict.fromkeys(name for each in experiment.tables for name in each.rows))
            rows = rows if len(rows) <= len(PALETTE) else list(table.rows)
            description = f"A plot of the table {table.title}."
            return inline_image(partial(_draw, table, rows), (1.25 * PANEL, 3.8), description)

        page = render("study.html", study=self, plot=plot)
        cells = [
            {"question": each.question, "table": table.title, "measure": table.measure}
            | {"row": name, "column": column, **cell._asdict()}
            for each in self.experiments
            for table in each.tables
            for name, row in table.rows.items()
            for column, cell in zip(table.columns, row, strict=True)
        ]
        return save_results(folder, page, self.figures(), {"tables": cells})


def _draw(table: Table, rows: list[str], figure: Any) -> None:
    """Lines along an axis, or else the rows' estimates side by side in each column."""
    from mixgram.analysis.reports.plotting import label, plain_log_ticks, series_style

    axes = figure.subplots()
    steps = range(len(table.columns))
    for number, (name, cells) in enumerate(table.rows.items()):
        style, shift = series_style(rows.index(name)), 0.0
        if table.x_axis is None:
            style["linestyle"] = ""
            shift = 0.6 * ((number + 0.5) / len(table.rows) - 0.5)
        values = [cell.value for cell in cells]
        errors = [cell.error or 0 for cell in cells]
        values = [value if math.isfinite(value) else math.nan for value in values]
        if not all(map(math.isnan, values)):
            places = [step + shift for step in steps]
            axes.errorbar(places, values, errors, label=label(name, 56), **style)
    names = [label(column, 20) for column in table.columns]
    crowded = sum(map(len, names)) > 45
    axes.set_xticks(steps, names, rotation=30 * crowded, ha="right" if crowded else "center")
    axes.set(xlabel=table.x_axis, ylabel=table.measure)
    axes.grid(axis="y")
    if all(isinstance(cell.value, int) for cells in table.rows.values() for cell in cells):
        axes.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    if table.logarithmic:
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis)
    if axes.containers:
        is_wordy = max(map(len, table.rows)) > 28
        figure.legend(loc="outside upper center", ncols=1 if is_wordy else 2, fontsize=9)
