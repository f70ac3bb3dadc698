"""A training text, in the forms that the hierarchical model's engines and predictors need."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.counting import NgramCounts
from mixgram.models.hierarchical.labels import Sentences
from mixgram.models.hierarchical.tree import SuffixTree
from mixgram.runtime.arrays import Floats, Ints, evenly_spaced

_WATCHED_SENTENCES = 200


@dataclass(frozen=True, eq=False)
class SeatedText:
    """The corpus, its n-grams, and what is given of its sentences.

    Attributes:
        names: The topics'. There are none if the words come from the shared model.
    """

    corpus: Corpus
    counts: NgramCounts
    tree: SuffixTree
    sentences: Sentences
    names: tuple[str, ...]

    @cached_property
    def watched(self) -> Ints:
        """The sentences whose log likelihoods can be exported."""
        return evenly_spaced(self.corpus.sentence_count, _WATCHED_SENTENCES)

    def word_counts(self, shares: Floats) -> Floats:
        """Return [word, topic] expected uses, under [sentence, topic] responsibilities."""
        return self._bags.T @ shares

    @cached_property
    def _bags(self) -> Any:
        """Sparse [sentence, word] counts."""
        from scipy.sparse import csr_array

        corpus = self.corpus
        layout = np.ones(len(corpus), np.float32), corpus.tokens, corpus.sentence_offsets
        return csr_array(layout, (corpus.sentence_count, len(corpus.vocabulary)))
