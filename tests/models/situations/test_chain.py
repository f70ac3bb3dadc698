"""Message passing against the sum over every path."""

import itertools
import tracemalloc

import numpy as np
import pytest

from mixgram.models.core.chain import HIDDEN, Chain, DeadEndError, Graph, Steps
from mixgram.runtime.arrays import offsets_of


class Tiny:
    """Forbidden and parallel moves, tags of all three sorts, contexts, rows and a label."""

    def __init__(self, seed, states=3, steps=3, full=False):
        rng = np.random.default_rng(seed)
        pairs = [(a, b) for a in range(states) for b in range(states) if rng.random() < 0.7]
        pairs = sorted([*pairs, *((a, (a + 1) % states) for a in range(states))])
        pairs = list(np.ndindex(states, states - 1)) if full else pairs
        sources, targets = np.array(pairs).T
        tags = rng.integers(2, size=len(pairs)) * (states < 8)  # equal tags make long runs
        own = 2 + rng.integers(2, size=states), 4 + rng.integers(3, size=states)
        self.graph = Graph.of(states, sources, targets, tags, *own)
        if full:
            tags = np.stack([tags[:states], *own], axis=1)
            self.graph = Graph.of(states, sources, targets, entering=tags)
        self.weights, self.first = rng.random((2, len(pairs))), rng.dirichlet(np.ones(states))
        self.rows = offsets_of(rng.integers(1, 3, size=steps))
        self.scores = 2 * rng.standard_normal((self.rows[-1], 7))
        self.row_scores = rng.standard_normal(self.rows[-1])
        known = np.where(np.arange(steps) == seed % (2 * steps), 1, HIDDEN)
        self.steps = Steps.of(np.arange(steps) == 0, rng.integers(2, size=steps), known)

    def chain(self):
        blocks = np.split(self.scores.copy(), [2, 4], axis=1)
        given = self.graph, self.weights, self.first, self.steps
        return Chain(*given, blocks, self.rows, self.row_scores)

    def tags(self, move):
        g = self.graph
        return [*g.tags[move], *g.leaving[g.sources[move]], *g.entering[g.targets[move]]]

    def paths(self):
        """The weight of every sequence of (move, row)."""
        g, paths = self.graph, {(): 1.0}
        for t, rows in enumerate(itertools.pairwise(self.rows)):
            paths = {
                (*path, (move, row)): weight
                * (1 if path else self.first[g.sources[move]])
                * self.weights[self.steps.contexts[t], move]
                * np.exp(self.row_scores[row] + self.scores[row, self.tags(move)].sum())
                for path, weight in paths.items()
                for move, row in itertools.product(range(len(g.sources)), range(*rows))
                if not path or g.sources[move] == g.targets[path[-1][0]]
                if self.steps.known[t] in (HIDDEN, g.targets[move])
            }
        return paths


CASES = [*(Tiny(seed) for seed in range(8)), Tiny(3, states=19, steps=2)]
CASES += [Tiny(1, full=True), Tiny(4, full=True), Tiny(3, states=14, steps=2, full=True)]


@pytest.mark.parametrize("tiny", CASES)
def test_forward_backward_matches_brute_force(tiny):
    paths, found = tiny.paths(), tiny.chain().smoothed()
    total, states = sum(paths.values()), np.zeros((len(tiny.rows) - 1, len(tiny.first)))
    moves, tags = np.zeros(found.moves.shape), np.zeros(found.tags.shape)
    for path, weight in paths.items():
        for t, (move, _) in enumerate(path):
            states[t, tiny.graph.targets[move]] += weight / total
            moves[tiny.steps.contexts[t], move] += weight / total
            tags[t, tiny.tags(move)] += weight / total
    assert found.log_evidence.sum() == pytest.approx(np.log(total), abs=1e-10)
    np.testing.assert_allclose(found.moves, moves, atol=1e-12)
    np.testing.assert_allclose(found.tags, tags, atol=1e-12)
    steps, which, probabilities = found.beliefs.listed()
    np.testing.assert_allclose(probabilities, states[steps, which], atol=1e-12)
    assert len(steps) == np.count_nonzero(states)


@pytest.mark.parametrize("tiny", CASES)
def test_viterbi_matches_brute_force(tiny):
    paths = tiny.paths()
    found = tuple(zip(*tiny.chain().best_path(), strict=True))
    assert paths[found] == pytest.approx(max(paths.values()), rel=1e-12)


def test_paths_are_drawn_in_proportion_to_their_weight():
    tiny, rng, draws = Tiny(5, steps=2), np.random.default_rng(0), 3000
    chain, paths = tiny.chain(), tiny.paths()
    drawn = [tuple(zip(*chain.drawn_path(rng), strict=True)) for _ in range(draws)]
    assert set(drawn) <= set(paths)
    for path, weight in paths.items():
        share = weight / sum(paths.values())
        assert drawn.count(path) == pytest.approx(draws * share, abs=4 * (draws * share) ** 0.5 + 2)


def ladder(steps, states=2000, opens=None, known=None, beam=0.0):
    """Stay or climb one rung. The evidence says to climb at every 100th step."""
    sources = np.arange(2 * states - 1) // 2
    climbs = np.arange(len(sources)) % 2
    graph = Graph.of(states, sources, sources + climbs, climbs)
    scores = np.where((np.arange(steps) % 100 == 99)[:, None], [-60.0, -50.0], [-50.0, -60.0])
    given = Steps.of(np.arange(steps) == 0 if opens is None else opens, known=known)
    return Chain(graph, np.full(len(sources), 0.5), 0, given, [scores], beam=beam)


def test_100_000_steps_do_not_underflow():
    found = ladder(100_000, beam=1e-30).smoothed()
    assert found.log_evidence.sum() == pytest.approx(1e5 * (np.log(0.5 + 0.5 * np.exp(-10)) - 50))
    steps, _, probabilities = found.beliefs.listed()
    np.testing.assert_allclose(np.bincount(steps, probabilities), 1)
    assert ladder(100_000, beam=1e-30).best_path().moves[-1] == 2 * 999 + 1


def test_memory_follows_the_length_and_not_the_states_to_come():
    def peak(steps):
        tracemalloc.start()
        ladder(steps, beam=1e-30).smoothed()
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(10)
    assert peak(40_000) < 4.4 * peak(10_000) < 10_000 * 2000 * 8


def test_sequences_are_independent():
    once, twice = ladder(150).smoothed(), ladder(400, opens=np.arange(400) % 200 == 0).smoothed()
    np.testing.assert_allclose(twice.tags[200:350], once.tags)
    np.testing.assert_allclose(twice.log_evidence[200:350], once.log_evidence)


def test_an_unreachable_label_is_a_dead_end_at_its_step():
    with pytest.raises(DeadEndError) as raised:
        ladder(5, known=np.array([HIDDEN, 1, HIDDEN, 4, HIDDEN])).smoothed()
    assert raised.value.step == 3
