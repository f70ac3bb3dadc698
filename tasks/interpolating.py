"""Interpolation weights with their uncertainty, and how much of it mean-field VB misses."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixgram.data.io.files import PathLike
from mixgram.data.suitability import check_components
from mixgram.data.text.reading import as_corpus
from mixgram.inference.fit import fit, prepare
from mixgram.inference.result import Fit
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.interpolation.components import ModelList
from mixgram.models.interpolation.model import Interpolation
from mixgram.models.interpolation.paper import untuned_trackers
from mixgram.models.interpolation.predictor import Mixture
from mixgram.models.interpolation.problem import InterpolationProblem
from mixgram.models.interpolation.trackers import PAPER_PHI
from mixgram.models.storage import as_language_model
from mixgram.runtime.arrays import Floats
from mixgram.runtime.display import aligned
from mixgram.runtime.errors import InputError, warn
from mixgram.tasks.scoring import perplexity

_INTERVAL = (0.025, 0.975)
_DRAWS = 4000
_ROUNDING = 0.011  # by which given weights may miss a sum of 1, as 0.33 three times does
_NO_FIGURES = ("fit", "mixture")


@dataclass(frozen=True, eq=False)
class InterpolationWeights:
    """The weights of a mixture of models, with their uncertainty.

    Lists are in the order of the components. Under "em" there is no uncertainty to report.

    Attributes:
        fit: The engine's fit, or None if the weights were given.
        components: The models' names.
        perplexities: Of each component on the text.
        perplexity: Of the static mixture on the text, or None if there was no text.
        weights: The posterior's mean, EM's maximum, or those that were given.
        weights_sd: The engine's own standard deviations.
        intervals: The engine's own central 95% intervals.
        mean_field_sd: The standard deviations of mean-field VB.
        reference_sd: Those to trust: the engine's own, or the Gibbs sampler's beside mean-field VB.
        mixture: The model, if the weights were given.
    """

    fit: Fit | None
    components: list[str]
    perplexities: list[float]
    perplexity: float | None
    weights: list[float]
    weights_sd: list[float] | None = None
    intervals: list[list[float]] | None = None
    mean_field_sd: list[float] | None = None
    reference_sd: list[float] | None = None
    mixture: Mixture | None = None

    def predictor(self) -> LanguageModel:
        """Return the mixture, with these as its static weights and others that follow the text."""
        if self.fit is not None:
            return self.fit.predictor()
        if self.mixture is None:
            raise InputError("A matrix of probabilities is no model. Give the models themselves.")
        return self.mixture

    def figures(self) -> dict[str, Any]:
        """Return the figures that are known, by name, ready for JSON."""
        found = {
            name: value for name, value in vars(self).items() if name not in _NO_FIGURES and value
        }
        if self.fit is None:
            return found
        return {"engine": self.fit.engine, "converged": self.fit.converged} | found

    @property
    def _vocabularies_differ(self) -> bool:
        """Whether some component lacks words that another has."""
        joined = getattr(self.fit.problem if self.fit else self.mixture, "components", None)
        return bool(joined and any(len(m.vocabulary) < len(joined.words) for m in joined.models))

    def __str__(self) -> str:
        columns = {
            "model": self.components,
            "perplexity": [f"{value:.2f}" for value in self.perplexities],
            "weight": [f"{value:.4f}" for value in self.weights],
        }
        if self.perplexity is None:
            rows = zip(columns["model"], columns["weight"], strict=True)
            return aligned([("model", "weight"), *rows], "<>")
        notes = [f"The mixture's perplexity on this text is {self.perplexity:.2f}."]
        if self._vocabularies_differ:
            notes.append("Perplexities are over the models' joined vocabulary, unlike score's.")
        if self.intervals and self.weights_sd and self.mean_field_sd and self.reference_sd:
            is_narrow = self.weights_sd == self.mean_field_sd
            other = self.reference_sd if is_narrow else self.mean_field_sd
            columns["sd"] = [f"{value:.2g}" for value in self.weights_sd]
            columns["95% interval"] = [f"{low:.4f} to {high:.4f}" for low, high in self.intervals]
            columns["sampler's sd" if is_narrow else "mean-field sd"] = [f"{v:.2g}" for v in other]
            ratio = max(np.divide(self.reference_sd, self.mean_field_sd))
            advice = " Use --engine mcmc for intervals to rely on." if is_narrow else ""
            notes.append(f"Mean-field VB is up to {ratio:.1f} times too narrow here.{advice}")
        table = [list(columns), *zip(*columns.values(), strict=True)]
        return "\n".join([aligned(table, "<>>>>>"), "", *notes])


def interpolate(
    models: Sequence[LanguageModel | PathLike] | None,
    data: Any,
    *,
    weights: Sequence[float] | None = None,
    engine: str = "mcmc",
    phi: float | Sequence[float] = PAPER_PHI,
    names: Sequence[str] | None = None,
    seed: int = 0,
    **options: Any,
) -> InterpolationWeights:
    """Fit the weights of a mixture of language models to a text, or mix them at given weights.

    Args:
        models: Two or more models or their paths, or None if `data` is a matrix.
        data: A text; or probabilities, with a row for each token and a column for each model. With
            `weights` it is only measured, and may be None.
        weights: One for each model, summing to 1. Nothing is then fitted.
        engine: "em", "vb", "svi" or "mcmc".
        phi: The concentration of the Dirichlet prior on the weights: one number, or one for each.
        names: What to call the models in the result.
        seed: The same seed gives the same result.
        **options: Any other options of `fit`, such as `sampler`.

    Returns:
        A record with the `weights`, their `weights_sd` and 95% `intervals`, and the mixture's
            `perplexity`. It prints as a table, and its `predictor()` is the mixture.

    Example:
        >>> import mixgram
        >>> pets, food = mixgram.train(["the cat sat"] * 3), mixgram.train(["the pie fell"] * 3)
        >>> text = ["the cat sat"] * 9 + ["the pie fell"]
        >>> found = mixgram.interpolate([pets, food], text, engine="em")
        >>> [round(weight, 1) for weight in found.weights]
        [0.9, 0.1]
    """
    if isinstance(models, str | os.PathLike | LanguageModel):
        raise InputError("Interpolation needs two or more language models, in a list.")
    loaded = None if models is None else list(map(as_language_model, models))
    if data is None and (weights is None or loaded is None):
        raise InputError("Give a text to fit the weights to, or the models with their weights.")
    if loaded is not None:
        data = _read_and_check_text(loaded, names, data)
    interpolation = Interpolation(loaded, phi, names)
    if weights is None:
        return _fit_weights(_bind_to_data(interpolation, data, seed), engine, seed, options)
    has_prior = not np.array_equal(phi, PAPER_PHI)
    if engine != "mcmc" or has_prior or any(value is not None for value in options.values()):
        raise InputError("Given weights are not fitted. Leave out the engine, its options and phi.")
    return _mix_at_weights(weights, interpolation, data)


def _read_and_check_text(
    models: list[LanguageModel], names: Sequence[str] | None, data: Any
) -> Any:
    """Return any text in the models' joined vocabulary, warning if a model does not suit it."""
    if len(models) < 2:
        raise InputError("Interpolation needs two or more language models.")
    text = None if data is None else as_corpus(data, ModelList.of(models))
    labels = names or [f"model {number}" for number in range(1, len(models) + 1)]
    check_components(text, [(name, m.vocabulary) for name, m in zip(labels, models, strict=False)])
    return text


