"""Tempered chains, the moves of groups, and the one R-hat of a fit."""

import gzip
import itertools
import json

import numpy as np
import pytest
from scipy.special import softmax

import mixgram
from mixgram.analysis.diagnostics.fits import check_fit
from mixgram.inference import jumps
from mixgram.inference.pinning import PinnedPath
from mixgram.models.core import sequences
from tests.support import known_mixtures, planted, talks


def checks_of(model):
    return {check.name: check for check in mixgram.diagnose(model).checks}


def tiny(family):
    """A problem with six labels, and all its Gibbs states."""
    labellings = list(itertools.product(range(2), repeat=6))
    if family == "topics":
        return mixgram.prepare(mixgram.TopicMixture(2, 2, strength=2), planted.TINY), labellings
    problem = mixgram.prepare(mixgram.SituationHMM(states=2), talks.two_states(1, 6, words=2))
    return problem, [2 * np.array([2, *path[:-1]]) + path for path in labellings]


def assert_posterior(problem, states, drawn, tolerance):
    """The draws put each pair of units together as often as the exact posterior does."""

    def together(state):
        return np.equal.outer(*[np.array(state) % 2] * 2)

    joints = (problem.update(problem.counts_of(np.array(s)), "posterior") for s in states)
    odds = softmax(list(map(problem.log_marginal, joints)))
    expected = np.average(list(map(together, states)), 0, odds)
    np.testing.assert_allclose(np.mean(list(map(together, drawn)), 0), expected, atol=tolerance)


@pytest.mark.parametrize("family", ["topics", "hmm"])
def test_moves_of_groups_alone_keep_the_posterior(family, monkeypatch):
    monkeypatch.setattr(sequences, "_sweep", lambda *_: None)
    monkeypatch.setattr(sequences, "_GROUPED_SHARE", 2)
    monkeypatch.setattr("mixgram.models.situations.problem._BY_PATHS", 0)
    problem, states = tiny(family)
    walker, drawn = PinnedPath(problem).from_start(np.random.default_rng(0)), []
    for _ in range(3000):
        walker.move(in_groups=True)
        drawn.append(walker.state.copy())
    assert_posterior(problem, states, drawn, 0.05)
    for name, counts in problem.counts_of(walker.state).items():
        np.testing.assert_array_equal(walker.counts[name], counts)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["topics", "hmm"])
def test_jumps_alone_keep_the_posterior_whatever_the_fields(family, monkeypatch):
    monkeypatch.setattr(jumps, "_POWERS", np.linspace(0, 1, 3))
    (problem, states), rng, drawn = tiny(family), np.random.default_rng(0), []
    path = PinnedPath(problem)
    between, walker = jumps.ModeJumps(path), path.from_start(rng)
    table = problem.tables["weights" if family == "topics" else "transitions"]
    for shares in rng.dirichlet([5, 5], (2, 6)):
        field = np.log(shares) + rng.normal(0, 3)
        between.modes.append(jumps.Mode(field, shares, table.draw(table.prior + 5, rng)))
    for _ in range(4000):
        between.jump(walker, rng)
        drawn.append(walker.state)
    assert_posterior(problem, states, drawn, 0.09)


def too_few_topics():
    """Two topics for four planted ones, with a start from which each chain merges its own way."""
    text = known_mixtures.sentences(200, 4, length=30)
    problem = mixgram.prepare(mixgram.TopicMixture(1, 2), text)
    problem.first_responsibilities = np.full((200, 2), 0.5)
    return problem


def test_tempered_chains_agree_on_the_best_mode_where_plain_ones_do_not():
    plain, tempered = (mixgram.fit(too_few_topics(), engine="mcmc", draws=n) for n in (40, None))
    assert not plain.converged
    assert tempered.converged
    heights = (fitted.outcome.sample_stats["lp"].mean(axis=1) for fitted in (tempered, plain))
    assert next(heights).min() > next(heights).max() - 3


def test_a_fit_its_saved_model_and_their_diagnoses_report_one_rhat(tmp_path):
    fitted = mixgram.fit(too_few_topics(), engine="mcmc", draws=40)
    fitted.predictor().save(tmp_path / "model")
    rhat = fitted.record()["mixing"]["rhat"]
    assert f"R-hat {rhat:.2f}" in repr(fitted)
    for checks in map(checks_of, (fitted, tmp_path / "model")):
        assert checks["R-hat"].figures["largest"] == rhat
        assert f"{rhat:.2f}" in checks["R-hat"].finding
        assert "different modes" in checks["R-hat"].advice
        assert "compare --folds" in checks["R-hat"].advice
        assert "in its own way" in checks["labels"].advice


def test_predictions_that_agree_are_told_from_labels_that_do_not():
    fitted = mixgram.fit(mixgram.TopicMixture(1, 3), known_mixtures.sentences(100), "mcmc")
    record = fitted.record()
    values = record["draws"]["frequent"]["values"]
    values[0, :, :5] = np.roll(values[0, :, :5], 1, axis=-1)  # no renumbering undoes this
    checks = {check.name: check for check in check_fit(record)}
    assert not checks["R-hat"].warns
    assert "agree on their predictions" in checks["labels"].advice


def corpus_records(folder):
    with gzip.open(folder / "train.jsonl.gz", "rt") as lines:
        yield from map(json.loads, lines)


@pytest.mark.slow
def test_four_topics_mix_on_300_reuters_articles(data_folder):
    articles = list(itertools.islice(corpus_records(data_folder / "text/reuters"), 300))
    assert mixgram.fit(mixgram.TopicMixture(1, 4), articles, "mcmc").converged


@pytest.mark.slow
def test_three_states_mix_on_50_switchboard_calls(data_folder):
    calls = itertools.groupby(
        corpus_records(data_folder / "situations/swda"), lambda said: said["sequence"]
    )
    talk = [said | {"situation": None} for _, call in itertools.islice(calls, 50) for said in call]
    assert mixgram.fit(mixgram.SituationHMM(states=3), talk, "mcmc").converged
