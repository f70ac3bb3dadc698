"""Ragged tables of Dirichlet-distributed probabilities: the parameters of every model here.

A table is a flat array of cells, cut into rows by offsets; each row is one distribution. Arrays
over cells may have a second axis, for copies of the table that share its prior, such as topics.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mixgram.runtime.arrays import Floats, Ints, owners_of, segment_spans
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import prefetch_row
from mixgram.runtime.special import digammas_and_lgammas
from mixgram.runtime.threads import parallel_map

#: Maximum likelihood, the posterior's mode in softmax coordinates, or the whole posterior.
Estimate: TypeAlias = Literal["ml", "map", "posterior"]

#: Maximum likelihood keeps this much of the prior, so that every logarithm is finite.
VANISHING_PRIOR = 1e-100
_CELLS_PER_BLOCK = 1 << 14
_CELLS_AT_ONCE = 128
_PREFETCH_ROWS = 16


@dataclass(frozen=True, eq=False)
class DirichletTable:
    """Independent Dirichlet distributions, one for each row of a ragged table.

    Attributes:
        prior: The prior concentration of each cell.
        offsets: The first cell of each row, and then the number of cells.
    """

    prior: Floats
    offsets: Ints

    @classmethod
    def single_row(cls, prior: Floats) -> "DirichletTable":
        return cls(np.asarray(prior, float), np.array([0, len(prior)]))

    @cached_property
    def rows(self) -> Ints:
        """The row of each cell."""
        return owners_of(self.offsets)

    @cached_property
    def free(self) -> Ints:
        """The cells that have a softmax coordinate: all but the last of each row."""
        return np.delete(np.arange(len(self.prior)), self.offsets[1:] - 1)

    def totals(self, values: Floats) -> Floats:
        """Sum values over the cells of each row, for each copy."""
        return _row_totals(self.offsets, _columns(values)).reshape(-1, *values.shape[1:])

    def with_prior(self, counts: Floats, estimate: Estimate = "posterior") -> Floats:
        """Add the prior to counts, in place, and return them. "ml" adds only a vanishing part."""
        if len(counts) != len(self.prior):
            raise ValueError(f"{len(counts)} counts for a table of {len(self.prior)} cells")
        _add_to_copies(_columns(counts), self.prior, VANISHING_PRIOR if estimate == "ml" else 1.0)
        return counts

    def mean(self, concentration: Floats) -> Floats:
        """Return the Dirichlets' means, which are also their modes in softmax coordinates."""
        return concentration / self.totals(concentration)[self.rows]

    def rows_of(self, cells: Ints) -> Ints:
        """Return the row of each of these cells, without making an array of the table's size."""
        return (np.searchsorted(self.offsets, cells, "right") - 1).astype(np.int32)

    def deviation(self, concentration: Floats) -> Floats:
        """Return the standard deviation of each cell's probability."""
        totals = self.totals(concentration)[self.rows]
        mean = concentration / totals
        return np.sqrt(mean * (1 - mean) / (totals + 1))

    def log_parameters(
        self, concentration: Floats, estimate: Estimate, out: Floats | None = None
    ) -> tuple[Floats, float]:
        """The log probabilities that an E-step needs, and this table's term in the objective.

        For a posterior they are E[log theta] and -KL(posterior, prior). For a point they are its
        logarithm and the log prior density in softmax coordinates, sum(prior log theta) - log B.
        """
        if estimate == "posterior":
            logs, _, entropy = moments(self.offsets, concentration, out)
            return logs, self.log_prior(logs) + entropy
        logs = log_means(self.offsets, concentration, out)
        return logs, 0.0 if estimate == "ml" else self.log_prior(logs)

    def log_prior(self, logs: Floats) -> float:
        """Return the log prior density at these log probabilities, in softmax coordinates."""
        return float((_weighted_sums(self.prior, _columns(logs)) - self._log_beta).sum())

    def log_marginal(self, concentration: Floats) -> float:
        """Return log B(concentration) - log B(prior), summed over rows and copies.

        For a prior plus counts, this is the log Polya probability of a sequence with those counts.
        It takes fractional counts too. `polya.py` scores single sequences.
        """
        return float((log_beta(self.offsets, concentration) - self._log_beta).sum())

    def draw(self, concentration: Floats, rng: np.random.Generator) -> Floats:
        """Draw log probabilities from the Dirichlets with this concentration.

        Gamma(a) is drawn as Gamma(a + 1) U^(1/a), whose logarithm never underflows.
        """
        logs = np.log(rng.standard_gamma(concentration + 1))
        return self.log_softmax(logs - rng.standard_exponential(logs.shape) / concentration)

    def log_softmax(self, scores: Floats) -> Floats:
        """Normalise scores into log probabilities within each row."""
        logs = scores - np.maximum.reduceat(scores, self.offsets[:-1])[self.rows]
        return logs - np.log(self.totals(np.exp(logs)))[self.rows]

    @cached_property
    def _log_beta(self) -> float:
        return float(log_beta(self.offsets, self.prior)[0])


