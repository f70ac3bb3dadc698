"""The topic mixture's compiled loops. Tables are [cell, topic]; offsets cut up the sentences."""

import math

import numpy as np

from mixgram.models.core.polya import UrnDraws, score_sequence
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import log
from mixgram.runtime.vectors import add_block, block_width

_LOG_NEGLIGIBLE = -40.0  # a smaller responsibility is lost in rounding wherever it is added
_NEGLIGIBLE = math.exp(_LOG_NEGLIGIBLE)


@kernel
def sum_by_sentence(tokens: Ints, offsets: Ints, table: Floats) -> Floats:
    """Return scores[s, k], the sum of table[cell, k] over the cells of sentence s's `tokens`.

    For a table of log probabilities, that is each sentence's log likelihood under each topic.
    """
    topics = table.shape[1]
    scores = np.zeros((len(offsets) - 1, topics))
    for s in range(len(scores)):
        k = 0
        while k < topics:
            width = block_width(topics - k)
            for t in range(np.uint64(offsets[s]), np.uint64(offsets[s + 1])):
                add_block(scores, s * topics + k, table, tokens[t] * topics + k, width)
            k += width
    return scores


@kernel
def count_by_topic(tokens: Ints, offsets: Ints, responsibilities: Floats, cells: int) -> Floats:
    """Return counts[cell, k], the sum of responsibilities[s, k] over each use of the cell by s."""
    topics = responsibilities.shape[1]
    counts = np.zeros((cells, topics))
    shares = np.ascontiguousarray(responsibilities)
    for s in range(len(shares)):
        k = 0
        while k < topics:
            width = block_width(topics - k)
            for t in range(np.uint64(offsets[s]), np.uint64(offsets[s + 1])):
                add_block(counts, tokens[t] * topics + k, shares, s * topics + k, width)
            k += width
    return counts


def normalise(scores: Floats, log_weights: Floats, labels: Ints) -> Floats:
    """Turn log likelihoods, as [sentence, topic], into responsibilities in place.

    A label that is not negative fixes its sentence's topic. Returns each sentence's log evidence.
    """
    peaks = _subtract_peaks(scores, log_weights, labels)
    return peaks + np.log(_divide_by_totals(np.exp(scores, out=scores)))


@kernel
def _subtract_peaks(scores: Floats, log_weights: Floats, labels: Ints) -> Floats:
    """Add the log weights, rule out what labels forbid, and subtract and return row maxima."""
    peaks = np.empty(len(scores))
    for s in range(len(scores)):
        peak, label = -np.inf, labels[s]
        for k in range(len(log_weights)):
            scores[s, k] += log_weights[k] if label < 0 or label == k else -np.inf
            peak = max(peak, scores[s, k])
        for k in range(len(log_weights)):
            scores[s, k] = max(scores[s, k] - peak, _LOG_NEGLIGIBLE - 1)  # underflow is slow
        peaks[s] = peak
    return peaks


@kernel
def _divide_by_totals(rows: Floats) -> Floats:
    """Scale each row to sum to one, with negligible entries as zero. Returns the old sums."""
    totals = np.empty(len(rows))
    for s in range(len(rows)):
        total = 0.0
        for k in range(rows.shape[1]):
            total += rows[s, k]
        totals[s], scale = total, 1 / total
        for k in range(rows.shape[1]):
            rows[s, k] *= scale * (rows[s, k] > _NEGLIGIBLE)
    return totals


@kernel
def gibbs_sweep(
    text: UrnDraws,
    free: Ints,
    uniforms: Floats,
    z: Ints,
    sizes: Floats,
    a: Floats,
    totals: Floats,
) -> None:
    """Redraw the topics `z` of the `free` sentences, in place.

        P(k) is proportional to sizes[k] Polya(sentence | a[:, k]), without the sentence itself

    `sizes` [topic], `a` [cell, topic] and `totals` [row, topic] are priors plus counts, and are
    kept up to date. `uniforms` has a random number for each free sentence.
    """
    logs, scratch = np.empty(len(sizes)), np.zeros((3, len(sizes)))
    for i in range(len(free)):
        s, old = free[i], int(np.int64(z[free[i]]))
        for k in range(len(sizes)):
            logs[k] = log(max(sizes[k] - (k == old), 1e-300))
        z[s] = new = redraw_sequence(text, s, old, logs, uniforms[i], a, totals, scratch)
        if new != old:
            sizes[old] -= 1
            sizes[new] += 1


@kernel
def redraw_sequence(
    text: UrnDraws,
    s: int,
    old: int,
    log_priors: Floats,
    uniform: float,
    a: Floats,
    totals: Floats,
    scratch: Floats,
) -> int:
    """Draw a new copy of the table for sequence `s`, move its counts there, and return it.

        P(k) is proportional to exp(log_priors[k]) Polya(sequence | a[:, k]), without the sequence

    `a` [cell, copy] and `totals` [row, copy] hold it in the copy `old`. `scratch` is [3, copy],
    and its first row is zeros.
    """
    share, sums, scores = scratch[0], scratch[1], scratch[2]
    share[old] = 1.0
    score_sequence(text, s, a, totals, share, sums, scores)
    share[old] = 0.0
    peak, total, new = -np.inf, 0.0, 0
    for k in range(len(scores)):
        scores[k] += log_priors[k]
        peak = max(peak, scores[k])
    for k in range(len(scores)):
        total += math.exp(scores[k] - peak)
        sums[k] = total
    while new < len(sums) - 1 and sums[new] <= uniform * total:
        new += 1
    if new != old:
        for copy, step in ((old, -1.0), (new, 1.0)):
            for t in range(text.offsets[s], text.offsets[s + 1]):
                a[text.cells.slots[t], copy] += step
                totals[text.rows.slots[t], copy] += step
    return new
