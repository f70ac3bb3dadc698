"""The Polya product: the probability of a sequence of draws from Dirichlet rows, integrated out.

With concentrations a by cell, and their totals A by row, each draw makes its own cell likelier:

    p(sequence) = prod_t (a[cell_t] + earlier uses of cell_t) / (A[row_t] + earlier uses of row_t)

Unlike a ratio of Gamma functions, the product stays exact for huge concentrations. That ratio, for
counts that are not whole, is `DirichletTable.log_marginal`. For torch, see `sites.log_polya`.
"""

from typing import NamedTuple, Self

import numpy as np

from mixgram.runtime.arrays import Floats, Ints, offsets_of, owners_of, spans
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import log, prefetch_row
from mixgram.runtime.threads import parallel_each

_FACTORS_PER_LOG = 10
_LEAST_PRODUCT = 1e-290
_LEAST_REMAINDER = 1e-18  # taking a count out again can round a tiny prior away
_PREFETCH_DRAWS = 24
_SEQUENCES_PER_TASK = 1 << 13


class Repeats(NamedTuple):
    """For each draw, the slot (a cell or a row) that it uses, and its sequence's uses of that."""

    slots: Ints
    earlier: Ints  # uses before this draw
    own: Ints  # uses in the whole sequence, this one included

    @classmethod
    def of(cls, slots: Ints, offsets: Ints) -> Self:
        """Count the repeats within each of the sequences that `offsets` cut out of `slots`."""
        slots = np.ascontiguousarray(slots, np.int32)
        return cls(slots, *_count_repeats(slots, offsets, int(slots.max(initial=0)) + 1))


