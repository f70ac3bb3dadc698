"""How often the training text held each token's history."""

from functools import cached_property

import numpy as np

from mixgram.data.index import ABSENT, ROOT, NgramIndex
from mixgram.data.vocabulary import BOUNDARY, Vocabulary
from mixgram.models.core.language_model import LanguageModel, Passage
from mixgram.models.interpolation.widening import Widened
from mixgram.models.ngram.predictor import NgramModel
from mixgram.models.storage import contents_of
from mixgram.runtime.arrays import Floats, Ints


class Frequencies:
    """The counts behind an n-gram model. An ARPA file has none, so there they are N0 p0(h)."""

    def __init__(self, model: NgramModel) -> None:
        self.model = model

    @classmethod
    def behind(cls, model: LanguageModel) -> "Frequencies":
        """Of a mixture, those of its first n-gram model."""
        return cls(next(part for part in contents_of(model) if isinstance(part, NgramModel)))

    def take(self, nodes: Ints) -> Floats:
        return (self.model.counts or self._expected).take(nodes)

    @cached_property
    def _expected(self) -> Floats:
        # N0 is unknown, and only alpha N0 matters. A text has about as many tokens as n-grams.
        return self.model.frequencies() * len(self.model.index)

    @property
    def tokens(self) -> float:
        return float(self.take(np.array([ROOT]))[0])

    def of(self, histories: Ints, lengths: Ints) -> Floats:
        """For each token, the count of the history that its length picks among the orders'."""
        chosen = np.take_along_axis(histories, lengths[None], 0)[0]
        return self.take(chosen) * ((chosen != ABSENT) | (lengths == 0))

    def of_nodes(self, index: NgramIndex, vocabulary: Vocabulary) -> Floats:
        """For each history of another text, whose words we may know only as `<unk>`."""
        numbers = Widened(self.model, vocabulary).numbers
        histories = index.up_to(max(index.order - 1, 1))
        located = self.model.index.locate(histories, numbers)
        counts = self.take(located) * (located != ABSENT)
        counts[ROOT] = self.tokens
        return counts


def history_lengths(first: int, passage: Passage, longest: int) -> tuple[Ints, int]:
    """How many words of history each token has, `<s>` included, and how many the next one has."""
    places = np.arange(len(passage.tokens) + 1)
    starts = np.full(len(places), -first)
    starts[1:] = np.where(passage.tokens == BOUNDARY, places[:-1], -first)
    starts[:-1][passage.cuts] = places[:-1][passage.cuts]
    lengths = np.minimum(places - np.maximum.accumulate(starts), longest)
    return lengths[:-1], int(lengths[-1])
