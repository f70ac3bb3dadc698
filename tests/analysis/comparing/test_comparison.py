import gc
import math
import weakref
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from comparison_texts import records, strict_json
from scipy import stats

import mixgram
from mixgram.analysis.comparing import tournament
from mixgram.analysis.comparing.contenders import Scores
from mixgram.analysis.comparing.families import topics
from mixgram.analysis.comparing.verdicts import contrast
from mixgram.inference.posterior import import_arviz
from mixgram.models.core.problem import HeldOut

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


@pytest.fixture(scope="module")
def train():
    return mixgram.read_corpus(records(45))


@pytest.fixture(scope="module")
def test(train):
    return mixgram.read_corpus(records(21, seed=1), like=train)


@pytest.fixture(scope="module")
def fits(train):
    problem = mixgram.prepare(mixgram.TopicMixture(order=2, topics=3), train)
    return {
        "ml": mixgram.fit(problem, engine="em", estimate="ml"),
        "map": mixgram.fit(problem, engine="em"),
        "vb": mixgram.fit(problem, engine="vb"),
    }


@pytest.fixture(scope="module")
def compared(fits, test):
    return mixgram.compare(fits, test)


def row(comparison, name):
    return next(row for row in comparison.fits if row.name == name)


def test_rows_agree_with_scoring_the_models_directly(compared, fits, train, test):
    plain, predictor = mixgram.train(train, order=2), fits["vb"].predictor()
    first, vb = compared.fits[0], row(compared, "vb")
    assert (first.engine, first.order, first.topics) == ("counts", 2, 1)
    assert first.perplexity == pytest.approx(mixgram.score(plain, test).perplexity)
    assert first.objective == pytest.approx(-math.log(mixgram.score(plain, train).perplexity))
    assert vb.perplexity == pytest.approx(mixgram.score(predictor, test).perplexity)
    assert vb.static_perplexity == pytest.approx(
        mixgram.score(predictor, test, weights="static").perplexity
    )
    assert vb.difference.value == pytest.approx(vb.perplexity - first.perplexity)
    assert (vb.objective, vb.objective_name) == (fits["vb"].objective[-1], "ELBO")
    lowest = min(row.perplexity for row in compared.fits)
    assert mixgram.score(compared.model, test).perplexity == pytest.approx(lowest)


def test_planted_topics_help_and_absent_ones_do_not(compared):
    assert compared.answers[0].outcome == "better"
    assert "Do topics help? Yes, once the predictor is rebuilt." in str(compared)
    texts = records(45, planted=False), records(21, seed=1, planted=False)
    unplanted = mixgram.compare_engines(*texts, order=1, topics=3, engines="em")
    assert unplanted.answers[0].outcome != "better"
    assert unplanted.answers[1].outcome == "not tested"


def test_topics_are_not_judged_by_a_fit_that_rules_out_the_test_text(fits, test, monkeypatch):
    monkeypatch.setattr(topics, "preference", lambda row: row.name != "ml")
    answer = mixgram.compare(fits, test).answers[0]
    assert all(each.fit != "ml" and math.isfinite(each.difference) for each in answer.contrasts)
    assert "ml rules out" in mixgram.compare({"ml": fits["ml"]}, test).answers[0].detail


@pytest.mark.parametrize("counts", [[3], [1, 3]], ids=str)
def test_topics_get_no_credit_for_smoothing_without_a_word_of_doubt(counts):
    texts = records(45), records(21, seed=1)
    found = mixgram.compare_engines(
        *texts, model="hierarchical", order=1, topics=counts, engines="em"
    )
    assert ("add 1 to --topics" in found.answers[0].detail) == (1 not in counts)


def test_an_error_about_one_fold_says_so():
    text = ["a b", "b c", "c a"]
    with pytest.raises(mixgram.InputError, match=r"With fold 1 of 2 held out: .* 1 sentence"):
        mixgram.compare_engines(text, text, order=1, topics=2, engines="em", folds=2)


def test_equally_good_models_seldom_get_a_winner_and_a_better_one_does():
    rng, units = np.random.default_rng(0), np.repeat(np.arange(8), 30)

    def outcome(first=0.0, second=0.0):  # tokens of one document rise and fall together
        noise = rng.normal(0, 0.1, (2, 8))[:, units] + rng.normal(0, 0.1, (2, len(units)))
        scored = (HeldOut(logs, 0 * units + 1, units) for logs in noise - 4 + [[first], [second]])
        return contrast(*(Scores("", {0: each}) for each in scored)).outcome

    assert 1960 < Counter(outcome() for _ in range(2000))["no clear difference"] < 1995
    assert (outcome(first=0.5), outcome(second=0.5)) == ("better", "worse")


def test_maximum_likelihood_is_infinite_on_an_unseen_ngram_and_exact_without(compared, fits, train):
    assert row(compared, "ml").posterior_predictive_perplexity == math.inf
    assert row(compared, "vb").posterior_predictive_perplexity < len(train.vocabulary)
    assert "infinite" in str(compared)
    closed = mixgram.compare({"ml": fits["ml"]}, train)
    assert closed.fits[1].posterior_predictive_perplexity == pytest.approx(
        math.exp(-fits["ml"].objective[-1])
    )
    assert "The test text is the training text" in str(closed)


