"""The experiments of Hagiwara and Sekine, and whether latent classes are origins."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mixgram.analysis.studies.study import Cell, Experiment, Study, Table, percent
from mixgram.data.io.files import PathLike, TextFile, list_files
from mixgram.data.io.records import columns_in
from mixgram.data.transliteration.pairs import Pair, Pairs, read_pairs
from mixgram.data.transliteration.scripts import Script, WordPairs
from mixgram.inference.fit import fit
from mixgram.models.alignment.examples import Examples
from mixgram.models.alignment.fixed_cuts import FixedCuts
from mixgram.models.transliteration import paper
from mixgram.models.transliteration.classes import ClassUnigrams
from mixgram.models.transliteration.model import DirichletMixture, LatentClasses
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
from mixgram.tasks.transliteration.paper import PublishedMethods
from mixgram.tasks.transliteration.training import PUBLISHED, train_transliterator

_SIZES = (300, 1500, 4785)  # sources; the last is the size of the paper's Korean set
_ORDERS = {"unigram": 1, "trigram": paper.JSC_ORDER}  # of jsc
#: For each order of jsc, the rows of the paper's methods from worst to best, as it found them.
_LADDERS = {order: ["ab", *(f"{m}, {order}" for m in PUBLISHED[1:])] for order in _ORDERS}
_PLAIN, _POLYA = _LADDERS["unigram"][2:]
_FLOORED = "lst with dm-lst's floor"
_ONE_CLASS = "py-lst, one class"
_CLEAR = 2  # standard errors
_RESAMPLES = 100


class _Dataset(NamedTuple):
    """The files of one data set. `origins` has further pairs, and the origin of each."""

    name: str
    train: Pairs
    test: Pairs
    dev: Pairs | None
    origins: tuple[Pairs, list[str]] | None


class _MethodResults(NamedTuple):
    """Each method's model, trained on the same `size` pairs, and its scores on the test pairs."""

    size: int
    models: dict[str, Transliterator]
    scores: dict[str, TransliterationScores]


def study_transliteration(
    data: PathLike | Iterable[PathLike], *, seed: int = 0, encoding: str | None = None
) -> Study:
    """Repeat Hagiwara and Sekine's experiments, and test whether latent classes are origins.

    The methods are compared on each data set, and at several training sizes on the first and on any
    in Korean, whose small set undid `lst` in the paper. The paper's are run with a unigram `jsc`,
    whose score the classes replace, and with a trigram, to whose score they add.

    A data set is the files `NAME.train.*` and `NAME.test.*`, and optionally `NAME.dev.*` and
    `NAME.origin.*`, whose columns are source, target and origin.

    Args:
        data: One or more folders of data sets, or paths that end in a data set's NAME.
        seed: Fixes the samples and the training.
        encoding: The encoding of the files. By default it is detected.

    Returns:
        A study with the paper's tables. Print it, or call its `save(folder)` for a report.

    Example:
        >>> import mixgram
        >>> print(mixgram.study_transliteration("names/en-ja"))  # doctest: +SKIP
    """
    check_count("seed", seed, 0)
    paths = [data] if isinstance(data, str | os.PathLike) else list(data)
    datasets = [dataset for path in paths for dataset in _find_datasets(Path(path), encoding)]
    if not datasets or len({dataset.name for dataset in datasets}) < len(datasets):
        raise InputError("The study needs one or more data sets, each with a name of its own.")
    trials = {dataset.name: _train_and_score(dataset, dataset.train, seed) for dataset in datasets}
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # said once already
        experiments = [
            _methods_experiment(trials),
            *(_sizes_experiment(d, trials[d.name], seed) for d in _to_sample(datasets)),
        ]
        if tables := [
            _origins_table(*d.origins, trials[d.name], seed) for d in datasets if d.origins
        ]:
            published = "they are meant to stand for origins, which its data did not label."
            experiments.append(Experiment("Are the classes origins?", published, tables))
    method = (
        "The paper is Hagiwara and Sekine's. "
        "Each method is trained on the training pairs, with the number of classes or the weights "
        "chosen on the development pairs, and scored once on the test pairs. Errors are standard "
        "errors over test sources, paired for differences."
    )
    return Study("Transliteration", method, experiments)


def _find_datasets(path: Path, encoding: str | None) -> list[_Dataset]:
    """Read every data set in a folder, or the one whose name ends the path."""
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


def _to_sample(datasets: list[_Dataset]) -> list[_Dataset]:
    """Return the first data set, and any others whose targets are in Hangul."""
    korean = (d for d in datasets[1:] if Script.of(target for _, target in d.test).roles.any())
    return [datasets[0], *korean]


