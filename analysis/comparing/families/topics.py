"""The two topic mixtures in a comparison, where they are set against the plain n-gram."""

import time
import warnings
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from mixgram.analysis.comparing.answers import Answer
from mixgram.analysis.comparing.contenders import Contender, Scores
from mixgram.analysis.comparing.engine_answers import what_engines_buy
from mixgram.analysis.comparing.families import topic_answers
from mixgram.analysis.comparing.families.base import Hyperparameters
from mixgram.analysis.comparing.families.texts import ComparedTextFamily
from mixgram.analysis.comparing.families.topic_answers import DIRICHLET, HIERARCHICAL
from mixgram.analysis.comparing.findings import Comparison
from mixgram.analysis.comparing.ngram_distances import NgramSummary
from mixgram.analysis.comparing.passage import most_varied_passage
from mixgram.analysis.comparing.rows import PLAIN, FitRow, unused_name
from mixgram.analysis.comparing.trials import Trial, log_density_of, perplexity_of, preference
from mixgram.analysis.comparing.verdicts import perplexity_difference
from mixgram.analysis.diagnostics.language import check_events
from mixgram.data.corpus import Corpus
from mixgram.inference.fit import fit
from mixgram.inference.result import Fit
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.core.problem import HeldOut, Model
from mixgram.models.hierarchical.model import HierarchicalMixture
from mixgram.models.hierarchical.problem import HierarchicalProblem
from mixgram.models.interpolation.predictor import Mixture
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.topics.cells import UNLABELLED
from mixgram.models.topics.model import TopicMixture
from mixgram.models.topics.problem import TopicProblem
from mixgram.runtime.errors import InputError, InputWarning
from mixgram.tasks.topic_words import topics as describe_topics

_EitherProblem = TopicProblem | HierarchicalProblem


