"""The plots that the report of any comparison has: ranking, convergence and intervals."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mixgram.analysis.comparing.distances import INTERVAL, Distance
from mixgram.analysis.comparing.rows import FitRow
from mixgram.data.io import plotting
from mixgram.data.io.plotting import PALETTE, PANEL, Image, inline_image, label, title
from mixgram.runtime.display import counted
from mixgram.tasks.scoring import Difference

_RATIOS = 1e-2, 1e3  # the most that the intervals' axis spans
_MARKS = ("D", 26, PALETTE[1], PALETTE[1]), ("o", 48, plotting.INK, "none")


def plot_ranking(rows: list[FitRow]) -> list[Image]:
    """Plot each fit's test log density against the best one's. A lone fit gets no image."""
    shown = [row for row in rows if row.estimate and not row.impossible]
    shown.sort(key=lambda row: -(row.log_density or 0))

    def draw(figure: Figure) -> None:
        axes, places = figure.subplots(), range(len(shown))
        gaps = [row.log_density_difference or Difference(0, 0) for row in shown]
        errors = [2 * (gap.standard_error or 0) for gap in gaps]
        axes.axvline(0, color=plotting.MUTED, linewidth=0.8)
        axes.errorbar([gap.value for gap in gaps], places, xerr=errors, fmt="o", color=PALETTE[0])
        axes.set_yticks(places, [label(row.name, 22) for row in shown], color=plotting.INK)
        axes.set(xlabel="nats, ± 2 standard errors", ylim=(len(shown) - 0.5, -0.5))
        axes.locator_params("x", nbins=4)
        axes.grid(axis="y")
        title(figure, "log density, against the best")

    size = (PANEL * 1.1, 1.1 + 0.28 * len(shown))
    description = "The column 'vs best' as a plot"
    return [inline_image(draw, size, description)] if len(shown) > 1 else []


def plot_convergence(rows: list[FitRow], component: str) -> list[Image]:
    """Plot the fits' objectives against time, and return the images.

    Each kind of objective of each model gets its own, since no two of those share a scale. Of
    several seeds, the first is shown.
    """
    panels: dict[tuple[str, int, int | None, str], list[FitRow]] = {}
    firsts: dict[str | None, FitRow] = {}
    for row in rows:
        if row.trace and firsts.setdefault(row.group, row) is row:
            panels.setdefault((row.objective_name, row.topics, row.order, row.model), []).append(
                row
            )
    counts, orders = ({key[part] for key in panels} for part in (1, 2))
    images = []
    for (name, topics, order, _), members in panels.items():
        if len(counts) > 1:
            name += f", {counted(topics, component)}"
        if len(orders) > 1:
            name += f", order {order}"
        ends = ", ".join(f"{row.name} ends at {row.objective:.4f}" for row in members)
        draw = partial(_draw_convergence, name, members)
        images.append(inline_image(draw, (PANEL * 0.9, 3.1), f"{name} against seconds: {ends}"))
    return images


def _draw_convergence(heading: str, rows: list[FitRow], figure: Figure) -> None:
    """Draw a line for each fit, of its objective against seconds."""
    axes = figure.subplots()
    for number, row in enumerate(rows):
        assert row.trace is not None
        style = plotting.series_style(number)
        axes.plot(row.trace["seconds"], row.trace["objective"], markevery=[-1], **style)
    ends = [row.trace["seconds"][-1] for row in rows if row.trace]
    if max(ends) > 8 * min(ends):
        axes.set_xscale("log")
        plotting.plain_log_ticks(axes.xaxis)
        axes.set_xlabel("seconds (log scale)")
    else:
        axes.set(xlabel="seconds", xlim=(0, 1.06 * max(ends)))
        axes.locator_params("x", nbins=4)
    low, high = axes.get_ylim()
    margin = max(0, 2e-4 - (high - low)) / 2  # so that rounding does not look like a climb
    axes.set(ylabel="nats a token", ylim=(low - margin, high + margin))
    axes.locator_params("y", nbins=5)
    axes.grid(axis="y")
    title(figure, heading)
    # Labels are passed by hand, or one that starts with an underscore would be dropped.
    names = [label(row.name, 22) for row in rows]
    figure.legend(axes.lines, names, loc="outside lower center", ncols=2)


def plot_intervals(distances: list[Distance]) -> list[Image]:
    """Plot EM's estimates against the first posterior's intervals, by kind of parameter."""
    panels: dict[str, list[Distance]] = {}
    for distance in distances:
        if distance.posterior == distances[0].posterior:
            panels.setdefault(distance.kind, []).append(distance)
    images = []
    for kind, members in panels.items():
        size = PANEL * 1.1, 1.5 + 0.28 * len(members[0].examples)
        description = f"EM's estimates against the posterior's intervals, for {kind}"
        images.append(inline_image(partial(_draw_intervals, members), size, description))
    return images


def _draw_intervals(distances: list[Distance], figure: Figure) -> None:
    """Draw example parameters' intervals and EM's estimates, as ratios to the posterior mean."""
    axes, first = figure.subplots(), distances[0]
    places = np.arange(len(first.examples))
    means = np.array([example.mean for example in first.examples])
    bounds = np.array([(example.low, example.high) for example in first.examples]).T / means
    bars = axes.hlines(places, *bounds.clip(*_RATIOS), color=PALETTE[-1], linewidth=6)
    handles: list[Any] = [bars]
    names = [f"{label(first.posterior, 18)}, {INTERVAL:.0%}"]
    axes.axvline(1, color=plotting.MUTED, linewidth=0.8)
    for distance, (marker, size, edge, face) in zip(distances, _MARKS, strict=False):
        ratios = np.array([example.estimate for example in distance.examples]) / means
        style: dict[str, Any] = {"s": size, "edgecolors": edge, "facecolors": face, "zorder": 3}
        shown = ratios.clip(*_RATIOS)
        on_scale = ratios == shown
        handles.append(axes.scatter(shown[on_scale], places[on_scale], marker=marker, **style))
        for beyond, arrow in ((ratios < shown, "<"), (ratios > shown, ">")):
            axes.scatter(shown[beyond], places[beyond], marker=arrow, **style)
        names.append(label(distance.point, 20))
    axes.set(xscale="log", xlabel="ratio to the posterior mean", ylim=(len(places) - 0.4, -0.6))
    plotting.plain_log_ticks(axes.xaxis)
    parameters = [label(each.name, 30) for each in first.examples]
    axes.set_yticks(places, parameters, color=plotting.INK, size=9)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="y")
    title(figure, label(first.described, 44))
    columns = 3 if sum(map(len, names)) < 36 else 2
    figure.legend(
        handles, names, loc="outside lower center", ncols=columns, columnspacing=1, handlelength=1
    )
