"""Interpolation weights with a Dirichlet prior."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mixgram.data.corpus import Corpus
from mixgram.data.io.matrices import check_probabilities
from mixgram.data.text.reading import as_corpus
from mixgram.models.core.dirichlet import DirichletTable, Estimate
from mixgram.models.core.excerpts import WholeExcerpt
from mixgram.models.core.language_model import LanguageModel, Passage
from mixgram.models.core.problem import (
    Ascend,
    Counts,
    Defaults,
    FullProblem,
    HeldOut,
    Program,
    Sites,
    Statistics,
    Step,
)
from mixgram.models.interpolation.components import ModelList
from mixgram.models.interpolation.predictor import Mixture, probability_matrix
from mixgram.models.interpolation.sampler import gibbs_chain
from mixgram.models.interpolation.trackers import PAPER_PHI, Filter
from mixgram.models.interpolation.tuning import share_out, tune_filter, tune_trackers
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats, evenly_spaced, spans
from mixgram.runtime.errors import InputError, check_positive, quoted, warn

_SHARD_TOKENS = 1 << 16
_TUNING_TOKENS = 100_000


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Every token comes from one of M fixed language models.

        weights      ~ Dirichlet(phi)
        component[t] ~ Categorical(weights)       for every token t
        w[t]         ~ the model component[t]

    Args:
        models: The components. The data is then a text. Without them, the data is a matrix of the
            probability that each component (a column) gave to each token (a row).
        phi: One concentration for all the components, or one for each.
        names: For the components, in results.
    """

    models: Sequence[LanguageModel] | None = None
    phi: float | Sequence[float] = PAPER_PHI
    names: Sequence[str] | None = None

    def prepare(self, data: Any, seed: int, ascend: Ascend) -> "InterpolationProblem":
        components = text = None
        if self.models is None:
            p = check_probabilities(data)
        else:
            if len(self.models) < 2 or not all(isinstance(m, LanguageModel) for m in self.models):
                raise InputError("Interpolation needs two or more language models.")
            components = ModelList.of(self.models)
            text = as_corpus(data, components)
            p = _possible(probability_matrix(components, text), text)
        names = _distinct(self.names or [str(m + 1) for m in range(p.shape[1])], p.shape[1])
        _warn_of_twins(p, names)
        return InterpolationProblem(p, _prior(self.phi, len(names)), names, components, text)


