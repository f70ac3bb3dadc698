"""The plot of a diagnosis's predictive checks."""

from collections.abc import Iterable

from matplotlib.figure import Figure

from mixgram.analysis.diagnostics.checks import Check
from mixgram.data.io import plotting
from mixgram.data.io.plotting import PANEL, Image, inline_image, title


def plot_predictive(checks: Iterable[Check]) -> list[Image]:
    """Plot each predictive check's observed value against the range that the model expects.

    Returns a list of one image, or an empty one if none of the checks is predictive.
    """
    shown = [check for check in checks if "observed" in check.figures]

    def draw(figure: Figure) -> None:
        column = figure.subplots(len(shown), squeeze=False)[:, 0]
        for axes, check in zip(column, shown, strict=True):
            observed, low, high = (check.figures[key] for key in ("observed", "low", "high"))
            bar = axes.hlines(0, low, high, color=plotting.PALETTE[-1], linewidth=8)
            mark = axes.scatter(observed, 0, marker="D", color=plotting.INK, zorder=3)
            axes.set(xlim=(0, 1.15 * max(observed, high) or 1), yticks=[])
            axes.set_title(check.name, size=10, weight="normal", pad=2)
            axes.locator_params("x", nbins=5)
            axes.spines["left"].set_visible(False)
        names = ["the model's range", "observed"]
        figure.legend([bar, mark], names, loc="outside lower center", ncols=2)
        title(figure, "predictive checks")

    description = "What the data shows, against what the model expects"
    return [inline_image(draw, (PANEL, 0.8 + 0.8 * len(shown)), description)] if shown else []
