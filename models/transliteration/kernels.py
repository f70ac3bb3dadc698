"""The compiled loops of transliteration: the best cut of a pair, decoding, and a sparse softmax."""

from typing import Any, NamedTuple, Self

import numpy as np
from numba.extending import register_jitable

from mixgram.data.index import ABSENT, BOUNDARY, ROOT
from mixgram.data.transliteration.scripts import LONGEST_WORD, MAY_PRECEDE
from mixgram.models.alignment.lattice import lower_bound
from mixgram.models.alignment.paths import MOST_NODES
from mixgram.models.ngram.predictor import NgramModel
from mixgram.runtime.arrays import Floats, Ints, Singles
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import inlined

_START = BOUNDARY + 1  # the state at the start of a word, if the model has histories
_STATES_PER_NODE = 32
#: The columns of a hypothesis. Its output is known by a hash, a length and its last symbol's role.
_STATE, _HASH, _LENGTH, _ROLE, _STACK, _SLOT, _UNIT = range(7)
_MULTIPLIER = 0x5851F42D4C957F2D
_UNKNOWN_SCORE = -20.0


class Automaton(NamedTuple):
    """A back-off model as arrays for kernels. Its states are the n-grams that have successors.

    Every array is by node of the model's index.

    Attributes:
        words: The n-gram's last unit.
        first_child: Where its successors start. They end where those of the next node start.
        suffixes: The n-gram without its first unit, to back off to.
        states: Its longest suffix that is a state.
        log_listed: The log probability of its last unit after the others.
        log_backoffs: The log of its back-off weight.
    """

    words: Ints
    first_child: Ints
    suffixes: Ints
    states: Ints
    log_listed: Floats
    log_backoffs: Floats

    @classmethod
    def of(cls, model: NgramModel) -> Self:
        index = model.index
        states = np.zeros(len(model.index), np.int32)
        live = np.flatnonzero(np.diff(index.first_child))
        states[live] = live
        for nodes in map(index.nodes, range(2, index.order + 1)):
            states[nodes] = np.where(states[nodes], states[nodes], states[index.suffixes[nodes]])
        with np.errstate(divide="ignore"):
            logs = np.log(model.listed), np.log(model.backoffs)
        return cls(index.words.copy(), index.first_child.copy(), index.suffixes, states, *logs)


class UnitMenu(NamedTuple):
    """The units that the decoder may use for each source piece, and what each one writes.

    Attributes:
        by_source: The offsets of each source piece's units among all the units.
        offsets: The offsets of each source piece's entries in `choices`.
        choices: The units that the decoder tries.
        symbols: Every unit's target symbols, each run closed by a boundary.
        symbol_offsets: The offsets of each unit's run in `symbols`.
    """

    by_source: Ints
    offsets: Ints
    choices: Ints
    symbols: Ints
    symbol_offsets: Ints


@inlined
def _argmin(values: Floats) -> int:
    """Return the index of the least value. NumPy's would make loading a kernel import SciPy."""
    least = 0
    for i in range(len(values)):
        least = i if values[i] < values[least] else least
    return least


@inlined
def _step(model: Automaton, state: int, unit: int) -> tuple[float, int]:
    """Return a unit's log probability in a state, backing off as needed, and the next state."""
    backoff = 0.0
    while state != ROOT:
        stop = model.first_child[state + 1]
        node = lower_bound(model.words, np.int64(model.first_child[state]), np.int64(stop), unit)
        if node < stop and model.words[node] == unit:
            return backoff + model.log_listed[node], model.states[node]
        backoff += model.log_backoffs[state]
        state = model.suffixes[state]
    return backoff + model.log_listed[unit + 1], model.states[unit + 1]