def _bind_to_data(interpolation: Interpolation, data: Any, seed: int = 0) -> InterpolationProblem:
    """Return the problem that engines fit, which has each model's probability of each token."""
    problem = prepare(interpolation, data, seed=seed)
    assert isinstance(problem, InterpolationProblem)
    return problem


def _mix_at_weights(
    given: Sequence[float], interpolation: Interpolation, data: Any
) -> InterpolationWeights:
    """Build the mixture at the user's weights, and measure it if there is any `data`."""
    models = interpolation.models
    problem = None if data is None else _bind_to_data(interpolation, data)
    weights = _checked_weights(given, len(problem.names if problem else models or ()))
    mixture = Mixture(ModelList.of(models), untuned_trackers(weights), "static") if models else None
    if problem is None:
        names = list(interpolation.names or map(str, range(1, len(weights) + 1)))
        if len(names) != len(weights):
            raise InputError(f"Give {len(weights)} names, one for each model.")
        return InterpolationWeights(None, names, [], None, weights.tolist(), mixture=mixture)
    own, mixed = list(map(perplexity, problem.p.T)), perplexity(problem.p @ weights)
    return InterpolationWeights(None, problem.names, own, mixed, weights.tolist(), mixture=mixture)


def _checked_weights(given: Sequence[float], count: int) -> Floats:
    """Return `count` positive weights scaled to sum to exactly 1, or raise InputError."""
    try:
        weights = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"weights must be a list of numbers, not {given!r}.") from None
    if weights.shape != (count,):
        raise InputError(f"There are {count} models, so give {count} weights, not {weights.size}.")
    if not (weights > 0).all():
        raise InputError("Each weight must be above 0. Leave out a model that is to have none.")
    if abs(weights.sum() - 1) > _ROUNDING:
        raise InputError(f"The weights sum to {weights.sum():g}. Give shares that sum to 1.")
    return weights / weights.sum()


def _fit_weights(
    problem: InterpolationProblem, engine: str, seed: int, options: dict[str, Any]
) -> InterpolationWeights:
    """Fit the weights with an engine. A posterior gets both mean-field and trusted deviations.

    Whichever of the two the engine does not give comes from a second fit, by VB or Gibbs sampling.
    """
    fitted = fit(problem, engine=engine, seed=seed, **options)
    if not fitted.converged:
        warn(f"The {engine} fit is not to be trusted: {fitted.stop_reason}.")
    weights = fitted.parameters["weights"]
    perplexities = [perplexity(column) for column in problem.p.T]
    point = fitted, problem.names, perplexities, perplexity(problem.p @ weights), weights.tolist()
    if fitted.estimate != "posterior":
        return InterpolationWeights(*point)
    draws = _weight_draws(fitted)
    is_mean_field = engine == "vb" or fitted.settings.get("guide") == "conjugate"
    narrow = fitted if is_mean_field else fit(problem, engine="vb")
    narrow_sd = problem.conjugate["weights"].deviation(narrow.concentrations["weights"]).tolist()
    wide = _weight_draws(fit(problem, engine="mcmc", seed=seed)) if is_mean_field else draws
    wide_sd = wide.std(axis=0).tolist()
    intervals = np.quantile(draws, _INTERVAL, axis=0).T.tolist()
    return InterpolationWeights(
        *point, narrow_sd if is_mean_field else wide_sd, intervals, narrow_sd, wide_sd
    )


def _weight_draws(fitted: Fit) -> Floats:
    """Return draws of the weights from a fit's posterior, as [draw, model]."""
    _, values = fitted.draws(_DRAWS, units=0).posterior["weights"]
    return values.reshape(-1, values.shape[-1])
