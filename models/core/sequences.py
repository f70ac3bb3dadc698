"""Gibbs steps that move whole sequences, such as sentences, among the copies of a Dirichlet table.

The table is integrated out: `a` [cell, copy] and `totals` [row, copy] are its prior plus counts,
and are kept up to date. The sequences' labels form a Markov chain with given probabilities `moves`,
as [context, source, target], whose last source is the start. In a mixture every sequence opens a
chain of its own, and the start's row is the weights.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixgram.models.core.chain import HIDDEN, Chain, Graph, Steps
from mixgram.models.core.polya import UrnDraws, score_sequence
from mixgram.runtime.arrays import Floats, Ints, evenly_spaced, spans
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import bare

_FEW_COPIES = 6  # cannot fill a vector, and are quicker one at a time
_TINY, _LEAST_REMAINDER = 1e-100, 1e-18
_MOST_SEEDS, _SEEDS_AT_ONCE = 2500, 100
_SMALLEST_GROUP, _LARGEST_GROUP = 3, 64
_GROUPED_SHARE = 0.15  # of the sequences, in each sweep
_AWAY = -1  # the label of a sequence that has been taken out


class Softening(NamedTuple):
    """In place of a sequence's likelihood L under copy k: L^power exp(field[s, k])^(1 - power)."""

    power: float
    field: Floats


_PLAIN = Softening(1.0, np.zeros((0, 0)))


class SequenceSampler:
    """Those steps for one text. A sequence whose state `steps` knows is never moved."""

    def __init__(self, text: UrnDraws, steps: Steps) -> None:
        self.text, self._steps = text, steps
        self._hidden = np.flatnonzero(steps.known == HIDDEN)

    def sweep(
        self,
        labels: Ints,
        moves: Floats,
        a: Floats,
        totals: Floats,
        rng: np.random.Generator,
        in_groups: bool,
        soft: Softening = _PLAIN,
    ) -> None:
        """Redraw each hidden label in turn, in place, and then perhaps a few groups of them.

        Sequences that share rare words hold each other in one copy, though together they might do
        as well in another. So a group of similar ones is taken out, and put back one at a time.
        """
        uniforms = rng.random(len(self._hidden))
        _sweep(self.text, self._steps, self._hidden, uniforms, labels, moves, a, totals, soft)
        if not in_groups or len(self._hidden) < _SMALLEST_GROUP:
            return
        seeds, largest = self._neighbours.shape
        count = math.ceil(_GROUPED_SHARE * len(self._hidden) * math.log(largest) / largest)
        sizes = _SMALLEST_GROUP * ((largest + 1) / _SMALLEST_GROUP) ** rng.random(count)
        groups = self._neighbours[rng.integers(seeds, size=count)]
        uniforms = rng.random((count, 2, largest + 1))
        given = groups, sizes.astype(np.int64), uniforms
        _regroup(self.text, self._steps, *given, labels, moves, a, totals, soft)

    def chain(self, moves: Floats, field: Floats) -> Chain:
        """Return the labels' chain if the sequences had the fixed log likelihoods `field`."""
        count = field.shape[1]
        sources, targets = np.divmod(np.arange((count + 1) * count), count)
        graph = Graph.of(count + 1, sources, targets, entering=np.arange(count + 1) % count)
        weights = np.broadcast_to(moves, (len(moves), count + 1, count)).flatten()
        return Chain(graph, weights, count, self._steps, [field.copy()])

    def moves_of(self, labels: Ints, count: int) -> Ints:
        """Return the move, source * count + target, that leads to each label."""
        return np.where(self._steps.opens, count, np.roll(labels, 1)) * count + labels

    @cached_property
    def _neighbours(self) -> Ints:
        """For some hidden sequences, those most like each by the cosine of their rare cells."""
        from scipy.sparse import csr_array

        cells, offsets = self.text.cells, self.text.offsets
        is_first = cells.earlier == 0
        rarities = np.log(len(offsets) / np.bincount(cells.slots, is_first).clip(1))
        bags = csr_array((rarities[cells.slots] * is_first, cells.slots, offsets))[self._hidden]
        bags = csr_array(bags / np.sqrt((bags * bags).sum(axis=1)).clip(_TINY)[:, None])
        seeds, parts = bags[evenly_spaced(len(self._hidden), _MOST_SEEDS)], []
        size = min(_LARGEST_GROUP, len(self._hidden))
        for span in spans(seeds.shape[0], _SEEDS_AT_ONCE):
            distances = -(seeds[span] @ bags.T).toarray()
            nearest = np.argpartition(distances, size - 1)[:, :size]
            order = np.take_along_axis(distances, nearest, 1).argsort(kind="stable")
            parts.append(self._hidden[np.take_along_axis(nearest, order, 1)])
        return np.concatenate(parts)


@kernel
def _sweep(
    text: UrnDraws,
    steps: Steps,
    hidden: Ints,
    uniforms: Floats,
    labels: Ints,
    moves: Floats,
    a: Floats,
    totals: Floats,
    soft: Softening,
) -> None:
    """Redraw the labels of the `hidden` sequences, for each of which `uniforms` has a number."""
    work = np.zeros((3, a.shape[1]))
    for i in range(len(hidden)):
        s = hidden[i]
        _add_up_odds(text, steps, s, labels, moves, a, totals, soft, work)
        _relabel(text, s, _drawn(work[0], uniforms[i]), labels, a, totals)


