"""A recogniser's guesses at an utterance, whichever tool wrote them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mixgram.runtime.errors import InputError, quoted


class Hypothesis(NamedTuple):
    """Scores are natural logs, and higher is better."""

    text: str
    score: float  # the recogniser's total
    acoustic: float | None = None  # the part of the total that is not its language model's
    situation_scores: Mapping[str, float] | None = None  # acoustic scores, by situation


class NBestList(NamedTuple):
    """One utterance. A recogniser that failed on it leaves no hypotheses."""

    id: Any
    sequence: str | None
    hypotheses: tuple[Hypothesis, ...]
    reference: str | None
    place: str
    fields: Mapping[str, Any] = {}  # the whole record, where there was one
    scale: float = 1.0  # roughly, the weight that the recogniser gave its own language model


def parse_score(value: object, place: str) -> float:
    try:
        if isinstance(value, str | float | int | np.number) and not isinstance(value, bool):
            score = float(value)
            if abs(score) < 1e100:
                return score
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"{place}: the score {quoted(str(value))} is not a finite number. Write one such as -12.5."
    )


def score_of_rank(rank: int) -> float:
    """For lists that have no scores. Ranks start at 1."""
    return -math.log(rank)


def without_markers(text: str) -> str:
    return " ".join(word for word in text.split() if word not in ("<s>", "</s>"))
