"""A comparison as one page, and the figures on it."""

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from mixgram.analysis import plotting
from mixgram.analysis.comparing.distances import INTERVAL, Distance
from mixgram.analysis.comparing.findings import Comparison
from mixgram.analysis.comparing.rows import Row, counted, show_share
from mixgram.analysis.comparing.stretch import Stretch
from mixgram.analysis.pages import render
from mixgram.analysis.plotting import COLUMN, PANEL, Image, inline_image, label, series_style
from mixgram.analysis.topic_words import Topic
from mixgram.data.vocabulary import BOUNDARY, RESERVED

_POOLED = "corpus-wide"
_LANES = 6
_PEAK = 0.2  # the weight that a topic must reach to get a lane
_JUMP = 0.3  # the weight that a word must move to be marked
_RATIOS = 1e-2, 1e3  # the most that the intervals' axis spans
_MARKS = ("D", 26, plotting.PALETTE[1], plotting.PALETTE[1]), ("o", 48, plotting.INK, "none")


class Sentence(NamedTuple):
    """Each word comes with whether it moved the weights. The leader has the most on average."""

    document: str
    words: list[tuple[str, bool]]
    leader: str
    weight: float


def report(comparison: Comparison) -> str:
    stretch, topics = comparison.stretch, comparison.topics
    return render(
        "comparison.html",
        comparison=comparison,
        convergence=_convergence(comparison.fits),
        intervals=_intervals(comparison.distances),
        interval=f"{INTERVAL:.0%}",
        wide_weights=_weights(stretch, topics, COLUMN),
        narrow_weights=_weights(stretch, topics, PANEL),
        sentences=_sentences(stretch, topics),
        jump=f"{_JUMP:.0%}",
        counted=counted,
        show_share=show_share,
    )


def _convergence(rows: list[Row]) -> list[Image]:
    """A panel for each quantity and model, since no two of those share a scale."""
    panels: dict[tuple[str, int, int], list[Row]] = {}
    for row in rows:
        if row.trace:
            panels.setdefault((row.objective_name, row.order, row.topics), []).append(row)
    one_model, images = len({key[1:] for key in panels}) == 1, []
    for (name, order, topics), members in panels.items():
        title = name if one_model else f"{name}, order {order}, {counted(topics, 'topic')}"
        ends = ", ".join(f"{row.name} ends at {row.objective:.4f}" for row in members)
        draw = partial(_draw_convergence, title, members)
        images.append(inline_image(draw, (PANEL * 0.9, 3.1), f"{title} against seconds: {ends}"))
    return images


def _draw_convergence(title: str, rows: list[Row], figure: Figure) -> None:
    axes = figure.subplots()
    for number, row in enumerate(rows):
        assert row.trace is not None
        style = series_style(number)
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
    figure.suptitle(title[0].upper() + title[1:], x=0.02, ha="left", size=11, weight="bold")
    # Labels are passed by hand, or one that starts with an underscore would be dropped.
    names = [label(row.name, 18) for row in rows]
    figure.legend(axes.lines, names, loc="outside lower center", ncols=2)


def _intervals(distances: list[Distance]) -> list[Image]:
    """For the best model that has both a variational posterior and an EM estimate."""
    panels: dict[str, list[Distance]] = {}
    for distance in distances:
        if distance.posterior == distances[0].posterior:
            panels.setdefault(distance.kind, []).append(distance)
    return [
        inline_image(
            partial(_draw_intervals, members),
            (PANEL * 1.1, 1.5 + 0.28 * len(members[0].examples)),
            f"EM's estimates against the posterior's intervals, for some {kind} n-grams",
        )
        for kind, members in panels.items()
    ]


