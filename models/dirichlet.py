"""Ragged tables of Dirichlet-distributed probabilities: the parameters of every model here.

A table is a flat array of cells, cut into rows by offsets; each row is one distribution. Arrays
over cells may have a second axis, for copies of the table that share its prior, such as topics.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from mixgram.data.arrays import Floats, Ints, owners_of, spans
from mixgram.data.compiled import kernel
from mixgram.data.threads import parallel_each, parallel_map
from mixgram.models.special import digamma_and_lgamma

#: Maximum likelihood, the posterior's mode in softmax coordinates, or the whole posterior.
Estimate: TypeAlias = Literal["ml", "map", "posterior"]

#: Maximum likelihood keeps this much of the prior, so that no row is empty and no logarithm infinite.
VANISHING_PRIOR = 1e-100
_CELLS_PER_TASK = 1 << 13


@dataclass(frozen=True, eq=False)
class DirichletTable:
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
    def row_prior(self) -> Floats:
        return self.totals(self.prior)

    def totals(self, values: Floats) -> Floats:
        return add_rows(np.zeros((len(self.offsets) - 1, *values.shape[1:])), self.rows, values)

    def with_prior(self, counts: Floats, estimate: Estimate = "posterior") -> Floats:
        """Counts as concentrations, in place."""
        prior = self.prior * VANISHING_PRIOR if estimate == "ml" else self.prior
        _columns(counts)[:] += prior[:, None]
        return counts

    def mean(self, concentration: Floats) -> Floats:
        """The posterior's mean, which is also its mode in softmax coordinates."""
        return concentration / self.totals(concentration)[self.rows]

    def deviation(self, concentration: Floats) -> Floats:
        totals = self.totals(concentration)[self.rows]
        mean = concentration / totals
        return np.sqrt(mean * (1 - mean) / (totals + 1))

    def log_parameters(self, concentration: Floats, estimate: Estimate) -> tuple[Floats, float]:
        """The log probabilities that an E-step needs, and this table's term in the objective.

        For a posterior they are E[log theta] and -KL(posterior, prior). For a point they are its
        logarithm and the log prior density in softmax coordinates, sum(prior log theta) - log B.
        """
        totals = self.totals(concentration)
        if estimate == "posterior":
            logs, cell_gain, cell_fit = _posterior_terms(self.prior, concentration)
            row_logs, row_gain, row_fit = _posterior_terms(self.row_prior, totals)
            add_from_rows(logs, self.rows, -row_logs)
            return logs, (cell_gain - row_gain) - (cell_fit - row_fit)
        logs = add_from_rows(np.log(concentration), self.rows, -np.log(totals))
        if estimate == "ml":
            return logs, 0.0
        by_copy = np.einsum("c,ck->k", self.prior, _columns(logs))
        return logs, float((by_copy - self._log_beta).sum())

    def log_marginal(self, concentration: Floats) -> float:
        """The Polya log probability of a sequence whose counts, with the prior, are these."""
        cell_gain = _posterior_terms(self.prior, concentration)[1]
        return cell_gain - _posterior_terms(self.row_prior, self.totals(concentration))[1]

    def draw(self, concentration: Floats, rng: np.random.Generator) -> Floats:
        """Log probabilities. A Gamma(a) variate is Gamma(a + 1) U^(1/a), whose log never underflows."""
        logs = np.log(rng.standard_gamma(concentration + 1))
        logs -= rng.standard_exponential(logs.shape) / concentration
        logs -= np.maximum.reduceat(logs, self.offsets[:-1])[self.rows]
        return logs - np.log(self.totals(np.exp(logs)))[self.rows]

    @cached_property
    def _log_beta(self) -> float:
        return _sum_lgamma(self.prior) - _sum_lgamma(self.row_prior)


def add_rows(into: Floats, targets: Ints, values: Floats) -> Floats:
    """`into[targets[i]] += values[i]`, skipping negative targets."""
    _add_rows(_columns(into), targets, _columns(values))
    return into


def add_from_rows(into: Floats, sources: Ints, values: Floats) -> Floats:
    """`into[i] += values[sources[i]]`."""
    parallel_each(
        lambda span: _add_from_rows(_columns(into)[span], sources[span], _columns(values)),
        spans(len(into), 8 * _CELLS_PER_TASK),
    )
    return into


def _columns(values: Floats) -> Floats:
    return values[:, None] if values.ndim == 1 else values


def _posterior_terms(prior: Floats, concentration: Floats) -> tuple[Floats, float, float]:
    """digamma(a); the sum of lgamma(a) - lgamma(prior); the sum of (a - prior) digamma(a)."""
    digammas = np.empty(concentration.shape)
    a, out = _columns(concentration), _columns(digammas)
    sums = parallel_map(
        lambda span: _digammas(prior[span], a[span], out[span]), spans(len(prior), _CELLS_PER_TASK)
    )
    gain, fit = map(math.fsum, zip(*sums, strict=True))
    return digammas, gain, fit


@kernel
def _digammas(prior: Floats, concentration: Floats, out: Floats) -> tuple[float, float]:
    gain = fit = 0.0
    for cell in range(len(prior)):
        prior_digamma, prior_lgamma = digamma_and_lgamma(prior[cell])
        for copy in range(out.shape[1]):
            count = concentration[cell, copy] - prior[cell]
            if count == 0:  # as most cells of most topics are
                out[cell, copy] = prior_digamma
                continue
            out[cell, copy], lgamma = digamma_and_lgamma(concentration[cell, copy])
            gain += lgamma - prior_lgamma
            fit += count * out[cell, copy]
    return gain, fit


@kernel
def _sum_lgamma(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += digamma_and_lgamma(value)[1]
    return total


@kernel
def _add_rows(into: Floats, targets: Ints, values: Floats) -> None:
    for i in range(len(targets)):
        if targets[i] >= 0:
            for copy in range(values.shape[1]):
                into[np.uint32(targets[i]), copy] += values[i, copy]


@kernel
def _add_from_rows(into: Floats, sources: Ints, values: Floats) -> None:
    for i in range(len(sources)):
        for copy in range(values.shape[1]):
            into[i, copy] += values[np.uint32(sources[i]), copy]
