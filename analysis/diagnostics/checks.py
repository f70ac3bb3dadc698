"""One check of a fit or a model: what was found, and what to do about it."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from mixgram.runtime.arrays import Floats

OK, WARNING, SKIPPED = "ok", "warning", "skipped"
REPLICATES = 1000
_TAIL = 0.001
_SLIGHT_MISFIT = 0.1  # with enough data every model is wrong, so a smaller gap is let pass


class Check(NamedTuple):
    """`status` is "ok", "warning" or "skipped". Every warning has `advice`."""

    name: str
    status: str
    finding: str
    advice: str = ""
    figures: Mapping[str, Any] = {}

    @classmethod
    def judged(cls, name: str, is_bad: object, finding: str, advice: str, **figures: Any) -> Self:
        return cls(name, WARNING if is_bad else OK, finding, advice if is_bad else "", figures)

    @property
    def warns(self) -> bool:
        return self.status == WARNING

    def __str__(self) -> str:
        return f"{self.finding} {self.advice}".strip()


def predictive_check(
    name: str, statistic: str, observed: float, replicated: Floats, advice: tuple[str, str]
) -> Check:
    """A statistic of the data against its values in data that the model generated.

    Args:
        statistic: What it is, with a place for its value: "{:.1%} of the words are new".
        advice: For when the model expects too little of it, and too much.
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
    """For JSON and CSV."""
    return [{"of": part} | check._asdict() for part, checks in parts.items() for check in checks]


def needs_data(*names: str) -> list[Check]:
    return [Check(name, SKIPPED, "This takes data, which should be held out.") for name in names]
