"""Tuning on development pairs: a reranker's weights, and the calibration of its answers."""

import warnings
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from mixgram.data.transliteration.pairs import Pairs
from mixgram.data.transliteration.scripts import LONGEST_WORD, WordPairs
from mixgram.models.core.list_weights import fit_list_weights, reference_loss
from mixgram.models.transliteration.calibration import ConfidenceScale
from mixgram.models.transliteration.predictor import Transliterator
from mixgram.runtime.arrays import Flags, Floats, Ints, offsets_of, owners_of
from mixgram.runtime.errors import InputWarning, warn
from mixgram.runtime.threads import parallel_map

MOST_SOURCES = 3000
_PAIRS_AT_ONCE = 6000
_PRIOR_PRECISION = 200.0  # about the untuned weights, which a few names should hardly move


class _Lists(NamedTuple):
    """A model's candidates for some sources, end to end.

    Attributes:
        pairs: Each candidate with its source.
        owners: The number of each one's source.
        features: The scores, as [candidate, scorer].
        is_reference: Whether each is right.
    """

    pairs: WordPairs
    owners: Ints
    features: Floats
    is_reference: Flags

    @classmethod
    def of(cls, model: Transliterator, dev: Pairs, rng: np.random.Generator) -> Self:
        """Decode at most `MOST_SOURCES` sources of `dev`."""
        groups = model.adopt(dev).sample(MOST_SOURCES, rng)[0].by_source
        groups = [g for g in groups if len(model.source.split(g[0].source)) <= LONGEST_WORD]
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            sources = model.source.encode_known([group[0].source for group in groups])
        wanted = [{model.target.join(model.target.split(p.target)) for p in g} for g in groups]
        pairs, offsets = model.propose(sources)
        owners, texts = owners_of(offsets), model.target.decode(pairs.targets)
        right = np.array([text in wanted[n] for text, n in zip(texts, owners, strict=True)], bool)
        parts = np.array_split(np.arange(pairs.size), 1 + pairs.size // _PAIRS_AT_ONCE)
        scores = parallel_map(lambda part: model.features(pairs.take(part)), parts)
        return cls(pairs, owners, np.concatenate(list(scores)), right)


def tune_reranker(
    model: Transliterator, dev: Pairs, rng: np.random.Generator, reweigh: bool = True
) -> Transliterator:
    """Return the model calibrated on `dev`, and with `reweigh` its scorers' weights tuned first.

    The weights maximise the posterior of a log-linear model of which candidate is a reference,
    under a normal prior around those that the model came with.
    """
    pairs, owners, features, is_reference = _Lists.of(model, dev, rng)
    if not is_reference.any():
        warn(
            f"No target of {dev.name} is among its source's candidates, so the weights stay "
            "untuned. Check that it has the same scripts and direction as the training pairs."
        )
        return model
    if reweigh:
        useful = np.isin(owners, owners[is_reference])  # only a list with a reference can teach
        lists = features[useful], offsets_of(np.bincount(owners[useful]))
        loss = reference_loss(is_reference[useful])
        weights = fit_list_weights(*lists, loss, model.weights, _PRIOR_PRECISION)
        model = replace(model, weights=weights)
    logs = model.log_shares(pairs, owners, features)
    return replace(model, calibration=ConfidenceScale().fitted(logs, owners, is_reference))
