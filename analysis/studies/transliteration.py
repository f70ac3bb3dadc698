"""The experiments of Hagiwara and Sekine, and whether latent classes are origins."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mixgram.analysis.studies.study import Cell, Experiment, Study, Table
from mixgram.data.io.files import PathLike, TextFile, list_files
from mixgram.data.io.records import columns_in
from mixgram.data.transliteration.pairs import Pair, Pairs, read_pairs
from mixgram.data.transliteration.scripts import WordPairs
from mixgram.inference.fit import fit
from mixgram.models.alignment.examples import Examples
from mixgram.models.alignment.fixed_cuts import FixedCuts
from mixgram.models.transliteration import paper
from mixgram.models.transliteration.classes import ClassUnigrams
from mixgram.models.transliteration.latent import LatentClasses
from mixgram.models.transliteration.model import DirichletMixture
from mixgram.models.transliteration.predictor import Transliterator
from mixgram.runtime import progress
from mixgram.runtime.arrays import Ints
from mixgram.runtime.errors import InputError, InputWarning, check_count
from mixgram.tasks.transliteration.measures import (
    MEASURES,
    TransliterationScores,
    evaluate_transliterator,
    mean_and_error,
)
from mixgram.tasks.transliteration.paper import Paper
from mixgram.tasks.transliteration.training import METHODS, train_transliterator

_SIZES = (300, 1500, 5000)  # sources; the paper's smallest set had 4,785
_FLOORED = "lst with dm-lst's floor"
_RESAMPLES = 100


class _Dataset(NamedTuple):
    name: str
    train: Pairs
    test: Pairs
    dev: Pairs | None
    origins: tuple[Pairs, list[str]] | None


class _Trial(NamedTuple):
    """Every method, trained on one set of pairs and scored on the test pairs."""

    size: int
    models: dict[str, Transliterator]
    scores: dict[str, TransliterationScores]


def study_transliteration(
    data: PathLike | Iterable[PathLike], *, seed: int = 0, encoding: str | None = None
) -> Study:
    """Compare the methods on each data set, and at several sizes on the first.

    A data set is the files NAME.train.*, NAME.test.* and optionally NAME.dev.* and NAME.origin.*,
    whose columns are source, target and origin. Give folders of them, or paths ending in NAME.
    """
    check_count("seed", seed, 0)
    paths = [data] if isinstance(data, str | os.PathLike) else list(data)
    datasets = [dataset for path in paths for dataset in _find(Path(path), encoding)]
    if not datasets or len({dataset.name for dataset in datasets}) < len(datasets):
        raise InputError("The study needs one or more data sets, each with a name of its own.")
    trials = {dataset.name: _try(dataset, dataset.train, seed) for dataset in datasets}
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # said once already
        experiments = [_methods(trials), _sizes(datasets[0], trials[datasets[0].name], seed)]
        if tables := [_origins(*d.origins, trials[d.name], seed) for d in datasets if d.origins]:
            published = "they are meant to stand for origins, which its data did not label."
            experiments.append(Experiment("Are the classes origins?", published, tables))
    method = (
        "The paper is Hagiwara and Sekine's. "
        "Each method is trained on the training pairs, with the number of classes or the weights "
        "chosen on the development pairs, and scored once on the test pairs. Errors are standard "
        "errors over test sources, paired for differences."
    )
    return Study("Transliteration", method, experiments)


def _find(path: Path, encoding: str | None) -> list[_Dataset]:
    folder, wanted = (path, None) if path.is_dir() else (path.parent, path.name.split(".train.")[0])
    files = [Path(file) for file in list_files(folder, deep=False)]
    names = [file.name.split(".train.")[0] for file in files if ".train." in file.name]

    def read(name: str) -> _Dataset:
        train, test, dev, origin = (
            next((file for file in files if file.name.startswith(f"{name}.{part}.")), None)
            for part in ("train", "test", "dev", "origin")
        )
        if train is None or test is None:
            raise InputError(
                f"{path}: there is no {name}.train.* with a {name}.test.* beside it. Name the "
                "files like en-ja.train.tsv and en-ja.test.tsv, and give their folder."
            )
        return _Dataset(
            name,
            read_pairs(train, encoding=encoding),
            read_pairs(test, encoding=encoding),
            None if dev is None else read_pairs(dev, encoding=encoding),
            None if origin is None else _read_origins(origin, encoding),
        )

    return [read(name) for name in dict.fromkeys([wanted] if wanted else names or ["NAME"])]


def _read_origins(path: Path, encoding: str | None) -> tuple[Pairs, list[str]]:
    records = list(columns_in(TextFile.open(path, encoding), ("source", "target", "origin")))
    if blank := next((r for r in records if not all(map(r.label, r.fields))), None):
        raise InputError(f"{blank.place}: a field is empty. Give a source, a target and an origin.")
    items = [Pair(r.text("source"), r.text("target"), r.place) for r in records]
    return Pairs(str(path), items), [record.text("origin") for record in records]


def _try(dataset: _Dataset, pairs: Pairs, seed: int) -> _Trial:
    with progress.task(f"{dataset.name}, {len(pairs):,} pairs"):
        published = Paper(Examples.of(pairs, paper.WIDTH), seed)
        published.examples.warn_of_skipped()
        models = {method: published.train(method, dataset.dev) for method in METHODS[:-1]}
        models["best"] = train_transliterator(pairs, dev=dataset.dev, seed=seed)
        if isinstance(plain := models["lst"].classes, ClassUnigrams):
            raised = plain.probabilities.clip(min=published.floor_for(published.examples.words))
            scorer = replace(plain, probabilities=raised)
            models[_FLOORED] = replace(models["lst"], scorers={"classes": scorer})
        scores = {name: evaluate_transliterator(m, dataset.test) for name, m in models.items()}
    return _Trial(len(pairs), models, scores)


def _percent(estimate: tuple[float, float | None]) -> Cell:
    return Cell(100 * estimate[0], None if estimate[1] is None else 100 * estimate[1])


def _methods(trials: dict[str, _Trial]) -> Experiment:
    def table(title: str, measure: str, rows: Iterable[str], cell: Callable[..., Cell]) -> Table:
        cells = {row: [cell(trial, row) for trial in trials.values()] for row in rows}
        return Table(title, measure, list(trials), cells)

    def measured(measure: str) -> Table:
        def cell(trial: _Trial, method: str) -> Cell:
            return _percent(trial.scores[method].estimate(measure))

        return table(f"Test {MEASURES[measure]}", "percent", METHODS, cell)

    steps = {f"{b} over {a}": (a, b) for a, b in [*pairwise(METHODS[:-1]), ("jsc", "best")]}

    def gain(trial: _Trial, step: str) -> Cell:
        return _percent(trial.scores[steps[step][1]].ahead_of(trial.scores[steps[step][0]]))

    def classes(trial: _Trial, method: str) -> Cell:
        return Cell(int(trial.models[method].about["classes"]))

    return Experiment(
        "Does the order ab < jsc < lst < dm-lst hold?",
        "it does for Japanese (accuracy 29.3, 32.6, 34.5, 34.9) and Chinese (35.8, 41.7, 43.0, "
        "44.5); dm-lst needed no more classes than lst.",
        [
            *map(measured, ("accuracy", "mean_f", "mrr")),
            table("Each step", "points of accuracy", steps, gain),
            table("Chosen on development pairs", "classes", ("lst", "dm-lst"), classes),
        ],
    )


def _sizes(dataset: _Dataset, whole: _Trial, seed: int) -> Experiment:
    sizes = [size for size in _SIZES if size < len(dataset.train.by_source)]
    samples = [dataset.train.sample(size, np.random.default_rng(seed))[0] for size in sizes]
    trials = [*(_try(dataset, sample, seed) for sample in samples), whole]
    columns = [f"{trial.size:,}" for trial in trials]
    accuracy = {
        m: [_percent(t.scores[m].estimate("accuracy")) for t in trials] for m in whole.scores
    }
    gains = {
        name: [_percent(t.scores[name].ahead_of(t.scores["lst"])) for t in trials]
        for name in ("dm-lst", _FLOORED)
    }
    zeros = {"lst": [_impossible(trial.models["lst"], dataset.test) for trial in trials]}
    return Experiment(
        "Does the Dirichlet prior rescue lst when pairs are few?",
        "with 4,785 Korean pairs, lst fell to 7.9 against 15.1 for jsc, and dm-lst reached 17.4.",
        [
            Table(f"Accuracy, {dataset.name}", "percent", columns, accuracy, "training pairs"),
            Table("Gain over lst", "points of accuracy", columns, gains, "training pairs"),
            Table("Test pairs with probability zero", "percent", columns, zeros, "training pairs"),
        ],
    )


def _encoded(model: Transliterator, pairs: Pairs) -> WordPairs:
    sources, targets, places = zip(*pairs.items, strict=True)
    return WordPairs(
        model.source.encode_known(sources, places), model.target.encode(targets, places)
    )


def _impossible(model: Transliterator, pairs: Pairs) -> Cell:
    impossible = np.isneginf(model.features(_encoded(model, pairs))[:, 0])
    return _percent(mean_and_error(impossible.astype(float)))


def _origins(pairs: Pairs, labels: Sequence[str], trial: _Trial, seed: int) -> Table:
    """For the trained models' classes, and for a class an origin, fitted to these very names."""
    origins = np.unique(labels, return_inverse=True)[1]
    rng = np.random.default_rng(seed)
    count = int(origins.max()) + 1
    cuts = FixedCuts.of(pairs)
    models = {f"{method}, from training": trial.models[method] for method in METHODS[2:]} | {
        "lst, vb, from these": fit(LatentClasses(count), cuts, "vb", seed=seed).predictor(),
        "dm-lst, em, from these": fit(DirichletMixture(count), cuts, "em", seed=seed).predictor(),
    }
    found = {
        name: model.classes.posterior(_encoded(model, pairs)).argmax(axis=1)
        for name, model in models.items()
        if model.classes is not None
    } | {"random classes": rng.integers(count, size=len(origins))}
    rows = {}
    for name, classes in found.items():
        resamples = (rng.integers(len(origins), size=len(origins)) for _ in range(_RESAMPLES))
        errors = np.std([agreement(classes[r], origins[r]) for r in resamples], axis=0)
        rows[name] = list(map(_percent, zip(agreement(classes, origins), errors, strict=True)))
    title = f"{len(pairs):,} names of {count} origins"
    return Table(title, "percent", ["purity", "mutual information"], rows)


def agreement(classes: Ints, origins: Ints) -> tuple[float, float]:
    """The share of names with their class's commonest origin; and the mutual information between
    class and origin, as a share of the origins' entropy.
    """
    from scipy.stats import entropy

    joint = np.zeros((classes.max() + 1, origins.max() + 1))
    np.add.at(joint, (classes, origins), 1 / len(classes))
    by_class, by_origin, together = map(entropy, (joint.sum(1), joint.sum(0), joint.ravel()))
    shared = (by_class + by_origin - together) / by_origin if by_origin else 0.0
    return float(joint.max(axis=1).sum()), float(shared)
