"""The compiled loops of `chain.py`: the forward pass, the backward pass, and tracing a path.

There is one recursion. Only the product of a belief with a step's transition matrix depends on how
that matrix is held, so the passes take it in one of three forms, and None for the other two:

    listed   (weights, tags, leaving, runs, first_run): only the listed moves exist
    full     (weights, the same transposed, targets): every state moves to each of the first
             `targets` states, and the weights are by context, source and target
    sticky   weights by context: first that of staying put, then that of redrawing each state

In the last two forms entering state k has the one tag k, and bands are never narrowed, so that
every loop runs over neighbouring numbers.

Weights are flat, with `stride` of them for each context. The other arrays come in groups:

    layout     (entering [state, tag], reach [state, 2], stride): see `Graph`
    evidence   (likelihoods [row, tag], shares [row], rows [step + 1], and the fields of `Steps`)
    beliefs    the fields of `Beliefs`
    scratch    vectors of zeros, by state

Indices are cast to unsigned in inner loops, which spares Numba's test for negative ones.
"""

import math
from typing import Any

import numpy as np

from mixgram.runtime.arrays import Flags, Floats, Ints
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import bare
from mixgram.runtime.vectors import add_outer, add_scaled, add_scaled_rows, dot

#: No row counts against a tag by more than this many nats, so what is allowed never underflows.
MOST_DOUBT = 200.0
SMALLEST = 1e-290  # the reciprocal of anything less could overflow on the way back
_ROUNDER = 1.5 * 2**52  # adding it rounds a number, and leaves the whole number in the low bits
_LOG_2_HIGH, _LOG_2_LOW = 0.693145751953125, 1.4286068203094173e-06  # their sum is log 2
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))


@bare
def _product(likelihoods: Floats, row: int, tags: Ints, owner: int) -> float:
    """Multiply a row's likelihoods over the tags of one move or state, the `owner`."""
    if tags.shape[1] == 1:  # the usual case, which a loop's set-up would double
        return likelihoods[np.uint64(row), tags[owner, 0]]
    product = 1.0
    for column in range(tags.shape[1]):
        product *= likelihoods[row, tags[owner, column]]
    return product


@bare
def _count(used: Floats, step: int, tags: Ints, owner: int, amount: float) -> None:
    """Add `amount` to a step's count of each tag of one move or state, the `owner`."""
    if tags.shape[1] == 1:
        used[np.uint64(step), tags[owner, 0]] += amount
    else:
        for column in range(tags.shape[1]):
            used[step, tags[owner, column]] += amount


@bare
def _band_before(beliefs: Any, opens: Flags, step: int) -> tuple[int, int, int]:
    """Locate the belief that a step starts from.

    Returns (begin, end, at): state i in range(begin, end) has the probability `values[at + i]`.
    """
    _, offsets, lows, _ = beliefs
    band = 0 if opens[step] else step
    begin = lows[band]
    return begin, begin + offsets[band + 1] - offsets[band], offsets[band] - begin


@bare
def _entering(listed: Any, likelihoods: Floats, row: int, entering: Ints, state: int) -> float:
    """Return a row's likelihood for entering a state."""
    if listed is None:
        return likelihoods[np.uint64(row), state]
    return _product(likelihoods, row, entering, state)


@kernel
def forward(*arguments: Any) -> int:
    """Run `_forward`, which is compiled bare so that no step counts references to its arrays."""
    return _forward(*arguments)


@kernel
def backward(*arguments: Any) -> None:
    """Run `_backward`, which is compiled bare for the same reason."""
    _backward(*arguments)