def test_distances_match_the_beta_posterior_worked_by_hand():
    counts = {"a": 40, "b": 2, "c": 1}
    text = mixgram.read_corpus([word for word, count in counts.items() for _ in range(count)])
    problem = mixgram.prepare(mixgram.TopicMixture(order=1, topics=1, strength=50), text)
    both = {"vb": mixgram.fit(problem), "ml": mixgram.fit(problem, engine="em", estimate="ml")}
    rare = mixgram.compare(both, ["a", "b"]).distances[-1]
    posteriors = [stats.beta(10 + n, 86 + 40 - n) for n in (2, 1)]  # five words share the prior
    pairs = list(zip((2 / 86, 1 / 86), posteriors, strict=True))
    assert (rare.kind, rare.parameters, rare.zeros, rare.inside_interval) == ("rare", 2, 0, 0)
    assert rare.standard_deviations == pytest.approx(
        np.mean([abs(x - p.mean()) / p.std() for x, p in pairs])
    )
    assert rare.log_ratio == pytest.approx(np.mean([np.log(x / p.mean()) for x, p in pairs]))
    example = rare.examples[0]
    assert example.name == "b, 1"
    assert (example.low, example.high) == pytest.approx(posteriors[0].interval(0.9))


def test_distances_do_not_depend_on_how_topics_are_numbered(compared, fits, test):
    rolled = {site: np.roll(a, 1, axis=-1) for site, a in fits["map"].concentrations.items()}
    renumbered = replace(fits["map"], outcome=fits["map"].outcome._replace(concentrations=rolled))
    found = mixgram.compare({"map": renumbered, "vb": fits["vb"]}, test).distances
    expected = [distance for distance in compared.distances if distance.point == "map"]
    for ours, theirs in zip(found, expected, strict=True):  # sums in another order round otherwise
        assert ours[:-1] == pytest.approx(theirs[:-1], abs=1e-12)
        assert ours.examples == [pytest.approx(each, abs=1e-12) for each in theirs.examples]
    assert len(found) == 3


def test_notes_tell_of_little_movement_early_stops_and_seeds(compared, train, test):
    assert any("moved little from their shared start" in note for note in compared.notes)
    assert not any("converge" in note or "only in their seeds" in note for note in compared.notes)
    model = mixgram.TopicMixture(order=1, topics=7)
    hasty = {seed: mixgram.fit(model, train, "em", seed=seed, iterations=1) for seed in (0, 1)}
    notes = " ".join(mixgram.compare(hasty, test).notes)
    assert "0, 1 did not converge: reached the iteration limit" in notes
    assert "0, 1 differ only in their seeds" in notes


def test_engines_share_one_start_and_no_fit_outlives_its_turn(monkeypatch, train, test):
    problems, earlier = [], []

    def watched(problem, **options):
        gc.collect()
        assert all(reference() is None for reference in earlier)
        problems.append((len(problem.names), id(problem)))
        result = mixgram.fit(problem, **options)
        earlier.append(weakref.ref(result.concentrations["tables"]))
        return result

    monkeypatch.setattr(tournament, "fit", watched)
    found = mixgram.compare_engines(train, test, order=1, topics=[2, 3, 2], engines=["em", "em"])
    assert [row.name for row in found.fits[1:]] == ["em-ml-2", "em-map-2", "em-ml-3", "em-map-3"]
    assert len(set(problems)) == 2
    assert found.best.endswith("-3")


def test_any_names_are_saved_inside_the_folder_and_open_in_arviz(fits, test, tmp_path):
    names = ["../VB", "vb", "日本", "nul"]
    mixgram.compare(dict.fromkeys(names, fits["vb"]), test).save(tmp_path / "new" / "out")
    out = tmp_path / "new" / "out"
    files = ["vb.nc", "vb-2.nc", "posterior.nc", "nul_.nc"]
    written = {path for path in tmp_path.rglob("*") if path.is_file()}
    tables = [
        f"{name}.csv"
        for name in ("fits", "groups", "distances", "widths", "plug_ins", "evidence", "checks")
    ]
    assert written == {out / name for name in [*files, *tables, "report.html", "results.json"]}
    listed = strict_json((out / "results.json").read_text())["fits"][1:]
    assert [(fit["name"], fit["posterior_file"]) for fit in listed] == list(
        zip(names, files, strict=True)
    )
    arviz = import_arviz()
    summary = arviz.summary(arviz.from_netcdf(out / "vb.nc"), var_names=["weights"], kind="stats")
    assert summary["mean"].to_numpy() == pytest.approx(fits["vb"].parameters["weights"], abs=0.01)


def test_what_cannot_be_compared_is_refused(fits, train, test):
    model = mixgram.TopicMixture(order=1, topics=2)
    capped = mixgram.fit(model, mixgram.read_corpus(records(45), vocab_size=30))
    for given, text, message in [
        (fits | {"capped": capped}, test, "'ml' and 'capped' have different vocabularies"),
        (fits | {"other": mixgram.fit(model, test)}, test, "different training texts"),
        (fits, mixgram.read_corpus(["a b"], tokenize="words"), "like=train"),
        ({"model": model}, test, "'model' is not a fit"),
        (list(fits.values()), test, "by name"),
        ({}, test, "by name"),
    ]:
        with pytest.raises(mixgram.InputError, match=message):
            mixgram.compare(given, text)
