"""Fits side by side on held-out text: do topics help, and does the Bayesian fit beat EM?"""

import re
import textwrap
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mixgram.analysis import verdicts
from mixgram.analysis.distances import Distance, distances
from mixgram.analysis.measures import token_units
from mixgram.analysis.pages import REPORT, RESULTS, check_folder
from mixgram.analysis.rows import Row
from mixgram.analysis.stretch import Stretch, liveliest_stretch
from mixgram.analysis.topic_words import Topic
from mixgram.analysis.topic_words import topics as describe_topics
from mixgram.analysis.trials import Trial, problem_of, try_fit, try_plain
from mixgram.analysis.verdicts import Answer
from mixgram.data import progress
from mixgram.data.corpus import Corpus
from mixgram.data.display import aligned, printable, to_json
from mixgram.data.errors import InputError, check_choice, check_count
from mixgram.data.files import PathLike, make_folder, replacing, writing_text
from mixgram.data.reading import Source, as_corpus
from mixgram.data.vocabulary import UNKNOWN
from mixgram.inference.fit import ENGINES, Fit, fit, prepare
from mixgram.models.interpolation.mixture import Mixture
from mixgram.models.topics.model import TopicMixture

DEFAULT_ENGINES = ("em", "vb", "svi")
_LINE = 100
_DEVICE = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)\d")  # no file may be so named on Windows


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Print it for the table, or `save` it for the report.

    Attributes:
        fits: The plain n-gram of each order, and then each fit.
        answers: Whether topics help, and whether the Bayesian fit beats EM.
        distances: Of EM's estimates from the variational posterior.
        notes: What to know before trusting the figures.
        texts: The sizes of the training, test and development texts.
        best: The name of the topic mixture with the lowest test perplexity.
        model: Its predictor, ready to save.
        topics, stretch: Its topics, and its weights along some of the test text.
        posteriors: For ArviZ, by name.
        start_seconds: The time taken to find the starts, where it is known.
        credit: For the text, on the page.
    """

    fits: list[Row]
    answers: list[Answer]
    distances: list[Distance]
    notes: list[str]
    texts: dict[str, dict[str, Any]]
    best: str
    model: Mixture
    topics: list[Topic]
    stretch: Stretch
    posteriors: dict[str, Any]
    start_seconds: float | None = None
    credit: str = ""

    def __repr__(self) -> str:
        parts = [_table("fit", [(row.name, row.cells()) for row in self.fits], ">>>>>><>")]
        parts += [_wrapped(str(answer)) for answer in self.answers]
        if self.distances:
            rows = [(f"{d.point} from {d.posterior}", d.cells()) for d in self.distances]
            parts.append(_table("median distance", rows, "<>>>>"))
        parts.append("\n".join(_wrapped(f"- {note}", "  ") for note in self.notes))
        return "\n\n".join(filter(None, parts))

    @property
    def posterior_files(self) -> dict[str, str]:
        """The file into which `save` writes each posterior, whatever its fit is called."""
        stems: dict[str, str] = {}
        for name in self.posteriors:
            stem = "-".join(re.findall(r"[a-z0-9_]+", name.lower()))[:60] or "posterior"
            stems[name] = _unused(f"{stem}_" if _DEVICE.fullmatch(stem) else stem, stems.values())
        return {name: f"{stem}.nc" for name, stem in stems.items()}

    def to_dict(self) -> dict[str, Any]:
        """What `results.json` holds."""
        files = self.posterior_files
        return {
            "fits": [row.to_dict() | {"posterior_file": files.get(row.name)} for row in self.fits],
            "best": self.best,
            "answers": [_with_parts(answer, "contrasts") for answer in self.answers],
            "distances": [_with_parts(distance, "examples") for distance in self.distances],
            "notes": self.notes,
            "topics": [topic._asdict() for topic in self.topics],
            "texts": self.texts,
            "start_seconds": self.start_seconds,
        }

    def save(self, folder: PathLike) -> Path:
        """Write the report, `results.json` and a `.nc` file a posterior. Returns the first."""
        from mixgram.analysis.report import report  # Matplotlib is slow to import

        check_folder(folder)
        with progress.task("Writing the report"):
            page, place = report(self), make_folder(folder)
            for name, file in self.posterior_files.items():
                with replacing(place / file) as temporary:
                    self.posteriors[name].to_netcdf(str(temporary), engine="h5netcdf")
            for file, text in {RESULTS: to_json(self.to_dict()), REPORT: page}.items():
                with writing_text(place / file) as out:
                    out.write(text + "\n")
        return place / REPORT


def compare(
    fits: Mapping[Any, Fit], test: Corpus | Source, *, dev: Corpus | Source | None = None
) -> Comparison:
    """Compare fits of one training text, by name, with each other and with the plain n-gram.

    Args:
        dev: Text to tune the predictors on. Without it, a part of the training text is held out.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('Give the fits by name, as in {"vb": mixgram.fit(model, train)}.')
    named: dict[str, Fit] = {}
    for key, each in fits.items():
        named[_unused(str(key), named)] = each
    (first, train), *others = [(n, problem_of(n, f).cells.corpus) for n, f in named.items()]
    for name, text in others:
        if text.vocabulary != train.vocabulary:
            cause = "vocabularies, so their perplexities measure different things"
        elif not np.array_equal(text.tokens, train.tokens):
            cause = "training texts, so a difference could be due to the text"
        else:
            continue
        raise InputError(f"{first!r} and {name!r} have different {cause}. Fit both to one corpus.")
    bench = _Bench(train, test, dev, named)
    for name, each in named.items():
        bench.add(name, each)
    return bench.comparison()


