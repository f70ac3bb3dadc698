"""Interpolation bound to its data: what the engines fit."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.io.matrices import check_probabilities
from mixgram.data.text.reading import as_corpus
from mixgram.models.core.cell_names import Axes, refuse_cells
from mixgram.models.core.dirichlet import DirichletTable, Estimate
from mixgram.models.core.excerpts import Excerpt, Statistic
from mixgram.models.core.labelled import drawn_columns
from mixgram.models.core.language_model import Passage
from mixgram.models.core.problem import (
    Counts,
    Defaults,
    FullProblem,
    HeldOut,
    NewData,
    Program,
    Sites,
    Statistics,
    Step,
)
from mixgram.models.interpolation.components import ModelList
from mixgram.models.interpolation.kernels import share_out
from mixgram.models.interpolation.predictor import Mixture, probability_matrix
from mixgram.models.interpolation.sampler import gibbs_chain
from mixgram.models.interpolation.trackers import Filter
from mixgram.models.interpolation.tuning import tune_filter, tune_trackers
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats, Ints, evenly_spaced, spans
from mixgram.runtime.errors import InputError

_SHARD_TOKENS = 1 << 16
_TUNING_TOKENS = 100_000
_RESAMPLED_TOKENS, _RESAMPLING_SWEEPS = 20_000, 200


class InterpolationProblem(FullProblem):
    """The weights of fixed components, given their probabilities for some tokens.

    Args:
        p: The probability that each component (a column) gave to each token (a row).
        phi: The Dirichlet prior's concentration for each component.
        names: The components' names.
        components: The models behind `p`, or None if only the matrix was given.
        text: The text behind `p`, likewise.
    """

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
        from mixgram.models.interpolation import program

        data = self._program_data(concentrations, self.p, self.text)
        return Program(data, program.model, program.em_guide, program.variational_guide)

    def new_data(self, data: Any) -> NewData:
        p, text, groups = self._read(data)
        given = self._program_data(self.start, p, text)
        return NewData(lambda _: given, HeldOut(np.zeros(len(p)), np.ones(len(p), int), groups))

    def _program_data(self, concentrations: Sites, p: Floats, text: Corpus | None) -> Any:
        import torch

        from mixgram.models.interpolation.program import InterpolationData
        from mixgram.models.sites import Site

        lengths = [len(p)] if text is None else np.diff(text.document_offsets)
        return InterpolationData(
            Site.of(self.tables["weights"], concentrations["weights"]),
            torch.from_numpy(p).log().clamp(min=-1e30),
            torch.from_numpy(np.repeat(np.arange(len(lengths)), lengths)),
            len(lengths),
        )

    def gibbs(self, rng: np.random.Generator) -> Iterator[Step]:
        return gibbs_chain(
            (self.p / self.p.max(axis=1)[:, None]).T.copy(), self.tables["weights"], rng
        )

    def pool(self, states: np.ndarray) -> Sites:
        """Return concentrations with the mean of the Gibbs draws, which are log weights."""
        total = self.tokens + self.tables["weights"].prior.sum()
        return {"weights": total * np.exp(states).mean(axis=(0, 1))}

    def axes(self, site: str) -> Axes:
        return {"component": self.names}

    def excerpt(self, units: int, cells: Sequence[str] = ()) -> Excerpt:
        """Export all the weights, with the log likelihoods of at most `units` tokens.

        Other tokens' probabilities are not known, so no text can be simulated. The statistic is
        the component that explains each token best, and a simulation resamples the tokens: each by
        its probability under the drawn weights, over that under the best weights.
        """
        refuse_cells(cells)
        chosen = evenly_spaced(self.tokens, units)
        p = self.p[chosen]

        def statistic() -> Statistic:
            pool = self.p[evenly_spaced(self.tokens, _RESAMPLED_TOKENS)]
            weights = np.full(len(self.names), 1 / len(self.names))
            for _ in range(_RESAMPLING_SWEEPS):
                weights = share_out(pool, weights)[0] / len(pool)
            best = pool.argmax(axis=1)[:, None] == np.arange(len(weights))
            wins = best.T @ (pool / (pool @ weights)[:, None])  # [best component, drawn component]

            def simulate(logs: Sites, rng: np.random.Generator) -> Ints:
                odds = wins @ np.exp(logs["weights"]).clip(1e-100)
                return drawn_columns(np.tile(odds, (len(chosen), 1)), rng)

            return Statistic("token", chosen, p.argmax(axis=1), simulate, "best_component")

        return Excerpt(
            self.tables,
            "token",
            {"component": self.names, "token": chosen},
            variables=lambda logs: {"weights": (("component",), np.exp(logs["weights"]))},
            log_likelihood=lambda logs: np.log(p @ np.exp(logs["weights"])),
            statistic=statistic,
        )

    def predictor(self, concentrations: Sites, estimate: Estimate, dev: Any) -> Mixture:
        """Return the mixture, with the fitted weights as its static ones.

        The weights that follow the text are tuned on `dev`, or else on the fitted text.
        """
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
        """Return the log probability of each token of new data.

        A token's probability is linear in the weights, so a posterior predicts as its mean does.
        """
        p, _, groups = self._read(data)
        with np.errstate(divide="ignore"):
            logs = np.log(p @ self.tables["weights"].mean(concentrations["weights"]))
        return HeldOut(logs, np.ones(len(p), int), groups)

    def _read(self, data: Any) -> tuple[Floats, Corpus | None, Ints]:
        """Return new data's probabilities, its text if it has one, and each token's group."""
        if self.components is not None:
            text = as_corpus(data, self.components)
            groups = np.repeat(text.units(), np.diff(text.sentence_offsets))
            return probability_matrix(self.components, text), text, groups
        p = check_probabilities(data)
        if p.shape[1] != len(self.names):
            raise InputError(f"The matrix has {p.shape[1]} columns. Give one for each component.")
        return p, None, np.arange(len(p))
