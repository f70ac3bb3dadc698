"""What a reranker weighs: anything that gives each pair a number."""

from dataclasses import dataclass
from typing import Protocol, Self

from mixgram.data.transliteration.scripts import WordPairs
from mixgram.data.vocabulary import Vocabulary
from mixgram.models.alignment.examples import Examples
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.ngram.predictor import NgramModel
from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import check_stored

_TARGET_ORDER = 6


class PairScorer(Protocol):
    """One feature of the reranker: it gives each (source, target) pair a number."""

    @property
    def alphabets(self) -> tuple[int, int]:
        """The sizes of the two scripts."""

    def score(self, pairs: WordPairs) -> Floats:
        """Return a number for each pair: most often a natural log probability."""


@dataclass(frozen=True, eq=False)
class Mirrored:
    """A scorer that was trained on the words from right to left."""

    scorer: PairScorer

    @property
    def alphabets(self) -> tuple[int, int]:
        return self.scorer.alphabets

    def score(self, pairs: WordPairs) -> Floats:
        return self.scorer.score(pairs.mirrored())


@dataclass(frozen=True, eq=False)
class TargetNgrams:
    """Scores how much the target looks like a name, by an n-gram model of its symbols."""

    ngrams: NgramModel
    alphabets: tuple[int, int]

    def __post_init__(self) -> None:
        check_stored(len(self.ngrams.words) == self.alphabets[1], "the model of targets")

    @classmethod
    def estimate(cls, examples: Examples) -> Self:
        targets, symbols = examples.words.targets, Vocabulary.numbered(len(examples.target))
        weights = examples.weights_by_token(targets)
        ngrams = estimate_ngram(targets.tokens, symbols, _TARGET_ORDER, "kn", weights)
        return cls(ngrams, examples.alphabets)

    def score(self, pairs: WordPairs) -> Floats:
        return self.ngrams.log_probabilities(pairs.targets)


@dataclass(frozen=True, eq=False)
class TargetLength:
    """Scores a pair by its target's length, to offset how probabilities favour short ones."""

    alphabets: tuple[int, int]

    def score(self, pairs: WordPairs) -> Floats:
        return pairs.targets.lengths.astype(float)
