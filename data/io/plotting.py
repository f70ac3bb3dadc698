"""Figures for pages: one look, and SVG whose text the reader's browser draws, in any script."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from mixgram.data.io.files import PathLike
from mixgram.data.io.writing import replacing
from mixgram.runtime.display import printable
from mixgram.runtime.errors import check_choice, warn
from mixgram.runtime.notebooks import escaped

INK, MUTED, RULE = "#1c2430", "#566070", "#dde2e8"
#: Okabe and Ito's, which stay apart without colour vision. Dashes and markers say the same again.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "os^Dv"
#: Widths in inches: a panel, which fits a phone, and the whole column of a page.
#: A saved plot is known for ours by the latter: see data/io/kinds.py.
PANEL, COLUMN = 4.2, 10.5

_NO_GLYPH = "Glyph .* missing|Matplotlib currently does not support"
_CJK_FONTS = ("Noto Sans CJK JP", "Hiragino Sans", "Yu Gothic", "Microsoft YaHei", "IPAexGothic")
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
    """A plot for a page or a notebook.

    Attributes:
        source: It as an SVG data URI.
        description: The same in words, for those who cannot see it.
        draw, size: What draws it on a figure, and that figure's size in inches.
    """

    source: str
    description: str
    draw: Callable[[Figure], None]
    size: tuple[float, float]

    def __repr__(self) -> str:
        return f"Image({self.description!r})"

    def _repr_html_(self) -> str:
        # The plot is transparent, and a notebook may be dark.
        about = escaped(self.description)
        return f'<img src="{self.source}" alt="{about}" style="background: #fff">'

    def figure(self) -> Figure:
        """Return the plot as a new Matplotlib figure, to change as you like."""
        with _figure(self.size) as figure:
            self.draw(figure)
        return figure

    def save(self, path: PathLike) -> None:
        """Write the plot as PNG, SVG or PDF, by the path's suffix."""
        check_choice("a plot's suffix", Path(path).suffix.lower(), (".png", ".svg", ".pdf"))
        save_image(self.draw, self.size, path)


def inline_image(
    draw: Callable[[Figure], None], size: tuple[float, float], description: str
) -> Image:
    """Call `draw` on a new figure of `size` inches, and return it as SVG to embed in a page."""
    svg = io.StringIO()
    with _figure(size) as figure, warnings.catch_warnings():
        # Matplotlib only measures the text, so it need not have the glyphs.
        warnings.filterwarnings("ignore", _NO_GLYPH)
        draw(figure)
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    encoded = base64.b64encode(svg.getvalue().encode()).decode()
    return Image(f"data:image/svg+xml;base64,{encoded}", description, draw, size)


def save_image(draw: Callable[[Figure], None], size: tuple[float, float], path: PathLike) -> None:
    """Call `draw` on a new figure of `size` inches, and save it in the format of the suffix.

    Unlike SVG, PNG and PDF need the text's fonts on this machine, so a missing one is warned of.
    """
    kind = Path(path).suffix.lower()[1:]
    with _figure(size) as figure, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if kind != "svg":
            installed = {font.name for font in fontManager.ttflist}
            wide = [name for name in _CJK_FONTS if name in installed]
            matplotlib.rcParams["font.family"] = ["DejaVu Sans", *wide]
        draw(figure)
        with replacing(path) as temporary:
            figure.savefig(temporary, format=kind, dpi=130, transparent=False)
    if kind != "svg" and any(re.match(_NO_GLYPH, str(each.message)) for each in caught):
        warn(f"{path}: Matplotlib has no font for some labels, which show as boxes. Save an .svg.")


@contextmanager
def _figure(size: tuple[float, float]) -> Iterator[Figure]:
    """Provide a figure in our style. The caller's Matplotlib settings neither count nor change."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield Figure(size, layout="constrained")


def plot_shares(heading: str, shares: Mapping[str, tuple[float, float | None]]) -> Image:
    """Plot named shares in percent, each with a bar of one standard error if it has one."""

    def draw(figure: Figure) -> None:
        axes, places = figure.subplots(), range(len(shares))
        values = [100 * value for value, _ in shares.values()]
        errors = [100 * (error or 0) for _, error in shares.values()]
        axes.errorbar(values, places, xerr=errors, color=PALETTE[0], marker="o", linestyle="")
        axes.set_yticks(places, [label(name, 36) for name in shares])
        axes.set(ylim=(len(shares) - 0.5, -0.5))
        axes.set_xlabel("%, with one standard error" if any(errors) else "%")
        axes.axvline(0, color=RULE)
        axes.grid(axis="y")
        title(figure, heading)

    return inline_image(draw, (1.5 * PANEL, 1.1 + 0.28 * len(shares)), heading.capitalize())


def title(figure: Figure, text: str) -> None:
    """Give a figure a bold, capitalised title at its top left."""
    figure.suptitle(text[0].upper() + text[1:], x=0.02, ha="left", size=11, weight="bold")


def series_style(number: int) -> dict[str, Any]:
    """Return the colour, dashes and marker of a plot's n-th series, as Matplotlib options."""
    return {
        "color": PALETTE[number % len(PALETTE)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)],
    }


def label(text: str, width: int) -> str:
    """Make users' text safe for SVG, and cut it to the width of about `width` Latin letters."""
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
