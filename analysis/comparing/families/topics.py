"""The topic mixture in a comparison, where its predictor is set against the plain n-gram."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from mixgram.analysis.comparing import verdicts
from mixgram.analysis.comparing.answers import UNTESTED, Answer
from mixgram.analysis.comparing.families.base import Hyperparameters
from mixgram.analysis.comparing.families.texts import ComparedTextFamily
from mixgram.analysis.comparing.findings import Comparison, unused_name
from mixgram.analysis.comparing.ngram_distances import NgramSummary
from mixgram.analysis.comparing.passage import most_varied_passage
from mixgram.analysis.comparing.rows import PLAIN, FitRow, show_perplexity
from mixgram.analysis.comparing.trials import Trial
from mixgram.analysis.diagnostics.language import check_events
from mixgram.analysis.reports.sheets import show_share
from mixgram.data.corpus import Corpus
from mixgram.inference.fit import Fit
from mixgram.models.interpolation.predictor import Mixture
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.topics.cells import UNLABELLED
from mixgram.models.topics.model import TopicMixture
from mixgram.models.topics.problem import TopicProblem
from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import InputError
from mixgram.tasks.scoring import paired_difference, perplexity, token_units
from mixgram.tasks.topic_words import topics as describe_topics

_LITTLE_MOVED = 0.05


class ComparedTopics(ComparedTextFamily):
    """The mixture of topic n-grams. Of the large tables, it keeps only the best predictor's.

    Attributes:
        plains: By order and smoothing, the plain n-gram's row and its test probabilities.
        best: The best trial so far, with its plain n-gram and its predictor.
    """

    name = "topic mixture"
    component = "topic"
    unit = "sentence"
    problem = TopicProblem
    defaults = Hyperparameters(8, 3)
    options = ("topics", "order", "prior", "smoothing", "dev")

    def __init__(self, train: Corpus, test: Corpus, dev: Corpus | None = None) -> None:
        super().__init__(train, test, dev)
        self.plains: dict[tuple[int, str], tuple[FitRow, Floats]] = {}
        self.best: tuple[Trial, tuple[FitRow, Floats], Mixture] | None = None

    def model(self, chosen: Hyperparameters, smoothing: str = "kn", **_: Any) -> TopicMixture:
        if isinstance(chosen.topics, str) and chosen.topics != "labels":
            raise InputError(f"topics must be numbers or 'labels', not {chosen.topics!r}.")
        assert chosen.order is not None
        model = TopicMixture(chosen.order, chosen.topics, smoothing, chosen.prior)
        if model.topics != "labels" or not any(d.label for d in self.train.documents):
            model.labels_of(self.train)  # refuses too many topics, or no labels, before any work
        return model

    @staticmethod
    def training_data(problem: TopicProblem) -> Corpus:
        return problem.cells.corpus

    @staticmethod
    def hyperparameters(problem: TopicProblem) -> Hyperparameters:
        settings = problem.settings
        return Hyperparameters(
            len(problem.names), int(settings["order"]), float(settings["strength"])
        )

    def score_predictor(self, trial: Trial, fit: Fit) -> Trial:
        """Score the fit's smoothed predictor, with adaptive and with static topic weights.

        The trial that is returned also tells how far the fit moved from its start.
        """
        problem = fit.problem
        predictor = fit.predictor(self.dev)
        units = token_units(self.test)
        assert isinstance(problem, TopicProblem)
        plain = self._plain(int(fit.settings["order"]), fit.settings["smoothing"])
        probabilities = predictor.probabilities(self.test)
        static = predictor.following("static").probabilities(self.test)
        assignments = problem.responsibilities(fit.concentrations, fit.estimate).argmax(axis=1)
        first = problem.first_responsibilities.argmax(axis=1)
        free = problem.labels == UNLABELLED
        can_move = len(problem.names) > 1 and free.any()
        row = replace(
            trial.row,
            perplexity=perplexity(probabilities),
            difference=paired_difference(probabilities, plain[1], units),
            weights=predictor.method,
            static_perplexity=perplexity(static),
            static_difference=paired_difference(static, plain[1], units),
            moved=float((assignments != first)[free].mean()) if can_move else None,
        )
        is_sampled = fit.outcome.states is not None or fit.outcome.draws is not None
        tables = fit.concentrations["tables"]
        trial = trial._replace(
            row=row,
            probabilities=probabilities,
            model_key=(*trial.model_key, fit.settings["smoothing"], problem.names),
            ngrams=None if is_sampled else NgramSummary.of(problem, tables, assignments),
            start=hash(first.tobytes()),
        )
        if self.best is None or verdicts.preference(trial) < verdicts.preference(self.best[0]):
            self.best = trial, plain, predictor
        return trial

    def add_findings(self, comparison: Comparison, trials: list[Trial]) -> Comparison:
        """Add the plain n-grams, whether topics help, and the best predictor with its topics."""
        assert self.best is not None
        best, plain, model = self.best
        predictive = check_events(model, self.test, np.random.default_rng(0))
        tuned = {} if self.dev is None else {"dev": self.sizes(self.dev)}
        leaks = []
        if self.dev is not None and np.array_equal(self.dev.tokens, self.test.tokens):
            leaks = ["The test text is the development text, so these figures reward overfitting."]
        return replace(
            comparison,
            fits=[*(row for row, _ in self.plains.values()), *comparison.fits],
            answers=[self._do_topics_help(best, plain), *comparison.answers],
            notes=[*leaks, *comparison.notes, *_remarks(trials)],
            checks=comparison.checks | {best.row.name: best.checks + predictive},
            texts=comparison.texts | tuned,
            model=model,
            topics=describe_topics(model),
            passage=most_varied_passage(model, self.test),
        )

    def _plain(self, order: int, smoothing: str) -> tuple[FitRow, Floats]:
        """Return the plain n-gram's row and test probabilities, training it on first use."""
        if (order, smoothing) not in self.plains:
            began = time.perf_counter()
            model = estimate_ngram(self.train.tokens, self.train.vocabulary, order, smoothing)
            seconds = time.perf_counter() - began
            probabilities = model.probabilities(self.test)
            row = FitRow(
                name=unused_name(f"plain {smoothing} {order}-gram", self.fit_names),
                model=PLAIN,
                engine="counts",
                estimate=None,
                order=order,
                topics=1,
                perplexity=perplexity(probabilities),
                objective=float(np.log(model.probabilities(self.train)).mean()),
                objective_name="log likelihood",
                seconds=seconds,
            )
            self.plains[order, smoothing] = row, probabilities
        return self.plains[order, smoothing]

    def _do_topics_help(self, best: Trial, plain: tuple[FitRow, Floats]) -> Answer:
        """Answer whether the best mixture has a lower test perplexity than the plain n-gram."""
        question, row = "Do topics help?", best.row
        if row.topics == 1:
            return Answer(question, UNTESTED, "Not tested.", "That takes two topics or more.")
        names = (row.name, plain[0].name)
        units = token_units(self.test)
        found = verdicts.contrast(names, best.probabilities, plain[1], units)
        detail = (
            f"With {row.topics} topics, {row.name} has a perplexity of "
            f"{show_perplexity(row.perplexity)} and {found._replace(against='the plain n-gram')}. "
            f"With static weights it has {show_perplexity(row.static_perplexity)}."
        )
        return Answer(question, found.outcome, found.headline, detail, [found])