class InterpolationProblem(FullProblem):
    tables: dict[str, DirichletTable]
    # Likelihoods here are flat, and an iteration is cheap.
    defaults = Defaults("ml", "normal", iterations=10_000, tolerance=1e-13, most_draws=5000)

    def __init__(
        self,
        p: Floats,
        phi: Floats,
        names: list[str],
        components: ModelList | None,
        text: Corpus | None,
    ) -> None:
        self.p, self.names, self.components, self.text = p, names, components, text
        self.tokens = self.units = len(p)
        self.tables = {"weights": DirichletTable.single_row(phi)}
        self.start = {"weights": np.full(len(names), len(p) / len(names))}
        self.shards = list(spans(len(p), _SHARD_TOKENS))
        self.settings = {"components": names, "phi": phi.tolist()}

    def expect(self, logs: Sites, shard: slice) -> Statistics:
        counts, log_evidence = share_out(self.p[shard], np.exp(logs["weights"]))
        return Statistics({"weights": Counts(counts)}, log_evidence)

    def program(self, concentrations: Sites) -> Program:
        import torch

        from mixgram.models.interpolation import program
        from mixgram.models.sites import Site

        weights = Site.of(self.tables["weights"], concentrations["weights"])
        data = program.InterpolationData(weights, torch.from_numpy(self.p).log().clamp(min=-1e30))
        return Program(data, program.model, program.em_guide, program.variational_guide)

    def gibbs(self, rng: np.random.Generator) -> Iterator[Step]:
        return gibbs_chain(
            (self.p / self.p.max(axis=1)[:, None]).T.copy(), self.tables["weights"], rng
        )

    def pool(self, states: np.ndarray) -> Sites:
        total = self.tokens + self.tables["weights"].prior.sum()
        return {"weights": total * np.exp(states).mean(axis=(0, 1))}

    def excerpt(self, units: int) -> "_Weights":
        return _Weights(self, units)

    def predictor(self, concentrations: Sites, estimate: Estimate, dev: Any) -> Mixture:
        """The fitted weights are the static ones. Others are tuned on `dev` or the same text."""
        if self.components is None or self.text is None:
            raise InputError(
                "A matrix of probabilities is no model. Use fit.parameters['weights']."
            )
        text = (self.text if dev is None else as_corpus(dev, self.text)).thinned(_TUNING_TOKENS)
        p = probability_matrix(self.components, text)
        fresh = Passage.of_corpus(text).fresh
        weights = self.tables["weights"].mean(concentrations["weights"])
        with progress.task("Tuning the weights"):
            shares = 0.99 * weights + 0.01 / len(weights)
            chain = tune_filter(Filter(shares, 0.01, np.array([0, len(shares)])), p, fresh)
            return Mixture(self.components, *tune_trackers(weights, chain, p, fresh))

    def log_predictive(self, concentrations: Sites, estimate: Estimate, data: Any) -> HeldOut:
        """By token. That is linear in the weights, so a posterior predicts as its mean does."""
        if self.components is None:
            p = check_probabilities(data)
            groups = np.arange(len(p))
        else:
            text = as_corpus(data, self.components)
            p = probability_matrix(self.components, text)
            groups = np.repeat(text.units(), np.diff(text.sentence_offsets))
        if p.shape[1] != len(self.names):
            raise InputError(f"The matrix has {p.shape[1]} columns. Give one for each component.")
        with np.errstate(divide="ignore"):
            logs = np.log(p @ self.tables["weights"].mean(concentrations["weights"]))
        return HeldOut(logs, np.ones(len(p), int), groups)


class _Weights(WholeExcerpt):
    """The whole posterior is small enough to export. Tokens are its independent units."""

    unit = "token"

    def __init__(self, problem: InterpolationProblem, units: int) -> None:
        chosen = evenly_spaced(problem.tokens, units)
        self.tables = problem.tables
        self._p = problem.p[chosen]
        self.coordinates: dict[str, Any] = {"component": problem.names, self.unit: chosen}

    def draw_given(self, state: np.ndarray, rng: np.random.Generator) -> Sites:
        return {"weights": state}

    def variables(self, logs: Sites) -> dict[str, tuple[tuple[str, ...], Floats]]:
        return {"weights": (("component",), np.exp(logs["weights"]))}

    def log_likelihood(self, logs: Sites) -> Floats:
        return np.log(self._p @ np.exp(logs["weights"]))


def _prior(phi: ArrayLike, count: int) -> Floats:
    values = np.atleast_1d(np.asarray(phi, float))
    if values.shape not in ((1,), (count,)):
        raise InputError(f"phi must be one number, or one for each of the {count} components.")
    for value in values.tolist():
        check_positive("phi", value)
    return np.resize(values, count)


def _distinct(names: Sequence[str], count: int) -> list[str]:
    if len(names) != count:
        raise InputError(f"There are {len(names)} names for {count} components. Give one for each.")
    return [name if names.count(name) == 1 else f"{name} ({m + 1})" for m, name in enumerate(names)]


def _possible(p: Floats, text: Corpus) -> Floats:
    if not (possible := p.any(axis=1)).all():
        token = int(possible.argmin())
        sentence = np.searchsorted(text.sentence_offsets, token, "right")
        word = quoted(text.spellings[text.spelled[token]])
        raise InputError(
            f"{text.name}, sentence {sentence}: every model gives {word} "
            "probability zero, so no weights can explain the text. Add a smoothed model."
        )
    return p


def _warn_of_twins(p: Floats, names: list[str]) -> None:
    for second in range(len(names)):
        for first in range(second):
            if all(np.allclose(q[:, first], q[:, second], 1e-5, 0) for q in (p[:100], p)):
                warn(
                    f"{names[first]} and {names[second]} predict this text identically, so it "
                    "fixes only the sum of their weights. The prior alone splits that."
                )
