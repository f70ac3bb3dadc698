"""What every study returns: tables of estimates, as text, as JSON and as a page with plots."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mixgram.analysis.measures import paired_difference, perplexity
from mixgram.analysis.pages import REPORT, RESULTS, render
from mixgram.data.arrays import Floats, Ints
from mixgram.data.display import aligned, to_json
from mixgram.data.files import PathLike, make_folder, writing_text


class Cell(NamedTuple):
    value: float
    error: float | None = None

    def __str__(self) -> str:
        return f"{self.value:.1f}" + ("" if self.error is None else f" ± {self.error:.1f}")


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

    def __str__(self) -> str:
        lines = [[name, *map(str, cells)] for name, cells in self.rows.items()]
        table = aligned([[self.x_axis or "", *self.columns], *lines], "<" + ">" * len(self.columns))
        return f"{self.title}: {self.measure}\n{table}"

    def figures(self) -> dict[str, Any]:
        rows = {name: [cell._asdict() for cell in cells] for name, cells in self.rows.items()}
        return vars(self) | {"rows": rows}


class Experiment(NamedTuple):
    question: str
    published: str  # what the paper found
    tables: list[Table]


@dataclass(frozen=True)
class Study:
    title: str
    method: str
    experiments: list[Experiment]

    def __str__(self) -> str:
        parts = [self.method]
        for question, published, tables in self.experiments:
            parts += [f"## {question}\nThe paper: {published}", *map(str, tables)]
        return "\n\n".join(parts)

    def figures(self) -> dict[str, Any]:
        experiments = [
            experiment._asdict() | {"tables": [table.figures() for table in experiment.tables]}
            for experiment in self.experiments
        ]
        return vars(self) | {"experiments": experiments}

    def save(self, folder: PathLike) -> Path:
        """Write `report.html` and `results.json`, and return the page's path."""
        from mixgram.analysis.plotting import PANEL, inline_image

        def plot(table: Table) -> Any:
            description = f"A plot of the table {table.title}."
            return inline_image(partial(_draw, table), (1.25 * PANEL, 3.8), description)

        page = render("study.html", study=self, plot=plot)
        for name, text in ((REPORT, page), (RESULTS, to_json(self.figures()))):
            with writing_text(make_folder(folder) / name) as file:
                file.write(text)
        return Path(folder) / REPORT


def _draw(table: Table, figure: Any) -> None:
    """Lines along an axis, or else the rows' estimates side by side in each column."""
    from mixgram.analysis.plotting import label, series_style

    axes, steps = figure.subplots(), range(len(table.columns))
    for number, (name, cells) in enumerate(table.rows.items()):
        style, shift = series_style(number), 0.0
        if table.x_axis is None:
            style["linestyle"], shift = "", 0.6 * ((number + 0.5) / len(table.rows) - 0.5)
        values, errors = [cell.value for cell in cells], [cell.error or 0 for cell in cells]
        axes.errorbar(
            [step + shift for step in steps], values, errors, label=label(name, 28), **style
        )
    names = [label(column, 20) for column in table.columns]
    crowded = sum(map(len, names)) > 45
    axes.set_xticks(steps, names, rotation=30 * crowded, ha="right" if crowded else "center")
    axes.set(xlabel=table.x_axis, ylabel=table.measure)
    axes.grid(axis="y")
    figure.legend(loc="outside upper center", ncols=2, fontsize=9)
