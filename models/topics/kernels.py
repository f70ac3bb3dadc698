"""The topic mixture's compiled loops. Tables are [cell, topic]; offsets cut up the sentences."""

import math

import numpy as np

from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.compiled import kernel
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
