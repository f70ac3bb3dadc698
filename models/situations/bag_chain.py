"""A chain whose moves emit bags of symbols: words for situations, and topics for topic states."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mixgram.models.core.chain import HIDDEN, Chain, Steps
from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.core.problem import Counts, Problem, Sites, Statistics
from mixgram.models.rules.rules import Rules
from mixgram.runtime.arrays import Flags, Floats, Ints, segment_spans

_SHARD_UTTERANCES = 4096


class UtteranceShard(NamedTuple):
    """Whole sequences, and their bags over just the symbols that they use."""

    steps: Steps
    bags: Any  # [utterance, symbol used here], sparse unless most are filled
    by_symbol: Any  # the bags transposed
    symbols: Ints  # each column's number among all the symbols
    barred: Flags | None


class BagChain(Problem):
    """An HMM whose moves follow rules, and whose events emit bags of symbols, bound to its data.

    Args:
        bags: A sparse matrix of counts, by utterance and symbol.
        steps: Each utterance's context and known state, and where sequences start.
        tables: "transitions" has a cell for each context and move. "words" has a cell for each
            symbol, and a copy for each event.
        barred: By utterance and event, what the labels rule out by their totals.
    """

    tables: dict[str, DirichletTable]
    shards: list[UtteranceShard]

    def __init__(
        self,
        rules: Rules,
        bags: Any,
        steps: Steps,
        tables: Mapping[str, DirichletTable],
        barred: Flags | None = None,
    ) -> None:
        self.barred = barred
        self.rules = rules
        self.bags = bags
        self.steps = steps
        self.tables = dict(tables)
        self.graph = rules.graph()
        self.tokens = max(1, round(bags.sum()))
        self.offsets = np.append(np.flatnonzero(steps.opens), len(steps.opens))
        runs = segment_spans(self.offsets, _SHARD_UTTERANCES)
        self.shards = [self._shard(slice(*self.offsets[[run.start, run.stop]])) for run in runs]

    def expect(self, logs: Sites, shard: UtteranceShard) -> Statistics:
        _, moves, events, log_evidence = self.chain(logs, shard).smoothed()
        words = Counts(shard.by_symbol @ events, shard.symbols)
        return Statistics(
            {"transitions": Counts(moves.ravel()), "words": words}, log_evidence.sum()
        )

    def chain(self, logs: Sites, shard: UtteranceShard) -> Chain:
        """Build the chain over one shard's utterances, under these log parameters."""
        weights, scores = np.exp(logs["transitions"]), self._scores(logs, shard)
        return Chain(self.graph, weights, self.rules.start, shard.steps, [scores])

    def drawn_moves(self, logs: Sites, rng: np.random.Generator) -> Ints:
        """Draw each utterance's move from the posterior under these log parameters."""
        return np.concatenate([self.chain(logs, s).drawn_path(rng).moves for s in self.shards])

    def best_states(self, logs: Sites) -> Ints:
        """Return the state after each utterance on the likeliest path."""
        paths = [self.chain(logs, shard).best_path().moves for shard in self.shards]
        return self.rules.targets[np.concatenate(paths)]

    def counts_of(self, moves: Ints, bags: Any = None) -> Sites:
        """Return both tables' counts, given each utterance's move and, if not our own, its bag."""
        bags = self.bags if bags is None else bags
        events = len(self.rules.events)
        cells = bags.indices * events + self.rules.kinds[moves].repeat(np.diff(bags.indptr))
        words = np.bincount(cells, bags.data, bags.shape[1] * events).reshape(-1, events)
        return {"transitions": self.move_counts(moves), "words": words.astype(float)}

    def move_counts(self, moves: Ints) -> Floats:
        """Return the transitions' counts, given each utterance's move."""
        taken = self.steps.contexts * len(self.rules.sources) + moves
        return np.bincount(taken, minlength=len(self.tables["transitions"].prior)).astype(float)

    def flat_logs(self) -> Sites:
        """Return log parameters with the prior's transitions, under which words say nothing."""
        table = self.tables["transitions"]
        words = np.zeros((self.bags.shape[1], len(self.rules.events)))
        return {"transitions": np.log(table.mean(table.prior)), "words": words}

    def counts_by_labels(self) -> Sites:
        """Return the expected counts that the labels and rules alone imply, as a fit's start.

        If some utterances have labels, only their words count: the others would blur the start.
        """
        counts = self.expect_all(logs := self.flat_logs())[0]
        if (labelled := self.steps.known != HIDDEN).any() and not labelled.all():
            events = np.vstack([self.chain(logs, shard).smoothed().tags for shard in self.shards])
            counts["words"] = self.bags.T @ (events * labelled[:, None])
        return counts

    def _shard(self, span: slice) -> UtteranceShard:
        """Cut out a span of utterances, with their bags over just the symbols that they use."""
        bags = self.bags[span]
        symbols, columns = np.unique(bags.indices, return_inverse=True)
        layout = bags.data, columns.astype(np.int32), bags.indptr
        bags = type(bags)(layout, (bags.shape[0], len(symbols)))
        if 2 * bags.nnz > np.prod(bags.shape):
            bags = bags.toarray()
        barred = None if self.barred is None else self.barred[span]
        return UtteranceShard(self.steps.during(span), bags, bags.T, symbols, barred)

    def _scores(self, logs: Sites, shard: UtteranceShard) -> Floats:
        """Return the log likelihood of each of a shard's bags, by utterance and event."""
        scores = shard.bags @ logs["words"].take(shard.symbols, axis=0)
        if (labelled := np.flatnonzero(shard.steps.known != HIDDEN)).size:
            # Scores are scaled by their best, which must therefore be one that the labels allow.
            scores[labelled] += self._label_penalties(shard.steps, labelled)
        if shard.barred is not None:
            scores[shard.barred] = -np.inf
        return scores

    def _label_penalties(self, steps: Steps, labelled: Ints) -> Floats:
        """Return, by `labelled` step and event, 0 if the labels allow it and otherwise -inf."""
        if self.rules.is_free:  # with many labels, a row for each pair would fill the memory
            return np.where(steps.known[labelled, None] == np.arange(self.rules.start), 0, -np.inf)
        before = np.where(steps.opens[labelled], self.rules.start, steps.known[labelled - 1])
        pairs, penalties = self._possible_events
        known = np.where(before == HIDDEN, len(self.rules.states), before)
        return penalties[
            np.searchsorted(pairs, known * len(self.rules.states) + steps.known[labelled])
        ]

    @cached_property
    def _possible_events(self) -> tuple[Ints, Floats]:
        """The pairs of states that moves join; and by pair, 0 for their events and -inf for others.

        A pair is `source * states + target`, in order. The source `states` stands for any state.
        """
        rules, size = self.rules, len(self.rules.states)
        sources = np.full(len(rules.sources), size)
        keys = np.concatenate([rules.sources, sources]) * size + np.tile(rules.targets, 2)
        pairs, rows = np.unique(keys, return_inverse=True)
        penalties = np.full((len(pairs), len(rules.events)), -np.inf)
        penalties[rows, np.tile(rules.kinds, 2)] = 0
        return pairs, penalties


def transition_table(rules: Rules, contexts: int, prior: Floats | float) -> DirichletTable:
    """Build the transitions' Dirichlet table: a row for each context and state, over its moves."""
    moves = len(rules.sources)
    firsts = np.flatnonzero(np.diff(rules.sources, prepend=-1))
    offsets = (np.arange(contexts)[:, None] * moves + firsts).ravel()
    cells = np.full((contexts, moves), prior, float).ravel()
    return DirichletTable(cells, np.append(offsets, contexts * moves))
