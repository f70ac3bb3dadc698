"""Figures for pages: one look, and SVG whose text the reader's browser draws, in any script."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from mixgram.data.display import printable

INK, MUTED, RULE = "#1c2430", "#566070", "#dde2e8"
#: Okabe and Ito's, which stay apart without colour vision. Dashes and markers say the same again.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "os^Dv"
#: Widths in inches: a panel, which fits a phone, and the whole column of a page.
PANEL, COLUMN = 4.2, 10.5

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "mixgram",
    "text.parse_math": False,  # a user's `$x$` is not a formula
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 10,
    "text.color": INK,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": MUTED,
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "grid.color": RULE,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "savefig.transparent": True,
}


class Image(NamedTuple):
    """`source` is a data URI, and `description` is for those who cannot see it."""

    source: str
    description: str


def inline_image(
    draw: Callable[[Figure], None], size: tuple[float, float], description: str
) -> Image:
    """Call `draw` on a new figure. The caller's Matplotlib settings neither count nor change."""
    svg = io.StringIO()
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        # Matplotlib only measures the text, so it need not have the glyphs.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(size, layout="constrained")
        draw(figure)
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    encoded = base64.b64encode(svg.getvalue().encode()).decode()
    return Image(f"data:image/svg+xml;base64,{encoded}", description)


def title(figure: Figure, text: str) -> None:
    figure.suptitle(text[0].upper() + text[1:], x=0.02, ha="left", size=11, weight="bold")


def series_style(number: int) -> dict[str, Any]:
    return {
        "color": PALETTE[number % len(PALETTE)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)],
    }


def label(text: str, width: int) -> str:
    """Users' text, fit for SVG and cut to about `width` Latin letters."""
    shown = printable(text).replace("\ufffe", "\ufffd").replace("\uffff", "\ufffd")
    used = 0
    for position, character in enumerate(shown):
        used += 1 if character < "\u1100" else 2
        if used > width:
            return shown[: position - 1] + "…"
    return shown


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis, once its limits are set, with ordinary round numbers."""
    low, high = axis.get_view_interval()
    if high / low < 5:
        axis.set_major_locator(MaxNLocator(4))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 3) if high / low < 100 else (1,), numticks=5))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
