"""Interpolation weights with their uncertainty, and how much of it mean-field VB misses."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixgram.analysis.measures import perplexity
from mixgram.data.arrays import Floats
from mixgram.data.display import aligned
from mixgram.data.errors import InputError, warn
from mixgram.data.io.files import PathLike
from mixgram.inference.fit import Fit, fit, prepare
from mixgram.models.interpolation.model import Interpolation, InterpolationProblem
from mixgram.models.interpolation.trackers import PAPER_PHI
from mixgram.models.language_model import LanguageModel
from mixgram.models.storage import as_language_model

_INTERVAL = (0.025, 0.975)
_DRAWS = 4000


@dataclass(frozen=True, eq=False)
class Weights:
    """Lists are in the order of the components. Under `em` there is no uncertainty to report.

    Attributes:
        weights: The posterior's mean, or EM's maximum.
        weights_sd, intervals: The engine's own standard deviations and central 95% intervals.
        mean_field_sd: Those of mean-field VB.
        reference_sd: Those to trust: the engine's own, or the Gibbs sampler's beside mean-field VB.
        perplexities, perplexity: Of each component, and of the static mixture, on the fitted text.
    """

    fit: Fit
    components: list[str]
    perplexities: list[float]
    perplexity: float
    weights: list[float]
    weights_sd: list[float] | None = None
    intervals: list[list[float]] | None = None
    mean_field_sd: list[float] | None = None
    reference_sd: list[float] | None = None

    def predictor(self) -> LanguageModel:
        """The mixture, with these as its static weights and with others that follow the text."""
        return self.fit.predictor()

    def figures(self) -> dict[str, Any]:
        found = {name: value for name, value in vars(self).items() if name != "fit" and value}
        return {"engine": self.fit.engine, "converged": self.fit.converged} | found

    @property
    def _vocabularies_differ(self) -> bool:
        problem = self.fit.problem
        joined = problem.components if isinstance(problem, InterpolationProblem) else None
        return bool(joined and any(len(m.vocabulary) < len(joined.words) for m in joined.models))

    def __str__(self) -> str:
        columns = {
            "model": self.components,
            "perplexity": [f"{value:.2f}" for value in self.perplexities],
            "weight": [f"{value:.4f}" for value in self.weights],
        }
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
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        return "\n".join([aligned(rows, "<>>>>>"), "", *notes])


def interpolate(
    models: Sequence[LanguageModel | PathLike] | None,
    data: Any,
    *,
    engine: str = "mcmc",
    phi: float | Sequence[float] = PAPER_PHI,
    names: Sequence[str] | None = None,
    seed: int = 0,
    **options: Any,
) -> Weights:
    """Fit the weights of some models to a text, or with `models=None` to a matrix of probabilities.

    `engine` and any other options are those of `fit`.
    """
    if isinstance(models, str | os.PathLike | LanguageModel):
        raise InputError("Interpolation needs two or more language models, in a list.")
    loaded = None if models is None else list(map(as_language_model, models))
    problem = prepare(Interpolation(loaded, phi, names), data, seed=seed)
    assert isinstance(problem, InterpolationProblem)
    fitted = fit(problem, engine=engine, seed=seed, **options)
    if not fitted.converged:
        warn(f"The {engine} fit is not to be trusted: {fitted.stop_reason}.")
    weights = fitted.parameters["weights"]
    perplexities = [perplexity(column) for column in problem.p.T]
    point = fitted, problem.names, perplexities, perplexity(problem.p @ weights), weights.tolist()
    if fitted.estimate != "posterior":
        return Weights(*point)
    draws = _draws(fitted)
    is_mean_field = engine == "vb" or fitted.settings.get("guide") == "conjugate"
    narrow = fitted if is_mean_field else fit(problem, engine="vb")
    narrow_sd = problem.conjugate["weights"].deviation(narrow.concentrations["weights"]).tolist()
    wide = _draws(fit(problem, engine="mcmc", seed=seed)) if is_mean_field else draws
    wide_sd = wide.std(axis=0).tolist()
    intervals = np.quantile(draws, _INTERVAL, axis=0).T.tolist()
    return Weights(*point, narrow_sd if is_mean_field else wide_sd, intervals, narrow_sd, wide_sd)


def _draws(fitted: Fit) -> Floats:
    _, values = fitted.draws(_DRAWS, units=0).posterior["weights"]
    return values.reshape(-1, values.shape[-1])
