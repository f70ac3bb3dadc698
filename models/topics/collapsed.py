"""Sentences scored with the tables integrated out: for Gibbs, leave-one-out and prediction.

p(sentence | k) = prod_t (a[cell_t, k] + earlier uses of the cell) / (A[row_t, k] + of the row)
"""

import math
from typing import NamedTuple

import numpy as np

from mixgram.models.topics.cells import Cells
from mixgram.models.topics.shards import Shard
from mixgram.runtime.arrays import Floats, Ints, spans
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import log, prefetch_row
from mixgram.runtime.threads import parallel_each

_FACTORS = 10  # a product of so many cannot underflow
_AHEAD = 24  # tokens


class Repeats(NamedTuple):
    """Each token's cell or row, and how often its sentence uses that: before it, and in all."""

    slots: Ints
    earlier: Ints
    own: Ints


class CollapsedText(NamedTuple):
    offsets: Ints
    cells: Repeats
    rows: Repeats

    @classmethod
    def of(cls, cells: Cells) -> "CollapsedText":
        offsets, slots = cells.corpus.sentence_offsets, cells.of_token
        repeats = (Repeats(s, *_repeats(s, offsets)) for s in (slots, cells.centre.rows[slots]))
        return cls(offsets, *repeats)

    @classmethod
    def of_shard(cls, shard: Shard, rows: Ints) -> "CollapsedText":
        """`rows` are those of the shard's cells. Repeats are found under its own small numbers."""
        own_rows = np.cumsum(np.diff(rows, prepend=rows[0]) > 0, dtype=np.int32)
        cells, rows_too = (
            _repeats(s, shard.offsets) for s in (shard.tokens, own_rows[shard.tokens])
        )
        return cls(
            shard.offsets,
            Repeats(shard.table_tokens, *cells),
            Repeats(rows[shard.tokens], *rows_too),
        )

    def scores(
        self, concentration: Floats, totals: Floats, included: Floats | None = None
    ) -> Floats:
        """Log probabilities by sentence and topic, without the share of each that is `included`."""
        scores = np.empty((len(self.offsets) - 1, totals.shape[1]))
        shares = np.zeros(scores.shape) if included is None else included
        parallel_each(
            lambda s: _score_all(self, s.start, concentration, totals, shares[s], scores[s]),
            spans(len(scores), 1 << 13),
        )
        return scores


@kernel
def _repeats(slots: Ints, offsets: Ints) -> tuple[Ints, Ints]:
    earlier = np.empty(len(slots), np.int32)
    own = np.empty(len(slots), np.int32)
    uses = np.zeros(slots.max() + 1, np.int32)
    for s in range(len(offsets) - 1):
        for t in range(offsets[s], offsets[s + 1]):
            earlier[t] = uses[slots[t]]
            uses[slots[t]] += 1
        for t in range(offsets[s], offsets[s + 1]):
            own[t] = uses[slots[t]]
        for t in range(offsets[s], offsets[s + 1]):
            uses[slots[t]] = 0
    return earlier, own


@kernel
def _score(
    text: CollapsedText,
    s: int,
    a: Floats,
    totals: Floats,
    share: Floats,
    product: Floats,
    out: Floats,
) -> None:
    for k in range(len(out)):
        out[k] = 0.0
    cells = text.cells
    rows = text.rows
    end = text.offsets[s + 1]
    for first in range(text.offsets[s], end, _FACTORS):
        for k in range(len(out)):
            product[k] = 1.0
        for t in range(np.uint64(first), np.uint64(min(first + _FACTORS, end))):
            ahead = min(int(np.int64(t)) + _AHEAD, len(cells.slots) - 1)
            prefetch_row(a, cells.slots[ahead])
            prefetch_row(totals, rows.slots[ahead])
            cell, row = np.uint32(cells.slots[t]), np.uint32(rows.slots[t])
            cell_own, cell_earlier = float(cells.own[t]), float(cells.earlier[t])
            row_own, row_earlier = float(rows.own[t]), float(rows.earlier[t])
            for k in range(len(out)):
                # Taking a count out again can round a tiny prior away.
                top = max(a[cell, k] - share[k] * cell_own, 1e-18) + cell_earlier
                product[k] *= top / (totals[row, k] - share[k] * row_own + row_earlier)
        for k in range(len(out)):
            out[k] += log(product[k])


@kernel
def _score_all(
    text: CollapsedText, first: int, a: Floats, totals: Floats, shares: Floats, scores: Floats
) -> None:
    product = np.empty(scores.shape[1])
    for i in range(len(scores)):
        _score(text, first + i, a, totals, shares[i], product, scores[i])


@kernel
def gibbs_sweep(
    text: CollapsedText,
    free: Ints,
    uniforms: Floats,
    z: Ints,
    sizes: Floats,
    a: Floats,
    totals: Floats,
) -> float:
    """Redraw the topics `z` of the `free` sentences. Returns the change in the log joint."""
    topics, change = len(sizes), 0.0
    share = np.zeros(topics)
    product = np.empty(topics)
    scores = np.empty(topics)
    for i in range(len(free)):
        s, old = free[i], z[free[i]]
        share[old] = 1.0
        _score(text, s, a, totals, share, product, scores)
        peak, total = -np.inf, 0.0
        for k in range(topics):
            scores[k] += log(sizes[k] - share[k])
            peak = max(peak, scores[k])
        share[old] = 0.0
        for k in range(topics):
            total += math.exp(scores[k] - peak)
            product[k] = total
        new = 0
        while new < topics - 1 and product[new] <= uniforms[i] * total:
            new += 1
        if new != old:
            change += scores[new] - scores[old]
            z[s] = new
            for topic, step in ((np.int64(old), -1.0), (new, 1.0)):
                sizes[topic] += step
                for t in range(text.offsets[s], text.offsets[s + 1]):
                    a[text.cells.slots[t], topic] += step
                    totals[text.rows.slots[t], topic] += step
    return change
