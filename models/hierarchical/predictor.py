"""The posterior predictive, from mean seatings: nothing here is tuned."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mixgram.models.core.language_model import LanguageModel
from mixgram.models.hierarchical.components import HierarchicalNgrams, SparseMasses, packed
from mixgram.models.hierarchical.intervals import PitmanYorNgrams
from mixgram.models.hierarchical.seating import MeanSeating, by_group, mean_values
from mixgram.models.hierarchical.text import SeatedText
from mixgram.models.hierarchical.tree import SHARED
from mixgram.models.interpolation.paper import untuned_trackers
from mixgram.models.interpolation.predictor import Mixture
from mixgram.models.interpolation.trackers import SentenceFilter
from mixgram.models.ngram.predictor import PackedCounts
from mixgram.models.ngram.smoothing import Smoothed, interpolate
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats, Ints, owners_of
from mixgram.runtime.threads import parallel_map

_LEAST_KEPT = 0.004  # of a customer. A topic's cell with less is not worth its bytes


class _Masses(NamedTuple):
    """One seating's c - d t by node and s + d T by history: the shared model's, and the topics'."""

    shared_kept: Floats
    shared_released: Floats
    kept: Any
    released: Any


def posterior_predictive(
    text: SeatedText, seatings: Sequence[MeanSeating], shares: Sequence[Floats]
) -> LanguageModel:
    """Return the mean of the seatings' predictions. `shares` has each one's responsibilities."""
    with progress.task("Building the predictor"):
        return (
            _topic_mixture(text, seatings, shares) if text.names else _plain_model(text, seatings)
        )


def _topic_mixture(
    text: SeatedText, seatings: Sequence[MeanSeating], shares: Sequence[Floats]
) -> Mixture:
    """Return a mixture in which each seating's topics are filtered along a chain of their own."""
    fits, names, values = len(seatings), text.names, mean_values(seatings)
    components = topic_ngrams(text, seatings, shares)
    weights = np.concatenate([seating.weights for seating in seatings]) / fits
    chain = SentenceFilter(weights, float(values["redraw"][0]), len(names) * np.arange(fits + 1))
    return Mixture(components, untuned_trackers(weights) | {"filter": chain}, "filter")


def topic_ngrams(
    text: SeatedText, seatings: Sequence[MeanSeating], shares: Sequence[Floats]
) -> HierarchicalNgrams:
    """Return the posterior predictive of every topic of every seating.

    Topics differ from one seating to the next, so each keeps its own. The shared model and the
    hyperparameters have no labels to switch, and are averaged.
    """
    from scipy.sparse import csr_array, hstack

    def in_16_bits(matrix: Any) -> Any:
        return csr_array((packed(matrix.data), matrix.indices, matrix.indptr), matrix.shape)

    def masses(seating: MeanSeating) -> _Masses:
        found = _masses_of(seating, text)
        return found._replace(kept=in_16_bits(found.kept), released=in_16_bits(found.released))

    shared_kept, shared_released, kept, released = zip(*parallel_map(masses, seatings), strict=True)
    fits, values, names, counts = len(seatings), mean_values(seatings), text.names, text.counts
    uses = np.hstack(list(map(text.word_counts, shares)))
    return HierarchicalNgrams(
        words=text.corpus.vocabulary,
        index=counts.index,
        shared_kept=packed(np.mean(shared_kept, axis=0)),
        shared_released=packed(np.mean(shared_released, axis=0)),
        kept=SparseMasses.of(hstack(kept, "csr")),
        released=SparseMasses.of(hstack(released, "csr")),
        own=np.append(0, values["own"]),
        names=tuple(
            f"{fit + 1}.{name}" if fits > 1 else name for fit in range(fits) for name in names
        ),
        fits=fits,
        word_counts=SparseMasses.of(in_16_bits(csr_array(uses * (uses > _LEAST_KEPT)))),
        counts=PackedCounts.of(counts.tally.means),
    )


def _plain_model(text: SeatedText, seatings: Sequence[MeanSeating]) -> PitmanYorNgrams:
    """Return the back-off model of the seatings' mean, for the model without topics."""
    (index, tally), values = text.counts, mean_values(seatings)
    masses = [_masses_of(seating, text)[:2] for seating in seatings]
    kept, released = (np.mean(arrays, axis=0, dtype=float) for arrays in zip(*masses, strict=True))
    totals = released + np.bincount(index.parents[1:], kept[1:], len(released))
    smoothed = Smoothed(kept / totals[index.parents], released / totals)
    return PitmanYorNgrams(
        text.corpus.vocabulary,
        index,
        interpolate(index, smoothed),
        smoothed.leftovers,
        PackedCounts.of(tally.means),
        totals=totals.astype(np.float32),
        discounts=values["discounts"],
        strengths=values["strengths"],
    )


def _masses_of(seating: MeanSeating, text: SeatedText) -> _Masses:
    """What each n-gram keeps and each history releases, in the order of the index."""
    from scipy.sparse import csr_array

    index, places = text.counts.index, text.tree.places
    customers, tables = seating.customers[places], seating.tables[places]
    discounts, strengths, _ = by_group(seating.values, index.order).T
    levels = owners_of(index.order_starts).astype(np.int8)  # a cell's is one less than its node's

    def groups(matrix: Any, levels: Ints) -> Ints:
        by_entry = np.repeat(levels, np.diff(matrix.indptr))
        return by_entry + np.int8(index.order) * (matrix.indices != SHARED)

    kept = customers
    kept.data -= discounts.astype(np.float32)[groups(kept, levels - 1)] * tables.data
    is_dropped = (kept.data < _LEAST_KEPT) & (kept.indices != SHARED)
    is_dropped[: kept.indptr[1]] = True  # the empty n-gram is no word's
    kept.data[is_dropped] = tables.data[is_dropped] = 0
    kept.eliminate_zeros()
    successors = np.arange(1, len(index), dtype=np.int32), index.first_child - 1
    adding = csr_array(
        (np.ones(len(index) - 1, np.float32), *successors), (index.history_count, len(index))
    )
    released = adding @ tables
    of_row = groups(released, levels[: index.history_count])
    released.data = strengths[of_row] + discounts[of_row] * released.data
    shared_kept, shared_released = (m[:, [SHARED]].toarray()[:, 0] for m in (kept, released))
    is_empty = shared_released == 0
    shared_released[is_empty] = strengths[levels[: index.history_count][is_empty]]
    return _Masses(shared_kept, shared_released, kept[:, 1:], released[:, 1:])
