"""One chain of the collapsed Gibbs sampler, with Metropolis-Hastings steps on runs of moves."""

import math

import numpy as np

from mixgram.models.core.chain import HIDDEN
from mixgram.models.core.problem import Sites
from mixgram.models.hierarchical.labels import Start
from mixgram.models.hierarchical.restaurants import (
    Restaurants,
    seat_sentence,
    undo,
    uniform,
    unseat_sentence,
)
from mixgram.models.hierarchical.sampler import SeatingChain
from mixgram.models.hierarchical.seating import log_constant
from mixgram.models.hierarchical.tree import SuffixTree
from mixgram.models.ngram_hmm.moves import MoveChain
from mixgram.runtime.arrays import Floats, Ints, owners_of
from mixgram.runtime.compiled import kernel

_LONGEST_RUN = 4
_GUESS_POWER, _LEAST_GUESS = 0.5, 0.03  # so that every event can be proposed
_WATCHED = 10


class MoveSampler(SeatingChain):
    """A seating, each utterance's move, and the transitions, which it holds as `weights`.

    Under rules no move can change alone, since the next must start where it ends. So a sweep pins
    the state every few utterances, and proposes a new run of moves between each two pins.
    """

    def __init__(
        self,
        tree: SuffixTree,
        chain: MoveChain,
        start: Start,
        values: Sites,
        rng: np.random.Generator,
    ) -> None:
        self._chain = chain
        super().__init__(tree, chain, start, values, rng)  # type: ignore[arg-type]
        self.seating = self.seating._replace(
            journal=np.tile(self.seating.journal, (_LONGEST_RUN, 1))
        )

    @property
    def watched(self) -> Floats:
        """The probabilities of the commonest moves, in order of size."""
        return np.sort(self.weights[self._commonest])

    def _set_out(self, start: Start) -> None:
        self.moves = self._chain.chain(start.scores, start.weights).drawn_path(self._rng).moves
        self.columns, self.weights = 1 + self._chain.rules.kinds[self.moves], start.weights
        self._commonest = np.argsort(-self._chain.counts_of(self.moves), kind="stable")[:_WATCHED]
        odds = np.exp(_GUESS_POWER * (start.scores - start.scores.max(axis=1, keepdims=True)))
        self._guesses = np.log(odds + _LEAST_GUESS)

    def _relabel(self, values: Sites) -> tuple[Floats, float]:
        r, table = self.seating, self._chain.table
        if self._chain.has_hidden_topics:
            self._redraw_runs()
        concentrations = table.prior + self._chain.counts_of(self.moves)
        self.weights = np.exp(table.draw(concentrations, self._rng))
        base = log_constant(r.routes, r.tree.vocabulary_size, np.zeros(0), np.zeros(0))
        return np.zeros(2), base + table.log_marginal(concentrations)

    def _redraw_runs(self) -> None:
        """Propose moves from the chain under the guesses, and accept or refuse each run of them."""
        chain, rng, rules = self._chain, self._rng, self._chain.rules
        length = rng.integers(2, _LONGEST_RUN + 1)
        is_pinned = np.arange(len(self.moves)) % length == rng.integers(length)
        known = np.where(is_pinned, rules.targets[self.moves], chain.steps.known)
        proposed = chain.chain(self._guesses, self.weights, known).drawn_path(rng).moves
        runs = np.flatnonzero(np.append(chain.opens | np.roll(known != HIDDEN, 1), True))
        columns = 1 + rules.kinds[proposed]
        is_taken = _try_runs(self.seating, self.columns, columns, runs, self._guesses)
        self.moves = np.where(is_taken[owners_of(runs)], proposed, self.moves)
        self.columns = 1 + rules.kinds[self.moves]


@kernel
def _try_runs(r: Restaurants, old: Ints, new: Ints, runs: Ints, guesses: Floats) -> Ints:
    """Move each run of sentences from its `old` columns to its `new` ones, with the probability

        min(1, product over the run of  p(words | new) guess[old] / (p(words | old) guess[new]))

    The transitions cancel, since the proposal has them too. `runs` are offsets, and `guesses` are
    logarithms by sentence and event. Returns whether each run moved.
    """
    is_taken = np.ones(len(runs) - 1, np.bool_)
    for run in range(len(is_taken)):
        r.journal[0, 0], gain = 0, 0.0
        for s in range(runs[run + 1] - 1, runs[run] - 1, -1):
            if new[s] != old[s]:
                gain -= unseat_sentence(r, s, old[s]) - guesses[s, old[s] - 1]
        for s in range(runs[run], runs[run + 1]):
            if new[s] != old[s]:
                gain += seat_sentence(r, s, new[s]) - guesses[s, new[s] - 1]
        if gain < 0 and uniform(r) >= math.exp(gain):
            is_taken[run] = False
            undo(r)
        r.journal[0, 0] = -1
    return is_taken