def _read_origins(path: Path, encoding: str | None) -> tuple[Pairs, list[str]]:
    """Read a table of source, target and origin, and return the pairs and their origins."""
    records = list(columns_in(TextFile.open(path, encoding), ("source", "target", "origin")))
    if blank := next((r for r in records if not all(map(r.label, r.fields))), None):
        raise InputError(f"{blank.place}: a field is empty. Give a source, a target and an origin.")
    items = [Pair(r.text("source"), r.text("target"), r.place) for r in records]
    return Pairs(str(path), items), [record.text("origin") for record in records]


def _train_and_score(dataset: _Dataset, pairs: Pairs, seed: int) -> _MethodResults:
    """Train every method on `pairs`, and score each on the data set's test pairs."""
    with progress.task(f"{dataset.name}, {len(pairs):,} pairs"):
        published = PublishedMethods(Examples.of(pairs, paper.WIDTH), seed)
        published.examples.warn_of_skipped()
        models = {"ab": published.train("ab", dataset.dev)}
        for method in PUBLISHED[1:]:
            classes = None  # chosen in the paper's setting, which comes first
            for name, order in _ORDERS.items():
                model = published.train(method, dataset.dev, classes, order=order)
                models[f"{method}, {name}"], classes = model, model.about.get("classes")
        if isinstance(plain := models[_PLAIN].classes, ClassUnigrams):
            raised = plain.probabilities.clip(min=paper.least_share(published.examples.words))
            scorer = replace(plain, probabilities=raised)
            models[_FLOORED] = replace(models[_PLAIN], scorers={"classes": scorer})
        models[_ONE_CLASS] = train_transliterator(pairs, method="py-lst", classes=1, seed=seed)
        models["py-lst"] = train_transliterator(pairs, method="py-lst", seed=seed)
        models["best"] = train_transliterator(pairs, dev=dataset.dev, seed=seed)
        scores = {name: evaluate_transliterator(m, dataset.test) for name, m in models.items()}
    return _MethodResults(len(pairs), models, scores)


def _table(
    trials: dict[str, _MethodResults],
    title: str,
    measure: str,
    rows: Iterable[str],
    cell: Callable[[_MethodResults, str], Cell],
    x_axis: str | None = None,
) -> Table:
    """Build a table with a column for each trial, from `cell(results, row)`."""
    cells = {row: [cell(trial, row) for trial in trials.values()] for row in rows}
    return Table(title, measure, list(trials), cells, x_axis)


def _measured(trials: dict[str, _MethodResults], measure: str, x_axis: str | None = None) -> Table:
    """Tabulate one of the `MEASURES` for every method."""

    def cell(trial: _MethodResults, method: str) -> Cell:
        return percent(*trial.scores[method].estimate(measure))

    methods = next(iter(trials.values())).scores
    return _table(trials, f"Test {MEASURES[measure]}", "percent", methods, cell, x_axis)


def _gains(
    trials: dict[str, _MethodResults],
    title: str,
    steps: Iterable[Sequence[str]],
    x_axis: str | None = None,
) -> Table:
    """Tabulate the paired gain in accuracy of each step's second method over its first."""
    named = {f"{after} over {before}": (before, after) for before, after in steps}

    def cell(trial: _MethodResults, step: str) -> Cell:
        before, after = (trial.scores[method] for method in named[step])
        return percent(*after.ahead_of(before))

    return _table(trials, title, "points of accuracy", named, cell, x_axis)


def _steps(trials: dict[str, _MethodResults], x_axis: str | None = None) -> list[Table]:
    """Tabulate each of the paper's methods against the one before, for each order of `jsc`."""
    return [
        _gains(trials, f"Each step, with a {order} jsc", pairwise(ladder), x_axis)
        for order, ladder in _LADDERS.items()
    ]


def _where_the_order_holds(tables: Iterable[Table]) -> str:
    """Say for each table of steps where all are clear gains, and what happens elsewhere."""

    def sign(cell: Cell) -> str:
        if cell.error is None or abs(cell.value) <= _CLEAR * cell.error:
            return "≈"
        return "<" if cell.value > 0 else ">"

    sentences = []
    for order, table in zip(_LADDERS, tables, strict=True):
        columns: dict[str, list[str]] = {}
        for column, *cells in zip(table.columns, *table.rows.values(), strict=True):
            steps = (
                f"{sign(cell)} {method}" for cell, method in zip(cells, PUBLISHED[1:], strict=True)
            )
            columns.setdefault(" ".join(["ab", *steps]), []).append(column)
        found = "; ".join(f"{ranking} ({', '.join(where)})" for ranking, where in columns.items())
        sentences.append(f"With a {order} jsc: {found}.")
    return " ".join([*sentences, f"≈ is within {_CLEAR} paired standard errors."])


