"""The collapsed Gibbs sweep of a chain in which any state may follow any other."""

import math

import numpy as np

from mixgram.models.core.chain import HIDDEN, Steps
from mixgram.models.core.polya import UrnDraws
from mixgram.models.topics.kernels import redraw_sequence
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.compiled import kernel


@kernel
def gibbs_sweep(
    text: UrnDraws,
    steps: Steps,
    uniforms: Floats,
    states: Ints,
    moves: Floats,
    leaving: Floats,
    words: Floats,
    totals: Floats,
) -> None:
    """Redraw each hidden one of the `states` in place, with both tables integrated out.

        P(k) is proportional to moves[before, k] moves[k, after] / leaving[k] Polya(words | k)

    without the utterance's own counts. `moves` is [context, source, target], `leaving` its sum over
    targets, `words` is [word, state] and `totals` [1, state]. All are priors plus counts, and are
    kept up to date. The last source is the start.
    """
    count = words.shape[1]
    logs, scratch = np.empty(count), np.zeros((3, count))
    for u in range(len(states)):
        if steps.known[u] != HIDDEN:
            continue
        before, into = count if steps.opens[u] else states[u - 1], steps.contexts[u]
        goes_on = u + 1 < len(states) and not steps.opens[u + 1]
        after, out = (states[u + 1], steps.contexts[u + 1]) if goes_on else (0, 0)
        for step in (-1.0, 1.0):
            if step > 0:
                for k in range(count):
                    odds = moves[into, before, k]
                    if goes_on:
                        is_same_row = into == out and before == k
                        odds *= moves[out, k, after] + (is_same_row and after == k)
                        odds /= leaving[out, k] + is_same_row
                    logs[k] = math.log(max(odds, 1e-300))
                states[u] = redraw_sequence(
                    text, u, states[u], logs, uniforms[u], words, totals, scratch
                )
            moves[into, before, states[u]] += step
            leaving[into, before] += step
            moves[out, states[u], after] += step * goes_on
            leaving[out, states[u]] += step * goes_on
