"""Copies of a text with a recogniser's kind of errors, for classifiers to learn from."""

import numpy as np

from mixgram.data.speech.transcript import Transcript
from mixgram.data.vocabulary import BOUNDARY, UNKNOWN
from mixgram.models.rules.rules import Rules

_AS_UNKNOWN = 0.5  # of the garbled words


def garblings(rules: Rules) -> tuple[float, ...]:
    """Return each copy's share of wrong words. Under rules a missed move spoils what follows."""
    return () if rules.is_free or rules.is_typed else (0.2, 0.4, 0.6)


def garbled(text: Transcript, share: float, rng: np.random.Generator) -> Transcript:
    """Return the text with this share of its words replaced, by others of its words or `<unk>`."""
    tokens = text.words.tokens.copy()
    places = np.flatnonzero(tokens != BOUNDARY)
    hit = places[rng.random(len(places)) < share]
    tokens[hit] = np.where(
        rng.random(len(hit)) < _AS_UNKNOWN, UNKNOWN, tokens[rng.choice(places, len(hit))]
    )
    return text._replace(words=text.words._replace(tokens=tokens))
