"""The spread between seeds counts in every error and verdict."""

import gzip
import json
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import islice

import known_mixtures as known
import numpy as np
import pytest

import mixgram
from mixgram.analysis.comparing.contenders import Scores
from mixgram.analysis.comparing.verdicts import contrast, density_difference
from mixgram.models.core.problem import HeldOut

pytestmark = [
    pytest.mark.filterwarnings("ignore::mixgram.InputWarning"),
    pytest.mark.usefixtures("without_predictors"),
]
# Three topics for nine, so that each start merges different ones.
TRAIN, TEST = known.sentences(400, 9, seed=0), known.sentences(2000, 9, seed=1)
DOCUMENTS = np.arange(40)


@cache
def fitted(engine, seed, topics=3):
    return mixgram.fit(mixgram.TopicMixture(1, topics), TRAIN, engine, seed=seed)


@cache
def from_best_to_worst():
    return sorted(range(8), key=lambda seed: -density(fitted("vb", seed)))


def density(fit):
    return fit.log_predictive(TEST).log_probabilities.sum()


def drawn(rng, name, luck, gain=0.0):
    """Scores of 40 documents of 100 tokens, from starts whose `luck` is in nats a token."""
    quirks = rng.normal(0, 0.005, 40)
    logs = {start: 100 * (quirks + each + gain - 4) for start, each in luck.items()}
    tokens = np.full(40, 100)
    return Scores(name, {s: HeldOut(each, tokens, DOCUMENTS) for s, each in logs.items()}, True)


def test_two_seeds_of_one_model_get_no_winner():
    best, *_, worst = (fitted("vb", seed) for seed in from_best_to_worst())
    as_two_models = (Scores("", {0: each.log_predictive(TEST)}) for each in (best, worst))
    assert contrast(*as_two_models).outcome == "better"
    found = mixgram.compare({"a": best, "b": worst}, TEST)
    assert found.verdict == (["a", "b"], None, "a", 3)
    assert [(row.name, row.seeds) for row in found.groups] == [("a..b", 2)]
    assert "any difference is the seed's" in found.answers[-1].detail


def test_four_seeds_of_vb_against_one_of_em_do_not_make_bayes_win():
    *lucky, unlucky = from_best_to_worst()
    fits = {f"vb{seed}": fitted("vb", seed) for seed in lucky[:4]} | {"em": fitted("em", unlucky)}
    assert density(fits["em"]) < min(density(fitted("vb", seed)) for seed in lucky[:4])
    found = mixgram.compare(fits, TEST)
    assert (found.answers[0].outcome, found.verdict.winner) == ("no clear difference", None)
    assert "only one start of em," in " ".join(found.notes)


def test_em_is_held_against_the_seed_of_vb_that_shares_its_start():
    *lucky, unlucky = from_best_to_worst()
    fits = {seed: fitted("vb", seed) for seed in (*lucky[:3], unlucky)}
    found = mixgram.compare(fits | {"em": fitted("em", unlucky)}, TEST)
    *_, vb, em = found.fits
    (judged,) = found.answers[0].contrasts
    assert judged.difference == pytest.approx(vb.perplexity - em.perplexity)
    assert judged.outcome == "no clear difference"
    assert found.distances[0].posterior == str(unlucky)


def test_one_seed_cannot_show_a_small_gain_of_one_model_over_another():
    found = mixgram.compare({"six": fitted("vb", 0, 6), "seven": fitted("vb", 0, 7)}, TEST)
    (judged,) = found.answers[-1].contrasts
    assert abs(judged.difference) > 4 * judged.standard_error
    assert (found.verdict.winner, found.verdict.chosen) == (None, "seven")
    assert found.answers[-1].headline == "Cannot tell from one seed."
    assert "--seeds 5" in " ".join(found.notes)
    found = mixgram.compare({"three": fitted("vb", 0), "seven": fitted("vb", 0, 7)}, TEST)
    assert found.verdict.winner == "seven"  # by more than luck could give
    assert "That is from one seed" in found.answers[-1].detail


def test_only_fits_that_differ_in_nothing_but_their_starts_are_seeds():
    one = fitted("vb", 0)
    other_prior = mixgram.fit(mixgram.TopicMixture(1, 3, weight_prior=9), TRAIN, seed=1)
    hasty = mixgram.fit(mixgram.TopicMixture(1, 3), TRAIN, seed=2, iterations=1)
    found = mixgram.compare({"a": one, "b": one, "c": other_prior, "d": hasty}, TEST)
    assert [row.seeds for row in found.groups] == [1] * 4
    found = mixgram.compare({"a": one, "b": mixgram.fit(one.problem, seed=1)}, TEST)
    assert "only one start of a..b," in " ".join(found.notes)


def test_seeds_are_fitted_paired_and_averaged():
    found = mixgram.compare_engines(TRAIN, TEST, order=1, topics=3, engines=["em", "vb"], seeds=3)
    assert [row.name for row in found.fits[:4]] == [
        *(f"{run}-seed0" for run in ("em-ml", "em-map", "vb")),
        "em-ml-seed1",
    ]
    vb, em = (np.array([density(fitted(e, seed)) for seed in range(3)]) for e in ("vb", "em"))
    _, by_em, by_vb = found.groups
    assert (by_vb.name, by_vb.log_density) == ("vb", pytest.approx(vb.mean()))
    assert by_vb.seed_sd == pytest.approx(np.exp(-vb / found.test_tokens).std(ddof=1))
    gap = by_em.log_density_difference or by_vb.log_density_difference
    assert (vb - em).std(ddof=1) < gap.standard_error * np.sqrt(3) < vb.std(ddof=1)
    assert not any("one start" in note for note in found.notes)