@kernel
def best_joint_cuts(
    offsets: Ints, starts: Ints, ends: Ints, labels: Ints, model: Automaton
) -> tuple[Floats, Ints]:
    """Find each pair's likeliest cut under an n-gram model of units, by Viterbi's algorithm.

        best[end, next state] = max over edges and states of best[start, state] + log p(unit |
            state)

    The first four arrays are those of a `CutLattice`. A node with too many states loses its worst.
    Returns each pair's log probability, and the nodes of its cut from the last back to the second,
    closed by a boundary.
    """
    shape = MOST_NODES, _STATES_PER_NODE
    scores = np.empty(shape)
    states = np.empty(shape, np.int32)
    parents = np.empty(shape, np.int32)
    sizes, totals = np.empty(MOST_NODES, np.int32), np.empty(len(offsets) - 1)
    path = np.empty(len(labels) + len(offsets), np.int32)
    count = 0
    for pair in range(len(totals)):
        last = ends[offsets[pair + 1] - 1]
        sizes[: last + 1] = 0
        sizes[0] = 1
        scores[0, 0] = 0.0
        states[0, 0] = model.states[_START]
        for edge in range(offsets[pair], offsets[pair + 1]):
            start, end = starts[edge], ends[edge]
            for origin in range(sizes[start]):
                score, state = _step(model, states[start, origin], labels[edge])
                score, slot = score + scores[start, origin], 0
                while slot < sizes[end] and states[end, slot] != state:
                    slot += 1
                if slot == _STATES_PER_NODE:
                    slot = _argmin(scores[end])
                if slot == sizes[end] or score > scores[end, slot]:
                    scores[end, slot], states[end, slot] = score, state
                    parents[end, slot] = start * _STATES_PER_NODE + origin
                    sizes[end] += slot == sizes[end]
        for slot in range(sizes[last]):
            scores[last, slot] += _step(model, states[last, slot], BOUNDARY)[0]
        node = np.int64(last)
        slot = _argmin(-scores[last, : sizes[last]])
        totals[pair] = scores[node, slot]
        while node:
            path[count] = node
            node, slot = divmod(parents[node, slot], _STATES_PER_NODE)
            count += 1
        path[count] = BOUNDARY
        count += 1
    return totals, path[:count]


