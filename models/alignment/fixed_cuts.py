"""One cut of each pair, shared by all classes: the data of the models that the engines fit."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixgram.data.corpus import Corpus, Document
from mixgram.data.strings import Strings
from mixgram.data.transliteration.pairs import PairSource, read_pairs
from mixgram.models.alignment.aligner import USUAL_PENALTY, Aligner
from mixgram.models.alignment.examples import Examples
from mixgram.runtime.display import counted
from mixgram.runtime.errors import InputError

MOST_CLASSES = 100


@dataclass(frozen=True, eq=False, repr=False)
class FixedCuts:
    """Training `examples`, the `aligner` learnt from them, and its `cuts`: each pair's units.

    The engines count whole pairs, so the cuts of weighted ones are repeated by their weights.
    """

    examples: Examples
    aligner: Aligner
    cuts: Strings

    @classmethod
    def of(cls, data: "FixedCuts | Examples | PairSource", penalty: float = USUAL_PENALTY) -> Self:
        """Train an aligner on the pairs and cut them, unless they are cut already.

        The higher the `penalty`, the smaller the units.
        """
        if isinstance(data, FixedCuts):
            return cls(data.examples, data.aligner, data.cuts)
        if not isinstance(data, Examples):
            (data := Examples.of(read_pairs(data))).warn_of_skipped()
        aligner = Aligner.train(data.words, data.alphabets, data.widths, penalty, data.weights)
        copies = data.copies(np.random.default_rng(0))
        return cls(data, aligner, aligner.cut(data.words).units.take(copies))

    def check_classes(self, classes: int) -> None:
        """Raise InputError if there are fewer pairs than classes."""
        if classes > self.cuts.size:
            raise InputError(
                f"{self.examples.pairs.name} has {counted(self.cuts.size, 'pair')}, too few for "
                f"{classes} classes. Ask for fewer classes, or give more pairs."
            )

    def cut(self, pairs: PairSource) -> Strings:
        """Cut other pairs into units. Where no known unit fits, the unknown unit skips a symbol."""
        return self.aligner.cut(self.examples.encode(read_pairs(pairs))).units

    def corpus(self, cuts: Strings) -> Corpus:
        """Present cuts as a corpus: each is a document of one sentence, with units for words."""
        name, vocabulary = self.examples.pairs.name, self.aligner.units.vocabulary
        documents = [Document(name)] * cuts.size
        return Corpus(name, vocabulary, vocabulary.words, cuts.tokens, cuts.offsets, documents)
