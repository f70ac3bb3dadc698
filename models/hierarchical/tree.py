"""A text's n-grams, numbered so that each lies near its suffix.

A new table sends a customer to the same word after a shorter history, so the kernels walk from an
n-gram to its suffix. In the index's order, which is by prefix, each such step misses the cache.
"""

from typing import NamedTuple, Self

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.counting import NgramCounts, Tally
from mixgram.models.topics.shards import longest_ngrams
from mixgram.runtime.arrays import Ints, offsets_of, owners_of

#: A kernel's tables have a column for the shared model, and then one for each topic.
SHARED = 0


class SuffixTree(NamedTuple):
    """The n-grams, longest first and within a length by their suffixes. The empty one is last.

    Attributes:
        places: [index node] Each n-gram's number here.
        suffixes: [n-gram] The number here of the n-gram without its first word.
        histories: [n-gram] The index's node for the n-gram without its last word.
        counts: [n-gram] How often it occurs.
        levels: [n-gram] The length of that history.
        history_levels: [history] The same by the index's node.
        leaves: [token] The token with its whole history, which is short at a sentence's start.
        sentence_offsets: Where each sentence starts among the tokens.
        use_offsets, uses: For each n-gram, the sentences of the tokens that have it as their leaf.
    """

    places: Ints
    suffixes: Ints
    histories: Ints
    counts: Ints
    levels: Ints
    history_levels: Ints
    leaves: Ints
    sentence_offsets: Ints
    use_offsets: Ints
    uses: Ints
    order: int
    vocabulary_size: int

    @classmethod
    def of(cls, corpus: Corpus, counts: NgramCounts) -> Self:
        """The tree of a corpus, from the counts of its n-grams."""
        index = counts.index
        places = np.full(len(index), len(index) - 1, np.int32)
        for order in range(1, index.order + 1):
            nodes = index.nodes(order)
            by_suffix = nodes.start + np.argsort(places[index.suffixes[nodes]], kind="stable")
            places[by_suffix] = np.arange(len(index) - nodes.stop, len(index) - nodes.start)

        def renumbered(by_node: Ints) -> Ints:
            by_place = np.empty_like(by_node)
            by_place[places] = by_node
            return by_place

        lengths = owners_of(index.order_starts).astype(np.int8)
        leaves = places[longest_ngrams(index, corpus.tokens)]
        return cls(
            places=places,
            suffixes=renumbered(places[index.suffixes]),
            histories=renumbered(index.parents),
            counts=renumbered(counts.tally.means),
            levels=renumbered(lengths - 1),
            history_levels=lengths[: index.history_count],
            leaves=leaves,
            sentence_offsets=corpus.sentence_offsets,
            use_offsets=offsets_of(Tally.of(leaves, len(index)).means),
            uses=owners_of(corpus.sentence_offsets)[np.argsort(leaves, kind="stable")],
            order=index.order,
            vocabulary_size=index.vocabulary_size,
        )
