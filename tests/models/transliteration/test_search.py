"""Cuts, scores and candidate lists against brute force on short words."""

import math
from collections import Counter
from functools import cache
from itertools import combinations, pairwise, product

import numpy as np
import pytest

from mixgram.data.transliteration.pairs import read_pairs
from mixgram.data.transliteration.scripts import WordPairs
from mixgram.models.alignment.examples import Examples
from mixgram.models.alignment.lattice import CutLattice, shards_of
from mixgram.models.alignment.units import Units, all_shapes
from mixgram.models.core.language_model import Passage
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.transliteration import paper
from mixgram.models.transliteration.decoder import StackDecoder
from mixgram.models.transliteration.joint import JointNgrams

PAIRS = [("abc", "xy"), ("ab", "yxx"), ("cab", "xyz"), ("b", "z"), ("abca", "zx"), ("ca", "xy")]
WIDTH = 2
EXAMPLES = Examples.of(read_pairs(PAIRS), WIDTH)


def every_cut(source, target):
    if not source and not target:
        yield ()
    for a, b in product(range(min(WIDTH, len(source)) + 1), range(min(WIDTH, len(target)) + 1)):
        if a or b:
            for rest in every_cut(source[a:], target[b:]):
                yield ((source[:a], target[:b]), *rest)


@cache
def blank():
    return Units.empty(EXAMPLES.words, EXAMPLES.alphabets, all_shapes(WIDTH))


@cache
def every_unit():
    return blank().with_keys([CutLattice.of(EXAMPLES.words, blank(), by_key=True).labels])


def numbered(units):
    sources, targets = units.spelled(np.arange(len(units)))
    names = zip(EXAMPLES.source.decode(sources), EXAMPLES.target.decode(targets), strict=True)
    return {name: number for number, name in enumerate(names) if number > 1}


def random_cuts(pairs, seed):
    """The best cuts under random scores for the edges."""
    lattice = CutLattice.of(pairs, every_unit())
    edges = np.arange(len(lattice.labels), dtype=np.int32)
    cuts = lattice._replace(labels=edges).best(np.random.default_rng(seed).normal(size=len(edges)))
    tokens = lattice.labels[cuts.units.tokens]
    tokens[cuts.units.offsets[1:] - 1] = 0
    return cuts.units._replace(tokens=tokens)


@cache
def joint(order):
    """Estimated from random cuts, so that it has empty pieces and rival cuts."""
    units, repeated = every_unit(), EXAMPLES.words.take(np.arange(18) % 6)
    cuts = random_cuts(repeated, order)
    kept = units.with_keys([units.keys[cuts.tokens]])
    return JointNgrams(
        kept, estimate_ngram(kept.numbers(units.keys[cuts.tokens]), kept.vocabulary, order)
    )


def log_probability(model, units):
    passage = Passage.of(np.array([*units, 0], np.int32))
    return np.log(model.ngrams.read(model.ngrams.blank(), passage)[0]).sum()


def test_the_best_cut_is_the_best_of_all():
    numbers = numbered(every_unit())
    logs = np.random.default_rng(0).normal(-3, 2, len(every_unit()))
    cuts = CutLattice.of(EXAMPLES.words, every_unit()).best(logs)
    for pair, found, score in zip(PAIRS, cuts.units.rows(), cuts.scores, strict=True):
        best = max(logs[[numbers[u] for u in cut]].sum() for cut in every_cut(*pair))
        assert score == pytest.approx(best) == logs[found].sum()
        assert found in [[numbers[u] for u in cut] for cut in every_cut(*pair)]


def test_expected_counts_sum_over_all_cuts():
    numbers, expected = numbered(every_unit()), np.zeros(len(every_unit()))
    weights = np.random.default_rng(0).random(len(expected))
    times = np.linspace(0.5, 3, len(PAIRS))
    for pair, count in zip(PAIRS, times, strict=True):
        cuts = [[numbers[u] for u in cut] for cut in every_cut(*pair)]
        masses = np.array([weights[cut].prod() for cut in cuts])
        for cut, mass in zip(cuts, masses / masses.sum(), strict=True):
            np.add.at(expected, cut, count * mass)
    found = CutLattice.of(EXAMPLES.words, every_unit()).expected_counts(weights, times)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_alpha_beta_counts_the_units_of_every_alignment():
    expected = Counter()
    for source, target in PAIRS:
        longer, shorter = sorted((source, target), key=len, reverse=True)
        for chosen in combinations(range(len(longer)), len(shorter)):
            spread = [shorter[chosen.index(i)] if i in chosen else "" for i in range(len(longer))]
            for start, stop in combinations(range(len(longer) + 1), 2):
                unit = longer[start:stop], "".join(spread[start:stop])
                if stop - start <= WIDTH:
                    share = 1 / math.comb(len(longer), len(shorter))
                    expected[unit if longer == source else unit[::-1]] += share
    table = paper.alpha_beta(EXAMPLES.words, blank())
    found = {unit: table.probabilities[0, n] for unit, n in numbered(table.units).items()}
    assert found == pytest.approx({u: n / expected.total() for u, n in expected.items()}, rel=1e-6)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_pair_scores_its_best_cut_under_the_ngram_model(order):
    model, numbers = joint(order), numbered(joint(order).units)
    for pair, score in zip(PAIRS, model.score(EXAMPLES.words), strict=True):
        cuts = [[numbers[u] for u in c] for c in every_cut(*pair) if set(c) <= set(numbers)]
        assert score == pytest.approx(max(log_probability(model, cut) for cut in cuts))


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("source", ["b", "ca"])
def test_a_wide_search_lists_the_best_of_all_candidates(order, source):
    model, numbers, best = joint(order), numbered(joint(order).units), {}

    def readings(rest):
        yield from [()] * (not rest)
        for unit in numbers:
            if unit[0] and rest.startswith(unit[0]):
                yield from ((unit, *others) for others in readings(rest[len(unit[0]) :]))

    gaps = [(), *((unit,) for unit in numbers if not unit[0])]
    for reading in readings(source):
        for fills in product(gaps, repeat=len(reading) + 1):
            cut = sum(((u, *f) for u, f in zip(reading, fills[1:], strict=True)), fills[0])
            if target := "".join(piece for _, piece in cut):
                score = log_probability(model, [numbers[unit] for unit in cut])
                best[target] = max(score, best.get(target, -np.inf))
    decoder = StackDecoder(model, beam=1000, targets=100, candidates=15)
    found, _ = decoder.propose(EXAMPLES.source.encode([source]), EXAMPLES.target.roles)
    targets = EXAMPLES.target.decode(found)
    assert len(set(targets)) == 15
    assert [best[t] for t in targets] == pytest.approx(sorted(best.values(), reverse=True)[:15])


def test_lattices_are_built_in_shards_whose_size_does_not_grow_with_the_pairs():
    few, many = (EXAMPLES.words.take(np.zeros(count, int)) for count in (20_000, 200_000))
    sizes = [shard.size for shard in shards_of(many)]
    assert sum(sizes) == many.size
    assert max(sizes) <= max(shard.size for shard in shards_of(few)) < few.size


def test_a_pair_that_no_units_spell_skips_symbols_and_loses_none():
    pairs = WordPairs(EXAMPLES.source.encode(["a?b"]), EXAMPLES.target.encode(["x!"]))
    (score,), path = joint(2).search(pairs)
    corners = [divmod(node, 3) for node in (0, *path.rows()[0])]
    assert np.isfinite(score)
    assert corners[-1] == (3, 2)
    assert all(i <= k and j <= m for (i, j), (k, m) in pairwise(corners))
