"""Dynamic programs over the edges of a `CutLattice`: Viterbi and forward-backward.

In every kernel, `starts`, `ends` and `labels` are by edge, and `offsets` cut the edges into pairs.
"""

import numpy as np

from mixgram.data.transliteration.scripts import LONGEST_WORD
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.compiled import kernel

MOST_NODES = (LONGEST_WORD + 1) ** 2


@kernel
def best_paths(
    offsets: Ints, starts: Ints, ends: Ints, labels: Ints, logs: Floats
) -> tuple[Ints, Floats]:
    """Find each pair's path with the highest sum of `logs`, which are by unit.

        onward[node] = max over the edges that leave it of logs[label] + onward[end]

    Returns the paths' edges, each path followed by -1, and each pair's score.
    """
    path = np.empty(len(labels) + len(offsets), np.int32)
    scores = np.empty(len(offsets) - 1)
    onward = np.empty(MOST_NODES)
    leaving = np.empty(MOST_NODES, np.int32)
    count = 0
    for pair in range(len(scores)):
        last = ends[offsets[pair + 1] - 1]
        onward[:last], onward[last] = -np.inf, 0.0
        for back in range(offsets[pair + 1] - offsets[pair]):
            edge = np.uint32(offsets[pair + 1] - 1 - back)
            start = starts[edge]
            score = logs[np.uint32(labels[edge])] + onward[ends[edge]]
            leaving[start] = edge if score >= onward[start] else leaving[start]
            onward[start] = max(score, onward[start])
        node, scores[pair] = 0, onward[0]
        while node != last:
            path[count] = leaving[node]
            node = ends[leaving[node]]
            count += 1
        path[count] = -1
        count += 1
    return path[:count], scores


@kernel
def expected_counts(
    offsets: Ints, starts: Ints, ends: Ints, labels: Ints, weights: Floats, times: Floats
) -> Floats:
    """Return each unit's expected uses in all pairs, by forward-backward. `weights` are by unit.

        counts[u] = sum over edges labelled u of before[start] * weights[u] * after[end] / total

    Here before and after sum the weights of the paths to and from a node, and total those of the
    pair. `times` says how often each pair counts.
    """
    counts = np.zeros(len(weights))
    before = np.empty(MOST_NODES)
    after = np.empty(MOST_NODES)
    for pair in range(len(offsets) - 1):
        last = ends[offsets[pair + 1] - 1]
        # Starting near the top of the range leaves 500 orders of magnitude to fall through.
        before[: last + 1], before[0] = 0.0, 1e250
        for ahead in range(offsets[pair + 1] - offsets[pair]):
            edge = np.uint32(offsets[pair] + ahead)
            before[ends[edge]] += before[starts[edge]] * weights[np.uint32(labels[edge])]
        if before[last] < 1e-300:
            continue
        after[:last], after[last] = 0.0, times[pair] / before[last]
        for back in range(offsets[pair + 1] - offsets[pair]):
            edge = np.uint32(offsets[pair + 1] - 1 - back)
            onward = weights[np.uint32(labels[edge])] * after[ends[edge]]
            after[starts[edge]] += onward
            counts[np.uint32(labels[edge])] += before[starts[edge]] * onward
    return counts


@kernel
def log_totals(offsets: Ints, starts: Ints, ends: Ints, weights: Floats) -> Floats:
    """Return the log of each pair's sum over paths of the product of `weights`, which are by edge.

    before[node] = sum over the edges that reach it of before[start] * weights[edge]
    """
    logs = np.empty(len(offsets) - 1)
    before = np.empty(MOST_NODES)
    for pair in range(len(logs)):
        last = ends[offsets[pair + 1] - 1]
        before[: last + 1], before[0] = 0.0, 1e250
        for edge in range(offsets[pair], offsets[pair + 1]):
            before[ends[edge]] += before[starts[edge]] * weights[edge]
        logs[pair] = np.log(max(before[last], 1e-300)) - np.log(1e250)
    return logs
