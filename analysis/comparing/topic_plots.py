"""A topic mixture's weights along a passage of text, for the report."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from mixgram.analysis.comparing.passage import WeightedPassage
from mixgram.data.io import plotting
from mixgram.data.io.plotting import COLUMN, PANEL, Image, inline_image, label
from mixgram.data.vocabulary import BOUNDARY, RESERVED
from mixgram.runtime.display import counted
from mixgram.tasks.topic_words import Topic

_POOLED = "corpus-wide"
_MOST_PANELS = 6
_PEAK = 0.2  # the weight that a topic must reach to get a panel
_JUMP = 0.3  # the weight that a word must move to be marked


class Sentence(NamedTuple):
    """A sentence of the passage, as the report shows it.

    Attributes:
        document: The name of the document that it is from.
        words: Each word, with whether it moved the topic weights by much.
        leader: The topic with the highest mean weight over the sentence.
        weight: That mean weight.
    """

    document: str
    words: list[tuple[str, bool]]
    leader: str
    weight: float


def plot_passage(passage: WeightedPassage, topics: Sequence[Topic]) -> list[Image]:
    """Plot the topic weights along a passage twice: for a wide screen, and for a narrow one."""
    return [_plot_weights(passage, topics, width) for width in (COLUMN, PANEL)]


def describe_passage(passage: WeightedPassage, topics: Sequence[Topic]) -> dict[str, Any]:
    """Return what the report's template needs to show a passage's sentences."""
    return {"sentences": _annotated_sentences(passage, topics), "jump": f"{_JUMP:.0%}"}


def _plot_weights(passage: WeightedPassage, topics: Sequence[Topic], width: float) -> Image:
    """Plot the topic weights at each token, in a figure that is `width` inches wide.

    Each topic that matters here gets a panel, so that no colour need be told from another.
    """
    own, pooled = np.hsplit(passage.weights, [len(topics)])
    ranked = np.argsort(-own.mean(axis=0), kind="stable")[:_MOST_PANELS]
    shown = sorted(k for k in ranked if k == ranked[0] or own[:, k].max() > _PEAK)
    panels = [
        (f"topic {topics[k].name}: {', '.join(topics[k].words[:5])}", own[:, k]) for k in shown
    ]
    if others := len(topics) - len(shown):
        panels.append((counted(others, "other topic"), np.delete(own, shown, axis=1).sum(axis=1)))
    panels += [(f"{_POOLED} model", weights) for weights in pooled.T]

    def draw(figure: Figure) -> None:
        column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for number, (axes, (title, weights)) in enumerate(zip(column, panels, strict=True)):
            colour = plotting.PALETTE[0] if number < len(shown) else plotting.MUTED
            axes.stairs(weights, fill=True, color=colour)
            for start, stop in list(pairwise(passage.offsets))[::2]:
                axes.axvspan(start, stop, color=plotting.RULE, alpha=0.55, linewidth=0, zorder=0)
            axes.set_title(label(title, int(width * 10.5)), size=10, weight="normal", pad=3)
            axes.set(xlim=(0, len(weights)), ylim=(0, 1), yticks=[0, 1])
            axes.tick_params(labelsize=8, length=0)
        middles = (passage.offsets[:-1] + passage.offsets[1:]) / 2
        axes.set_xticks(middles, [str(n + 1) for n in range(len(middles))], size=9)
        axes.set_xlabel("sentence")

    description = "The weight of each topic at each word of the sentences below"
    return inline_image(draw, (width, 0.5 + 0.7 * len(panels)), description)


def _annotated_sentences(passage: WeightedPassage, topics: Sequence[Topic]) -> list[Sentence]:
    """Return the passage's sentences, each with its leading topic and its telling words marked."""
    names = [*(f"topic {topic.name}" for topic in topics), _POOLED]
    # A word's effect shows in the weights of the next token.
    jumps = np.abs(np.diff(passage.weights, axis=0, append=passage.weights[-1:])).sum(axis=1) / 2
    sentences = []
    for document, (start, stop) in zip(passage.documents, pairwise(passage.offsets), strict=True):
        words = [(passage.words[t], bool(jumps[t] >= _JUMP)) for t in range(start, stop)]
        words = words[:-1] if words[-1][0] == RESERVED[BOUNDARY] else [*words, ("…", False)]
        means = passage.weights[start:stop].mean(axis=0)
        sentences.append(Sentence(document, words, names[means.argmax()], float(means.max())))
    return sentences