def compare_engines(
    train: Corpus | Source,
    test: Corpus | Source,
    *,
    order: int = 3,
    topics: int | str | Iterable[int | str] = 8,
    engines: str | Iterable[str] = DEFAULT_ENGINES,
    dev: Corpus | Source | None = None,
    seed: int = 0,
    smoothing: str = "kn",
) -> Comparison:
    """Fit a topic mixture by each engine, all from one start, and compare the fits.

    Args:
        topics: A number or "labels", or several of these.
        engines: Of "em", "vb", "svi" and "mcmc". EM is run for maximum likelihood and for MAP.
        dev: Text to tune the predictors on. Without it, a part of `train` is held out.
    """
    check_count("seed", seed, 0)
    runs = dict(_runs(_several("engines", engines)))
    models = list(dict.fromkeys(_models(order, _several("topics", topics), smoothing)))
    corpus = as_corpus(train)
    for model in models:
        if model.topics != "labels" or not any(d.label for d in corpus.documents):
            model.labels_of(corpus)  # refuses too many topics, or no labels, before any work
    bench, start_seconds = _Bench(corpus, test, dev), 0.0
    for model in models:
        began = time.perf_counter()
        problem = prepare(model, corpus, seed=seed)
        start_seconds += time.perf_counter() - began
        for run, options in runs.items():
            name = run if len(models) == 1 else f"{run}-{model.topics}"
            bench.add(name, fit(problem, seed=seed, **options))
        del problem  # before the next one's tables are made
    return replace(bench.comparison(), start_seconds=start_seconds)