def _methods_experiment(trials: dict[str, _MethodResults]) -> Experiment:
    """Tabulate each method's scores, and its gain over the one before, on each data set."""

    def classes(trial: _MethodResults, method: str) -> Cell:
        return Cell(int(trial.models[method].about["classes"]))

    steps = _steps(trials)
    return Experiment(
        "Does the order ab < jsc < lst < dm-lst hold?",
        "it does for Japanese (accuracy 29.3, 32.6, 34.5, 34.9) and Chinese (35.8, 41.7, 43.0, "
        "44.5); dm-lst needed no more classes than lst.",
        [
            *(_measured(trials, measure) for measure in ("accuracy", "mean_f", "mrr")),
            *steps,
            _gains(trials, "Beyond the paper", pairwise([_ONE_CLASS, "py-lst", "best"])),
            _table(trials, "Chosen on development pairs", "classes", (_PLAIN, _POLYA), classes),
        ],
        _where_the_order_holds(steps),
    )


def _sizes_experiment(dataset: _Dataset, whole: _MethodResults, seed: int) -> Experiment:
    """Train on samples of a data set, and tabulate how the methods fare as the pairs grow few.

    `whole` has the results on all its pairs, which make the last column.
    """
    sizes = [size for size in _SIZES if size < len(dataset.train.by_source)]
    samples = [dataset.train.sample(size, np.random.default_rng(seed))[0] for size in sizes]
    results = [*(_train_and_score(dataset, sample, seed) for sample in samples), whole]
    trials, axis = {f"{each.size:,}": each for each in results}, f"training pairs, {dataset.name}"

    def zeros(trial: _MethodResults, method: str) -> Cell:
        return _impossible(trial.models[method], dataset.test)

    steps = _steps(trials, axis)
    return Experiment(
        f"Does the Dirichlet prior rescue lst when the pairs of {dataset.name} are few?",
        "with 4,785 Korean pairs, lst fell to 7.9 against 15.1 for jsc, and dm-lst reached 17.4.",
        [
            _measured(trials, "accuracy", axis),
            *steps,
            _gains(trials, "The floor alone", [(_PLAIN, _FLOORED)], axis),
            _table(trials, "Test pairs with probability zero", "percent", [_PLAIN], zeros, axis),
        ],
        _where_the_order_holds(steps),
    )


def _encoded(model: Transliterator, pairs: Pairs) -> WordPairs:
    """Return word pairs as numbers, in the model's source and target alphabets."""
    sources, targets, places = zip(*pairs.items, strict=True)
    return WordPairs(
        model.source.encode_known(sources, places), model.target.encode(targets, places)
    )


def _impossible(model: Transliterator, pairs: Pairs) -> Cell:
    """Return the percentage of the pairs to which the model gives probability zero."""
    impossible = np.isneginf(model.features(_encoded(model, pairs))[:, 0])
    return percent(*mean_and_error(impossible.astype(float)))


def _origins_table(pairs: Pairs, labels: Sequence[str], trial: _MethodResults, seed: int) -> Table:
    """Tabulate how well each model's classes agree with the names' true origins.

    The models are those already trained, and two with as many classes as there are origins, fitted
    to these very names. Random classes are the control, and errors are by the bootstrap.
    """
    origins = np.unique(labels, return_inverse=True)[1]
    rng = np.random.default_rng(seed)
    count = int(origins.max()) + 1
    cuts = FixedCuts.of(pairs)
    trained = _PLAIN, _POLYA, "py-lst", "best"
    models = {f"{method}, from training": trial.models[method] for method in trained} | {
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
        rows[name] = list(map(percent, agreement(classes, origins), errors))
    title = f"{len(pairs):,} names of {count} origins"
    return Table(title, "percent", ["purity", "mutual information"], rows)


def agreement(classes: Ints, origins: Ints) -> tuple[float, float]:
    """Return the purity of the classes, and their mutual information with the origins.

    Purity is the share of names that have their class's commonest origin. The information is given
    as a share of the origins' entropy.
    """
    from scipy.stats import entropy

    joint = np.zeros((classes.max() + 1, origins.max() + 1))
    np.add.at(joint, (classes, origins), 1 / len(classes))
    by_class, by_origin, together = map(entropy, (joint.sum(1), joint.sum(0), joint.ravel()))
    shared = (by_class + by_origin - together) / by_origin if by_origin else 0.0
    return float(joint.max(axis=1).sum()), float(shared)
