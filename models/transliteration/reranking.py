"""A reranker's weights, tuned so that the references get most of each list's probability."""

from dataclasses import replace

import numpy as np

from mixgram.data.transliteration.pairs import Pairs
from mixgram.data.transliteration.scripts import LONGEST_WORD
from mixgram.models.core.list_weights import fit_list_weights, reference_loss
from mixgram.models.transliteration.predictor import Transliterator
from mixgram.runtime.arrays import Flags, Floats, Ints, offsets_of, owners_of, spans
from mixgram.runtime.errors import warn
from mixgram.runtime.threads import parallel_map

MOST_SOURCES = 3000
_SOURCES_AT_ONCE = 250
_PRIOR_PRECISION = 50.0  # about the untuned weights, which a few names should hardly move


def tune_reranker(model: Transliterator, dev: Pairs, rng: np.random.Generator) -> Transliterator:
    """Return the model with its scorers' weights tuned on at most `MOST_SOURCES` sources of `dev`.

    They maximise the posterior of a log-linear model of which candidate is a reference, under a
    normal prior around the weights that the model came with.
    """
    features, offsets, is_reference = _candidate_lists(
        model, model.adopt(dev).sample(MOST_SOURCES, rng)[0]
    )
    if not len(features):
        warn(
            f"No target of {dev.name} is among its source's candidates, so the weights stay "
            "untuned. Check that it has the same scripts and direction as the training pairs."
        )
        return model
    loss = reference_loss(is_reference)
    return replace(
        model, weights=fit_list_weights(features, offsets, loss, model.weights, _PRIOR_PRECISION)
    )


def _candidate_lists(model: Transliterator, dev: Pairs) -> tuple[Floats, Ints, Flags]:
    """Decode each source, and keep the lists that hold a reference, since only those can teach.

    Returns the scores as [candidate, scorer], the offsets of each list's candidates, and whether
    each candidate is a reference.
    """
    groups = [g for g in dev.by_source if len(model.source.split(g[0].source)) <= LONGEST_WORD]
    sources = model.source.encode(group[0].source for group in groups)
    wanted = [{model.target.join(model.target.split(p.target)) for p in g} for g in groups]

    def decode(span: slice) -> tuple[Floats, Ints, Flags]:
        pairs, offsets = model.propose(sources.take(np.arange(span.start, span.stop)))
        owners, texts = span.start + owners_of(offsets), model.target.decode(pairs.targets)
        right = np.array([text in wanted[n] for text, n in zip(texts, owners, strict=True)], bool)
        useful = np.isin(owners, owners[right])
        return model.features(pairs)[useful], owners[useful], right[useful]

    if not groups:
        return np.zeros(0), np.zeros(1, int), np.zeros(0, bool)
    parts = parallel_map(decode, spans(len(groups), _SOURCES_AT_ONCE))
    features, owners, right = map(np.concatenate, zip(*parts, strict=True))
    return features, offsets_of(np.bincount(owners)), right