class _Bench:
    """Tries fits one at a time, and keeps no large table but the best predictor's."""

    def __init__(
        self,
        train: Corpus,
        test: Corpus | Source,
        dev: Corpus | Source | None,
        names: Collection[str] = (),
    ) -> None:
        self.train, self.test, self.names = train, _read_like(test, train), list(names)
        self.dev = None if dev is None else _read_like(dev, train)
        self.plains: dict[tuple[int, str], Trial] = {}
        self.trials: list[Trial] = []
        self.best: tuple[Trial, Trial, Mixture] | None = None

    def add(self, name: str, fitted: Fit) -> None:
        kind = order, smoothing = int(fitted.settings["order"]), fitted.settings["smoothing"]
        with progress.task(f"Testing {printable(name)}"):
            if kind not in self.plains:
                self.names.append(_unused(f"plain {smoothing} {order}-gram", self.names))
                self.plains[kind] = try_plain(self.names[-1], self.train, *kind, self.test)
            trial, predictor = try_fit(name, fitted, self.plains[kind], self.test, self.dev)
        self.trials.append(trial)
        if self.best is None or _rank(trial) < _rank(self.best[0]):
            self.best = trial, self.plains[kind], predictor

    def comparison(self) -> Comparison:
        assert self.best is not None
        (best, plain, model), units = self.best, token_units(self.test)
        families = dict.fromkeys(trial.family for trial in sorted(self.trials, key=_rank))
        duels = [duel for family in families if (duel := self._duel(family))]
        bayes, points = duels[0] if duels else (None, [])
        texts = {"train": self.train, "test": self.test, "dev": self.dev}
        return Comparison(
            fits=[trial.row for trial in (*self.plains.values(), *self.trials)],
            answers=[
                verdicts.do_topics_help(best, plain, units),
                verdicts.does_bayes_beat_em(bayes, points, units),
            ],
            distances=[
                distance
                for posterior, estimates in duels
                for point in estimates
                if posterior.sketch and point.sketch
                for distance in distances(
                    (posterior.row.name, point.row.name), posterior.sketch, point.sketch
                )
            ],
            notes=[*self._leaks(), *verdicts.remarks(self.trials, units)],
            texts={role: _sizes(text) for role, text in texts.items() if text is not None},
            best=best.row.name,
            model=model,
            topics=describe_topics(model),
            stretch=liveliest_stretch(model, self.test),
            posteriors={t.row.name: t.posterior for t in self.trials if t.posterior is not None},
        )

    def _duel(self, family: object) -> tuple[Trial, list[Trial]] | None:
        """A model's posterior and its point estimates, chosen by engine and not by test score."""
        members = [trial for trial in self.trials if trial.family == family]
        members.sort(key=lambda trial: ENGINES.index(trial.row.engine))
        first = {trial.row.estimate: trial for trial in reversed(members)}
        points = [first[estimate] for estimate in ("ml", "map") if estimate in first]
        return (first["posterior"], points) if points and "posterior" in first else None

    def _leaks(self) -> Iterator[str]:
        for role, text in {"training": self.train, "development": self.dev}.items():
            if text is not None and np.array_equal(text.tokens, self.test.tokens):
                yield f"The test text is the {role} text, so these figures reward overfitting."


def _rank(trial: Trial) -> tuple[bool, float]:
    """One topic is no mixture, and wins only where nothing else was tried."""
    return trial.row.topics == 1, trial.row.perplexity


def _several(name: str, given: Any) -> list[Any]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not items:
        raise InputError(f"The list of {name} is empty. Give at least one.")
    return items


def _runs(engines: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    for engine in engines:
        check_choice("engine", engine, ENGINES)
        if engine == "em":
            yield from ((f"em-{e}", {"engine": "em", "estimate": e}) for e in ("ml", "map"))
        else:
            yield engine, {"engine": engine}


def _models(order: int, topics: list[Any], smoothing: str) -> Iterator[TopicMixture]:
    for count in topics:
        if isinstance(count, str) and count != "labels":
            raise InputError(f"topics must be numbers or 'labels', not {count!r}.")
        yield TopicMixture(order, count, smoothing)


def _read_like(text: Corpus | Source, train: Corpus) -> Corpus:
    if isinstance(text, Corpus) and text.vocabulary.tokenizer != train.vocabulary.tokenizer:
        raise InputError(
            f"{text.name} was not split into words as {train.name} was. Read it with like=train."
        )
    return as_corpus(text, train)


def _sizes(text: Corpus) -> dict[str, Any]:
    return {
        "name": text.name,
        "documents": len(text.documents),
        "sentences": text.sentence_count,
        "tokens": len(text),
        "unknown": int(np.count_nonzero(text.tokens == UNKNOWN)),
        "vocabulary": len(text.vocabulary),
    }


def _unused(name: str, taken: Collection[str]) -> str:
    numbered = (f"{name}-{number}" for number in range(2, len(taken) + 2))
    return next(each for each in (name, *numbered) if each not in taken)


def _with_parts(record: Any, parts: str) -> dict[str, Any]:
    return record._asdict() | {parts: [part._asdict() for part in getattr(record, parts)]}


def _table(corner: str, rows: list[tuple[str, dict[str, str]]], sides: str) -> str:
    """Headings of several words take two lines."""
    headings = [heading.rpartition(" ")[::2] for heading in (corner, *rows[0][1])]
    body = [[name, *cells.values()] for name, cells in rows]
    return aligned([*zip(*headings, strict=True), *body], "<" + sides)


def _wrapped(text: str, indent: str = "") -> str:
    lines = textwrap.wrap(
        printable(text).replace(" ± ", "\0±\0"),
        _LINE,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )
    return "\n".join(lines).replace("\0", " ")
