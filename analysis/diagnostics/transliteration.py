"""Checks of a transliterator against pairs."""

import numpy as np

from mixgram.analysis.diagnostics.checks import REPLICATES, Check, needs_data, predictive_check
from mixgram.data.transliteration.pairs import Pairs
from mixgram.data.transliteration.scripts import WordPairs
from mixgram.models.transliteration.predictor import Transliterator

_PAIRS, _GENERATED = 400, 2000


def check_transliterator(
    model: Transliterator, data: Pairs | None, rng: np.random.Generator
) -> list[Check]:
    """Return predictive checks of the mean and the spread of the number of units in a word.

    The pairs' best cuts are set against sequences of units that the decoder's model generates.
    """
    if model.about.get("method") == "ab":
        return [Check.skipped("units a word", "The ab model has no distribution over lengths.")]
    if data is None:
        return needs_data("units a word", "spread of units a word")
    items = [data.items[i] for i in np.sort(rng.permutation(len(data))[:_PAIRS])]
    sources, targets, places = zip(*items, strict=True)
    words = WordPairs(model.source.encode(sources, places), model.target.encode(targets, places))
    observed = model.decoder.model.search(words)[1].lengths
    generated = model.decoder.model.ngrams.sample(_GENERATED, seed=int(rng.integers(2**31)))
    replicated = rng.choice([len(line.split()) for line in generated], (REPLICATES, len(items)))
    other_words = "Train on words of this kind, or split compounds and phrases first."
    lengths = "The joint n-gram model has little sense of a word's length."
    return [
        predictive_check(
            "units a word",
            "A pair is cut into {:.2f} units on average",
            observed.mean(),
            replicated.mean(axis=1),
            (
                f"These words are longer than the model's, or spelled otherwise. {other_words}",
                "These words are shorter than the model's, which matters little once the source "
                "is given. If they are of another kind, train on that kind.",
            ),
        ),
        predictive_check(
            "spread of units a word",
            "Their standard deviation is {:.2f}",
            observed.std(),
            replicated.std(axis=1),
            (
                f"These words vary more in length than the model's. {other_words}",
                f"{lengths} Do not use its joint probabilities to compare different sources.",
            ),
        ),
    ]
