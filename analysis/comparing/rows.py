"""One fit's row in the tables of a comparison, and how its figures are written."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mixgram.inference.trace import CONVERGED
from mixgram.tasks.scoring import Difference

PLAIN = "ngram"


class Loo(NamedTuple):
    """The result of PSIS leave-one-out, on evenly spaced units of the training data.

    Attributes:
        unit: What is left out, such as "sentence".
        units: How many were left out in turn.
        log_density: The mean over those units, in nats.
        high_k: The share of them whose Pareto k is above 0.7.
        unsound: Why the result is not to be used, or None if it is sound.
        difference: The log density minus that of the best sound fit, in nats a unit.
    """

    unit: str
    units: int
    log_density: float
    high_k: float
    unsound: str | None
    difference: Difference | None = None

    def cells(self) -> dict[str, str]:
        """Return the leave-one-out cells of a table's row, by column heading."""
        if self.unsound:
            return {f"LOO a {self.unit}": "unsound"}
        gap = "" if self.difference is None else show_difference(self.difference)
        return {f"LOO a {self.unit}": f"{self.log_density:.3f}", "LOO vs best": gap}


class Folds(NamedTuple):
    """The result of K-fold cross-validation on the training data.

    Attributes:
        folds: K.
        perplexity: Of all the training data, each fold under a fit to the others.
        log_density: The same in nats.
        difference: That, minus the highest of any fit.
    """

    folds: int
    perplexity: float
    log_density: float
    difference: Difference | None

    def cells(self) -> dict[str, str]:
        """Return the cross-validation cells of a table's row, by column heading."""
        gap = show_difference(self.difference) if self.difference else "best"
        return {
            f"{self.folds}-fold perplexity": show_perplexity(self.perplexity),
            f"{self.folds}-fold vs best": gap if math.isfinite(self.log_density) else "",
        }


