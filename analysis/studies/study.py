"""What every study returns: tables of estimates, as text, as JSON and as a page with plots."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mixgram.analysis.reports.pages import render, save_results
from mixgram.analysis.reports.sheets import wrapped
from mixgram.data.io.files import PathLike
from mixgram.runtime import notebooks
from mixgram.runtime.arrays import Floats, Ints, offsets_of
from mixgram.runtime.display import aligned
from mixgram.runtime.notebooks import Tabular
from mixgram.tasks.scoring import paired_difference, perplexity

if TYPE_CHECKING:
    from mixgram.data.io.plotting import Image


class Cell(NamedTuple):
    """One estimate in a study's table, with its standard error if it has one."""

    value: float
    error: float | None = None

    def __str__(self) -> str:
        """Write the estimate to one decimal, or to as many as it takes to show a small error."""
        if math.isnan(self.value):
            return "-"
        if math.isinf(self.value):
            return "-infinite" if self.value < 0 else "infinite"
        if self.error is None:
            return str(self.value) if isinstance(self.value, int) else f"{self.value:.1f}"
        decimals = min(-math.floor(math.log10(self.error)), 4) if 0 < self.error < 0.05 else 1
        return f"{self.value:z.{decimals}f} ± {self.error:.{decimals}f}"


def gain(probabilities: Floats, baseline: Floats, units: Ints) -> Cell:
    """Return by how many percent perplexity is below the baseline's, with a standard error.

    Both arrays hold the probabilities of the same tokens. `units` numbers the independent part of
    the text that each token is in.
    """
    value, error = paired_difference(probabilities, baseline, units)
    scale = 100 / perplexity(baseline)
    return Cell(-value * scale, None if error is None else error * scale)


def joined_units(parts: list[Ints]) -> Ints:
    """Concatenate several texts' unit numbers, renumbered so that no two texts share a unit."""
    firsts = offsets_of([units[-1] + 1 for units in parts])[:-1]
    return np.concatenate([units + first for units, first in zip(parts, firsts, strict=True)])


def percent(share: float, error: float | None) -> Cell:
    """Return a share and its standard error as a cell in percent."""
    return Cell(100 * share, None if error is None else 100 * error)


@dataclass(frozen=True)
class Table:
    """A table of estimates, which the report also plots.

    Attributes:
        title: What the table shows.
        measure: What its numbers are, such as "% lower perplexity".
        columns: The columns' headings.
        rows: Each row's cells, by its name.
        x_axis: What the columns are steps of, if each row is to be plotted as a line.
        logarithmic: Whether to plot the numbers on a logarithmic scale.
    """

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

    def html(self) -> str:
        """Return the table for a notebook, under its title."""
        rows = [[name, *map(str, cells)] for name, cells in self.rows.items()]
        sides = "<" + ">" * len(self.columns)
        table = notebooks.table([self.x_axis or "", *self.columns], rows, sides)
        return notebooks.paragraph(f"{self.title}: {self.measure}") + table

    def figures(self) -> dict[str, Any]:
        """Return the table as plain dictionaries and lists, for JSON."""
        rows = {name: [cell._asdict() for cell in cells] for name, cells in self.rows.items()}
        return vars(self) | {"rows": rows}


class Experiment(NamedTuple):
    """One question of a study, and the tables that answer it.

    Attributes:
        question: What is asked.
        published: What the paper found, or nothing if no paper asked.
        tables: What this run measured.
        finding: What this run found, in words.
        figures: The numbers behind the finding, for JSON.
    """

    question: str
    published: str  # what the paper found, if one asked
    tables: list[Table]
    finding: str = ""  # what this run found
    figures: Mapping[str, Any] = {}  # and the same for JSON


@dataclass(frozen=True)
class Study(Tabular):
    """The results of a study. Print it for the tables, or `save` it for the report.

    Attributes:
        title: What was studied.
        method: How the figures were made, in a paragraph.
        experiments: Its questions, each with its tables.
    """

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
        """Return the study as plain dictionaries and lists, as `results.json` holds it."""
        experiments = [
            experiment._asdict() | {"tables": [table.figures() for table in experiment.tables]}
            for experiment in self.experiments
        ]
        return vars(self) | {"experiments": experiments}

    def plots(self) -> "dict[str, list[Image]]":
        """Return the report's plots: for each question, a list with one for each of its tables."""
        return {e.question: [_plot(table, e) for table in e.tables] for e in self.experiments}

    def save(self, folder: PathLike) -> Path:
        """Write `report.html`, `results.json` and `tables.csv`, and return the page's path."""
        page = render("study.html", study=self, plot=_plot)
        return save_results(folder, page, self.figures(), {"tables": self._records()})

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"question": each.question, "table": table.title, "measure": table.measure}
            | {"row": name, "column": column, **cell._asdict()}
            for each in self.experiments
            for table in each.tables
            for name, row in table.rows.items()
            for column, cell in zip(table.columns, row, strict=True)
        ]

    def _repr_html_(self) -> str:
        parts = [notebooks.paragraph(self.method, self.title)]
        for question, published, tables, finding, _ in self.experiments:
            parts.append(notebooks.paragraph(published and f"The paper: {published}", question))
            parts += [notebooks.paragraph(finding), *(table.html() for table in tables)]
        return notebooks.cell(*parts)


def _plot(table: Table, experiment: Experiment) -> "Image":
    """Plot a table. A row keeps its look throughout an experiment, if there are colours enough."""
    from mixgram.data.io.plotting import PALETTE, PANEL, inline_image

    rows = list(dict.fromkeys(name for each in experiment.tables for name in each.rows))
    rows = rows if len(rows) <= len(PALETTE) else list(table.rows)
    description = f"A plot of the table {table.title}."
    return inline_image(partial(_draw, table, rows), (1.25 * PANEL, 3.8), description)


def _draw(table: Table, rows: list[str], figure: Any) -> None:
    """Plot a table: as lines along its axis, or else as estimates side by side in each column.

    A row's position in `rows` fixes its colour and marker.
    """
    from mixgram.data.io.plotting import label, plain_log_ticks, series_style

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
