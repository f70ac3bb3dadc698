"""Putting one fit to the test. All that a comparison knows of the topic mixture is here."""

import time
from typing import Any, NamedTuple

import numpy as np

from mixgram.analysis.comparing.distances import Sketch
from mixgram.analysis.comparing.rows import PLAIN, Row
from mixgram.analysis.measures import paired_difference, perplexity, token_units
from mixgram.data.arrays import Floats
from mixgram.data.corpus import Corpus
from mixgram.data.errors import InputError
from mixgram.inference.fit import Fit
from mixgram.models.interpolation.mixture import Mixture
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.topics.cells import UNLABELLED
from mixgram.models.topics.problem import TopicProblem


class Trial(NamedTuple):
    """A fit's results, without its tables."""

    row: Row
    probabilities: Floats  # of the test tokens
    family: tuple[Any, ...] = ()  # equal for fits of one model, whatever their engines
    sketch: Sketch | None = None  # unless it was sampled
    start: int | None = None  # equal for fits that set out from one place
    posterior: Any = None  # for ArviZ


def problem_of(name: str, fit: object) -> TopicProblem:
    if not isinstance(fit, Fit) or not isinstance(fit.problem, TopicProblem):
        raise InputError(
            f"{name!r} is not a fit of a topic mixture. Give what mixgram.fit returns."
        )
    return fit.problem


def try_plain(name: str, train: Corpus, order: int, smoothing: str, test: Corpus) -> Trial:
    began = time.perf_counter()
    model = estimate_ngram(train.tokens, train.vocabulary, order, smoothing)
    seconds, probabilities = time.perf_counter() - began, model.probabilities(test)
    row = Row(
        name=name,
        model=PLAIN,
        engine="counts",
        estimate=None,
        order=order,
        topics=1,
        perplexity=perplexity(probabilities),
        objective=float(np.log(model.probabilities(train)).mean()),
        objective_name="log likelihood",
        seconds=seconds,
    )
    return Trial(row, probabilities)


def try_fit(
    name: str, fit: Fit, plain: Trial, test: Corpus, dev: Corpus | None
) -> tuple[Trial, Mixture]:
    """The results, and the predictor that gave them."""
    problem, predictor, units = problem_of(name, fit), fit.predictor(dev), token_units(test)
    probabilities = predictor.probabilities(test)
    static = predictor.following("static").probabilities(test)
    sentences = problem.log_predictive(fit.concentrations, fit.estimate, test).log_probabilities
    assignments = problem.responsibilities(fit.concentrations, fit.estimate).argmax(axis=1)
    first, free = problem.first_responsibilities.argmax(axis=1), problem.labels == UNLABELLED
    can_move = len(problem.names) > 1 and free.any()
    row = Row(
        name=name,
        model="topic mixture",
        engine=fit.engine,
        estimate=fit.estimate,
        order=int(fit.settings["order"]),
        topics=len(problem.names),
        perplexity=perplexity(probabilities),
        objective=float(fit.objective[-1]),
        objective_name=fit.objective_name,
        seconds=fit.seconds,
        stop_reason=fit.stop_reason,
        difference=paired_difference(probabilities, plain.probabilities, units),
        weights=predictor.method,
        static_perplexity=perplexity(static),
        static_difference=paired_difference(static, plain.probabilities, units),
        posterior_predictive_perplexity=float(np.exp(-sentences.sum() / len(test))),
        impossible=float(np.isinf(sentences).mean()),
        moved=float((assignments != first)[free].mean()) if can_move else None,
        trace={"seconds": list(fit.outcome.trace.seconds), "objective": fit.objective.tolist()},
    )
    sampled = fit.outcome.states is not None or fit.outcome.draws is not None
    trial = Trial(
        row,
        probabilities,
        family=(row.order, fit.settings["smoothing"], problem.names),
        sketch=None if sampled else Sketch.of(problem, fit.concentrations["tables"], assignments),
        start=hash(first.tobytes()),
        posterior=fit.to_arviz() if fit.estimate == "posterior" else None,
    )
    return trial, predictor
