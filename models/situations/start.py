"""Where a fit starts when some of a free chain's states have no labels.

Guesses of several kinds race: all climb for a few sweeps, and the better half goes on for longer.
The winner is then offered repairs, each of which merges two of its states and splits a third.
"""

from collections.abc import Iterator
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np

from mixgram.models.core.chain import HIDDEN
from mixgram.models.core.problem import Ascend, Sites
from mixgram.models.core.relabelling import Symmetry, best_permutation, restart_summary
from mixgram.models.core.starts import Neighbours, clustered_counts
from mixgram.models.situations.bag_chain import BagChain
from mixgram.runtime.arrays import Floats

_FINALISTS, _MOST_GUESSES = 3, 12
_FIRST_SWEEPS = 8  # doubled in each later round
_REPAIR_ROUNDS, _REPAIRS = 3, 4
_WORK = 60_000_000  # words * states * guesses: a large text gets few guesses, and no repairs
#: Whether a guess is refined on pairs of neighbours, and what its states tend to do at first.
_GUESSES = ((True, "stay"), (True, "leave"), (False, "stay"), (True, "anything"))
_STAY = 0.8
_BLUR = 0.05  # of the frequencies, in each guess: EM is slow to revive what starts near zero


class _Climbed(NamedTuple):
    """Where some sweeps from a guess ended: the log parameters, and the bound that they reached."""

    logs: Sites
    elbo: float


def best_start(problem: BagChain, seed: int, ascend: Ascend) -> tuple[Sites, dict[str, Any]]:
    """Race guesses, and return the winner's counts and a summary of how the finalists agree."""
    search = _StartSearch(problem, np.random.default_rng(seed), ascend)
    affordable = _WORK // (problem.tokens * search.states)
    wanted = min(2 * search.states, _MOST_GUESSES)
    finalists = search.race(max(min(wanted, affordable), _FINALISTS))
    if affordable >= wanted and search.states > 2 and search.is_unlabelled:
        finalists[0] = search.repaired(finalists[0])
    counts = problem.expect_all(finalists[0].logs)[0]
    if search.is_unlabelled:  # the commonest state comes first
        order = np.argsort(-counts["words"].sum(axis=0), kind="stable")
        counts = search.symmetry.reordered(counts, order)
    paths = [problem.best_states(each.logs) for each in finalists]
    return counts, restart_summary([each.elbo for each in finalists], paths, search.states)


