"""Mixtures over latent classes of origin, which score pairs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixgram.data.strings import Strings
from mixgram.data.transliteration.scripts import WordPairs
from mixgram.models.alignment.aligner import Aligner
from mixgram.models.alignment.lattice import CutLattice, Cuts, best_cuts, lattices_of
from mixgram.models.alignment.units import Units
from mixgram.models.core.language_model import Passage
from mixgram.models.interpolation.predictor import Components
from mixgram.models.transliteration.polya import log_polya, unit_draws
from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import check_stored


def log_sum_rows(logs: Floats) -> Floats:
    """Return log(sum(exp(row))) for each row, which is minus infinity if all its entries are."""
    top = np.nan_to_num(logs.max(axis=1), neginf=0.0)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(logs - top[:, None]).sum(axis=1))


def softmax_rows(log_joints: Floats) -> Floats:
    """Turn each row of log weights into probabilities. A row with no weight becomes uniform."""
    logs = np.maximum(log_joints, -1e300)
    shares = np.exp(logs - logs.max(axis=1, keepdims=True))
    return shares / shares.sum(axis=1, keepdims=True)


class ClassMixture(ABC):
    """P(pair) = the mean over several fits of sum_k weights[k] P(pair | k)."""

    weights: Floats  # of every fit's classes, one fit after another
    shown: int  # how many classes the first fit has: those are the ones that users see

    @property
    @abstractmethod
    def alphabets(self) -> tuple[int, int]:
        """The sizes of the source and the target script."""

    @abstractmethod
    def log_likelihoods(self, pairs: WordPairs, classes: int) -> Floats:
        """Return log P(pair | k) as [pair, class], for the first `classes` classes."""

    def score(self, pairs: WordPairs) -> Floats:
        """Return each pair's log probability under the whole mixture."""
        logs = np.log(self.weights / self.weights.sum())
        return log_sum_rows(logs + self.log_likelihoods(pairs, len(logs)))

    def posterior(self, pairs: WordPairs) -> Floats:
        """Return P(class | pair) as [pair, class], over the classes of the first fit."""
        logs = np.log(self.weights[: self.shown])
        return softmax_rows(logs + self.log_likelihoods(pairs, self.shown))

    def _check(self, classes: int) -> None:
        """Refuse stored weights that are not positive, or not one for each class."""
        sound = self.weights.shape == (classes,) and 1 <= self.shown <= classes
        check_stored(sound and (self.weights > 0).all(), "the table of classes")


@dataclass(frozen=True, eq=False, repr=False)
class ClassUnigrams(ClassMixture):
    """P(pair | k) = the product of P(unit | k) over the cut that is best for class k.

    With `concentrations`, one for each class, the probability of that cut is instead Polya's, with
    alpha = concentration * P(unit | k).
    """

    units: Units
    probabilities: NDArray[Any]  # by class and unit
    weights: Floats
    shown: int
    concentrations: Floats | None = None

    def __post_init__(self) -> None:
        self._check(len(self.probabilities))
        check_stored(
            self.probabilities.shape[1:] == (len(self.units),)
            and (self.probabilities >= 0).all()
            and (self.concentrations is None or self.concentrations.shape == self.weights.shape),
            "the classes' table of units",
        )

    @property
    def alphabets(self) -> tuple[int, int]:
        return self.units.alphabets

    def log_likelihoods(self, pairs: WordPairs, classes: int) -> Floats:
        lattices = lattices_of(pairs, self.units)
        return np.stack([self.cut(lattices, k).scores for k in range(classes)], axis=1)

    def cut(self, lattices: Sequence[CutLattice], k: int) -> Cuts:
        """Return each pair's best cut for class k, scored by log P(pair | k)."""
        chances = self.probabilities[k].astype(float)
        with np.errstate(divide="ignore"):
            cuts = best_cuts(lattices, np.log(chances))
        if self.concentrations is None:
            return cuts
        alpha = self.concentrations[k] * chances[:, None]
        return cuts._replace(scores=log_polya(unit_draws(cuts.units), alpha)[:, 0])


@dataclass(frozen=True, eq=False, repr=False)
class ClassNgrams(ClassMixture):
    """P(pair | k) = the product of class k's n-gram probabilities over the aligner's cut.

    This is a topic mixture, with pairs for sentences and units for words.
    """

    aligner: Aligner
    ngrams: Components
    weights: Floats
    shown: int

    def __post_init__(self) -> None:
        self._check(len(self.ngrams))
        check_stored(len(self.ngrams.vocabulary) == len(self.aligner.units), "the class n-grams")

    @property
    def alphabets(self) -> tuple[int, int]:
        return self.aligner.units.alphabets

    def log_likelihoods(self, pairs: WordPairs, classes: int) -> Floats:
        cuts: Strings = self.aligner.cut(pairs).units
        matrix, _ = self.ngrams.read(self.ngrams.blank(), Passage.of(cuts.tokens))
        return cuts.sums(np.log(matrix[:, :classes]))


@dataclass(frozen=True, eq=False, repr=False)
class PolyaClasses(ClassMixture):
    """P(pair | k) = Polya(the units of the aligner's cut; alpha[:, k]), given their number.

    For a posterior predictive, the classes of several draws stand side by side.
    """

    aligner: Aligner
    alpha: Floats  # by unit and class
    weights: Floats
    shown: int

    def __post_init__(self) -> None:
        self._check(self.alpha.shape[-1])
        check_stored(
            self.alpha.shape[:-1] == (len(self.aligner.units),) and (self.alpha >= 0).all(),
            "the classes' table of units",
        )

    @property
    def alphabets(self) -> tuple[int, int]:
        return self.aligner.units.alphabets

    def log_likelihoods(self, pairs: WordPairs, classes: int) -> Floats:
        alpha = np.array(self.alpha[:, :classes], float)
        return log_polya(unit_draws(self.aligner.cut(pairs).units), alpha)
