"""The record of one check of a fit or a model, and the general predictive check."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from mixgram.runtime.arrays import Floats

OK, WARNING, SKIPPED = "ok", "warning", "skipped"
USE_FOLDS = "LOO is unsound on such draws, so compare models by mixgram compare --folds 5."
REPLICATES = 1000
_TAIL = 0.001
_SLIGHT_MISFIT = 0.1  # with enough data every model is wrong, so a smaller gap is let pass


class Check(NamedTuple):
    """What one check found, and what to do about it.

    Attributes:
        name: What was checked, such as "R-hat".
        status: "ok", "warning" or "skipped".
        finding: What was found, or why the check was skipped, in a sentence.
        advice: What to do next. Every warning has some, and nothing else has.
        figures: The numbers behind the finding, by name.
    """

    name: str
    status: str
    finding: str
    advice: str = ""
    figures: Mapping[str, Any] = {}

    @classmethod
    def judged(cls, name: str, is_bad: object, finding: str, advice: str, **figures: Any) -> Self:
        """Return a warning with its advice if `is_bad` is true, and otherwise a passed check."""
        return cls(name, WARNING if is_bad else OK, finding, advice if is_bad else "", figures)

    @classmethod
    def skipped(cls, name: str, cause: str) -> Self:
        """Return a check that could not be made, with the reason as its finding."""
        return cls(name, SKIPPED, cause)

    @property
    def warns(self) -> bool:
        return self.status == WARNING

    def __str__(self) -> str:
        return f"{self.finding} {self.advice}".strip()


def predictive_check(
    name: str, statistic: str, observed: float, replicated: Floats, advice: tuple[str, str]
) -> Check:
    """Check a statistic of the data against its values in data that the model generated.

    It warns if the value is outside their central 99.8%, and more than 10% off their mean.

    Args:
        name: The name of the check.
        statistic: What is measured, with a place for its value: "{:.1%} of the words are new".
        observed: Its value in the real data.
        replicated: Its value in each generated data set.
        advice: What to say if the model expects too little of it, and if too much.
    """
    low, high = np.quantile(replicated, [_TAIL, 1 - _TAIL]).tolist()
    expected, observed = float(replicated.mean()), float(observed)
    is_off = not low <= observed <= high and abs(observed - expected) > _SLIGHT_MISFIT * expected
    show = statistic[statistic.index("{") : statistic.index("}") + 1].format
    finding = (
        f"{statistic.format(observed)}, where the model expects {show(expected)} "
        f"({show(low)} to {show(high)})."
    )
    figures = {"observed": observed, "expected": expected, "low": low, "high": high}
    return Check.judged(name, is_off, finding, advice[observed < expected], **figures)


def listed_checks(parts: Mapping[str, list[Check]]) -> list[dict[str, Any]]:
    """Flatten checks into records for JSON and CSV, each with its part's name under "of"."""
    return [{"of": part} | check._asdict() for part, checks in parts.items() for check in checks]


def needs_data(*names: str) -> list[Check]:
    """Return a skipped check of each name, for when no data was given to run them on."""
    return [Check.skipped(name, "This takes data, which should be held out.") for name in names]