class Moments(NamedTuple):
    logs: Floats  # E[log theta]
    log_betas: Floats  # each copy's log normalising constant
    entropy: float  # in softmax coordinates


def moments(offsets: Ints, concentration: Floats, out: Floats | None = None) -> Moments:
    """Return E[log theta], log B and the entropy of the Dirichlet rows that `offsets` cut out.

    The logs are written over `out`, if it is given, which may be the concentration itself.
    """
    logs = np.empty(concentration.shape) if out is None else out

    def block(bounds: Ints, cells: slice) -> tuple[Floats, float]:
        a = _columns(concentration)[cells]
        a = a.copy() if logs is concentration else a
        log_betas = _digamma_ratios(bounds, a, block_logs := _columns(logs)[cells])
        return log_betas, log_betas.sum() - np.einsum("ck,ck->", a, block_logs)

    log_betas, entropies = zip(*_by_block(block, offsets), strict=True)
    return Moments(logs, np.sum(log_betas, axis=0), float(sum(entropies)))


def logs_of_parts(parts: Floats, wholes: Floats, estimate: Estimate) -> Floats:
    """Return the log parameters of some cells, from their concentrations and their rows' totals.

    That is digamma(part) - digamma(whole) for a posterior, and log(part / whole) for a point.
    """
    if estimate != "posterior":
        return np.log(parts) - np.log(wholes)
    logs, row_logs = np.empty(parts.shape), np.empty(parts.shape)
    _digammas(parts, logs)
    _digammas(wholes, row_logs)
    return np.subtract(logs, row_logs, out=logs)


def log_means(offsets: Ints, concentration: Floats, out: Floats | None = None) -> Floats:
    """Return log(concentration / its row's total), written over `out` if that is given."""
    logs = np.empty(concentration.shape) if out is None else out

    def block(bounds: Ints, cells: slice) -> None:
        a = _columns(concentration)[cells]
        block_logs = _columns(logs)[cells]
        log_totals = np.log(_row_totals(bounds, a))
        _subtract_by_row(bounds, np.log(a, out=block_logs), log_totals)

    _by_block(block, offsets)
    return logs


def log_beta(offsets: Ints, concentration: Floats) -> Floats:
    """Return each copy's log normalising constant: sum lgamma(cell) - sum lgamma(row total)."""

    def block(bounds: Ints, cells: slice) -> Floats:
        a = _columns(concentration)[cells]
        return _digamma_ratios(bounds, a, np.empty(a.shape))

    return np.sum(_by_block(block, offsets), axis=0)


def drawn_cells(logs: Floats, copies: Ints, rng: np.random.Generator) -> Ints:
    """Draw a cell for each entry of `copies`, from log probabilities given as [cell, copy]."""
    cells = np.zeros(len(copies), np.int64)
    for copy, odds in enumerate(np.exp(logs.T)):
        cells[copies == copy] = rng.choice(len(logs), np.sum(copies == copy), p=odds / odds.sum())
    return cells


def draw_posteriors(
    tables: Mapping[str, DirichletTable], counts: Mapping[str, Floats], rng: np.random.Generator
) -> dict[str, Floats]:
    """Draw each table's log probabilities, given its counts, which are written over."""
    return {name: table.draw(table.with_prior(counts[name]), rng) for name, table in tables.items()}


