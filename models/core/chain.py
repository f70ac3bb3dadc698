"""Forward-backward, Viterbi and path sampling, for every chain in this package.

A chain takes one move at each step. A step may offer several rows of evidence, such as a
recogniser's hypotheses, of which one is true. Taking move m from state i to j with row r has weight

    weights[context, m] * shares[r] * the product of likelihoods[r, tag] over the tags of m, i and j

so a likelihood can attach to a move, to leaving a state or to entering one. Only the listed moves
exist. Each step keeps just the band of states that are still possible, so time and memory grow
with the sequence's length and not with the number of states that it has yet to reach.
"""

from collections.abc import Sequence
from functools import cache, reduce
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from mixgram.models.core import chain_kernels as kernels
from mixgram.runtime.arrays import Flags, Floats, Ints, offsets_of, owners_of
from mixgram.runtime.errors import InputError

#: In place of a state or a move that is not known.
HIDDEN = -1
_USUAL_BAND = 128  # states a step for which room is made at first


class Graph(NamedTuple):
    """The states of a chain, the moves between them, and the tags through which they meet evidence.

    A tag is a column of the chain's scores.

    Attributes:
        sources: The state that each move leaves, in ascending order.
        targets: The state that each move enters.
        tags: [move, any width] The tags that taking each move meets.
        leaving: [state, any width] The tags that leaving each state meets.
        entering: [state, any width] The tags that entering each state meets.
        runs: [run, 3] The first move, first target and length of each run of moves that share their
            source and tags and enter consecutive states. A run is one vector operation.
        first_run: [state + 1] Each state's offset among the runs.
        reach: [state, 2] The lowest target of this or a later state, and one past the highest of
            this or an earlier state. They bound the band of states that can follow a band.
        form: How `chain_kernels` multiplies by the transition matrix.
    """

    sources: Ints
    targets: Ints
    tags: Ints
    leaving: Ints
    entering: Ints
    runs: Ints
    first_run: Ints
    reach: Ints
    form: Literal["listed", "full", "sticky"]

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
        """Build a graph from moves sorted by source. Tags that are not given are empty."""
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
        width = high[-1]
        is_full = (
            not (tags.size or leaving.size)
            and np.array_equal(targets, np.tile(np.arange(width), states))
            and np.array_equal(sources, np.arange(states).repeat(width))
            and np.array_equal(entering[:width], np.arange(width)[:, None])
        )
        arrays = sources, targets, tags, leaving, entering, runs, first_run, reach
        return cls(*arrays, "full" if is_full else "listed")

    @classmethod
    @cache
    def sticky(cls, states: int) -> Self:
        """Build a chain that keeps its state or else redraws it, at O(states) a step.

        It has `1 + states` weights: for staying, then for redrawing each state. Entering state k
        has tag k. A redraw has no one source, so such a chain is filtered and smoothed only.
        """
        each = np.arange(states)
        staying = cls.of(states, each, each, entering=each)
        return staying._replace(reach=np.tile([0, states], (states, 1)), form="sticky")


class Steps(NamedTuple):
    """What is given at each step, besides the evidence."""

    contexts: Ints  # which row of the weights applies
    known: Ints  # the state after the step, or HIDDEN
    opens: Flags  # whether a sequence starts here

    @classmethod
    def of(cls, opens: Flags, contexts: Ints | None = None, known: Ints | None = None) -> Self:
        """Build the steps. By default all are in context 0, and no state is known."""
        contexts = np.zeros(len(opens)) if contexts is None else contexts
        known = np.full(len(opens), HIDDEN) if known is None else known
        return cls(contexts.astype(np.int64), known.astype(np.int64), opens.astype(bool))

    def during(self, span: slice) -> "Steps":
        """Return the steps within a span, which should start where a sequence does."""
        return Steps(*(array[span] for array in self))


class Beliefs(NamedTuple):
    """The probabilities of the states before any step (band 0), and after each step.

    Band b is `values[offsets[b] : offsets[b + 1]]`, for the states from `lows[b]` on. States
    outside it have no probability.
    """

    values: Floats
    offsets: Ints
    lows: Ints
    totals: Floats  # what each step's belief was divided by, to sum to 1

    def listed(self) -> tuple[Ints, Ints, Floats]:
        """Return the step, the state and the probability of each possible state after a step."""
        cells = np.flatnonzero(self.values[self.offsets[1] :]) + self.offsets[1]
        bands = owners_of(self.offsets)[cells]
        return bands - 1, cells - self.offsets[bands] + self.lows[bands], self.values[cells]

    def last(self, states: int) -> Floats:
        """Return the probabilities of all `states` states after the last step."""
        belief = np.zeros(states)
        band = self.values[self.offsets[-2] :]
        belief[self.lows[-1] : self.lows[-1] + len(band)] = band
        return belief


class ChainPosterior(NamedTuple):
    """What forward-backward finds."""

    beliefs: Beliefs  # given the whole sequence
    moves: Floats  # expected counts, by context and move
    tags: Floats  # expected counts, by step and tag
    log_evidence: Floats  # each step's, given those before it


class ChainPath(NamedTuple):
    """One way through a chain."""

    moves: Ints  # the move taken at each step
    rows: Ints  # the row of evidence that was true there