class _StartSearch:
    """Makes guesses at a problem's parameters, and climbs from them with `ascend`.

    A guess is a pair of arrays: P(word | state) as [word, state], and P(next state | state).
    """

    def __init__(self, problem: BagChain, rng: np.random.Generator, ascend: Ascend) -> None:
        self.problem, self.rng, self.ascend = problem, rng, ascend
        self.states = len(problem.rules.events)
        self.symmetry = Symmetry(self.states, "words", transitions="transitions")
        self.is_unlabelled = bool((problem.steps.known == HIDDEN).all())
        uses = problem.bags.sum(axis=0) + problem.tables["words"].prior
        self.frequencies = (uses / uses.sum())[:, None]

    def race(self, guesses: int) -> list[_Climbed]:
        """Race this many guesses, halving the field each round. Return finalists, best first."""
        field = [self._logs_of(*guess) for guess in islice(self._guesses(), guesses)]
        sweeps = _FIRST_SWEEPS
        while True:
            ranked = sorted((self._climbed(logs, sweeps) for logs in field), key=lambda c: -c.elbo)
            if len(ranked) <= _FINALISTS:
                return ranked
            field = [each.logs for each in ranked[: max(len(ranked) // 2, _FINALISTS)]]
            sweeps *= 2

    def repaired(self, best: _Climbed) -> _Climbed:
        """Return the best fit from a few rounds of merging two states and splitting a third.

        A poor optimum usually spends two states on one of the data's, and one on two.
        """
        for _ in range(_REPAIR_ROUNDS):
            tried = (self._climbed(self._logs_of(*r), _FIRST_SWEEPS) for r in self._repairs(best))
            rival = self._climbed(max(tried, key=lambda c: c.elbo).logs, 4 * _FIRST_SWEEPS)
            if rival.elbo <= best.elbo:
                break
            best = rival
        return best

    def _guesses(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield endless guesses: one by clustering if utterances are long, then random ones."""
        bags, rng, count = self.problem.bags, self.rng, self.states
        even = np.full((count, count), 1 / count)
        sticky = _STAY * np.eye(count) + (1 - _STAY) * even
        if self.problem.tokens > 1.5 * bags.shape[0]:  # words keep company within an utterance
            yield clustered_counts(bags, count, rng) + self.frequencies, even
        neighbours = Neighbours(bags, np.flatnonzero(~self.problem.steps.opens))
        for by_pairs, habit in cycle(_GUESSES):
            words = self.frequencies * rng.exponential(size=(len(self.frequencies), count))
            words /= words.sum(axis=0)
            moves = sticky if habit == "stay" else rng.dirichlet(np.ones(count), count)
            if habit == "leave":
                moves[np.diag_indices(count)] = _BLUR * moves.min(axis=1)
            yield neighbours.factorised(words, moves) if by_pairs else (words, moves)

    def _repairs(self, fit: _Climbed) -> Iterator[tuple[Floats, Floats]]:
        """Yield guesses that merge the two states that lose least by it, and split a large one."""
        from scipy.special import entr

        def cost(counts: Floats) -> Floats:
            """Return the nats needed to code each column's words by their own frequencies."""
            return entr(counts).sum(axis=0) - entr(counts.sum(axis=0))

        counts = self.problem.expect_all(fit.logs)[0]
        words = counts["words"] + self.frequencies
        moves = counts["transitions"].reshape(-1, self.states + 1, self.states).sum(axis=0)[:-1]
        own = cost(words)
        losses = (
            np.array([cost(words + column[:, None]) for column in words.T]) - own - own[:, None]
        )
        np.fill_diagonal(losses, np.inf)
        kept, freed = divmod(int(losses.argmin()), self.states)
        words[:, kept] += words[:, freed]
        moves[kept] += moves[freed]
        moves[:, kept] += moves[:, freed]
        others = [state for state in np.argsort(-own, kind="stable") if state not in (kept, freed)]
        for split in others[:_REPAIRS]:
            yield _with_split(words, moves + 1, split, freed, self.rng)

    def _logs_of(self, words: Floats, moves: Floats) -> Sites:
        """Turn a guess into blurred log parameters, with its states matched to any labels."""
        words = (1 - _BLUR) * words / words.sum(axis=0) + _BLUR * self.frequencies
        moves = (1 - _BLUR) * moves / moves.sum(axis=1, keepdims=True) + _BLUR / self.states
        square = np.vstack([moves, np.full(self.states, 1 / self.states)])
        size = len(self.problem.tables["transitions"].prior)
        logs = {"transitions": np.resize(np.log(square), size), "words": np.log(words)}
        if self.is_unlabelled:
            return logs
        labels = self.problem.steps.known[:, None] == np.arange(self.states)
        order = best_permutation((self.problem.bags.T @ labels).T @ logs["words"])
        return self.symmetry.reordered(logs, order)

    def _climbed(self, logs: Sites, sweeps: int) -> _Climbed:
        """Run this many sweeps from the log parameters. It writes over the problem's start."""
        self.problem.start = self.problem.expect_all(logs)[0]
        return _Climbed(*self.ascend(self.problem, sweeps))


def _with_split(
    words: Floats, moves: Floats, state: int, spare: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return word and move counts in which `state` is split unevenly with `spare`."""
    words, moves = words.copy(), moves.copy()
    words[:, spare] = words[:, state] * rng.uniform(0.1, 0.9, len(words))
    words[:, state] -= words[:, spare]
    moves[:, state] = moves[:, spare] = moves[:, state] / 2
    moves[spare] = moves[state]
    own = moves[state, state] * _STAY
    moves[np.ix_([state, spare], [state, spare])] += [[own, -own], [-own, own]]
    return words, moves