def test_bayes_is_judged_by_its_best_engine_against_ems_best_estimate():
    train, test = known.columns(12, (0.5, 0.5), 0.3), known.columns(3000, (0.5, 0.5), 0.3, 1)
    problem = mixgram.prepare(mixgram.Interpolation(phi=2), train)
    vb = mixgram.fit(problem)
    lopsided = vb.outcome._replace(concentrations={"weights": np.array([9.0, 1.0])})
    fits = {
        "em": replace(vb, engine="em", estimate="map", outcome=lopsided),
        "vb": replace(vb, outcome=lopsided),
        "mcmc": mixgram.fit(problem, engine="mcmc", draws=50),
    }
    answer = mixgram.compare(fits, test).answers[0]
    assert answer.outcome == "better"
    assert answer.headline == "By mcmc: yes. By vb: no clear difference."


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("ab", "ab"), ("abcde", "abcde"), ("abcde", "vwxyz"), ("abcd", "z")],
    ids=str,
)
def test_errors_match_the_scatter_and_equal_models_seldom_get_a_winner(ours, theirs):
    rng = np.random.default_rng(0)

    def pair(gain=0.0):
        shared = dict(zip("abcdevwxyz", rng.normal(0, 0.01, 10), strict=True))
        luck = [{s: shared[s] + rng.normal(0, 0.003) for s in side} for side in (ours, theirs)]
        return drawn(rng, "ours", luck[0], gain), drawn(rng, "theirs", luck[1])

    pairs = [pair() for _ in range(300)]
    values, errors = np.array([density_difference(*each) for each in pairs]).T
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.15)
    assert Counter(contrast(*each).outcome for each in pairs)["no clear difference"] >= 293
    assert contrast(*pair(gain=0.02 if theirs == "abcde" else 0.15)).outcome == "better"


@pytest.mark.slow
def test_on_real_text_seeds_get_no_winner_and_two_percent_is_found(data_folder):
    """The figures of docs/results/bayes-or-em.md, which `pytest -s` prints."""

    def articles(part):
        with gzip.open(data_folder / "text" / "reuters" / f"{part}.jsonl.gz", "rt") as lines:
            return list(map(json.loads, islice(lines, 300)))

    train = mixgram.read_corpus(articles("train"), vocab_size=2000)
    test = mixgram.read_corpus(articles("test"), like=train)
    eight, four, three = (
        [mixgram.fit(mixgram.TopicMixture(1, k), train, "em", seed=seed) for seed in range(40)]
        for k in (8, 4, 3)
    )

    def compared(ours, theirs, disguised=False):
        """Disguised, the second side's seeds pass for those of another model."""
        if disguised:
            theirs = [replace(f, settings=f.settings | {"iterations": 201}) for f in theirs]
        return mixgram.compare(dict(enumerate(ours + theirs)), test)

    def winners(size, disguised):
        sets = [eight[at : at + size] for at in range(0, 40, size)]
        found = map(compared, sets[::2], sets[1::2], [disguised] * 20)
        return sum(each.verdict.winner is not None for each in found)

    alone = [Scores("", {0: each.log_predictive(test)}) for each in eight]
    naive = list(map(contrast, alone[::2], alone[1::2]))
    null = [winners(1, False), winners(1, True), winners(5, True)]
    real = {
        n: [compared(four[at : at + n], three[at : at + n]).answers[-1] for at in range(0, 40, n)]
        for n in (5, 10)
    }
    gain = -np.mean([answer.contrasts[0].relative for answer in real[10]])
    hits = {n: [answer.outcome for answer in real[n]].count("better") for n in real}
    misled = sum(each.outcome != "no clear difference" for each in naive)
    print(f"{misled=} {max(abs(each.relative) for each in naive)=:.2%} {null=} {gain=:.2%} {hits=}")
    assert max(null) <= 1 < misled
    assert 0.015 < gain < 0.02
    assert hits[5] > 4  # of 8
    assert hits[10] == 4


def test_programs_are_told_apart_by_what_they_do_and_not_by_their_names():
    import pyro
    import torch

    from mixgram.models.ragged import RaggedDirichlet

    train, test = known.columns(30, (0.5, 0.5), 0.3), known.columns(50, (0.5, 0.5), 0.3, 1)
    problem = mixgram.prepare(mixgram.Interpolation(), train)
    stock = problem.program(problem.start).model

    def with_prior(prior):
        def program(data, batch=None):
            weights = pyro.sample("weights", RaggedDirichlet(torch.tensor(prior)))
            with pyro.poutine.block(hide=["weights"]):
                pyro.condition(stock, {"weights": weights})(data, batch)

        return program

    priors = {"a": [1.0, 1.0], "b": [1.0, 1.0], "c": [50.0, 1.0]}
    fits = {
        name: mixgram.fit(
            problem,
            engine="svi",
            program=with_prior(prior),
            seed=seed,
            guide="conjugate",
            iterations=2,
        )
        for seed, (name, prior) in enumerate(priors.items())
    }
    groups = mixgram.compare(fits, test).groups
    assert [(row.name, row.seeds) for row in groups] == [("a..b", 2), ("c", 1)]
    assert groups[0].program != groups[1].program
