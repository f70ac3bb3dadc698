import csv
from dataclasses import replace

import news
import numpy as np
import pytest
from comparison_texts import strict_json

import mixgram
from mixgram.analysis.diagnostics.diagnosis import diagnose

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")


def checks_of(model, data):
    return {check.name: check for check in diagnose(model, data).checks}


def test_a_model_passes_on_text_that_it_generated():
    model = news.model("kneser-ney")
    text = [{"text": "\n".join(model.sample(10, seed=seed))} for seed in range(40)]
    checks = checks_of(model, text)
    assert [check.status for check in checks.values()] == ["skipped", "ok", "ok", "ok"]
    figures = checks["burstiness"].figures
    assert figures["low"] < figures["observed"] < figures["high"]


def test_bursts_are_flagged_until_the_model_has_a_cache():
    model, text = news.model("kneser-ney"), news.documents(40, seed=1)
    plain, cached = (checks_of(each, text)["burstiness"] for each in (model, model.with_cache()))
    assert "--cache" in plain.advice
    assert plain.figures["observed"] == cached.figures["observed"]
    assert cached.figures["expected"] > 1.3 * plain.figures["expected"]


def test_new_words_and_other_sentence_lengths_are_flagged():
    lines = [r["text"].replace("\n", " ").replace("food", "new") for r in news.documents(30, 1)]
    checks = checks_of(news.model("kneser-ney"), lines)
    words = " ".join(lines).split()
    unknown = sum(word not in news.model("kneser-ney").vocabulary for word in words)
    assert checks["new-word rate"].figures["observed"] == pytest.approx(unknown / len(words), 0.05)
    assert "too few new words" in checks["new-word rate"].advice
    assert "longer than the model's" in checks["sentence ends"].advice


@pytest.mark.parametrize("kind", ["topics", "paper", "interpolated", "cached", "adapted"])
def test_a_saved_model_is_diagnosed_as_it_was_before_saving(kind, tmp_path):
    model, text = news.model(kind), news.documents(3, seed=1)
    model.save(tmp_path / "model")
    assert diagnose(tmp_path / "model", text).checks == diagnose(model, text).checks
    skipped = {check.name for check in diagnose(model).checks if check.status == "skipped"}
    assert "burstiness" in skipped
    assert ("convergence" in skipped) == (kind in ("paper", "cached"))


def test_the_record_is_small_and_does_not_depend_on_the_clock(tmp_path):
    for name in "ab":
        model = mixgram.train(news.documents(30), order=2, topics=3, engine="mcmc")
        model.save(tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    replace(model, about={}).save(tmp_path / "bare")
    assert (tmp_path / "a").stat().st_size - (tmp_path / "bare").stat().st_size < 500_000
    assert "R-hat" in checks_of(tmp_path / "a", None)


def test_the_report_json_and_csv_hold_the_same_figures(tmp_path):
    diagnosis = diagnose(news.model("topics"), news.documents(10, seed=1))
    page = diagnosis.save(tmp_path).read_text()
    listed = strict_json((tmp_path / "results.json").read_text())["checks"]
    rows = list(csv.DictReader((tmp_path / "checks.csv").open()))
    assert [row["finding"] for row in rows] == [check["finding"] for check in listed]
    assert float(rows[-1]["figures.observed"]) == listed[-1]["figures"]["observed"]
    assert all(check.name in page for check in diagnosis.checks)
    assert all(check.advice for check in diagnosis.warnings)


def test_what_is_no_model_or_has_a_broken_record_is_refused():
    with pytest.raises(mixgram.InputError, match="Give a model"):
        diagnose(np.ones(3))
    with pytest.raises(mixgram.InputError, match="damaged"):
        diagnose(replace(news.model("topics"), about={"records": {"fit": {"engine": "vb"}}}))
