"""A recogniser's guesses at an utterance, whichever tool wrote them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mixgram.runtime.errors import InputError, quoted


class Hypothesis(NamedTuple):
    """One guess of a recogniser at an utterance. Scores are natural logs, and higher is better.

    Attributes:
        text: Its words.
        score: The recogniser's total score.
        acoustic: The part of the total that is not the language model's, if it is known.
        situation_scores: An acoustic score for each situation, if there are any.
    """

    text: str
    score: float
    acoustic: float | None = None
    situation_scores: Mapping[str, float] | None = None


class NBestList(NamedTuple):
    """A recogniser's hypotheses for one utterance.

    Attributes:
        id: The utterance's name or number.
        sequence: The recording or conversation that it belongs to, if that is known.
        hypotheses: In the recogniser's order. There are none if it failed.
        reference: What was really said, if that is known.
        place: Its file and line, for messages.
        fields: The whole record, where there was one.
        scale: Roughly, the weight that the recogniser gave its own language model.
    """

    id: Any
    sequence: str | None
    hypotheses: tuple[Hypothesis, ...]
    reference: str | None
    place: str
    fields: Mapping[str, Any] = {}
    scale: float = 1.0


def parse_score(value: object, place: str) -> float:
    """Return a number or a string as a finite score, or raise an `InputError` that names
    `place`.
    """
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
    """Return the stand-in score, -log(rank), for a list that has no scores. Ranks start at 1."""
    return -math.log(rank)


def without_markers(text: str) -> str:
    """Return a text without the sentence markers `<s>` and `</s>`."""
    return " ".join(word for word in text.split() if word not in ("<s>", "</s>"))
