"""The E-step of the textbook HMM, in which any state may follow any other.

`Chain` gives the same answers. With few states, its bands and tags cost more than the arithmetic.
"""

import numpy as np

from mixgram.models.core.chain import HIDDEN, DeadEndError, Steps, subtract_peaks
from mixgram.models.core.chain_kernels import SMALLEST
from mixgram.runtime.arrays import Flags, Floats, Ints
from mixgram.runtime.compiled import kernel
from mixgram.runtime.vectors import add_outer, add_scaled, add_scaled_rows


def smooth(scores: Floats, weights: Floats, steps: Steps) -> tuple[Floats, Floats, float]:
    """Each step's posterior over the states, the expected moves, and the log evidence.

    Args:
        scores: Log likelihoods by step and state, which are written over.
        weights: By context, source and target. The last source is the start.
    """
    peaks = subtract_peaks(scores)
    likelihoods = np.exp(scores, out=scores)
    beliefs, totals = _forward(likelihoods, weights, *steps)
    if not (possible := totals > SMALLEST).all():
        raise DeadEndError(int(possible.argmin()))
    transposed = weights[:, :-1].mT.copy()
    moves = _backward(likelihoods, transposed, steps.contexts, steps.opens, beliefs, totals)
    return beliefs, moves * weights, float(np.log(totals).sum() + peaks.sum())


@kernel
def _forward(
    likelihoods: Floats, weights: Floats, contexts: Ints, known: Ints, opens: Flags
) -> tuple[Floats, Floats]:
    """Beliefs given the steps so far, and the total that each was divided by."""
    steps, states = likelihoods.shape
    beliefs, totals = np.zeros((steps, states)), np.zeros(steps)
    flat, moves = beliefs.reshape(-1), weights.reshape(-1)
    for t in range(steps):
        context = contexts[t] * (states + 1) * states
        if opens[t]:
            add_scaled(flat, t * states, moves, context + states * states, states, 1.0)
        else:
            matrix = moves, context, states, states
            add_scaled_rows(flat, t * states, states, matrix, flat, (t - 1) * states)
        total = 0.0
        for state in range(states):
            if known[t] != HIDDEN and known[t] != state:
                likelihoods[t, state] = 0
            total += beliefs[t, state] * likelihoods[t, state]
        totals[t], scale = total, 1 / total
        for state in range(states):
            beliefs[t, state] *= likelihoods[t, state] * scale
    return beliefs, totals


@kernel
def _backward(
    likelihoods: Floats,
    transposed: Floats,
    contexts: Ints,
    opens: Flags,
    beliefs: Floats,
    totals: Floats,
) -> Floats:
    """Smooth the beliefs in place. Returns the expected moves over their weights."""
    steps, states = likelihoods.shape
    moves = np.zeros((len(transposed), states + 1, states))
    flat, sums, reversed_moves = beliefs.reshape(-1), moves.reshape(-1), transposed.reshape(-1)
    future, ahead = np.zeros(states), np.zeros(states)
    for t in range(steps - 1, -1, -1):
        closes, scale = t == steps - 1 or opens[t + 1], 1 / totals[t]
        for state in range(states):
            onward = (1.0 if closes else future[state]) if beliefs[t, state] > SMALLEST else 0.0
            ahead[state] = likelihoods[t, state] * scale * onward
            beliefs[t, state] *= onward
            future[state] = 0
        context = contexts[t] * (states + 1) * states
        if opens[t]:
            add_scaled(sums, context + states * states, ahead, 0, states, 1.0)
        else:
            add_outer(sums, context, flat, (t - 1) * states, states, ahead, states)
            matrix = reversed_moves, contexts[t] * states * states, states, states
            add_scaled_rows(future, 0, states, matrix, ahead, 0)
    return moves
