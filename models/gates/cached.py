"""Caches for a model that has no gate of its own.

Each cache's logit, against the model's zero, is linear in the log of its own mass.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.gates.caches import Caches
from mixgram.models.gates.experts import Whole
from mixgram.models.gates.gate import Gate, Opinions
from mixgram.models.gates.predictor import Gated, opinions_on
from mixgram.runtime.arrays import Floats
from mixgram.runtime.optimisers import tune_by_adam

#: Intercepts and slopes, by order and then time constant. `benchmarks/cache_weights.py` fits them.
USUAL_WEIGHTS = (
    (-4.95, -4.56, -4.86, -3.44, -3.43, -3.49, -2.92, -2.89, -3.66, -1.61, -2.39, -2.14),
    (0.43, 0.33, -0.09, 0.25, 0.49, 0.01, 0.2, 0.67, 0.06, 1.55, 0.02, -0.07),
)
_TUNING_TOKENS = 100_000
_PRIOR_PRECISION = 1.0


def add_cache(model: LanguageModel) -> Gated:
    """With the weights that `train --dev` tuned for this model, or else the usual ones."""
    gate = cache_gate(np.array(model.about.get("cache_weights", USUAL_WEIGHTS)))
    alone = Gate.linear(np.zeros((1, 1)))
    caches = Caches(len(model.vocabulary))
    return Gated(model.vocabulary, (Whole(model),), alone, caches, gate, True, model.about)


def with_tuned_cache(model: Any, dev: Corpus) -> LanguageModel:
    weights = tune_cache_weights(cache_opinions(model, dev), np.array(USUAL_WEIGHTS))
    return replace(model, about=model.about | {"cache_weights": weights.round(3).tolist()})


def cache_opinions(model: LanguageModel, text: Corpus) -> Opinions:
    return opinions_on([Whole(model), Caches(len(model.vocabulary))], text.thinned(_TUNING_TOKENS))


def cache_gate(weights: Floats) -> Gate:
    intercepts, slopes = weights
    output = np.diag(np.append(0, slopes))
    output[1:, 0] = intercepts
    return Gate.linear(output)


def tune_cache_weights(opinions: Opinions, usual: Floats) -> Floats:
    """Maximum likelihood, held near `usual` where the text is short."""
    tokens = opinions.features.shape[1]

    def gradients(parameters: list[Floats], batch: Any) -> list[Floats]:
        chosen = Opinions(*(array[:, batch] for array in opinions))
        _, slope = cache_gate(parameters[0]).gradients(chosen)
        pull = _PRIOR_PRECISION / tokens * (parameters[0] - usual)
        return [np.array([slope[1:, 0], slope.diagonal()[1:]]) + pull]

    return tune_by_adam(gradients, [usual], tokens, np.random.default_rng(0))[0]
