"""What each latent class is like: its typical names and units."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from mixgram.models.alignment.examples import Examples
from mixgram.models.transliteration.predictor import Transliterator

_MOST_PAIRS, _SHOWN = 10_000, 12


def with_profiles(model: Transliterator, examples: Examples) -> Transliterator:
    """Return the model with each class's share, typical names and units in `about["profiles"]`.

    A saved model can then show its classes without the pairs. Units rank by count * log(lift), and
    names by their log odds of the class per letter. Names with a rare unit come last: those have
    the longest odds, but are mostly mistakes in the data.
    """
    if model.classes is None:
        return model
    chosen = np.arange(0, examples.words.size, -(-examples.words.size // _MOST_PAIRS))
    pairs = examples.words.take(chosen)
    shares = model.classes.posterior(pairs)
    cuts = model.cuts(pairs)
    numbers = {unit: n for n, unit in enumerate(Counter(unit for cut in cuts for unit in cut))}
    uses = [numbers[unit] for cut in cuts for unit in cut]
    units = list(numbers)
    overall = np.bincount(uses) / len(uses)
    profiles = []
    rarest = np.array([min(overall[numbers[unit]] for unit in cut) for cut in cuts])
    unusual = rarest < np.quantile(rarest, 0.3)
    for share in shares.T:
        counts = np.bincount(uses, np.repeat(share, list(map(len, cuts)))) + 1e-12
        typical = counts * np.log(counts / counts.sum() / overall + 1e-3)
        odds = (np.log(share + 1e-9) - np.log(1 - share + 1e-9)) / (pairs.sources.lengths + 4)
        names = [
            examples.pairs.items[i][:2]
            for i in chosen[_highest(np.where(unusual, odds - np.ptp(odds), odds))]
        ]
        profile: dict[str, Any] = {"share": float(share.mean()), "names": names}
        profiles.append(profile | {"units": [units[unit] for unit in _highest(typical)]})
    return replace(model, about=model.about | {"profiles": profiles})


def _highest(values: np.ndarray) -> np.ndarray:
    """Return the indices of the few highest values, highest first."""
    return np.argsort(-values, kind="stable")[:_SHOWN]