@kernel
def _regroup(
    text: UrnDraws,
    steps: Steps,
    groups: Ints,
    sizes: Ints,
    uniforms: Floats,
    labels: Ints,
    moves: Floats,
    a: Floats,
    totals: Floats,
    soft: Softening,
) -> None:
    """Take a Metropolis-Hastings step for the first `sizes[g]` sequences of each of the `groups`.

    They are put back in a random order, each by its odds given those before it. If W is the product
    of the sums of those odds, the new labels are accepted with the probability W(new) / W(old).
    `uniforms` is [group, 2, member + 1]: for the order and the acceptance, and for the labels.
    """
    work, old = np.zeros((3, a.shape[1])), np.empty(groups.shape[1], np.int64)
    for g in range(len(groups)):
        group, size, log_ratio = groups[g], sizes[g], 0.0
        for i in range(size):
            other = i + int(uniforms[g, 0, i] * (size - i))
            group[i], group[other] = group[other], group[i]
            old[i] = labels[group[i]]
        for turn in range(2 * size):  # out from the last to the first, and then in again
            is_out, i = turn < size, max(size - 1 - turn, turn - size)
            scale = _add_up_odds(text, steps, group[i], labels, moves, a, totals, soft, work)
            log_ratio += (scale + math.log(work[0, -1])) * (-1 if is_out else 1)
            label = _AWAY if is_out else _drawn(work[0], uniforms[g, 1, i])
            _relabel(text, group[i], label, labels, a, totals)
        if not uniforms[g, 0, -1] < math.exp(log_ratio):
            for i in range(size):
                _relabel(text, group[i], old[i], labels, a, totals)


@bare
def _add_up_odds(
    text: UrnDraws,
    steps: Steps,
    s: int,
    labels: Ints,
    moves: Floats,
    a: Floats,
    totals: Floats,
    soft: Softening,
    work: Floats,
) -> float:
    """Write into `work[0]` the running sum of sequence s's odds for each label k.

        odds[k] = moves[before, k] moves[k, after] Polya(sequence | a[:, k] without the sequence)

    A neighbour that is away is left out. Returns the log of a factor that all were divided by.
    """
    odds, scales, old = work[0], work[1], labels[s]
    if len(odds) <= _FEW_COPIES:
        for k in range(len(odds)):
            odds[k], scales[k] = _polya_product(text, s, k, k == old, a, totals)
    else:
        for k in range(len(odds)):
            work[2, k] = k == old
        score_sequence(text, s, a, totals, work[2], odds, scales)
        for k in range(len(odds)):
            odds[k] = 1.0
    peak, total = -np.inf, 0.0
    for k in range(len(odds)):
        if soft.power != 1:
            own = scales[k] + math.log(odds[k])
            odds[k], scales[k] = 1.0, soft.power * own + (1 - soft.power) * soft.field[s, k]
        peak = max(peak, scales[k])
    goes_on = s + 1 < len(labels) and not steps.opens[s + 1] and labels[s + 1] != _AWAY
    for k in range(len(odds)):
        if scales[k] < peak:
            odds[k] *= math.exp(scales[k] - peak)
        if steps.opens[s]:
            odds[k] *= moves[steps.contexts[s], -1, k]
        elif labels[s - 1] != _AWAY:
            odds[k] *= moves[steps.contexts[s], labels[s - 1], k]
        if goes_on:
            odds[k] *= moves[steps.contexts[s + 1], k, labels[s + 1]]
        total += odds[k]
        odds[k] = total
    return peak


@bare
def _polya_product(
    text: UrnDraws, s: int, k: int, is_own: bool, a: Floats, totals: Floats
) -> tuple[float, float]:
    """Return sequence s's probability in copy k, as a factor and the logarithm of another."""
    cells, rows, copy = text.cells, text.rows, np.uint32(k)
    scale, top, bottom = 0.0, 1.0, 1.0
    for t in range(np.uint64(text.offsets[s]), np.uint64(text.offsets[s + 1])):
        part, whole = a[np.uint32(cells.slots[t]), copy], totals[np.uint32(rows.slots[t]), copy]
        if is_own:
            part = max(part - cells.own[t], _LEAST_REMAINDER)
            whole = max(whole - rows.own[t], _LEAST_REMAINDER)
        top *= part + cells.earlier[t]
        bottom *= whole + rows.earlier[t]
        if top < _TINY or bottom * _TINY > 1:
            scale, top, bottom = scale + math.log(top / bottom), 1.0, 1.0
    return top / bottom, scale


@bare
def _drawn(sums: Floats, uniform: float) -> int:
    """Return the label at which running sums of odds pass the share `uniform` of their total."""
    label = 0
    while label < len(sums) - 1 and sums[label] <= uniform * sums[-1]:
        label += 1
    return label


@bare
def _relabel(text: UrnDraws, s: int, label: int, labels: Ints, a: Floats, totals: Floats) -> None:
    """Give sequence s a label, and move its counts there."""
    if label != labels[s]:
        for copy, step in ((labels[s], -1.0), (np.int64(label), 1.0)):
            if copy != _AWAY:
                for t in range(np.uint64(text.offsets[s]), np.uint64(text.offsets[s + 1])):
                    cell, row = np.uint32(text.cells.slots[t]), np.uint32(text.rows.slots[t])
                    a[cell, copy] = max(a[cell, copy] + step, _LEAST_REMAINDER)
                    totals[row, copy] = max(totals[row, copy] + step, _LEAST_REMAINDER)
        labels[s] = label
