"""Forward-backward, Viterbi and path sampling, for every chain in this package.

A chain takes one move at each step. A step may offer several rows of evidence, such as a
recogniser's hypotheses, of which one is true. Taking move m from state i to j with row r has weight

    weights[context, m] * shares[r] * the product of likelihoods[r, tag] over the tags of m, i and j

so a likelihood can attach to a move, to leaving a state or to entering one. Only the listed moves
exist. Each step keeps just the band of states that are still possible, so time and memory grow
with the sequence's length and not with the number of states that it has yet to reach.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mixgram.models.core import chain_kernels as kernels
from mixgram.runtime.arrays import Flags, Floats, Ints, offsets_of, owners_of
from mixgram.runtime.compiled import kernel
from mixgram.runtime.errors import InputError

HIDDEN = -1
#: No row counts against a tag by more than this many nats, so what is allowed never underflows.
MOST_DOUBT = 200.0


class Graph(NamedTuple):
    sources: Ints
    targets: Ints
    tags: Ints  # by move
    leaving: Ints  # tags by state
    entering: Ints
    runs: Ints  # (first move, first target, length) of like moves to consecutive states
    first_run: Ints  # offsets, by state
    reach: Ints  # by state: the lowest target from here on, and one past the highest up to here

    @classmethod
    def of(
        cls,
        states: int,
        sources: Ints,
        targets: Ints,
        tags: Ints | None = None,
        leaving: Ints | None = None,
        entering: Ints | None = None,
    ) -> Self:
        """From moves sorted by source. Tags have a row for each owner, of any width."""
        tags, leaving, entering = (
            np.zeros((owners, 0), np.uint32)
            if given is None
            else np.ascontiguousarray(given.reshape(owners, -1), np.uint32)
            for given, owners in ((tags, len(sources)), (leaving, states), (entering, states))
        )
        sources = sources.astype(np.int64)
        targets = targets.astype(np.int64)
        alike = (np.diff(sources) == 0) & (np.diff(targets) == 1) & (tags[1:] == tags[:-1]).all(1)
        firsts = np.flatnonzero(np.append(True, ~alike))
        runs = np.stack([firsts, targets[firsts], np.diff(firsts, append=len(sources))], axis=1)
        first_run = np.searchsorted(sources[firsts], np.arange(states + 1)).astype(np.uint32)
        low = np.full(states, states)
        high = np.zeros(states, np.int64)
        np.minimum.at(low, sources, targets)
        np.maximum.at(high, sources, targets + 1)
        low = np.minimum.accumulate(low[::-1])[::-1]
        high = np.maximum.accumulate(high)
        reach = np.stack([np.minimum(low, high), high], axis=1)
        return cls(sources, targets, tags, leaving, entering, runs, first_run, reach)

    def certainly(self, state: int) -> Floats:
        return (np.arange(len(self.reach)) == state).astype(float)


class Steps(NamedTuple):
    """What is given at each step, besides the evidence."""

    contexts: Ints  # which row of the weights applies
    known: Ints  # the state after the step, or HIDDEN
    opens: Flags  # whether a sequence starts here

    @classmethod
    def of(cls, opens: Flags, contexts: Ints | None = None, known: Ints | None = None) -> Self:
        contexts = np.zeros(len(opens)) if contexts is None else contexts
        known = np.full(len(opens), HIDDEN) if known is None else known
        return cls(contexts.astype(np.int64), known.astype(np.int64), opens.astype(bool))

    def during(self, span: slice) -> "Steps":
        return Steps(*(array[span] for array in self))


class Beliefs(NamedTuple):
    """Probabilities of the states from `lows[i]` on: first before any step, then after each."""

    values: Floats
    offsets: Ints
    lows: Ints
    totals: Floats

    def listed(self) -> tuple[Ints, Ints, Floats]:
        """The step, the state and the probability of every state that is possible after a step."""
        cells = np.flatnonzero(self.values[self.offsets[1] :]) + self.offsets[1]
        bands = owners_of(self.offsets)[cells]
        return bands - 1, cells - self.offsets[bands] + self.lows[bands], self.values[cells]

    def last(self, states: int) -> Floats:
        belief = np.zeros(states)
        band = self.values[self.offsets[-2] :]
        belief[self.lows[-1] : self.lows[-1] + len(band)] = band
        return belief


class Smoothed(NamedTuple):
    beliefs: Beliefs  # given the whole sequence
    moves: Floats  # expected counts, by context and move
    tags: Floats  # expected counts, by step and tag
    log_evidence: Floats  # each step's, given those before it


class Path(NamedTuple):
    moves: Ints
    rows: Ints


class DeadEndError(InputError):
    """No allowed path gets through this step."""

    def __init__(self, step: int) -> None:
        super().__init__(
            "No path that the rules allow gets through a sequence. If their clock has run out, "
            "lengthen it, or start a new 'sequence' for each game."
        )
        self.step = step


class Chain:
    """A graph and its evidence.

    Args:
        weights: By context and move.
        first: The probability of each state before a sequence's first step.
        scores: Log likelihoods by row and tag, in blocks of columns, which are written over. Every
            path must meet exactly one tag of each block at each step.
        rows: Offsets of each step's rows. By default it has one.
        row_scores: The logarithm of each row's share.
        beam: A state less probable than this, given the steps so far, is dropped.
    """

    def __init__(
        self,
        graph: Graph,
        weights: Floats,
        first: Floats,
        steps: Steps,
        scores: Sequence[Floats],
        rows: Ints | None = None,
        row_scores: Floats | None = None,
        beam: float = 0.0,
    ) -> None:
        self.graph, self.first, self.beam = graph, first, beam
        self.weights = np.ascontiguousarray(weights, float).reshape(-1, len(graph.sources))
        blocks = [np.ascontiguousarray(block, float) for block in scores]
        peaks = np.sum([subtract_peaks(block) for block in blocks], axis=0)
        likelihoods = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        if row_scores is not None:
            peaks += row_scores
        if rows is None:
            rows = np.arange(len(peaks) + 1)
            self._scales = peaks
            shares = np.ones(len(peaks))
        else:
            self._scales = np.maximum.reduceat(peaks, rows[:-1])
            shares = np.exp(peaks - self._scales[owners_of(rows)])
        self._evidence = np.exp(likelihoods, out=likelihoods), shares, rows, *steps

    def filtered(self) -> tuple[Beliefs, Floats]:
        """Beliefs given the steps so far, and each step's log evidence."""
        beliefs = self._forward(maximise=False)
        return beliefs, np.log(beliefs.totals) + self._scales

    def smoothed(self) -> Smoothed:
        beliefs, log_evidence = self.filtered()
        moves, tags = kernels.backward(*self._arrays, tuple(beliefs))
        return Smoothed(beliefs, moves * self.weights, tags, log_evidence)

    def best_path(self) -> Path:
        """Viterbi, over moves and rows together."""
        return self._trace_back(self._forward(maximise=True), np.zeros((0, 2)))

    def drawn_path(self, rng: np.random.Generator) -> Path:
        beliefs = self._forward(maximise=False)
        return self._trace_back(beliefs, rng.random((len(beliefs.totals), 2)))

    @property
    def _arrays(self) -> tuple[tuple[Any, ...], Floats, tuple[Ints, ...]]:
        return tuple(self.graph), self.weights, self._evidence

    def _forward(self, maximise: bool) -> Beliefs:
        beliefs = Beliefs(*kernels.forward(*self._arrays, self.first, self.beam, maximise))
        if not beliefs.totals.all():
            raise DeadEndError(int(beliefs.totals.argmin()))
        return beliefs

    def _trace_back(self, beliefs: Beliefs, uniforms: Floats) -> Path:
        targets = self.graph.targets
        counts = np.bincount(targets, minlength=len(self.first))
        arrivals = np.argsort(targets, kind="stable"), offsets_of(counts)
        return Path(*kernels.trace_back(*self._arrays, tuple(beliefs), arrivals, uniforms))


@kernel
def subtract_peaks(scores: Floats) -> Floats:
    peaks = np.empty(len(scores))
    for row in range(len(scores)):
        peak = -np.inf
        for tag in range(scores.shape[1]):
            peak = max(peak, scores[row, tag])
        for tag in range(scores.shape[1]):
            scores[row, tag] = max(scores[row, tag] - peak, -MOST_DOUBT)
        peaks[row] = peak
    return peaks
