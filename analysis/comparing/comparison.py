"""Fits side by side on held-out text: do topics help, and does the Bayesian fit beat EM?"""

import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mixgram.analysis.comparing import verdicts
from mixgram.analysis.comparing.distances import distances
from mixgram.analysis.comparing.findings import Comparison, unused_name
from mixgram.analysis.comparing.stretch import liveliest_stretch
from mixgram.analysis.comparing.trials import Trial, problem_of, try_fit, try_plain
from mixgram.analysis.measures import token_units
from mixgram.analysis.topic_words import topics as describe_topics
from mixgram.data import progress
from mixgram.data.corpus import Corpus
from mixgram.data.display import printable
from mixgram.data.errors import InputError, check_choice, check_count
from mixgram.data.reading import Source, as_corpus
from mixgram.data.vocabulary import UNKNOWN
from mixgram.inference.fit import ENGINES, Fit, fit, prepare
from mixgram.models.interpolation.mixture import Mixture
from mixgram.models.topics.model import TopicMixture

DEFAULT_ENGINES = ("em", "vb", "svi")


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
        named[unused_name(str(key), named)] = each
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
                self.names.append(unused_name(f"plain {smoothing} {order}-gram", self.names))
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
