"""The `Fit` of a user's own program, and of a model whose tables are integrated out."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mixgram.inference.parameters import Parameters
from mixgram.inference.posterior import Draws, labelled_draws
from mixgram.inference.record import describe_components
from mixgram.inference.result import Fit
from mixgram.models.core.collapsed import Solution
from mixgram.models.core.problem import HeldOut
from mixgram.runtime.errors import InputError, warn


class ProgramFit(Fit):
    """The `Fit` of a user's own program or guide.

    Where the program has dropped a table, its `concentrations` there are only the start's.
    """

    @property
    def parameters(self) -> Parameters:
        own = self.outcome.program
        tables = {name: v for name, v in super().parameters.items() if name in own.tables}
        return Parameters(own.means | tables, lambda n: self.problem.axes(n) if n in tables else {})

    @property
    def predicts_as_stock(self) -> bool:
        return self.outcome.program.predicts_as_stock

    def log_predictive(self, data: Any) -> HeldOut:
        from mixgram.inference.predictive import log_predictive

        if self.predicts_as_stock:
            return super().log_predictive(data)
        return log_predictive(self.outcome.program, data, self.seed)

    def _draw(self, draws: int, units: int, cells: Sequence[str], simulate: bool) -> Draws:
        """Leave out what would be the stock model's: dropped tables, and a changed likelihood."""
        is_stock = self.predicts_as_stock
        found = super()._draw(draws, units * is_stock, cells, simulate and is_stock)
        if dropped := self.outcome.program.dropped:
            excerpt = self.problem.excerpt(0, cells)
            logs = {
                name: np.full(values.shape, np.nan if name in dropped else 0.0)
                for name, values in excerpt.reduce(self.concentrations).items()
            }
            for name, (_, values) in excerpt.variables(logs).items():
                if np.isnan(values).any() and name not in (self.outcome.extra_draws or {}):
                    del found.posterior[name]
            if cells and "cells" not in found.posterior:
                raise InputError("cells: your program does not have their table. Leave that out.")
        return found

    def _summaries(self) -> dict[str, Any]:
        is_lost = any(self.concentrations[name].ndim > 1 for name in self.outcome.program.dropped)
        return super()._summaries() | ({"components": None} if is_lost else {})

    def _builder(self, dev: Any) -> Callable[[], Any]:
        remedy = "Score new data through your program with fit.log_predictive or mixgram.compare."
        if dropped := self.outcome.program.dropped:
            raise InputError(
                f"A predictor is the stock model, which needs the site {dropped[0]!r} that your "
                f"program does not have. {remedy}"
            )
        if not self.predicts_as_stock:
            warn(
                "This predictor is the stock model with your fit's tables. It does not predict as "
                f"your program does. {remedy}"
            )
        return super()._builder(dev)

    def _has_twins(self) -> bool:
        symmetry = self.problem.symmetry
        return bool(
            symmetry and symmetry.table in self.outcome.program.tables and super()._has_twins()
        )


class CollapsedFit(Fit):
    """The `Fit` of a model whose tables are integrated out. Its sites are the hyperparameters."""

    problem: Any

    @property
    def solution(self) -> Solution:
        """The hyperparameters with the hidden state that goes with them."""
        assert self.outcome.solution is not None
        return self.outcome.solution

    @property
    def parameters(self) -> Parameters:
        added = self.outcome.extra_draws or {}
        means = {name: v.mean(axis=(0, 1)) for name, v in added.items()}
        return Parameters(means | self.solution.parameters, self.solution.axes)

    @property
    def objective_name(self) -> str:
        return "log joint" if self.engine == "mcmc" else "leave-one-out log likelihood"

    def log_predictive(self, data: Any) -> HeldOut:
        return self.solution.log_predictive(data)

    def _draw(self, draws: int, units: int, cells: Sequence[str], simulate: bool) -> Draws:
        exported = self.solution.export(draws, units, self.seed, cells, simulate)
        return labelled_draws(exported, self.outcome.extra_draws)

    def _summaries(self) -> dict[str, Any]:
        counts = self.solution.component_counts()
        components = None if counts is None else describe_components(counts, np.zeros(len(counts)))
        return {"components": components, "guide": None}

    def _builder(self, dev: Any) -> Callable[[], Any]:
        return self.solution.deferred_predictor(dev)

    def _has_twins(self) -> bool:
        return self.solution.has_twins()
