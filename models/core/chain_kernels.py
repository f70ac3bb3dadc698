"""Message passing along a chain, on plain arrays. `chain.py` explains them, and is the way in."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.compiled import kernel
from mixgram.runtime.vectors import INLINE, add_scaled, dot

SMALLEST = 1e-290  # the reciprocal of anything less could overflow on the way back


@register_jitable(**INLINE)
def _product(likelihoods: Floats, row: int, tags: Ints, owner: int) -> float:
    if tags.shape[1] == 1:  # the usual case, which a loop's set-up would double
        return likelihoods[np.uint64(row), tags[owner, 0]]
    product = 1.0
    for column in range(tags.shape[1]):
        product *= likelihoods[row, tags[owner, column]]
    return product


@register_jitable(**INLINE)
def _count(used: Floats, step: int, tags: Ints, owner: int, amount: float) -> None:
    if tags.shape[1] == 1:
        used[np.uint64(step), tags[owner, 0]] += amount
    else:
        for column in range(tags.shape[1]):
            used[step, tags[owner, column]] += amount


@kernel
def forward(
    graph: Any, weights: Floats, evidence: Any, first: Floats, beam: float, maximise: bool
) -> tuple[Floats, Ints, Ints, Floats]:
    """The bands of beliefs, and the total that each step was divided by: 0 if nothing was left."""
    _, targets, tags, leaving, entering, runs, first_run, reach = graph
    likelihoods, shares, rows, contexts, known, opens = evidence
    steps = len(opens)
    states = len(first)
    flat = weights.reshape(-1)
    values = np.empty(2 * states + steps * min(states, 128))
    offsets = np.zeros(steps + 2, np.int64)
    lows = np.zeros(steps + 1, np.int64)
    totals = np.zeros(steps)
    belief = np.zeros(states)
    arriving = np.zeros(states)
    possible = np.flatnonzero(first)
    lows[0] = possible[0]
    offsets[1] = possible[-1] + 1 - possible[0]
    for i in range(offsets[1]):
        values[i] = first[lows[0] + i]
    for t in range(steps):
        before = 0 if opens[t] else t
        begin = lows[before]
        end = lows[before] + offsets[before + 1] - offsets[before]
        at = offsets[before] - begin
        context = contexts[t] * len(targets)
        low, high = reach[begin, 0], reach[end - 1, 1]
        for row in range(rows[t], rows[t + 1]):
            for source in range(np.uint64(begin), np.uint64(end)):
                mass = values[np.uint64(at + np.int64(source))]
                if mass == 0:
                    continue
                mass *= _product(likelihoods, row, leaving, source)
                for run in range(first_run[source], first_run[source + np.uint64(1)]):
                    move, target, length = runs[run, 0], runs[run, 1], runs[run, 2]
                    sent = mass * _product(likelihoods, row, tags, move)
                    if maximise:
                        for i in range(length):
                            best = max(arriving[target + i], sent * flat[context + move + i])
                            arriving[target + i] = best
                    else:
                        add_scaled(arriving, target, flat, context + move, length, sent)
            for state in range(np.uint64(low), np.uint64(high)):
                if arriving[state] > 0:
                    mass = arriving[state] * shares[row]
                    mass *= _product(likelihoods, row, entering, state)
                    belief[state] = max(belief[state], mass) if maximise else belief[state] + mass
                    arriving[state] = 0
        total = 0.0
        for state in range(np.uint64(low), np.uint64(high)):
            if known[t] >= 0 and np.int64(state) != known[t]:
                belief[state] = 0
            total += belief[state]
        least = max(beam * total, SMALLEST)
        while low < high and belief[low] < least:
            belief[low] = 0
            low += 1
        while low < high and belief[high - 1] < least:
            high -= 1
            belief[high] = 0
        if low == high:
            break
        totals[t], lows[t + 1], offsets[t + 2] = total, low, offsets[t + 1] + high - low
        if offsets[t + 2] > len(values):
            values = np.concatenate((values, np.empty(len(values))))
        at, scale = offsets[t + 1] - low, 1 / total
        for state in range(np.uint64(low), np.uint64(high)):
            kept = belief[state] * scale if belief[state] >= least else 0.0
            values[np.uint64(at + np.int64(state))], belief[state] = kept, 0
    return values[: offsets[-1]], offsets, lows, totals


@kernel
def backward(graph: Any, weights: Floats, evidence: Any, beliefs: Any) -> tuple[Floats, Floats]:
    """Smooth the beliefs in place. Returns expected moves by context, and expected tags by step."""
    _, targets, tags, leaving, entering, runs, first_run, reach = graph
    likelihoods, shares, rows, contexts, _, opens = evidence
    values, offsets, lows, totals = beliefs
    steps = len(opens)
    states = len(reach)
    flat = weights.reshape(-1)
    moves = np.zeros(weights.size)
    used = np.zeros((steps, likelihoods.shape[1]))
    future = np.zeros(states)
    earlier = np.zeros(states)
    ahead = np.zeros(states)
    for t in range(steps - 1, -1, -1):
        low = lows[t + 1]
        high = lows[t + 1] + offsets[t + 2] - offsets[t + 1]
        here = offsets[t + 1] - low
        closes = t == steps - 1 or opens[t + 1]
        for state in range(np.uint64(low), np.uint64(high)):
            cell = np.uint64(here + np.int64(state))
            future[state] = (1.0 if closes else earlier[state]) if values[cell] > 0 else 0.0
            values[cell] *= future[state]
            earlier[state] = 0
            _count(used, t, entering, state, values[cell])
        before = 0 if opens[t] else t
        begin = lows[before]
        end = lows[before] + offsets[before + 1] - offsets[before]
        at = offsets[before] - begin
        context = contexts[t] * len(targets)
        for row in range(rows[t], rows[t + 1]):
            scale = shares[row] / totals[t]
            for state in range(np.uint64(low), np.uint64(high)):
                ahead[state] = _product(likelihoods, row, entering, state) * scale * future[state]
            for source in range(np.uint64(begin), np.uint64(end)):
                mass = values[np.uint64(at + np.int64(source))]
                if mass == 0:
                    continue
                left = _product(likelihoods, row, leaving, source)
                onward = 0.0
                for run in range(first_run[source], first_run[source + np.uint64(1)]):
                    move, target, length = runs[run, 0], runs[run, 1], runs[run, 2]
                    factor = left * _product(likelihoods, row, tags, move)
                    add_scaled(moves, context + move, ahead, target, length, mass * factor)
                    factor *= dot(flat, context + move, ahead, target, length)
                    onward += factor
                    _count(used, t, tags, move, mass * factor)
                _count(used, t, leaving, source, mass * onward)
                if not opens[t]:
                    earlier[source] += onward
        for state in range(np.uint64(low), np.uint64(high)):
            ahead[state] = 0
    return moves.reshape(weights.shape), used


@kernel
def trace_back(
    graph: Any, weights: Floats, evidence: Any, beliefs: Any, arrivals: Any, uniforms: Floats
) -> tuple[Ints, Ints]:
    """A move and a row for each step: drawn, or the best if there are no `uniforms`."""
    sources, _, tags, leaving, entering, _, _, _ = graph
    likelihoods, shares, rows, contexts, _, opens = evidence
    values, offsets, lows, _ = beliefs
    into, first_into = arrivals
    steps, state = len(opens), 0
    moves, chosen = np.empty(steps, np.int64), np.empty(steps, np.int64)
    for t in range(steps - 1, -1, -1):
        if t == steps - 1 or opens[t + 1]:
            last = values[offsets[t + 1] : offsets[t + 2]]
            state = lows[t + 1] + _pick(last, uniforms[t, 0] if len(uniforms) else -1.0)
        before = 0 if opens[t] else t
        count = first_into[state + 1] - first_into[state]
        odds = np.zeros((rows[t + 1] - rows[t]) * count)
        for i in range(len(odds)):
            row = rows[t] + i // count
            move = into[first_into[state] + i % count]
            cell = offsets[before] + sources[move] - lows[before]
            if offsets[before] <= cell < offsets[before + 1]:
                odds[i] = values[cell] * _product(likelihoods, row, leaving, sources[move])
                odds[i] *= _product(likelihoods, row, tags, move) * weights[contexts[t], move]
                odds[i] *= shares[row] * _product(likelihoods, row, entering, state)
        i = _pick(odds, uniforms[t, 1] if len(uniforms) else -1.0)
        chosen[t] = rows[t] + i // count
        moves[t] = into[first_into[state] + i % count]
        state = sources[moves[t]]
    return moves, chosen


@kernel
def _pick(odds: Floats, uniform: float) -> int:
    """In proportion to the odds, or the greatest if `uniform` is negative."""
    best, total = 0, 0.0
    for i in range(len(odds)):
        best = i if odds[i] > odds[best] else best
        total += odds[i]
    left = uniform * total
    for i in range(len(odds) if uniform >= 0 else 0):
        left -= odds[i]
        if left < 0:
            return i
    return best
