"""The records in which a comparison states its conclusions, and how they are put into words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from mixgram.analysis.comparing.rows import show_difference
from mixgram.tasks.scoring import Difference

BETTER = "better"
WORSE = "worse"
UNCLEAR = "no clear difference"
UNTESTED = "not tested"
ONE_SEED = "Cannot tell from one seed."
#: Relative differences in perplexity that are of little use and of none, however certain.
_SLIGHT, _NEGLIGIBLE = 0.005, 0.001
_MOST_LISTED = 5


class Contrast(NamedTuple):
    """A paired comparison of two fits' test perplexities.

    Attributes:
        fit: The name of the fit that is judged.
        against: The name of the fit that it is judged against.
        difference: The first one's perplexity minus the second's.
        standard_error: Of that difference, or None if it cannot be estimated.
        relative: The difference as a share of the second one's perplexity.
        outcome: "better", "worse" or "no clear difference", said of the first.
        one_seed: Whether one of them depends on its start and has only one.
        withheld: Whether the difference is clear for these very fits, but a bad start could have
            caused it. The outcome is then "no clear difference".
    """

    fit: str
    against: str
    difference: float
    standard_error: float | None
    relative: float
    outcome: str
    one_seed: bool = False
    withheld: bool = False

    def __str__(self) -> str:
        difference = Difference(self.difference, self.standard_error)
        if self.withheld:
            size = f"{show_difference(difference, False)} ({self.share})"
            verb = "leads" if self.difference < 0 else "trails"
            return f"{verb} {self.against} by {size}, which one seed cannot settle"
        if self.outcome == UNCLEAR:
            return f"differs from {self.against} by {show_difference(difference)}"
        verb = "beats" if self.outcome == BETTER else "loses to"
        if math.isinf(self.difference):
            return f"{verb} {self.against} infinitely"
        return f"{verb} {self.against} by {show_difference(difference, False)} ({self.share})"

    @property
    def counts(self) -> bool:
        """Whether the first is clearly better, and by enough to pay for anything."""
        return self.counts_for_these_fits and not self.withheld

    @property
    def counts_for_these_fits(self) -> bool:
        """The same, leaving aside what other seeds might give."""
        return (self.outcome == BETTER or self.withheld) and self.relative < -_NEGLIGIBLE

    @property
    def share(self) -> str:
        """The size of the relative difference, written as a percentage."""
        return f"{abs(self.relative):.{1 if abs(self.relative) >= 0.001 else 2}%}"

    @property
    def standing(self) -> str:
        """The outcome, with "slightly" before it if the difference is clear but small."""
        is_slight = self.outcome != UNCLEAR and abs(self.relative) < _SLIGHT
        return f"slightly {self.outcome}" if is_slight else self.outcome

    @property
    def headline(self) -> str:
        """The short answer to whether the first fit is better, such as "Yes, slightly"."""
        if self.withheld:
            return ONE_SEED
        if self.outcome == BETTER:
            return "Yes." if self.standing == BETTER else "Yes, slightly."
        return "No clear difference." if self.outcome == UNCLEAR else f"No, {self.standing}."

    def cells(self) -> dict[str, str]:
        """Return the contrast's cells in a table, by column heading."""
        shown = show_difference(Difference(self.difference, self.standard_error))
        if math.isinf(self.difference):
            shown = "plus infinity" if self.difference > 0 else "minus infinity"
        return {"perplexity difference": shown, "outcome": self.standing}


class Answer(NamedTuple):
    """One of the questions that a comparison answers.

    Attributes:
        question: The question, such as "Do topics help?"
        outcome: "better", "worse", "no clear difference" or "not tested".
        headline: The answer in a few words.
        detail: The figures behind it, in sentences.
        contrasts: The comparisons on which it rests.
    """

    question: str
    outcome: str
    headline: str
    detail: str
    contrasts: Sequence[Contrast] = ()

    def __str__(self) -> str:
        return f"{self.question} {self.headline} {self.detail}"


class Verdict(NamedTuple):
    """Which fit to believe, judged by the log density of the test data. Fits go by name.

    The seeds of one fit stand or fall together, and the best of them speaks for the rest.

    Attributes:
        tied: Those that are not clearly worse than the best, from the best down.
        winner: The best, if it is clearly better than all the others, and not perhaps by its seed.
        chosen: Of the tied, the one with the fewest components and then the lowest order.
        topics: The chosen fit's number of components.
    """

    tied: list[str]
    winner: str | None
    chosen: str
    topics: int


def listed(names: Sequence[str]) -> str:
    """Join names as "a, b and c", cutting a long list short."""
    *others, last = names
    if len(names) > _MOST_LISTED:
        others, last = others[: _MOST_LISTED - 1], f"{len(names) - _MOST_LISTED + 1} others"
    return f"{', '.join(others)} and {last}" if others else last