@kernel
def stack_decode(
    pieces: Ints,
    offsets: Ints,
    model: Automaton,
    menu: UnitMenu,
    roles: Ints,
    hints: Floats,
    hint_offsets: Ints,
    beam: int,
    wanted: int,
    written: Ints,
) -> tuple[Ints, int]:
    """Search for up to `wanted` distinct targets for each source, keeping `beam` in a stack.

        score(hypothesis + unit) = score(hypothesis) + log p(unit | the hypothesis's state) + hint

    `pieces` is [width - 1, source position], as from `pieces_of`, and `offsets` cut the positions
    into words. `roles`, by target symbol, decide which symbols may follow which. `hints`, unless
    empty, are log probabilities of each position's units, from its offset on. The targets go into
    `written`, best first, each closed by a boundary. Returns how many each source has, and the
    length that was written.
    """
    stacks = 2 * LONGEST_WORD + 2
    scores = np.empty((stacks, beam))
    fields = np.zeros((stacks, beam, _UNIT + 1), np.int64)
    listed = np.zeros(len(menu.symbol_offsets), np.int32), np.empty(len(menu.symbol_offsets))
    counts = np.zeros(len(offsets) - 1, np.int64)
    length = 0
    for word in range(len(counts)):
        n = offsets[word + 1] - offsets[word] - 1
        scores[: 2 * n + 2] = -np.inf
        scores[0, 0] = 0.0
        fields[0, 0, _STATE] = model.states[_START]
        for stack in range(1, 2 * n + 2):
            read = stack // 2
            origins = (stack - 1, stack) if stack % 2 else (max(stack - 2 * len(pieces), 0), stack)
            for origin in range(*origins):
                width = read - origin // 2
                piece = pieces[width - 1, offsets[word] + read - 1] if width else ROOT
                if piece != ABSENT or not width:
                    own = hints[hint_offsets[offsets[word] + read - 1] :] if len(hints) else hints
                    _extend_stack(
                        model, menu, roles, own, scores, fields, origin, stack, piece, *listed
                    )
        costs = _final_costs(model, scores[2 * n : 2 * n + 2], fields[2 * n : 2 * n + 2])
        for _ in range(wanted):
            best = _argmin(costs)
            if costs[best] == np.inf:
                break
            stack, slot = divmod(2 * n * beam + best, beam)
            length = _write_target(menu, fields, stack, slot, written, length)
            counts[word] += 1
            for other in range(2 * beam):
                if fields[2 * n + other // beam, other % beam, _HASH] == fields[stack, slot, _HASH]:
                    costs[other] = np.inf
    return counts, length


@inlined
def _extend_stack(
    model: Automaton,
    menu: UnitMenu,
    roles: Ints,
    hints: Floats,
    scores: Floats,
    fields: Ints,
    origin: int,
    stack: int,
    piece: int,
    nodes: Ints,
    logs: Floats,
) -> None:
    """Extend each hypothesis of stack `origin` by each unit of a source piece, into `stack`.

    `scores` is [stack, slot] and `fields` is [stack, slot, column]. Of two hypotheses with the same
    output and state the better stays, and a full stack loses its worst. `nodes` and `logs`, by
    unit, are scratch space.
    """
    low, high = menu.by_source[piece], menu.by_source[piece + 1]
    into = scores[stack]
    worst = _argmin(scores[stack])
    for slot in range(len(into) if high > low else 0):
        if scores[origin, slot] <= into[worst]:
            continue
        # A piece's units are neighbours, so one walk down the back-off chain finds them all.
        state = fields[origin, slot, _STATE]
        base = scores[origin, slot]
        choices = range(menu.offsets[piece], menu.offsets[piece + 1])
        for choice in choices:
            nodes[menu.choices[choice]] = ABSENT
        while state != ROOT:
            stop = np.int64(model.first_child[state + 1])
            first = lower_bound(model.words, np.int64(model.first_child[state]), stop, low)
            for successor in range(first, stop):
                word = model.words[successor]
                if word >= high:
                    break
                if nodes[word] == ABSENT:
                    nodes[word] = successor
                    logs[word] = base + model.log_listed[successor]
            base += model.log_backoffs[state]
            state = model.suffixes[state]
        for choice in choices:
            unit = menu.choices[choice]
            node = nodes[unit] if nodes[unit] != ABSENT else unit + 1
            score = logs[unit] if nodes[unit] != ABSENT else base + model.log_listed[node]
            if len(hints):
                score += hints[unit - low]
            if score <= into[worst]:
                continue
            code, size = fields[origin, slot, _HASH], fields[origin, slot, _LENGTH]
            role = fields[origin, slot, _ROLE]
            well_formed = True
            for at in range(menu.symbol_offsets[unit], menu.symbol_offsets[unit + 1] - 1):
                symbol = menu.symbols[at]
                well_formed &= MAY_PRECEDE[role, roles[symbol]]
                code = (code + symbol) * _MULTIPLIER
                size += 1
                role = roles[symbol]
            after, place = np.int64(model.states[node]), worst
            for rival in range(len(into)):
                same = fields[stack, rival, _HASH] == code and fields[stack, rival, _STATE] == after
                if same and into[rival] > -np.inf:
                    place = rival
            if well_formed and size <= LONGEST_WORD and score > into[place]:
                for column, value in enumerate(
                    (after, code, size, np.int64(role), origin, slot, unit)
                ):
                    fields[stack, place, column] = value
                into[place] = score
                worst = _argmin(into)


@inlined
def _final_costs(model: Automaton, scores: Floats, fields: Ints) -> Floats:
    """Return minus the log probability of each hypothesis in these stacks, with the word's end.

    The result is flat over stack and slot, and infinite where a slot is empty or may not end a
    word.
    """
    costs = np.full(scores.size, np.inf)
    for i in range(len(costs)):
        stack, slot = divmod(i, scores.shape[1])
        ending = fields[stack, slot]
        if scores[stack, slot] > -np.inf and ending[_LENGTH] and MAY_PRECEDE[ending[_ROLE], 0]:
            costs[i] = -scores[stack, slot] - _step(model, ending[_STATE], BOUNDARY)[0]
    return costs


@inlined
def _write_target(
    menu: UnitMenu, fields: Ints, stack: int, slot: int, written: Ints, length: int
) -> int:
    """Trace a hypothesis back, write its target at `written[length]`, and return the new length."""
    end = at = length + fields[stack, slot, _LENGTH]
    written[end] = BOUNDARY
    while stack:
        unit = fields[stack, slot, _UNIT]
        for i in range(menu.symbol_offsets[unit + 1] - 2, menu.symbol_offsets[unit] - 1, -1):
            at -= 1
            written[at] = menu.symbols[i]
        stack, slot = fields[stack, slot, _STACK], fields[stack, slot, _SLOT]
    return end + 1


@register_jitable(fastmath={"reassoc", "contract"})
def row_dot(a: Singles, i: int, b: Singles, j: int) -> Any:
    """Return the dot product of row i of `a` and row j of `b`, summed in any order for speed."""
    total = np.float32(0)
    for k in range(a.shape[1]):
        total += a[i, k] * b[j, k]
    return total


@kernel
def rival_softmax(top: Singles, vectors: Singles, rivals: Ints, chosen: Ints) -> Floats:
    """Return the log probability of each row's chosen unit among its rivals.

        log p = top[row] . vectors[chosen] - log sum over rivals u of exp(top[row] . vectors[u])

    `top` is [row, feature] and `vectors` is [unit, feature]. `rivals` is [row, width, 2]: the start
    and stop of a range of units for each width of source piece.
    """
    logs = np.full(len(top), _UNKNOWN_SCORE)
    weights = np.empty(len(vectors), np.float32)
    for row in range(len(top)):
        count, right, highest = 0, -1, np.float32(-np.inf)
        for width in range(rivals.shape[1]):
            for unit in range(rivals[row, width, 0], rivals[row, width, 1]):
                weights[count] = row_dot(top, row, vectors, np.uint32(unit))
                right = count if unit == chosen[row] else right
                highest = max(highest, weights[count])
                count += 1
        if right < 0:
            continue
        score, total = weights[right] - highest, 0.0
        for i in range(count):
            weights[i] = np.exp(weights[i] - highest)
            total += weights[i]
        logs[row] = score - np.log(total)
    return logs
