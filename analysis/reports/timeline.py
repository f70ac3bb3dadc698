"""A plot of one sequence's situations, utterance by utterance."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mixgram.data.io.files import PathLike
from mixgram.data.io.writing import check_writable
from mixgram.data.speech.reading import Speech, read_utterances
from mixgram.data.speech.utterances import Utterances
from mixgram.models.core.chain import HIDDEN
from mixgram.models.rules.labels import LabelReader
from mixgram.models.situations.predictor import Decoded, SituationModel
from mixgram.models.storage import as_model
from mixgram.runtime.display import abridged
from mixgram.runtime.errors import InputError, quoted

_FORMATS = ("svg", "png", "pdf")
_MOST_TICKS, _TOTAL_TICKS = 45, 7


def check_plot_path(path: PathLike) -> None:
    """Raise an InputError unless a plot can be saved at this path, in the format of its suffix."""
    if Path(path).suffix.lower()[1:] not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in .{', .'.join(_FORMATS)}. Rename it.")
    check_writable(path)


def find_sequence(utterances: Utterances, name: str | None) -> slice:
    """Return the slice of the utterances that the named sequence takes up, or else the first."""
    spans = {utterances[span.start].sequence: span for span in utterances.sequences()}
    if name is not None and str(name) not in spans:
        names = abridged([quoted(each) for each in spans if each is not None], 5) or "none"
        raise InputError(
            f"{utterances.name} has no sequence {quoted(str(name))}. Its sequences are: {names}."
        )
    return next(iter(spans.values())) if name is None else spans[str(name)]


def plot_timeline(
    model: SituationModel | PathLike,
    data: Speech,
    path: PathLike,
    *,
    sequence: str | None = None,
    decoded: Sequence[Decoded] | None = None,
) -> None:
    """Plot one sequence's decoded situations, utterance by utterance, into a file.

    Each field of the situation gets a panel, on which any labels that differ are marked. The last
    panel shows the probability of each answer.

    Args:
        model: A situation model, or the path of its file.
        data: Utterances, as a path or as records.
        path: The .svg, .png or .pdf file to write.
        sequence: The name of the sequence to draw. By default, the first.
        decoded: The model's answers for all of `data`, to save decoding it again.

    Example:
        >>> import mixgram
        >>> talk = [("hello there", "opening"), ("goodbye now", "closing")]
        >>> data = [{"sequence": n, "text": t, "situation": s} for n in "abc" for t, s in talk]
        >>> model = mixgram.fit(mixgram.SituationHMM(), data, "em").predictor()
        >>> mixgram.plot_timeline(model, data, "timeline.svg", sequence="b")
    """
    from mixgram.data.io.plotting import COLUMN, PALETTE, label, save_image

    check_plot_path(path)
    model = as_model(SituationModel, model)
    utterances = read_utterances(data)
    rules = model.rules
    span = find_sequence(utterances, sequence)
    rows = utterances.rows[span]
    chosen = read_utterances(utterances[span])
    answers = model.decode(chosen) if decoded is None else [decoded[row] for row in rows]
    labels, parts = LabelReader(rules), rules.names or tuple(rules.parts)
    numbers = [labels.number_of(each.situation, "the answers") for each in answers]
    columns = list(map(list(rules.parts).index, parts))
    found = rules.numbering.positions(np.array(numbers))[:, columns]
    known = labels.known_parts(chosen, quietly=True)[:, columns]
    truth = np.where(known == HIDDEN, found, known)
    used = [np.union1d(ours, theirs) for ours, theirs in zip(found.T, truth.T, strict=True)]
    most_ticks = [_TOTAL_TICKS if name in rules.totals else _MOST_TICKS for name in parts]
    heights = [0.45 + 0.16 * count for count in map(min, map(len, used), most_ticks)] + [1.0]

    def draw(figure: Any) -> None:
        *panels, last = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        steps = np.arange(1, len(answers) + 1)
        for column, (axes, field) in enumerate(zip(panels, parts, strict=True)):
            if field in rules.totals:  # on its own scale, with the values that it skips
                used[column] = np.arange(used[column][0], used[column][-1] + 1)
            values, most = rules.parts[field], most_ticks[column]
            ours, theirs = (np.searchsorted(used[column], a[:, column]) for a in (found, truth))
            style = {"marker": "o", "markersize": 2.5, "linestyle": ""} if rules.is_free else {}
            axes.plot(steps, ours, drawstyle="steps-post", color=PALETTE[0], lw=1, **style)
            axes.plot(steps[ours != theirs], theirs[ours != theirs], "x", color=PALETTE[1], ms=4)
            ticks = range(0, len(used[column]), -(-len(used[column]) // most))
            axes.set_yticks(ticks, [label(str(values[used[column][t]]), 18) for t in ticks], size=8)
            axes.set(ylabel=label(field, 14), ylim=(-0.5, len(used[column]) - 0.5))
            axes.grid(axis="y")
        probabilities = [answer.probability for answer in answers]
        last.step(steps, probabilities, where="post", color=PALETTE[2], lw=1)
        last.set(xlabel="utterance", ylabel="probability", ylim=(0, 1.05))
        panels[0].set_title(label(chosen[0].sequence or utterances.name, 40))
        names = ["decoded", "the label, where it differs"][: 1 + (known != HIDDEN).any()]
        figure.legend(panels[0].lines[: len(names)], names, loc="outside upper right", ncols=2)
        figure.align_ylabels()

    save_image(draw, (COLUMN, sum(heights) + 0.9), path)
