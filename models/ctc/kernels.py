"""Prefix beam search (Hannun, Maas, Jurafsky and Ng, 2014), compiled.

With y the frame's probabilities, a prefix s that ends in label e, and any label c:

    blank'(s)   = y[blank] (blank(s) + label(s))
    label'(s)  += y[e] label(s)
    label'(sc) += y[c] (blank(s) + label(s) if c != e, and otherwise blank(s))

A frame drafts all of these, merges the drafts that spell one text, and keeps the best.
"""

import math
from typing import Any

import numpy as np

from mixgram.data.speech.emissions import IMPOSSIBLE
from mixgram.models.ctc.reading import end_sentence, gain_of, hashed, read_label
from mixgram.models.ctc.tables import GAP, NOWHERE, PREFIX, STEP, Pruning, SearchTables
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import bare, int64

_BANDED_NATS = 60.0
_REFUND = 4.0  # about the most by which a word's log probability beats its unigram's


@kernel
def search(
    t: SearchTables,
    pruning: Pruning,
    frames: Floats,
    first_frame: int,
    ends: bool,
    beam: Any,
    steps: Any,
    step_count: int,
) -> tuple[Any, Any, int]:
    """Take the `beam` through `frames` of log probabilities, of shape (frames, labels).

    `beam` has `PREFIX` records, best first, and `steps` has `step_count` `STEP` records in use.
    With `ends`, the sentence then ends. Returns those three as they are afterwards.
    """
    size, drafts = len(beam), np.empty(0, PREFIX)
    tried, scratch = np.empty(frames.shape[1], np.int64), np.empty((4, 0), np.int64)
    for frame in range(len(frames) + ends):
        count = int64(0)
        if frame < len(frames):
            count = _likely_labels(frames[frame], t.labels.blank, pruning, tried)
            if not count:
                _pass_blank(beam, size, frames[frame, t.labels.blank])
                continue
        room = size * (1 + count * t.trie.most_readings)
        if room > len(drafts):
            drafts, scratch = np.empty(2 * room, PREFIX), np.empty((4, 8 * room), np.int64)
        if frame < len(frames):
            count = _draft(t, pruning.margin, frames[frame], tried[:count], beam, size, drafts)
        else:
            count = _draft_ends(t, beam, size, drafts)
        count = _merge(drafts, count, scratch[0])
        if count > len(beam):
            beam = np.empty(2 * count, PREFIX)
        size = _select(drafts, count, pruning, scratch, beam)
        if step_count + size > len(steps):
            steps = _enlarged(steps, step_count, 2 * (step_count + size))
        if frame < len(frames):
            step_count = _record(beam, size, frames[frame], first_frame + frame, steps, step_count)
    return beam[:size], steps, step_count


@kernel
def trace(steps: Any, lasts: Ints) -> tuple[Ints, Ints]:
    """Return the numbers of the steps that lead to each of `lasts`, in order, and their offsets."""
    offsets = np.empty(len(lasts) + 1, np.int64)
    offsets[0] = 0
    for i in range(len(lasts)):
        step, offsets[i + 1] = lasts[i], offsets[i]
        while step != NOWHERE:
            step, offsets[i + 1] = steps[step].previous, offsets[i + 1] + 1
    numbers = np.empty(offsets[-1], np.int64)
    for i in range(len(lasts)):
        step = lasts[i]
        for position in range(offsets[i + 1] - 1, offsets[i] - 1, -1):
            numbers[position], step = step, steps[step].previous
    return numbers, offsets


@kernel
def _enlarged(steps: Any, count: int, capacity: int) -> Any:
    larger = np.empty(capacity, STEP)
    for step in range(count):
        larger[step] = steps[step]
    return larger