class ComparedTopics(ComparedTextFamily):
    """Mixtures of topic n-grams, Dirichlet or hierarchical. It keeps only the best predictor.

    The hierarchical one ships its own predictions, and the Dirichlet one a rebuilt predictor.

    Attributes:
        plains: By order and smoothing, the plain n-gram's row and its test scores.
        baselines: The key of each fit's plain n-gram, by the fit's name.
        best: The row of the best fit so far, with its predictor.
    """

    name = DIRICHLET
    component = "topic"
    unit = "sentence"
    problem = TopicProblem
    defaults = Hyperparameters(8, 3)
    options = ("topics", "order", "prior", "smoothing", "dev")

    def __init__(self, train: Corpus, test: Corpus, dev: Corpus | None = None) -> None:
        super().__init__(train, test, dev)
        self.plains: dict[tuple[int, str], tuple[FitRow, Scores]] = {}
        self.baselines: dict[str, tuple[int, str]] = {}
        self.best: tuple[FitRow, LanguageModel] | None = None

    @classmethod
    def takes(cls, problem: Any) -> bool:
        return type(problem) in (TopicProblem, HierarchicalProblem)

    @classmethod
    def options_of(cls, model: str) -> tuple[str, ...]:
        return ("topics", "order", "dev") if model == "hierarchical" else cls.options

    def name_of(self, problem: _EitherProblem) -> str:
        return DIRICHLET if isinstance(problem, TopicProblem) else HIERARCHICAL

    def model(self, chosen: Hyperparameters, smoothing: str = "kn", **_: Any) -> Model:
        if isinstance(chosen.topics, str) and chosen.topics != "labels":
            raise InputError(f"topics must be numbers or 'labels', not {chosen.topics!r}.")
        assert chosen.order is not None
        model = TopicMixture(chosen.order, chosen.topics, smoothing, chosen.prior)
        if model.topics != "labels" or not any(d.label for d in self.train.documents):
            model.labels_of(self.train)  # refuses too many topics, or no labels, before any work
        is_hierarchical = chosen.model == "hierarchical"
        return HierarchicalMixture(chosen.order, chosen.topics) if is_hierarchical else model

    def warm_up(self, model: Model, engines: Collection[str]) -> None:
        if not isinstance(model, HierarchicalMixture):
            return
        if "svi" in engines:
            import_module("mixgram.inference.hyperparameters")
        small, text = HierarchicalMixture(model.order, 2, starts=1), ["a b a", "c d c"] * 4
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            if set(engines) != {"mcmc"}:
                fit(small, text, iterations=1)
            if "mcmc" in engines:
                fit(small, text, "mcmc", chains=1, warmup=1, draws=4)

    @staticmethod
    def training_data(problem: _EitherProblem) -> Corpus:
        return (problem.cells if isinstance(problem, TopicProblem) else problem.text).corpus

    @staticmethod
    def hyperparameters(problem: _EitherProblem) -> Hyperparameters:
        settings = problem.settings
        strength = float(np.mean(settings["strength"])) if "strength" in settings else None
        return Hyperparameters(int(settings["topics"]), int(settings["order"]), strength)

    def depends_on_start(self, problem: _EitherProblem) -> bool:
        if isinstance(problem, HierarchicalProblem):
            return problem.text.sentences.has_hidden_topics
        return len(problem.names) > 1 and bool((problem.labels == UNLABELLED).any())

    def evidence_basis(self, problem: _EitherProblem) -> Hashable:
        if isinstance(problem, HierarchicalProblem):
            return bool((problem.text.sentences.labels != UNLABELLED).any()), None
        order, smoothing = problem.settings["order"], problem.settings["smoothing"]
        return bool((problem.labels != UNLABELLED).any()), (order, smoothing) if order > 1 else None

    def loo_fault(self, problem: _EitherProblem) -> str | None:
        is_chained = isinstance(problem, HierarchicalProblem) and self.depends_on_start(problem)
        return "sentences whose topics depend on their neighbours'" if is_chained else None

    def score_predictor(self, trial: Trial, fit: Fit) -> Trial:
        """Score the fit's predictor, with adaptive and with static topic weights.

        A program that changes more than priors keeps its own predictions: no predictor is its.
        """
        problem, row = fit.problem, trial.row
        is_dirichlet = isinstance(problem, TopicProblem)
        smoothing = fit.settings["smoothing"] if is_dirichlet else "kn"
        self.baselines[row.name] = int(fit.settings["order"]), smoothing
        trial = trial._replace(model_key=(*trial.model_key, smoothing, trial.start is None))
        if not fit.predicts_as_stock:
            return trial
        predictor = fit.predictor(self.dev)
        if isinstance(predictor, Mixture):
            static = self._scored(predictor.following("static"))
            row = replace(row, weights=predictor.method, static_perplexity=perplexity_of(static))
            trial = trial._replace(static=static)
        if isinstance(problem, TopicProblem):
            shipped = self._scored(predictor)
            assignments = problem.responsibilities(fit.concentrations, fit.estimate).argmax(axis=1)
            has_moved = assignments != problem.first_responsibilities.argmax(axis=1)
            free = problem.labels == UNLABELLED
            moved = None if trial.start is None else float(has_moved[free].mean())
            row = replace(row, perplexity=perplexity_of(shipped), is_rebuilt=True, moved=moved)
            is_sampled = fit.outcome.states is not None or fit.outcome.draws is not None
            tables = fit.concentrations["tables"]
            ngrams = None if is_sampled else NgramSummary.of(problem, tables, assignments)
            trial = trial._replace(shipped=shipped, ngrams=ngrams)
        if self.best is None or preference(row) < preference(self.best[0]):
            self.best = row, predictor
        return trial._replace(row=row)

    def set_against_baselines(self, contenders: Sequence[Contender]) -> None:
        for each in contenders:
            plain = self._plain(each)
            each.figures |= {
                "posterior_predictive_difference": perplexity_difference(each.scores(), plain),
                "difference": perplexity_difference(each.scores("shipped"), plain),
            }
            if each.trials[0].static is not None:
                static = each.scores("static")
                each.figures["static_difference"] = perplexity_difference(static, plain)

    def add_findings(self, comparison: Comparison, contenders: Sequence[Contender]) -> Comparison:
        """Add the plain n-grams, the answers on topics, and the best predictor with its topics."""
        plains = [row for row, _ in self.plains.values()]
        bayes, *others = comparison.answers
        of_models, of_engines = self._answers(contenders)
        comparison = replace(
            comparison,
            fits=[*plains, *comparison.fits],
            groups=[*plains, *comparison.groups],
            answers=[*of_models, bayes, *of_engines, *others],
            notes=[
                *self._remarks_on_dev(comparison.fits),
                *comparison.notes,
                *topic_answers.remarks_on_topics(contenders),
            ],
            texts=comparison.texts | ({} if self.dev is None else {"dev": self.sizes(self.dev)}),
        )
        if self.best is None:
            return comparison
        row, model = self.best
        predictive = check_events(model, self.test, np.random.default_rng(0))
        checks = comparison.checks | {row.name: comparison.checks[row.name] + predictive}
        comparison = replace(comparison, checks=checks, model=model, model_name=row.name)
        if not isinstance(model, Mixture):
            return comparison
        # A hierarchical predictor averages several starts. The first stands for them all.
        topics = describe_topics(model)[: row.topics]
        return replace(comparison, topics=topics, passage=most_varied_passage(model, self.test))

    def _answers(self, contenders: Sequence[Contender]) -> tuple[list[Answer], list[Answer]]:
        """Return the answers on the models, and any on the hierarchical model's engines."""
        ranked = sorted(contenders, key=lambda each: preference(each.row))
        hierarchical = [each for each in ranked if each.row.model == HIERARCHICAL]
        # Where there is a choice, topics are judged by the model that needs no rebuilding.
        best = next((each for each in hierarchical if each.row.topics > 1), ranked[0])
        # Maximum likelihood may win by a hair once rebuilt, yet rule out some of the test text.
        alike = [each for each in ranked if each.model_key == best.model_key]
        best = min(alike, key=lambda each: bool(each.row.impossible))
        answers = [topic_answers.do_topics_help(best, self._plain(best), contenders)]
        if not hierarchical:
            return answers, []
        if dirichlet := [each for each in ranked if each not in hierarchical]:
            answers.append(topic_answers.does_the_hierarchy_help(hierarchical, dirichlet))
        members = [each for each in hierarchical if each.model_key == hierarchical[0].model_key]
        return answers, [what_engines_buy(members)]

    def _remarks_on_dev(self, rows: list[FitRow]) -> list[str]:
        if self.dev is not None and not any(row.is_rebuilt for row in rows):
            return ["None of these fits has anything to tune, so the development text is not used."]
        if self.dev is not None and np.array_equal(self.dev.tokens, self.test.tokens):
            return ["The test text is the development text, so these figures reward overfitting."]
        return []

    def _scored(self, model: LanguageModel) -> HeldOut:
        """Return a language model's log probability of each test sentence."""
        offsets = self.test.sentence_offsets
        logs = np.add.reduceat(np.log(model.probabilities(self.test)), offsets[:-1])
        return HeldOut(logs, np.diff(offsets), self.test.units())

    def _plain(self, contender: Contender) -> Scores:
        """Return the test scores of a contender's plain n-gram, training it on first use."""
        order, smoothing = key = self.baselines[contender.trials[0].row.name]
        if key not in self.plains:
            began = time.perf_counter()
            model = estimate_ngram(self.train.tokens, self.train.vocabulary, order, smoothing)
            seconds = time.perf_counter() - began
            scored = self._scored(model)
            row = FitRow(
                name=unused_name(f"plain {smoothing} {order}-gram", self.baselines),
                model=PLAIN,
                engine="counts",
                estimate=None,
                order=order,
                topics=1,
                perplexity=perplexity_of(scored),
                objective=float(np.log(model.probabilities(self.train)).mean()),
                objective_name="log likelihood",
                seconds=seconds,
                posterior_predictive_perplexity=perplexity_of(scored),
                log_density=log_density_of(scored),
                log_density_is="exact",
            )
            self.plains[key] = row, Scores(row.name, {None: scored})
        return self.plains[key][1]
