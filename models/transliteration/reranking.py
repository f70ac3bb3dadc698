"""A reranker's weights, tuned so that the references get most of each list's probability."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixgram.data.transliteration.pairs import Pairs
from mixgram.data.transliteration.scripts import LONGEST_WORD
from mixgram.models.transliteration.classes import posterior
from mixgram.models.transliteration.predictor import Transliterator
from mixgram.runtime.arrays import Floats, Ints, owners_of, spans
from mixgram.runtime.errors import warn
from mixgram.runtime.optimisers import tune_by_adam
from mixgram.runtime.threads import parallel_each

MOST_SOURCES = 3000
_SOURCES_AT_ONCE = 250
_PRIOR_PRECISION = 50.0  # about the untuned weights, which a few names should hardly move


def tuned(model: Transliterator, dev: Pairs, rng: np.random.Generator) -> Transliterator:
    """Maximises the posterior of a conditional log-linear model, from the model's own weights."""
    features, listed, right = _lists(model, model.adopt(dev).sample(MOST_SOURCES, rng)[0])
    if not len(features):
        warn(
            f"No target of {dev.name} is among its source's candidates, so the weights stay "
            "untuned. Check that it has the same scripts and direction as the training pairs."
        )
        return model

    def gradients(parameters: list[NDArray[Any]], batch: Ints) -> list[NDArray[Any]]:
        (weights,), x = parameters, features[batch]
        scores = x @ weights
        every, wanted = (posterior(np.where(m[batch], scores, -np.inf)) for m in (listed, right))
        pull = _PRIOR_PRECISION * (weights - model.weights) / len(features)
        return [np.einsum("sc,scf->f", every - wanted, x) / len(batch) + pull]

    return replace(model, weights=tune_by_adam(gradients, [model.weights], len(features), rng)[0])


def _lists(model: Transliterator, dev: Pairs) -> tuple[Floats, NDArray[Any], NDArray[Any]]:
    """By source and rank: features, whether there is a candidate, and whether it is a reference.

    Only lists that hold a reference can teach anything.
    """
    groups = model.adopt(dev).by_source
    groups = [g for g in groups if len(model.source.split(g[0].source)) <= LONGEST_WORD]
    sources = model.source.encode(group[0].source for group in groups)
    wanted = [{model.target.join(model.target.split(p.target)) for p in g} for g in groups]
    shape = len(groups), model.decoder.candidates
    features = np.zeros((*shape, len(model.scorers)))
    listed, right = np.zeros((2, *shape), bool)

    def fill(span: slice) -> None:
        pairs, offsets = model.propose(sources.take(np.arange(span.start, span.stop)))
        owners = owners_of(offsets)
        texts = model.target.decode(pairs.targets)
        cells = span.start + owners, np.arange(pairs.size) - offsets[owners]
        features[cells] = model.features(pairs)
        listed[cells] = True
        right[cells] = [text in wanted[row] for text, row in zip(texts, cells[0], strict=True)]

    parallel_each(fill, spans(len(groups), _SOURCES_AT_ONCE))
    useful = right.any(axis=1)
    return features[useful], listed[useful], right[useful]
