"""A topic mixture's weights along a stretch of text, for the report."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from mixgram.analysis.comparing.stretch import Stretch
from mixgram.analysis.reports import plotting
from mixgram.analysis.reports.plotting import COLUMN, PANEL, Image, inline_image, label
from mixgram.data.vocabulary import BOUNDARY, RESERVED
from mixgram.runtime.display import counted
from mixgram.tasks.topic_words import Topic

_POOLED = "corpus-wide"
_LANES = 6
_PEAK = 0.2  # the weight that a topic must reach to get a lane
_JUMP = 0.3  # the weight that a word must move to be marked


class Sentence(NamedTuple):
    """Each word comes with whether it moved the weights. The leader has the most on average."""

    document: str
    words: list[tuple[str, bool]]
    leader: str
    weight: float


def topic_figures(stretch: Stretch, topics: Sequence[Topic]) -> dict[str, Any]:
    return {
        "wide": _weights(stretch, topics, COLUMN),
        "narrow": _weights(stretch, topics, PANEL),
        "sentences": _sentences(stretch, topics),
        "jump": f"{_JUMP:.0%}",
    }


def _weights(stretch: Stretch, topics: Sequence[Topic], width: float) -> Image:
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


def _sentences(stretch: Stretch, topics: Sequence[Topic]) -> list[Sentence]:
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