@bare
def _forward(
    listed: Any,
    full: Any,
    sticky: Any,
    layout: Any,
    evidence: Any,
    beliefs: Any,
    scratch: Any,
    start: int,
    beam: float,
    maximise: bool,
) -> int:
    """Fill in `beliefs` with each state's probability given the steps so far, from step `start`.

        belief[t, j] = sum over rows r and moves m from i to j of
                       belief[t - 1, i] * weight(m, r) / totals[t]

    With `maximise` the sum is a maximum, as Viterbi needs; the moves must then be `listed`.
    Returns the number of steps done. It stops early if the next band might not fit in `beliefs`.
    At a step that no path gets through it gives up, leaves the total at 0 and counts all as done.
    """
    entering, reach, stride = layout
    likelihoods, shares, rows, contexts, known, opens = evidence
    values, offsets, lows, totals = beliefs
    states = len(reach)
    belief, arriving = scratch
    for t in range(start, len(opens)):
        if offsets[t + 1] + states > len(values):
            return t
        begin, end, at = _band_before(beliefs, opens, t)
        context = contexts[t] * stride
        low, high = reach[begin, 0], reach[end - 1, 1]
        total = 0.0
        for row in range(rows[t], rows[t + 1]):
            if listed is not None:
                weights, tags, leaving, runs, first_run = listed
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
                                best = max(arriving[target + i], sent * weights[context + move + i])
                                arriving[target + i] = best
                        else:
                            add_scaled(arriving, target, weights, context + move, length, sent)
            if full is not None:
                weights, _, targets = full
                matrix = weights, context + begin * targets, targets, end - begin
                add_scaled_rows(arriving, 0, targets, matrix, values, at + begin)
            if sticky is not None:  # the belief sums to 1, so a redraw does not depend on it
                add_scaled(arriving, 0, sticky, context + 1, states, 1.0)
                add_scaled(arriving, begin, values, at + begin, end - begin, sticky[context])
            total, share = 0.0, shares[row]
            for state in range(np.uint64(low), np.uint64(high)):
                if listed is None or arriving[state] > 0:
                    mass = arriving[state] * share
                    mass *= _entering(listed, likelihoods, row, entering, state)
                    takes_best = listed is not None and maximise
                    belief[state] = max(belief[state], mass) if takes_best else belief[state] + mass
                    arriving[state] = 0
                total += belief[state]
        if known[t] >= 0:
            total = belief[known[t]]
            for state in range(np.uint64(low), np.uint64(high)):
                belief[state] = 0
            belief[known[t]] = total
        least = max(beam * total, SMALLEST)
        if listed is not None:
            while low < high and belief[low] < least:
                belief[low] = 0
                low += 1
            while low < high and belief[high - 1] < least:
                high -= 1
                belief[high] = 0
        if low == high or total < least:
            break
        totals[t], lows[t + 1], offsets[t + 2] = total, low, offsets[t + 1] + high - low
        at, scale = offsets[t + 1] - low, 1 / total
        for state in range(np.uint64(low), np.uint64(high)):
            kept = belief[state] * scale if belief[state] >= least else 0.0
            values[np.uint64(at + np.int64(state))], belief[state] = kept, 0
    return len(opens)


@bare
def _backward(
    listed: Any,
    full: Any,
    sticky: Any,
    layout: Any,
    evidence: Any,
    beliefs: Any,
    scratch: Any,
    moves: Floats,
    used: Floats,
) -> None:
    """Turn the forward pass's `beliefs` into those given the whole sequence, in place.

        future[t - 1, i] = sum over rows r and moves m from i to j of
                           weight(m, r) * future[t, j] / totals[t]
        belief[t, j]    *= future[t, j]

    It adds to `moves`, which is laid out like the weights, each move's expected count divided by
    its weight. If the moves are `listed`, it adds each tag's expected count to `used` [step, tag].
    """
    entering, reach, stride = layout
    likelihoods, shares, rows, contexts, _, opens = evidence
    values, offsets, lows, totals = beliefs
    steps, states = len(opens), len(reach)
    # `earlier` sums the future of the step before; `ahead` is the future times the evidence.
    future, earlier, ahead = scratch
    for t in range(steps - 1, -1, -1):
        low = lows[t + 1]
        high = lows[t + 1] + offsets[t + 2] - offsets[t + 1]
        here = offsets[t + 1] - low
        closes = t == steps - 1 or opens[t + 1]
        scale = shares[rows[t]] / totals[t]
        for state in range(np.uint64(low), np.uint64(high)):
            cell = np.uint64(here + np.int64(state))
            onward = (1.0 if closes else earlier[state]) if values[cell] > 0 else 0.0
            values[cell] = smoothed = values[cell] * onward
            future[state], earlier[state] = onward, 0
            ahead[state] = _entering(listed, likelihoods, rows[t], entering, state) * scale * onward
            if listed is not None:
                _count(used, t, entering, state, smoothed)
        begin, end, at = _band_before(beliefs, opens, t)
        context = contexts[t] * stride
        for row in range(rows[t], rows[t + 1]):
            if row > rows[t]:
                scale = shares[row] / totals[t]
                for state in range(np.uint64(low), np.uint64(high)):
                    entered = _entering(listed, likelihoods, row, entering, state)
                    ahead[state] = entered * scale * future[state]
            if listed is not None:
                weights, tags, leaving, runs, first_run = listed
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
                        factor *= dot(weights, context + move, ahead, target, length)
                        onward += factor
                        _count(used, t, tags, move, mass * factor)
                    _count(used, t, leaving, source, mass * onward)
                    earlier[source] += onward
            if full is not None:
                _, transposed, targets = full
                first = context + begin * targets
                add_outer(moves, first, values, at + begin, end - begin, ahead, targets)
                matrix = transposed, context + low * states + begin, states, high - low
                add_scaled_rows(earlier, begin, end - begin, matrix, ahead, low)
            if sticky is not None:
                moves[context] += dot(values, at + begin, ahead, begin, end - begin)
                add_scaled(moves, context + 1, ahead, 0, states, 1.0)
                stay, redrawn = sticky[context], dot(sticky, context + 1, ahead, 0, states)
                for state in range(np.uint64(begin), np.uint64(end)):
                    earlier[state] += stay * ahead[state] + redrawn
        if opens[t]:  # nothing is passed back to the sequence before
            for state in range(np.uint64(begin), np.uint64(end)):
                earlier[state] = 0
        if t and (lows[t] != low or offsets[t + 1] - offsets[t] != high - low):
            for state in range(np.uint64(low), np.uint64(high)):  # the next band may not cover it
                ahead[state] = 0