class DeadEndError(InputError):
    """No allowed path gets through this step."""

    def __init__(self, step: int) -> None:
        super().__init__(
            "No path that the rules allow gets through a sequence. If their clock has run out, "
            "lengthen it, or start a new 'sequence' for each game."
        )
        self.step = step


class Chain:
    """A hidden Markov chain with its evidence, ready to be filtered, smoothed or decoded.

    Every method raises `DeadEndError` if no path has any weight.

    Args:
        graph: The states and moves.
        weights: By context and move. They need not be normalised.
        steps: Each step's context, its state if that is known, and where sequences start.
        first: The probability of each state before a sequence's first step, or the one state.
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
        first: Floats | int,
        steps: Steps,
        scores: Sequence[Floats],
        rows: Ints | None = None,
        row_scores: Floats | None = None,
        beam: float = 0.0,
    ) -> None:
        self.graph, self.beam, states = graph, beam, len(graph.reach)
        self.first = first if isinstance(first, np.ndarray) else np.eye(1, states, first)[0]
        moves = 1 + states if graph.form == "sticky" else len(graph.sources)
        self.weights = np.ascontiguousarray(weights, float).reshape(-1, moves)
        # A known state narrows the band to itself, which only listed moves profit from.
        is_narrow = graph.form == "full" and np.mean(steps.known != HIDDEN) > 0.5
        self._form = "listed" if is_narrow else graph.form
        blocks = [np.ascontiguousarray(block, float) for block in scores]
        peaks = reduce(np.add, map(kernels.exponentiate, blocks))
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
        self._evidence = likelihoods, shares, rows, *steps

    def filtered(self) -> tuple[Beliefs, Floats]:
        """Return the beliefs given the steps so far, and each step's log evidence."""
        beliefs = self._forward(maximise=False)
        return beliefs, np.log(beliefs.totals) + self._scales

    def smoothed(self) -> ChainPosterior:
        """Run forward-backward: return the beliefs and expected counts given whole sequences."""
        beliefs, log_evidence = self.filtered()
        moves = np.zeros(self.weights.shape)
        is_listed, steps = self._form == "listed", len(log_evidence)
        tags = np.zeros((steps if is_listed else 0, self._evidence[0].shape[1]))
        arrays = *self._arrays(self._form), tuple(beliefs), tuple(np.zeros((3, len(self.first))))
        kernels.backward(*arrays, moves.reshape(-1), tags)
        if not is_listed:  # each state is its own tag
            tags = beliefs.values[beliefs.offsets[1] :].reshape(steps, -1)
        return ChainPosterior(beliefs, moves * self.weights, tags, log_evidence)

    def best_path(self) -> ChainPath:
        """Return the likeliest moves and rows together, by Viterbi's algorithm."""
        return self._trace_back(self._forward(maximise=True), np.zeros((0, 2)))

    def drawn_path(self, rng: np.random.Generator) -> ChainPath:
        """Draw moves and rows from their posterior, by forward filtering and backward sampling."""
        beliefs = self._forward(maximise=False)
        return self._trace_back(beliefs, rng.random((len(beliefs.totals), 2)))

    def _arrays(self, form: str) -> tuple[Any, ...]:
        """Return the leading arguments of both passes, with the transitions in this form."""
        graph, weights = self.graph, self.weights.reshape(-1)
        listed = full = sticky = None
        if form == "listed":
            listed = weights, graph.tags, graph.leaving, graph.runs, graph.first_run
        elif form == "full":
            square = self.weights.reshape(len(self.weights), len(self.first), -1)
            full = weights, square.mT.ravel(), square.shape[2]
        else:
            sticky = weights
        layout = graph.entering, graph.reach, self.weights.shape[1]
        return listed, full, sticky, layout, self._evidence

    def _forward(self, maximise: bool) -> Beliefs:
        """Run the forward pass, with maxima for sums if `maximise`, and return its beliefs."""
        arrays = self._arrays("listed" if maximise else self._form)
        steps, states = len(self._scales), len(self.first)
        values = np.empty(2 * states + steps * min(states, _USUAL_BAND))
        offsets, lows = np.zeros(steps + 2, np.int64), np.zeros(steps + 1, np.int64)
        totals = np.zeros(steps)
        low, last = np.flatnonzero(self.first)[[0, -1]]
        lows[0], offsets[1] = low, last + 1 - low
        values[: offsets[1]] = self.first[low : last + 1]
        done, scratch = 0, tuple(np.zeros((2, states)))
        while True:
            beliefs = values, offsets, lows, totals
            done = kernels.forward(*arrays, beliefs, scratch, done, float(self.beam), maximise)
            if done == steps:
                break
            values = np.concatenate([values, np.empty(len(values))])
        if not totals.all():
            raise DeadEndError(int(totals.argmin()))
        return Beliefs(values[: offsets[-1]], offsets, lows, totals)

    def _trace_back(self, beliefs: Beliefs, uniforms: Floats) -> ChainPath:
        """Return the path that `uniforms` [step, 2] draw, or the best if there are none."""
        graph = self.graph
        assert graph.form != "sticky"
        counts = np.bincount(graph.targets, minlength=len(self.first))
        arrivals = np.argsort(graph.targets, kind="stable"), offsets_of(counts)
        moves = graph.sources, graph.tags, graph.leaving, graph.entering
        given = moves, self.weights, self._evidence, tuple(beliefs)
        return ChainPath(*kernels.trace_back(*given, arrivals, uniforms))
