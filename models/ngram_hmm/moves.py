"""The chain over the utterances' moves, in the form that the hierarchical tables ask for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixgram.models.core.chain import HIDDEN, Chain, Steps
from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.hierarchical.labels import Labelling, kept_shares
from mixgram.models.rules.rules import Rules
from mixgram.runtime.arrays import Flags, Floats, Ints

_RAREST = 1e-40  # so that a drawn transition cuts off no label


@dataclass(frozen=True, eq=False)
class MoveChain:
    """What is given of the moves. It stands in for `Sentences`, with events for topics.

    The "weights" that the hierarchical engines pass around are then the transitions, up to a factor
    in each row, and the "draws" are the moves' counts.

    Attributes:
        steps: Each utterance's context and known state, and whether it opens a sequence.
        barred: [utterance, event] What the labels' totals rule out.
        table: The transitions' prior: a cell for each context and move.
    """

    rules: Rules
    steps: Steps
    barred: Flags
    table: DirichletTable

    @property
    def opens(self) -> Flags:
        return self.steps.opens

    @cached_property
    def has_hidden_topics(self) -> bool:
        """Whether the labels leave any utterance's event open."""
        if self.rules.is_free:
            return len(self.rules.events) > 1 and bool((self.steps.known == HIDDEN).any())
        shares = self.chain(np.zeros(self.barred.shape), self.table.prior).smoothed().tags
        return bool((shares.max(axis=1) < 1 - 1e-9).any())

    def chain(self, scores: Floats, weights: Floats, known: Ints | None = None) -> Chain:
        """Build the chain for [utterance, event] log likelihoods, with these states if given."""
        steps = self.steps if known is None else self.steps._replace(known=known)
        transitions = self.table.mean(weights.clip(_RAREST))
        allowed = np.where(self.barred, -np.inf, scores)
        return Chain(self.rules.graph(), transitions, self.rules.start, steps, [allowed])

    def labelling(self, scores: Floats, weights: Floats, _redraw: float, hard: bool) -> Labelling:
        """Return the chain's posterior. With `hard`, each utterance has its likeliest event."""
        found = self.chain(scores, weights).smoothed()
        shares = kept_shares(found.tags, hard)
        return Labelling(shares, found.moves.ravel(), np.zeros(2), self.table.prior)

    def counts_of(self, moves: Ints) -> Floats:
        """Return how often each cell of the transitions is used, given each utterance's move."""
        cells = self.steps.contexts * len(self.rules.sources) + moves
        return np.bincount(cells, minlength=len(self.table.prior)).astype(float)