def add_rows(into: NDArray[Any], targets: Ints, values: NDArray[Any]) -> NDArray[Any]:
    """Add `values[i]` to `into[targets[i]]`, skipping negative targets, and return `into`."""
    _add_rows(_columns(into), targets, _columns(values))
    return into


def _columns(values: Floats) -> Floats:
    """View values as [cell, copy], with one copy if they have no such axis."""
    return values.reshape(len(values), 1) if values.ndim == 1 else values


def _by_block(function: Callable[[Ints, slice], Any], offsets: Ints) -> list[Any]:
    """Map `function(offsets from 0, cells)` over runs of rows that fit the cache, in parallel."""

    def call(rows: slice) -> Any:
        bounds = offsets[rows.start : rows.stop + 1]
        return function(bounds - bounds[0], slice(bounds[0], bounds[-1]))

    return list(parallel_map(call, segment_spans(offsets, _CELLS_PER_BLOCK)))


def _digamma_ratios(offsets: Ints, a: Floats, out: Floats) -> Floats:
    """Write digamma(cell) - digamma(row total), and return each column's log B."""
    totals = _row_totals(offsets, a)
    row_digammas = np.empty(totals.shape)
    log_betas = _digammas(np.ascontiguousarray(a), out) - _digammas(totals, row_digammas)
    _subtract_by_row(offsets, out, row_digammas)
    return log_betas


@kernel
def _digammas(a: Floats, out: Floats) -> Floats:
    """Write digamma(a), and return the sum of lgamma(a) down each column."""
    sums = np.zeros(a.shape[1])
    lgammas = np.empty((_CELLS_AT_ONCE, a.shape[1]))
    for first in range(0, len(a), _CELLS_AT_ONCE):
        part = slice(first, first + _CELLS_AT_ONCE)
        digammas_and_lgammas(a[part].reshape(-1), out[part].reshape(-1), lgammas.reshape(-1))
        for k in range(len(sums)):
            total = 0.0
            for cell in range(min(_CELLS_AT_ONCE, len(a) - first)):
                total += lgammas[cell, k]
            sums[k] += total
    return sums


@kernel
def _row_totals(offsets: Ints, values: Floats) -> Floats:
    """Sum `values`, as [cell, copy], over the cells of each row, to give [row, copy]."""
    totals = np.zeros((len(offsets) - 1, values.shape[1]))
    for row in range(len(totals)):
        for cell in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            for copy in range(values.shape[1]):
                totals[row, copy] += values[cell, copy]
    return totals


@kernel
def _subtract_by_row(offsets: Ints, values: Floats, by_row: Floats) -> None:
    """Do values[cell, copy] -= by_row[row of the cell, copy]."""
    for row in range(len(by_row)):
        for cell in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            for copy in range(values.shape[1]):
                values[cell, copy] -= by_row[row, copy]


@kernel
def _add_to_copies(values: Floats, by_cell: Floats, scale: float) -> None:
    """Do values[cell, copy] += scale * by_cell[cell]."""
    for cell in range(len(by_cell)):
        addend = scale * by_cell[cell]
        for copy in range(values.shape[1]):
            values[cell, copy] += addend


@kernel
def _weighted_sums(weights: Floats, values: Floats) -> Floats:
    """Return, for each copy, the sum over cells of weights[cell] * values[cell, copy]."""
    sums = np.zeros(values.shape[1])
    for cell in range(len(weights)):
        for copy in range(len(sums)):
            sums[copy] += weights[cell] * values[cell, copy]
    return sums


@kernel
def _add_rows(into: Floats, targets: Ints, values: Floats) -> None:
    """Do into[targets[i], copy] += values[i, copy] wherever targets[i] is not negative."""
    for i in range(len(targets)):
        prefetch_row(into, max(targets[min(i + _PREFETCH_ROWS, len(targets) - 1)], 0))
        if targets[i] >= 0:
            for copy in range(values.shape[1]):
                into[np.uint32(targets[i]), copy] += values[i, copy]
