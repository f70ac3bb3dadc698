"""The plots of a fit: its objective and its weights."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mixgram.data.io.plotting import PANEL, Image, inline_image, label, series_style, title
from mixgram.inference.variables import Variable, matched, stored_variables
from mixgram.runtime.arrays import evenly_spaced

_MOST_POINTS, _MOST_WEIGHTS = 400, 20


def plot_fit(name: str, record: Mapping[str, Any]) -> list[Image]:
    """Plot a fit's objective and any mixture weights from its record, and return the images."""
    heading = "" if name == "fit" else f"{label(name, 16)}: "
    description = f"The {record['objective_name']} at each iteration"
    images = [inline_image(partial(_draw_trace, heading, record), (PANEL, 3.1), description)]
    variables = stored_variables(record)
    if "weights" in variables and len(variables["weights"].axes) == 1:
        weights = matched(variables, variables)["weights"]
        height = 1.3 + 0.28 * min(len(weights.labels[0]), _MOST_WEIGHTS)
        draw = partial(_draw_weights, heading, weights)
        images.append(inline_image(draw, (PANEL, height), "The weight of each component"))
    return images


def _draw_trace(heading: str, record: Mapping[str, Any], figure: Figure) -> None:
    """Draw the objective at each iteration, or each chain's log joint at each draw."""
    axes = figure.subplots()
    chains = record["sample_stats"].get("lp")
    for number, values in enumerate([record["trace"]] if chains is None else chains):
        steps = evenly_spaced(len(values), _MOST_POINTS)
        style = series_style(number)
        name = f"chain {number + 1}"
        axes.plot(steps, values[steps], label=name, markevery=[-1], linewidth=1, **style)
    if chains is None:
        axes.set(xlabel="iteration", ylabel="nats a token")
    else:
        axes.set(xlabel="draw", ylabel="nats")
        figure.legend(loc="outside lower center", ncols=4, fontsize=8, columnspacing=1)
    axes.locator_params(nbins=4)
    axes.grid(axis="y")
    title(figure, heading + record["objective_name"])


def _draw_weights(heading: str, weights: Variable, figure: Figure) -> None:
    """Draw the largest weights, with a mark and a 90% interval for each chain."""
    axes = figure.subplots()
    chains = len(weights.values)
    shown = np.argsort(-weights.values.mean(axis=(0, 1)), kind="stable")[:_MOST_WEIGHTS]
    for number, draws in enumerate(weights.values[..., shown]):
        places = np.arange(len(shown)) + 0.8 * ((number + 0.5) / chains - 0.5)
        style = series_style(number)
        style.update(linestyle="", markersize=6 if chains == 1 else 3)
        axes.hlines(places, *np.quantile(draws, [0.05, 0.95], axis=0), color=style["color"])
        axes.plot(draws.mean(axis=0), places, **style)
    axes.set_yticks(range(len(shown)), [label(str(weights.labels[0][k]), 18) for k in shown])
    is_point = weights.values.shape[1] == 1
    axes.set(xlim=(0, None), ylim=(len(shown) - 0.5, -0.5))
    axes.set_xlabel("weight" if is_point else "weight, with its 90% interval")
    axes.grid(axis="y")
    title(figure, heading + ("components, by chain" if chains > 1 else "components"))