@bare
def _add_logs(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high + math.log1p(math.exp(low - high)) if low > high - 37 else high


@bare
def _likely_labels(y: Floats, blank: int, pruning: Pruning, tried: Ints) -> int:
    """List in `tried` the labels that are worth trying, likeliest first, and return how many."""
    best, count = y[blank], int64(0)
    for label in range(len(y)):
        best = max(best, y[label])
    for label in range(len(y)):
        if y[label] > max(best - pruning.label_margin, IMPOSSIBLE) and label != blank:
            place = count
            while place and y[tried[place - 1]] < y[label]:
                tried[place] = tried[place - 1]
                place -= 1
            tried[place] = label
            count = min(count + 1, pruning.states)
    return count


@bare
def _pass_blank(beam: Any, size: int, blank: float) -> None:
    """Take the beam through a frame that is almost surely blank, which changes no ranks."""
    for i in range(size):
        p = beam[i]
        p.score += blank
        p.blank, p.label = p.score - p.gain, -math.inf


@bare
def _draft(
    t: SearchTables, margin: float, y: Floats, tried: Ints, beam: Any, size: int, drafts: Any
) -> int:
    """Write each prefix as it stays, and then as each label extends it. Return how many in all."""
    best, count = -math.inf, size
    for i in range(size):
        drafts[i] = beam[i]
        p = drafts[i]
        p.blank = p.score - p.gain + y[t.labels.blank]
        p.label += y[p.last]
        best = max(best, p.gain + max(p.blank, p.label))
    for label in tried:
        most = y[label] + max(t.weights.words, 0)
        if t.labels.symbols[t.labels.offsets[label]] == GAP or t.trie.within_words:
            most += _REFUND * t.weights.lm
        for i in range(size):
            parent = beam[i]
            if parent.score + most < best - margin:
                break
            drafts[count] = parent
            p = drafts[count]
            p.label = y[label] + (p.blank if label == p.last else p.score - p.gain)
            p.blank, p.last, p.is_new = -math.inf, label, True
            if p.label > -math.inf:
                for reading in range(count, read_label(t, drafts, count, label)):
                    p = drafts[reading]
                    p.gain = gain_of(t, p)
                    best = max(best, p.gain + p.label)
                    if p.gain + p.label > best - margin:
                        drafts[count] = p
                        count += 1
    return count


@bare
def _draft_ends(t: SearchTables, beam: Any, size: int, drafts: Any) -> int:
    """Write each prefix as a whole sentence. Return how many."""
    for i in range(size):
        drafts[i] = beam[i]
        end_sentence(t, drafts[i])
        drafts[i].gain = gain_of(t, drafts[i])
    return size


@bare
def _cleared(slots: Ints, count: int) -> Any:
    """Empty enough `slots` for a hash table of `count` items, and return the mask for a hash."""
    size = 2
    while size < 2 * count:
        size *= 2
    for slot in range(size):
        slots[slot] = NOWHERE
    return np.uint64(size - 1)


@bare
def _merge(drafts: Any, count: int, slots: Ints) -> int:
    """Add up the drafts with one text and last label, and return how many are left.

    A sum keeps the steps of its likeliest part.
    """
    mask, kept = _cleared(slots, count), int64(0)
    for i in range(count):
        p = drafts[i]
        p.score = p.gain + _add_logs(p.blank, p.label)
        slot = hashed(p.text, p.last) & mask
        while slots[slot] != NOWHERE:
            twin = drafts[slots[slot]]
            if twin.text == p.text and twin.last == p.last:
                if p.score > twin.score:
                    twin.step, twin.is_new = p.step, p.is_new
                twin.blank = _add_logs(twin.blank, p.blank)
                twin.label = _add_logs(twin.label, p.label)
                twin.score = twin.gain + _add_logs(twin.blank, twin.label)
                break
            slot = (slot + np.uint64(1)) & mask
        else:
            slots[slot], drafts[kept] = kept, p
            kept += 1
    return kept


@bare
def _rank(drafts: Any, count: int, margin: float, order: Ints, starts: Ints) -> int:
    """List in `order` the drafts within `margin` of the best, best first. Return how many.

    Counting them into narrow bands of score leaves an insertion sort little to do.
    """
    best, bands = -math.inf, 2 * count
    for i in range(count):
        best = max(best, drafts[i].score)
    per_nat = bands / min(margin, _BANDED_NATS)
    for band in range(bands + 2):
        starts[band] = 0
    for i in range(count):
        if drafts[i].score >= best - margin:
            starts[1 + int(min((best - drafts[i].score) * per_nat, bands))] += 1
    for band in range(bands + 1):
        starts[band + 1] += starts[band]
    for i in range(count):
        if drafts[i].score >= best - margin:
            band = int(min((best - drafts[i].score) * per_nat, bands))
            order[starts[band]] = i
            starts[band] += 1
    for i in range(1, starts[bands]):
        moving, place = order[i], i
        while place and drafts[order[place - 1]].score < drafts[moving].score:
            order[place] = order[place - 1]
            place -= 1
        order[place] = moving
    return starts[bands]


@bare
def _select(drafts: Any, count: int, pruning: Pruning, scratch: Ints, beam: Any) -> int:
    """Write into `beam` the drafts that `pruning` keeps, best first, and return how many."""
    order, held, keys = scratch[1], scratch[2], scratch[3]
    ranked = _rank(drafts, count, pruning.margin, order, scratch[0])
    mask, size, states = _cleared(held, ranked), int64(0), 0
    for i in order[:ranked]:
        p = drafts[i]
        state = hashed(hashed(hashed(hashed(0, p.context), p.node), p.letters), p.last)
        slot = state & mask
        while held[slot] != NOWHERE and keys[slot] != np.int64(state):
            slot = (slot + np.uint64(1)) & mask
        if held[slot] == NOWHERE:
            if states == pruning.states:
                continue
            held[slot], keys[slot] = 0, np.int64(state)
            states += 1
        if held[slot] < pruning.variants:
            held[slot] += 1
            beam[size] = p
            size += 1
    return size


@bare
def _record(beam: Any, size: int, y: Floats, frame: int, steps: Any, step_count: int) -> int:
    """Add a step for each new label, and lengthen those that go on. Return the steps in use."""
    for i in range(size):
        p = beam[i]
        if p.is_new:
            step = steps[step_count]
            step.stem, step.previous, step.label = p.stem, p.step, p.last
            step.start, step.end, step.peak = frame, frame + 1, y[p.last]
            p.step, p.is_new = step_count, False
            step_count += 1
        elif p.label > p.blank:
            step = steps[p.step]
            step.end, step.peak = frame + 1, max(step.peak, y[p.last])
    return step_count