def _remarks(trials: list[Trial]) -> list[str]:
    """Return notes on fits whose topics owe more to their start or labels than to the engine."""
    starts: dict[object, list[FitRow]] = {}
    for trial in trials:
        starts.setdefault((trial.model_key, trial.start), []).append(trial.row)
    notes = list(filter(None, map(_movement, starts.values())))
    if given := [t.row.name for t in trials if t.row.moved is None and t.row.topics > 1]:
        notes.append(
            f"For {', '.join(given)}, labels fix every sentence's topic, so the engines ship one "
            "and the same predictor."
        )
    seeds = {(trial.model_key, trial.row.seed) for trial in trials}
    if min(len(starts), len(seeds)) > len({trial.model_key for trial in trials}):
        notes.append(
            "Fits of one model set out from different starts, which can matter more than their "
            "engines. Give them one seed, or one result of mixgram.prepare."
        )
    return notes


def _movement(rows: list[FitRow]) -> str | None:
    """Return a note on the fits from one start that hardly moved from it, or None if all moved."""
    still = {row.name: row.moved for row in rows if row.moved is not None}
    still = {name: moved for name, moved in still.items() if moved < _LITTLE_MOVED}
    if not still:
        return None
    most = max(still.values())
    bound = "at most " if len(still) > 1 else ""
    share = bound + show_share(most) if most else "none"
    start = "their shared start" if len(still) > 1 else "its start"
    note = f"{', '.join(still)} moved little from {start}: {share} of the sentences changed topic."
    if rows[0].order != 1:
        note += (
            " Above order 1 a sentence's own rare n-grams hold it in place, so these topics owe "
            "more to the start than to the engine."
        )
    return note
