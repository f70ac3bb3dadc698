"""Building a transliterator around the joint model of some fixed cuts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixgram.data.transliteration.pairs import PairSource, read_pairs
from mixgram.models.alignment.fixed_cuts import FixedCuts
from mixgram.models.topics.components import TopicNgrams
from mixgram.models.transliteration.classes import ClassMixture, ClassNgrams
from mixgram.models.transliteration.decoder import StackDecoder
from mixgram.models.transliteration.joint import JointNgrams
from mixgram.models.transliteration.predictor import Transliterator
from mixgram.models.transliteration.profiles import with_profiles
from mixgram.models.transliteration.reranking import tune_reranker
from mixgram.models.transliteration.scorers import PairScorer
from mixgram.runtime.arrays import Floats

JOINT_ORDER = 7
_UNTUNED = 0.8, 0.1  # the weights of the joint model and the classes


@dataclass(frozen=True, eq=False, repr=False)
class TransliteratorBuilder:
    """Estimates a transliterator's parts from fixed cuts, all sharing one joint model."""

    fixed: FixedCuts

    @cached_property
    def joint(self) -> JointNgrams:
        """The n-gram model over the units of the cuts."""
        return JointNgrams.estimate(self.fixed.aligner, self.fixed.examples, JOINT_ORDER)

    def class_ngrams(self, fits: Sequence[Floats], order: int, pooling: float) -> ClassNgrams:
        """Estimate n-grams of units for every class of some fits.

        Each of `fits` holds responsibilities, as [pair, class]. `pooling` is the joint model's part
        in every class.
        """
        shares = np.hstack(fits)
        names = tuple(map(str, range(shares.shape[1])))
        pooled = self.joint.ngrams
        ngrams = TopicNgrams.estimate(
            self.fixed.corpus(self.fixed.cuts), shares.T, names, pooled, order, "kn"
        )
        weights = shares.mean(axis=0).clip(min=1e-12)
        ngrams = replace(ngrams, pooling=pooling, fits=len(fits))
        return ClassNgrams(self.fixed.aligner, ngrams, weights, fits[0].shape[1])

    def transliterator(
        self, scorers: dict[str, PairScorer], weights: Sequence[float], about: dict[str, Any]
    ) -> Transliterator:
        """Return a transliterator that decodes with the joint model and ranks by these scorers."""
        examples = self.fixed.examples
        decoder = StackDecoder(self.joint, beam=48, targets=64, candidates=24)
        parts = examples.source, examples.target, decoder, scorers, np.array(weights)
        return Transliterator(*parts, examples.about | about)

    def ranked_by(
        self, classes: ClassMixture, dev: PairSource | None, method: str
    ) -> Transliterator:
        """Return a transliterator in which the joint model only proposes, and the classes rank.

        It is calibrated on `dev`, if there is one. `method` is recorded in `about`.
        """
        model = self.transliterator({"classes": classes}, [1.0], {"method": method})
        if dev is not None:
            model = tune_reranker(model, read_pairs(dev), np.random.default_rng(0), reweigh=False)
        return with_profiles(model, self.fixed.examples)

    def with_classes(
        self, classes: ClassMixture, dev: PairSource | None, method: str
    ) -> Transliterator:
        """Return a transliterator that ranks by the joint model and a mixture of classes.

        Their two weights are tuned on `dev`, if there is one. `method` is recorded in `about`.
        """
        scorers: dict[str, PairScorer] = {"joint": self.joint, "classes": classes}
        model = self.transliterator(scorers, _UNTUNED, {"method": method})
        if dev is not None:
            model = tune_reranker(model, read_pairs(dev), np.random.default_rng(0))
        return with_profiles(model, self.fixed.examples)
