"""A line of a comparison, and how its figures are written."""

import math
from dataclasses import dataclass, field
from typing import Any

from mixgram.analysis.measures import Difference
from mixgram.inference.trace import CONVERGED

PLAIN = "ngram"


@dataclass(frozen=True)
class Row:
    """One fit on the test text.

    Attributes:
        estimate: "ml", "map" or "posterior", and None for the plain n-gram.
        perplexity: The shipped predictor's.
        difference: That, minus the perplexity of the plain n-gram of the same order.
        weights: How the shipped predictor follows the text.
        static_perplexity: The same predictor's with one set of weights for the whole text.
        posterior_predictive_perplexity: The program's own. A point estimate is plugged in.
        impossible: The share of the test sentences to which the program gives probability zero.
        objective: The last one, in nats a training token.
        seconds: The engine's, without finding the start or building the predictor.
        moved: The share of the training sentences whose likeliest topic is not the start's.
        trace: The objective against seconds.
    """

    name: str
    model: str
    engine: str
    estimate: str | None
    order: int
    topics: int
    perplexity: float
    objective: float
    objective_name: str
    seconds: float
    stop_reason: str = CONVERGED
    difference: Difference | None = None
    weights: str | None = None
    static_perplexity: float | None = None
    static_difference: Difference | None = None
    posterior_predictive_perplexity: float | None = None
    impossible: float | None = None
    moved: float | None = None
    trace: dict[str, list[float]] | None = field(default=None, repr=False)

    @property
    def converged(self) -> bool:
        return self.stop_reason == CONVERGED

    def to_dict(self) -> dict[str, Any]:
        plain = {k: v._asdict() if isinstance(v, Difference) else v for k, v in vars(self).items()}
        return plain | {"converged": self.converged}

    def cells(self) -> dict[str, str]:
        """By column heading, for the terminal and the page alike."""
        return {
            "order": str(self.order),
            "topics": str(self.topics),
            "perplexity": show_perplexity(self.perplexity),
            "vs plain": "" if self.difference is None else show_difference(self.difference),
            "static weights": show_perplexity(self.static_perplexity),
            "posterior predictive": show_perplexity(self.posterior_predictive_perplexity),
            "objective": f"{self.objective:.4f} {self.objective_name}",
            "seconds": f"{self.seconds:.1f}",
        }


def show_perplexity(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.2f}" if math.isfinite(value) else "infinite"


def show_difference(difference: Difference, signed: bool = True) -> str:
    """With enough decimals for the error to show."""
    value, error = difference
    decimals = 3 if error is not None and 0.0005 <= error < 0.02 else 2
    shown = f"{value:+z,.{decimals}f}" if signed else f"{abs(value):,.{decimals}f}"
    return shown if error is None else f"{shown} ± {error:,.{decimals}f}"


def show_share(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