@kernel
def trace_back(
    graph: Any, weights: Floats, evidence: Any, beliefs: Any, arrivals: Any, uniforms: Floats
) -> tuple[Ints, Ints]:
    """Walk back through the forward pass's beliefs, and return a move and a row for each step.

        P(m, r | the state j after step t) is proportional to belief[t - 1, source of m] * weight(m,
            r)

    `graph` is (sources, tags, leaving, entering), `weights` is [context, move], and `arrivals` is
    the moves sorted by target, with each state's offset among them. Each choice is drawn with
    `uniforms` [step, 2]; if that is empty, the likeliest is taken.
    """
    sources, tags, leaving, entering = graph
    likelihoods, shares, rows, contexts, _, opens = evidence
    values, offsets, lows, _ = beliefs
    into, first_into = arrivals
    steps, state = len(opens), 0
    moves, chosen = np.empty(steps, np.int64), np.empty(steps, np.int64)
    for t in range(steps - 1, -1, -1):
        if t == steps - 1 or opens[t + 1]:
            last = values[offsets[t + 1] : offsets[t + 2]]
            state = lows[t + 1] + _pick(last, uniforms[t, 0] if len(uniforms) else -1.0)
        begin, end, at = _band_before(beliefs, opens, t)
        count = first_into[state + 1] - first_into[state]
        odds = np.zeros((rows[t + 1] - rows[t]) * count)
        for i in range(len(odds)):
            row = rows[t] + i // count
            move = into[first_into[state] + i % count]
            source = sources[move]
            if begin <= source < end:
                odds[i] = values[at + source] * _product(likelihoods, row, leaving, source)
                odds[i] *= _product(likelihoods, row, tags, move) * weights[contexts[t], move]
                odds[i] *= shares[row] * _product(likelihoods, row, entering, state)
        i = _pick(odds, uniforms[t, 1] if len(uniforms) else -1.0)
        chosen[t] = rows[t] + i // count
        moves[t] = into[first_into[state] + i % count]
        state = sources[moves[t]]
    return moves, chosen


@kernel
def _pick(odds: Floats, uniform: float) -> int:
    """Return an index drawn in proportion to `odds`, or their argmax if `uniform` is negative."""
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


@kernel
def exponentiate(scores: Floats) -> Floats:
    """Turn `scores` [row, tag] into exp(score - its row's maximum) in place; return the maxima.

    No result is below exp(-`MOST_DOUBT`).
    """
    peaks = np.empty(len(scores))
    for row in range(len(scores)):
        peak = -np.inf
        for tag in range(scores.shape[1]):
            peak = max(peak, scores[row, tag])
        for tag in range(scores.shape[1]):
            scores[row, tag] = max(scores[row, tag] - peak, -MOST_DOUBT)
        peaks[row] = peak
    # exp(x) = 2^n exp(x - n log 2). Unlike the C library's, this loop is vectorised.
    flat = scores.reshape(-1)
    for i in range(len(flat)):
        rounded = flat[i] * (1 / math.log(2)) + _ROUNDER
        n = rounded - _ROUNDER
        rest, series = flat[i] - n * _LOG_2_HIGH - n * _LOG_2_LOW, 0.0
        for coefficient in _EXP_SERIES:
            series = series * rest + coefficient
        exponent = (np.float64(rounded).view(np.int64) + 1023) & 0x7FF
        flat[i] = series * np.int64(exponent << 52).view(np.float64)
    return peaks
