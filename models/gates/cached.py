"""Tuning the caches' weights for a model that has no gate of its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.gates.caches import USUAL_WEIGHTS, Caches, cache_gate
from mixgram.models.gates.experts import WholeModel
from mixgram.models.gates.gate import Opinions
from mixgram.models.gates.predictor import opinions_on
from mixgram.runtime.arrays import Floats
from mixgram.runtime.optimisers import tune_by_adam

_TUNING_TOKENS = 100_000
_PRIOR_PRECISION = 1.0


def with_tuned_cache(model: Any, dev: Corpus) -> LanguageModel:
    """Return the model with cache weights tuned on `dev` in its `about`, for `with_cache`."""
    weights = tune_cache_weights(cache_opinions(model, dev), np.array(USUAL_WEIGHTS))
    return replace(model, about=model.about | {"cache_weights": weights.round(3).tolist()})


def cache_opinions(model: LanguageModel, text: Corpus) -> Opinions:
    """Return what the model and then the caches say about each token of a sample of the text."""
    return opinions_on(
        [WholeModel(model), Caches(len(model.vocabulary))], text.thinned(_TUNING_TOKENS)
    )


def tune_cache_weights(opinions: Opinions, usual: Floats) -> Floats:
    """Return the intercepts and slopes for `cache_gate` that best predict the opinions' tokens.

    A normal prior holds them near `usual` where the text is short.
    """
    tokens = opinions.features.shape[1]

    def gradients(parameters: list[Floats], batch: Any) -> list[Floats]:
        chosen = Opinions(*(array[:, batch] for array in opinions))
        _, slope = cache_gate(parameters[0]).gradients(chosen)
        pull = _PRIOR_PRECISION / tokens * (parameters[0] - usual)
        return [np.array([slope[1:, 0], slope.diagonal()[1:]]) + pull]

    return tune_by_adam(gradients, [usual], tokens, np.random.default_rng(0))[0]
