"""The joint source-channel model: an n-gram model whose words are units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mixgram.data.strings import Strings
from mixgram.data.transliteration.scripts import WordPairs
from mixgram.models.alignment.aligner import Aligner
from mixgram.models.alignment.examples import Examples
from mixgram.models.alignment.lattice import CutLattice, shards_of
from mixgram.models.alignment.units import Units
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.ngram.predictor import NgramModel
from mixgram.models.transliteration.kernels import Automaton, best_joint_cuts
from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import check_stored


@dataclass(frozen=True, eq=False, repr=False)
class JointNgrams:
    """P(source, target) = the best cut's product of p(unit | the units before it)."""

    units: Units
    ngrams: NgramModel

    def __post_init__(self) -> None:
        check_stored(len(self.units) == len(self.ngrams.words), "the joint model")

    @classmethod
    def estimate(cls, aligner: Aligner, examples: Examples, order: int) -> Self:
        """Estimate a Kneser-Ney model of this order from the aligner's cuts of the examples."""
        units, cuts = aligner.units, aligner.cut(examples.words).units
        weights = examples.weights_by_token(cuts)
        return cls(units, estimate_ngram(cuts.tokens, units.vocabulary, order, "kn", weights))

    @property
    def alphabets(self) -> tuple[int, int]:
        return self.units.alphabets

    @cached_property
    def automaton(self) -> Automaton:
        return Automaton.of(self.ngrams)

    def score(self, pairs: WordPairs) -> Floats:
        """Return the log probability of each pair's best cut."""
        return self.search(pairs)[0]

    def search(self, pairs: WordPairs) -> tuple[Floats, Strings]:
        """Each pair's log probability, and the nodes that its best cut passes, from the second."""
        lattices = (CutLattice.of(shard, self.units) for shard in shards_of(pairs))
        scores, nodes = zip(
            *(best_joint_cuts(*part, self.automaton) for part in lattices), strict=True
        )
        return np.concatenate(scores), Strings.closed(np.concatenate(nodes)).mirrored()
