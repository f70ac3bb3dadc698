"""The topic mixture's compiled loops. Tables are [cell, topic], and sentences are cut by offsets."""

import math

import numpy as np

from mixgram.data.arrays import Flags, Floats, Ints
from mixgram.data.compiled import kernel

_NEGLIGIBLE = -40.0  # a responsibility below e^-40 is lost in rounding wherever it is added


@kernel
def sum_by_sentence(tokens: Ints, offsets: Ints, table: Floats) -> Floats:
    """For a table of log probabilities, each sentence's log likelihood under each topic."""
    topics = table.shape[1]
    scores = np.empty((len(offsets) - 1, topics))
    for s in range(len(scores)):
        sentence = tokens[offsets[s] : offsets[s + 1]]
        for k in range(0, topics - 3, 4):  # four sums at a time stay in registers
            a = b = c = d = 0.0
            for token in sentence:
                row = table[np.uint32(token), k:]
                a, b, c, d = a + row[0], b + row[1], c + row[2], d + row[3]
            scores[s, k], scores[s, k + 1], scores[s, k + 2], scores[s, k + 3] = a, b, c, d
        for k in range(topics - topics % 4, topics):
            a = 0.0
            for token in sentence:
                a += table[np.uint32(token), k]
            scores[s, k] = a
    return scores


@kernel
def normalise(scores: Floats, log_weights: Floats, labels: Ints) -> Floats:
    """Turn scores into responsibilities in place; a label fixes one. Returns each log evidence."""
    evidence = np.empty(len(scores))
    for s in range(len(scores)):
        peak, total = -np.inf, 0.0
        for k in range(len(log_weights)):
            scores[s, k] += log_weights[k] if labels[s] < 0 or labels[s] == k else -np.inf
            peak = max(peak, scores[s, k])
        for k in range(len(log_weights)):
            gap = scores[s, k] - peak
            scores[s, k] = math.exp(gap) if gap > _NEGLIGIBLE else 0.0
            total += scores[s, k]
        for k in range(len(log_weights)):
            scores[s, k] /= total
        evidence[s] = peak + math.log(total)
    return evidence


@kernel
def count_by_topic(tokens: Ints, offsets: Ints, responsibilities: Floats, cells: int) -> Floats:
    counts = np.zeros((cells, responsibilities.shape[1]))
    for s in range(len(responsibilities)):
        sentence = tokens[offsets[s] : offsets[s + 1]]
        for k in range(responsibilities.shape[1]):
            share = responsibilities[s, k]
            if share > 0:
                for token in sentence:
                    counts[np.uint32(token), k] += share
    return counts


@kernel
def smooth_chain(
    likelihoods: Floats, opens: Flags, weights: Floats, stay: float, switch: float
) -> tuple[Floats, Floats, Floats, float]:
    """Forward-backward for a chain that keeps its topic or else redraws it from `weights`.

    Returns the responsibilities, the draws of each topic, the stays and switches, and log evidence.
    """
    count, topics = likelihoods.shape
    forward, scales, evidence = np.empty((count, topics)), np.zeros(count), 0.0
    for s in range(count):
        for k in range(topics):
            opening = s == 0 or opens[s]
            prior = weights[k] if opening else stay * forward[s - 1, k] + switch * weights[k]
            forward[s, k] = prior * likelihoods[s, k]
            scales[s] += forward[s, k]
        for k in range(topics):
            forward[s, k] /= scales[s]
        evidence += math.log(scales[s])
    backward, draws, moves = np.ones(topics), np.zeros(topics), np.zeros(2)
    for s in range(count - 1, -1, -1):
        opening, redrawn = s == 0 or opens[s], 0.0
        for k in range(topics):
            forward[s, k] *= backward[k]
            backward[k] *= likelihoods[s, k] / scales[s]
            drawn = (1.0 if opening else switch) * weights[k] * backward[k]
            draws[k] += drawn
            redrawn += drawn
        for k in range(topics):
            backward[k] = 1.0 if opening else stay * backward[k] + redrawn
        if not opening:
            moves[0] += 1 - redrawn
            moves[1] += redrawn
    return forward, draws, moves, evidence