class UrnDraws(NamedTuple):
    """Sequences of draws from a table's rows, laid end to end. Each is scored on its own.

    The methods take concentrations `a` as [cell, copy] and their `totals` as [row, copy], where a
    copy is a mixture's component. A table without copies has one column.
    """

    offsets: Ints  # where each sequence starts, and where the last one ends
    cells: Repeats
    rows: Repeats

    @classmethod
    def of(cls, cells: Ints, offsets: Ints, rows: Ints | None = None) -> Self:
        """Index sequences from each draw's cell and row. Without `rows` the table has one row."""
        rows = np.zeros(len(cells), np.int32) if rows is None else rows
        return cls(offsets, Repeats.of(cells, offsets), Repeats.of(rows, offsets))

    @classmethod
    def of_counts(cls, counts: Ints, row_offsets: Ints) -> Self:
        """Make one sequence for each row of a table, which draws each cell `counts` times."""
        by_cell = offsets_of(counts)
        return cls.of(owners_of(by_cell), by_cell[row_offsets], owners_of(by_cell[row_offsets]))

    def log_probabilities(
        self, a: Floats, totals: Floats, included: Floats | None = None
    ) -> Floats:
        """Return the log Polya product of each sequence under each copy, as [sequence, copy].

        `included`, of that shape, is the share of each sequence's own counts that `a` and `totals`
        already hold. It is taken out first, which gives leave-one-out probabilities.
        """
        a, totals = np.ascontiguousarray(a), np.ascontiguousarray(totals)
        scores = np.empty((len(self.offsets) - 1, totals.shape[1]))
        shares = np.zeros(scores.shape) if included is None else included
        parallel_each(
            lambda s: _score_sequences(self, s.start, a, totals, shares[s], scores[s]),
            spans(len(scores), _SEQUENCES_PER_TASK),
        )
        return scores

    def fixed_point_sums(
        self, a: Floats, totals: Floats, shares: Floats, leave_one_out: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the two sums of Minka's update for `a`, with sequences weighted by `shares`.

            draws[cell, k]    = sum_t shares[sequence_t, k] a / (a + earlier uses of the cell)
            exposures[row, k] = sum_t shares[sequence_t, k] / (A + earlier uses of the row)

        Up to a constant, sum(draws log a - exposures a) is a lower bound on the log likelihood,
        so a = draws / exposures climbs it. `leave_one_out` counts all the other uses in the
        sequence in place of the earlier ones, and that update need not climb.
        """
        uses = [r.own - 1 if leave_one_out else r.earlier for r in (self.cells, self.rows)]
        return _fixed_point_sums(self, *uses, *map(np.ascontiguousarray, (a, totals, shares)))


@kernel
def score_sequence(
    draws: UrnDraws, s: int, a: Floats, totals: Floats, share: Floats, product: Floats, out: Floats
) -> None:
    """Write the log Polya product of sequence `s` under each copy into `out`, for other kernels.

    `a` is [cell, copy] and `totals` [row, copy]. `share`, by copy, is how much of the sequence's
    own counts to take out of them first. `product`, by copy, is scratch space.
    """
    for k in range(len(out)):
        out[k] = 0.0
    cells, rows = draws.cells, draws.rows
    first, end, factors = np.int64(draws.offsets[s]), draws.offsets[s + 1], _FACTORS_PER_LOG
    while first < end:
        for k in range(len(out)):
            product[k] = 1.0
        for t in range(np.uint64(first), np.uint64(min(first + factors, end))):
            ahead = min(int(np.int64(t)) + _PREFETCH_DRAWS, len(cells.slots) - 1)
            prefetch_row(a, cells.slots[ahead])
            prefetch_row(totals, rows.slots[ahead])
            cell, row = np.uint32(cells.slots[t]), np.uint32(rows.slots[t])
            cell_own, cell_earlier = float(cells.own[t]), float(cells.earlier[t])
            row_own, row_earlier = float(rows.own[t]), float(rows.earlier[t])
            for k in range(len(out)):
                top = max(a[cell, k] - share[k] * cell_own, min(a[cell, k], _LEAST_REMAINDER))
                bottom = totals[row, k] - share[k] * row_own + row_earlier
                product[k] *= (top + cell_earlier) / bottom
        underflows = 0
        for k in range(len(out)):
            underflows += product[k] < _LEAST_PRODUCT
        if underflows and factors > 1:  # vanishing concentrations: redo it a factor at a time
            factors = 1
            continue
        for k in range(len(out)):
            out[k] += log(product[k])
        first += factors


@kernel
def _score_sequences(
    draws: UrnDraws, first: int, a: Floats, totals: Floats, shares: Floats, scores: Floats
) -> None:
    """Fill `scores`, as [sequence, copy], with the log Polya products from sequence `first` on."""
    product = np.empty(scores.shape[1])
    for i in range(len(scores)):
        score_sequence(draws, first + i, a, totals, shares[i], product, scores[i])


@kernel
def _fixed_point_sums(
    draws: UrnDraws, cell_uses: Ints, row_uses: Ints, a: Floats, totals: Floats, shares: Floats
) -> tuple[Floats, Floats]:
    """Return sum_t share a / (a + cell_uses) by cell, and sum_t share / (A + row_uses) by row.

    The uses are by draw. `a` is [cell, copy], `totals` [row, copy] and `shares` [sequence, copy].
    """
    by_cell, by_row = np.zeros(a.shape), np.zeros(totals.shape)
    cells, rows, offsets = draws.cells.slots, draws.rows.slots, draws.offsets
    for s in range(len(shares)):
        for t in range(np.uint64(offsets[s]), np.uint64(offsets[s + 1])):
            cell, row = np.uint32(cells[t]), np.uint32(rows[t])
            for k in range(a.shape[1]):
                by_cell[cell, k] += shares[s, k] * a[cell, k] / (a[cell, k] + cell_uses[t])
                by_row[row, k] += shares[s, k] / (totals[row, k] + row_uses[t])
    return by_cell, by_row


@kernel
def _count_repeats(slots: Ints, offsets: Ints, size: int) -> tuple[Ints, Ints]:
    """Return each draw's earlier and total uses of its slot in its sequence. Slots are < `size`."""
    earlier = np.empty(len(slots), np.int32)
    own = np.empty(len(slots), np.int32)
    uses = np.zeros(size, np.int32)
    for s in range(len(offsets) - 1):
        for t in range(offsets[s], offsets[s + 1]):
            earlier[t] = uses[slots[t]]
            uses[slots[t]] += 1
        for t in range(offsets[s], offsets[s + 1]):
            own[t] = uses[slots[t]]
        for t in range(offsets[s], offsets[s + 1]):
            uses[slots[t]] = 0
    return earlier, own