def _draw_intervals(distances: list[Distance], figure: Figure) -> None:
    axes, first = figure.subplots(), distances[0]
    places = np.arange(len(first.examples))
    means = np.array([example.mean for example in first.examples])
    bounds = np.array([(example.low, example.high) for example in first.examples]).T / means
    bars = axes.hlines(places, *bounds.clip(*_RATIOS), color=plotting.PALETTE[-1], linewidth=6)
    handles: list[Any] = [bars]
    names = [f"{label(first.posterior, 10)}, {INTERVAL:.0%}"]
    axes.axvline(1, color=plotting.MUTED, linewidth=0.8)
    for distance, (marker, size, edge, face) in zip(distances, _MARKS, strict=False):
        ratios = np.array([example.estimate for example in distance.examples]) / means
        style: dict[str, Any] = {"s": size, "edgecolors": edge, "facecolors": face, "zorder": 3}
        shown = ratios.clip(*_RATIOS)
        on_scale, below, above = ratios == shown, ratios < shown, ratios > shown
        handles.append(axes.scatter(shown[on_scale], places[on_scale], marker=marker, **style))
        for beyond, arrow in ((below, "<"), (above, ">")):
            axes.scatter(shown[beyond], places[beyond], marker=arrow, **style)
        names.append(label(distance.point, 13))
    axes.set(xscale="log", xlabel="ratio to the posterior mean", ylim=(len(places) - 0.4, -0.6))
    plotting.plain_log_ticks(axes.xaxis)
    ngrams = [f"{label(each.ngram, 22)} ({label(each.topic, 8)})" for each in first.examples]
    axes.set_yticks(places, ngrams, color=plotting.INK, size=9)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="y")
    title = f"{first.kind.capitalize()} n-grams, {first.seen}"
    figure.suptitle(title, x=0.02, ha="left", size=11, weight="bold")
    figure.legend(
        handles, names, loc="outside lower center", ncols=3, columnspacing=1, handlelength=1
    )


def _weights(stretch: Stretch, topics: list[Topic], width: float) -> Image:
    """A lane for each topic that matters here, so that no colour need be told from another."""
    own, pooled = stretch.weights[:, :-1], stretch.weights[:, -1]
    ranked = np.argsort(-own.mean(axis=0), kind="stable")[:_LANES]
    shown = sorted(k for k in ranked if k == ranked[0] or own[:, k].max() > _PEAK)
    lanes = [
        (f"topic {topics[k].name}: {', '.join(topics[k].words[:5])}", own[:, k]) for k in shown
    ]
    if others := len(topics) - len(shown):
        lanes.append((counted(others, "other topic"), np.delete(own, shown, axis=1).sum(axis=1)))
    lanes.append((f"{_POOLED} model", pooled))

    def draw(figure: Figure) -> None:
        column = figure.subplots(len(lanes), sharex=True)
        for number, (axes, (title, weights)) in enumerate(zip(column, lanes, strict=True)):
            colour = plotting.PALETTE[0] if number < len(shown) else plotting.MUTED
            axes.stairs(weights, fill=True, color=colour)
            for start, stop in list(pairwise(stretch.offsets))[::2]:
                axes.axvspan(start, stop, color=plotting.RULE, alpha=0.55, linewidth=0, zorder=0)
            axes.set_title(label(title, int(width * 10.5)), size=10, weight="normal", pad=3)
            axes.set(xlim=(0, len(weights)), ylim=(0, 1), yticks=[0, 1])
            axes.tick_params(labelsize=8, length=0)
        middles = (stretch.offsets[:-1] + stretch.offsets[1:]) / 2
        axes.set_xticks(middles, [str(n + 1) for n in range(len(middles))], size=9)
        axes.set_xlabel("sentence")

    description = "The weight of each topic at each word of the sentences below"
    return inline_image(draw, (width, 0.5 + 0.7 * len(lanes)), description)


def _sentences(stretch: Stretch, topics: list[Topic]) -> list[Sentence]:
    names = [*(f"topic {topic.name}" for topic in topics), _POOLED]
    # A word's effect shows in the weights of the next token.
    jumps = np.abs(np.diff(stretch.weights, axis=0, append=stretch.weights[-1:])).sum(axis=1) / 2
    sentences = []
    for document, (start, stop) in zip(stretch.documents, pairwise(stretch.offsets), strict=True):
        words = [(stretch.words[t], bool(jumps[t] >= _JUMP)) for t in range(start, stop)]
        words = words[:-1] if words[-1][0] == RESERVED[BOUNDARY] else [*words, ("…", False)]
        means = stretch.weights[start:stop].mean(axis=0)
        sentences.append(Sentence(document, words, names[means.argmax()], float(means.max())))
    return sentences
