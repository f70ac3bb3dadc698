"""The NEWS measures, the study, and the figures on the public pairs."""

import gzip
import json

import names
import numpy as np
import pytest

import mixgram
from mixgram.analysis.studies.transliteration import agreement, study_transliteration
from mixgram.data.transliteration.pairs import read_pairs
from mixgram.tasks.transliteration.measures import evaluate_transliterator, measure_candidates
from mixgram.tasks.transliteration.training import train_transliterator

#: On the test sets, with ill-formed Korean candidates removed.
PHONETISAURUS = {"en-ja": 0.3875, "en-zh": 0.2530, "en-ko": 0.5045, "en-ru": 0.5735}


def measures(candidates, references):
    figures = measure_candidates(candidates, read_pairs(references)).figures()
    return [figures[name] for name in ("accuracy", "mean_f", "mrr", "map")]


def test_the_worked_example():
    references = {"levy": ["レビー", "レヴィ"], "gale": "ゲイル", "tice": "タイス"}
    candidates = {
        "LEVY": ["レビー", "リービー", "レヴィ"],
        "gale": ["ゲール", "ゲイル"],
        "tice": ["ティセー", "チス"],
    }
    assert measures(candidates, references) == pytest.approx([1 / 3, 5 / 9, 1 / 2, 1 / 4])
    scores = measure_candidates(candidates, read_pairs(references))
    assert scores.estimate("accuracy")[1] == pytest.approx(1 / 3)


def test_the_nearest_reference_has_the_fewest_edits_and_only_ten_candidates_count():
    assert measures({"w": ["ab"]}, {"w": ["abcde", "ax"]})[1] == 0.5
    assert measures({"w": [*"abcdefghij", "k"]}, {"w": "k", "absent": "k"}) == [0, 0, 0, 0]


def test_agreement_with_origins():
    origins = np.array([0, 0, 1, 1])
    assert agreement(np.array([1, 1, 0, 0]), origins) == pytest.approx((1, 1))
    assert agreement(np.array([0, 1, 0, 1]), origins) == pytest.approx((0.5, 0))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "beam"},
        {"method": "jsc", "classes": 2},
        {"method": "lst", "update": "minka"},
        {"method": "lst", "engine": "em", "width": 2},
        {"method": "dm-lst", "engine": "vb"},
        {"method": "ab", "order": 2},
        {"method": "jsc", "order": 0},
        {"method": "dm-lst", "engine": "em", "order": 2},
        {"classes": 0},
        {"classes": 21},
    ],
)
def test_options_that_make_no_sense_are_refused(options):
    with pytest.raises(mixgram.InputError):
        train_transliterator(names.pairs(0, 20), **options)


@pytest.mark.slow
def test_the_study(tmp_path):
    rows = names.generated(700)
    parts = {"train": rows[:320], "dev": rows[500:550], "test": rows[600:], "origin": rows}
    for part, chosen in parts.items():
        lines = ["\t".join(map(str, row[: 3 if part == "origin" else 2])) for row in chosen]
        (tmp_path / f"toy.{part}.tsv").write_text("\n".join(lines))
    study = study_transliteration(tmp_path)
    methods, sizes, origins = study.experiments
    best = train_transliterator(tmp_path / "toy.train.tsv", dev=tmp_path / "toy.dev.tsv")
    accuracy, _ = evaluate_transliterator(best, tmp_path / "toy.test.tsv").estimate("accuracy")
    assert methods.tables[0].rows["best"][0].value == pytest.approx(100 * accuracy)
    assert "With a unigram jsc: ab " in methods.finding
    assert sizes.tables[0].columns == ["300", "320"]
    purity = {name: cells[0].value for name, cells in origins.tables[0].rows.items()}
    assert purity["lst, vb, from these"] > 90 > 60 > purity["random classes"]
    assert json.loads(study.save(tmp_path / "out").with_name("results.json").read_text())
    with pytest.raises(mixgram.InputError, match=r"no other\.train"):
        study_transliteration(tmp_path / "other")


def test_the_measures_agree_with_the_shared_tasks_scorer(data_folder):
    candidates = {}
    with gzip.open(data_folder / "translit/en-ja.phonetisaurus.tsv.gz", "rt") as lines:
        for source, _, target in (line.rstrip("\n").split("\t") for line in lines):
            candidates.setdefault(source, []).append(target)
    found = measures(candidates, data_folder / "translit/en-ja.test.tsv.gz")
    assert found == pytest.approx([0.3875, 0.7989, 0.5111, 0.3827], abs=5e-5)


@pytest.mark.slow
def test_best_is_ahead_of_phonetisaurus(data_folder):
    gains = []
    for language, theirs in PHONETISAURUS.items():
        train, dev, test = (
            data_folder / f"translit/{language}.{part}.tsv.gz" for part in ("train", "dev", "test")
        )
        model = train_transliterator(train, dev=dev)
        gains.append(evaluate_transliterator(model, test).estimate("accuracy")[0] - theirs)
    assert min(gains) > 0
    assert np.mean(gains) >= 0.025


@pytest.mark.slow
def test_jsc_is_of_use_with_a_few_hundred_pairs(data_folder):
    train, test = (
        read_pairs(data_folder / f"translit/en-ja.{p}.tsv.gz") for p in ("train", "test")
    )
    model = train_transliterator(train.sample(300, np.random.default_rng(0))[0], method="jsc")
    assert evaluate_transliterator(model, test).estimate("accuracy")[0] >= 0.15