@dataclass(frozen=True)
class FitRow:
    """The figures of one fit on the test data, or the means of a group of its seeds.

    Those that do not apply are None. The differences, `loo` and `folds` are always the group's, so
    that their errors count the spread between seeds.

    Attributes:
        name: What the tables call the fit.
        model: The name of its model, or "ngram" for the plain n-gram.
        engine: What fitted it, or "counts" for the plain n-gram.
        estimate: "ml", "map" or "posterior", and None for the plain n-gram.
        order: The n-gram order.
        topics: The number of components, whatever the model calls them.
        perplexity: For a topic mixture, that of the predictor that a user would save. For other
            models it is the program's, with the prior added where maximum likelihood would make it
            infinite.
        objective: The engine's last objective, in nats a training token.
        objective_name: What that objective is, such as "ELBO".
        seconds: The engine's time, without finding the start or building the predictor.
        stop_reason: Why the engine stopped.
        seed: The seed of the fit.
        group: The name that it shares with its other seeds, or its own if there are none.
        seeds: How many fits the row stands for.
        seed_sd: The standard deviation of their `posterior_predictive_perplexity`.
        prior: The strength of the main prior.
        program: The name of the user's own Pyro program, if one was fitted.
        is_rebuilt: Whether the predictor is smoothed and tuned apart from the program.
        difference: `perplexity` minus that of the plain n-gram of the same order.
        weights: The method by which the predictor's topic weights follow the text.
        static_perplexity: The same predictor's, with one set of weights for the whole text.
        static_difference: That, minus the plain n-gram's.
        posterior_predictive_perplexity: The program's own. A point estimate is plugged in.
        posterior_predictive_difference: That, minus the plain n-gram's.
        log_density: The log probability of all the test data under the program, in nats.
        log_density_is: "exact", a lower "bound" or an "estimate".
        log_density_difference: The log density, minus the highest of any fit.
        stacking_weight: Its share in the mixture of the fits that predicts the test data best.
        loo: Its leave-one-out results on the training data.
        folds: Its cross-validation results on the training data.
        impossible: The share of the test units to which the program gives probability zero.
        moved: The share of the training sentences whose likeliest topic is not the start's.
        accuracy: The share of the test sources that its transliterator gets right.
        accuracy_difference: That, minus the highest of any fit.
        trace: The "objective" and the "seconds" elapsed, as the fit went on.
    """

    name: str
    model: str
    engine: str
    estimate: str | None
    order: int | None
    topics: int
    perplexity: float
    objective: float
    objective_name: str
    seconds: float
    stop_reason: str = CONVERGED
    seed: int | None = None
    group: str | None = None
    seeds: int = 1
    seed_sd: float | None = None
    prior: float | None = None
    program: str | None = None
    is_rebuilt: bool = False
    difference: Difference | None = None
    weights: str | None = None
    static_perplexity: float | None = None
    static_difference: Difference | None = None
    posterior_predictive_perplexity: float | None = None
    posterior_predictive_difference: Difference | None = None
    log_density: float | None = None
    log_density_is: str | None = None
    log_density_difference: Difference | None = None
    stacking_weight: float | None = None
    loo: Loo | None = None
    folds: Folds | None = None
    impossible: float | None = None
    moved: float | None = None
    accuracy: float | None = None
    accuracy_difference: Difference | None = None
    trace: dict[str, list[float]] | None = field(default=None, repr=False)

    @property
    def converged(self) -> bool:
        return self.stop_reason == CONVERGED

    @property
    def objective_is(self) -> str:
        """Whether the objective is "exact", a lower "bound" or a Monte Carlo "estimate"."""
        return {"ELBO": "bound", "log joint": "estimate"}.get(self.objective_name, "exact")

    def cells(self, components: str) -> dict[str, str]:
        """Return the row's cells in the table of perplexities, by column heading.

        `components` heads the column that counts them, such as "topics".
        """
        own, rebuilt = self.posterior_predictive_difference, self.is_rebuilt and self.difference
        is_smoothed, behind = self.impossible and not self.is_rebuilt, self.accuracy_difference
        return {
            "order": str(self.order or ""),
            components: str(self.topics or ""),
            "seeds": str(self.seeds) if self.seeds > 1 else "",
            "own perplexity": show_perplexity(self.posterior_predictive_perplexity),
            "seed sd": "" if self.seed_sd is None else f"{self.seed_sd:.2f}",
            "own vs plain": show_difference(own) if own else "",
            "with prior": show_perplexity(self.perplexity) if is_smoothed else "",
            "rebuilt predictor": show_perplexity(self.perplexity) if self.is_rebuilt else "",
            "rebuilt vs plain": show_difference(rebuilt) if rebuilt else "",
            "% right": "" if self.accuracy is None else f"{100 * self.accuracy:.1f}",
            "points behind": show_points(behind, False) if behind else "",
            "seconds": f"{self.seconds:.1f}",
        }

    def fitting_cells(self) -> dict[str, str]:
        """Return the row's cells in the table that has every seed, by column heading."""
        return {
            "own perplexity": show_perplexity(self.posterior_predictive_perplexity),
            "rebuilt predictor": show_perplexity(self.perplexity) if self.is_rebuilt else "",
            "static weights": show_perplexity(self.static_perplexity),
            "objective": f"{self.objective:.4f} {self.objective_name}",
            "seconds": f"{self.seconds:.1f}",
        }

    def density_cells(self) -> dict[str, str]:
        """Return the row's cells in the table of log densities, by column heading."""
        gap, is_finite = self.log_density_difference, not self.impossible
        cells = {
            "log density": f"{self.log_density:,.1f}" if is_finite else "impossible",
            "vs best": show_difference(gap) if gap else "best" if is_finite else "",
            "stacking weight": f"{self.stacking_weight:.2f}",
        }
        if self.loo and not (self.loo.unsound and self.folds):
            cells |= self.loo.cells()
        return cells | (self.folds.cells() if self.folds else {})


def unused_name(name: str, taken: Collection[str]) -> str:
    """Return `name`, or if that is taken the first of "name-2", "name-3", ... that is not."""
    numbered = (f"{name}-{number}" for number in range(2, len(taken) + 2))
    return next(each for each in (name, *numbered) if each not in taken)


def as_json_values(value: Any) -> Any:
    """Return nested data with named tuples turned into dictionaries and other tuples into lists."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {name: as_json_values(item) for name, item in value.items()}
    return list(map(as_json_values, value)) if isinstance(value, list | tuple) else value


def show_perplexity(value: float | None) -> str:
    """Write a perplexity for a table: to two decimals unless it is huge, and None as nothing."""
    if value is None:
        return ""
    if not math.isfinite(value):
        return "infinite"
    return f"{value:,.2f}" if value < 1e9 else f"{value:.1e}"


def show_difference(difference: Difference, signed: bool = True) -> str:
    """Write a difference as "value ± error", with enough decimals for the error to show."""
    value, error = difference
    if not math.isfinite(value):
        return "infinitely much"
    decimals = 2 if not error else min(max(1 - math.floor(math.log10(error)), 0), 4)
    decimals = max(decimals, 2 if error is None or error < 10 else 0)
    shown = f"{value:+z,.{decimals}f}" if signed else f"{abs(value):,.{decimals}f}"
    return shown if error is None else f"{shown} ± {error:,.{decimals}f}"


def show_points(difference: Difference, signed: bool = True) -> str:
    """Write a difference between two shares in percentage points."""
    value, error = difference
    return show_difference(Difference(100 * value, error and 100 * error), signed)
