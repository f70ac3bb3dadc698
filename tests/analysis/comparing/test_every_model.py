"""One battery for every kind of model."""

import csv
import json
from pathlib import Path

import names
import news
import numpy as np
import pytest
import talks
from comparison_texts import strict_json

import mixgram
from mixgram.analysis.comparing.families.registry import FAMILIES
from mixgram.inference.posterior import import_arviz
from mixgram.models.plsa.model import Plsa
from mixgram.models.situations.model import SituationHMM
from mixgram.models.transliteration.model import DirichletMixture, LatentClasses

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


def speech(seed, labelled=0.0):
    return talks.two_states(sequences=12, length=15, labelled=labelled, seed=seed)


def models():
    return [mixgram.train(news.documents(30), order=order) for order in (1, 2)]


CASES = {
    "interpolation": lambda: (
        mixgram.Interpolation(models()),
        *map(news.documents, (5, 20), (1, 2)),
    ),
    "adaptation": lambda: (mixgram.Adaptation(models()[1]), *map(news.documents, (5, 20), (1, 2))),
    "situations": lambda: (SituationHMM(states=2), speech(0), speech(1)),
    "plsa": lambda: (Plsa(2), speech(0), speech(1)),
    "lst": lambda: (LatentClasses(2), names.pairs(0, 150), names.pairs(150, 200)),
    "dm-lst": lambda: (DirichletMixture(2), names.pairs(0, 150), names.pairs(150, 200)),
}


def test_every_kind_without_tests_of_its_own_is_in_the_battery():
    assert FAMILIES.keys() - CASES.keys() == {"topics", "hierarchical", "ngram-hmm", "py-lst"}


@pytest.mark.slow
def test_ngram_hmms_are_compared_by_the_likelihoods_that_they_ship_with(tmp_path):
    train, test = speech(0, labelled=0.5), speech(1)
    found = mixgram.compare_engines(train, test, model="ngram-hmm", order=1, engines=["vb", "mcmc"])
    shipped = mixgram.fit(mixgram.NgramHMM(order=1), train).predictor().log_likelihoods(test)
    by_engine = {row.engine: row.log_density for row in found.fits}
    assert by_engine["vb"] == pytest.approx(sum(shipped.values()))
    assert by_engine["mcmc"] == pytest.approx(by_engine["vb"], rel=0.02)
    found.save(tmp_path)


@pytest.mark.parametrize(
    "kind", [k if k == "situations" else pytest.param(k, marks=pytest.mark.slow) for k in CASES]
)
def test_fits_are_compared_and_their_posteriors_work_in_arviz(kind, tmp_path):
    model, train, test = CASES[kind]()
    problem = mixgram.prepare(model, train)
    runs = {"vb": {}, "mcmc": {"draws": 50}}
    if problem.not_conjugate:
        runs = {"svi": {"iterations": 10}}
    fits = {name: mixgram.fit(problem, engine=name, **each) for name, each in runs.items()}
    fits["em"] = mixgram.fit(problem, engine="em", estimate="map")
    found = mixgram.compare(fits, test)
    scored = problem.log_predictive(fits["em"].concentrations, "map", test)
    assert found.fits[-1].log_density == pytest.approx(scored.log_probabilities.sum())
    results = found.to_dict()
    assert (results["test_tokens"], results["log_base"]) == (scored.tokens.sum(), "e")
    assert [results["fits"][i]["objective_is"] for i in (0, -1)] == ["bound", "exact"]
    for row in found.fits:
        assert row.perplexity == pytest.approx(found.fits[-1].perplexity, rel=0.15)
    assert sum(row.stacking_weight for row in found.fits) == pytest.approx(1)
    assert {distance.posterior for distance in found.distances} == runs.keys()
    assert bool(found.widths) == ("mcmc" in runs)
    found.save(tmp_path)
    arviz = import_arviz()
    opened = {name: arviz.from_netcdf(tmp_path / f"{name}.nc") for name in runs}
    assert len(arviz.compare(opened | {"again": next(iter(opened.values()))})) == len(runs) + 1
    for data in opened.values():
        assert not any("dim_" in axis for axis in data["posterior"].dims)
        assert np.isfinite(arviz.summary(data, kind="stats")["mean"]).all()


def test_the_planted_number_of_states_is_chosen_whatever_the_labels():
    found = mixgram.compare_engines(
        speech(0, 1.0), speech(1), model="situations", topics=[1, 2, 4], engines="vb"
    )
    assert found.verdict.chosen == "vb-2"
    assert "vb-1" not in found.verdict.tied


def test_fits_of_different_kinds_are_refused():
    fits = {
        n: mixgram.fit(m, speech(0)) for n, m in {"a": Plsa(2), "b": SituationHMM(states=2)}.items()
    }
    with pytest.raises(mixgram.InputError, match="predict different things"):
        mixgram.compare(fits, speech(1))
    fits["b"] = mixgram.fit(Plsa(2), speech(2))
    with pytest.raises(mixgram.InputError, match="have different"):
        mixgram.compare(fits, speech(1))


def test_labels_stay_text_in_the_terminal_the_page_and_the_csv(tmp_path):
    labels = ["<script>", "$x$", "[red]", "=1+1", "@a\x1b[31m", "日本語"]
    matrix = np.random.default_rng(0).dirichlet(np.ones(6), 30)
    problem = mixgram.prepare(mixgram.Interpolation(names=labels), matrix)
    fits = {name: mixgram.fit(problem, engine="em") for name in labels[:-1]}
    found = mixgram.compare(fits | {labels[-1]: mixgram.fit(problem)}, matrix)
    page = found.save(tmp_path).read_text()
    assert all(label in str(found) for label in labels[:4])
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "fonts-noto-cjk" in page
    tables = {path.stem: list(csv.reader(path.open())) for path in tmp_path.glob("*.csv")}
    assert [row[0] for row in tables["fits"][1:]] == [
        *labels[:3],
        "'=1+1",
        "'@a\\x1b[31m",
        "日本語",
    ]
    cells = [cell for rows in tables.values() for row in rows for cell in row]
    assert not any(cell.startswith(("=", "@")) for cell in cells)
    assert "\x1b" not in page + str(found) + "".join(cells)
    results = strict_json(Path(tmp_path / "results.json").read_text())
    assert json.dumps([fit["name"] for fit in results["fits"]]) == json.dumps(labels)
