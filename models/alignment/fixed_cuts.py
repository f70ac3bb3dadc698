"""One cut of each pair, shared by all classes: the data of the models that the engines fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mixgram.data.corpus import Corpus, Document
from mixgram.data.strings import Strings
from mixgram.data.transliteration.pairs import PairSource, read_pairs
from mixgram.models.alignment.aligner import USUAL_PENALTY, Aligner
from mixgram.models.alignment.examples import Examples
from mixgram.models.topics.components import TopicNgrams
from mixgram.models.transliteration.classes import Classes, ClassNgrams
from mixgram.models.transliteration.decoder import Decoder
from mixgram.models.transliteration.joint import JointNgrams
from mixgram.models.transliteration.predictor import Transliterator
from mixgram.models.transliteration.profiles import with_profiles
from mixgram.models.transliteration.reranking import tuned
from mixgram.models.transliteration.scorers import Scorer
from mixgram.runtime.arrays import Floats
from mixgram.runtime.display import counted
from mixgram.runtime.errors import InputError

MOST_CLASSES = 100
_JOINT_ORDER = 7
_SEARCH = {"beam": 48, "targets": 64, "candidates": 24}
_UNTUNED = 0.8, 0.1  # the weights of the joint model and the classes


@dataclass(frozen=True, eq=False, repr=False)
class FixedCuts:
    examples: Examples
    aligner: Aligner
    cuts: Strings

    @classmethod
    def of(cls, data: "FixedCuts | Examples | PairSource", penalty: float = USUAL_PENALTY) -> Self:
        if isinstance(data, FixedCuts):
            return cls(data.examples, data.aligner, data.cuts)
        if not isinstance(data, Examples):
            (data := Examples.of(read_pairs(data))).warn_of_skipped()
        aligner = Aligner.train(data.words, data.alphabets, data.widths, penalty)
        return cls(data, aligner, aligner.cut(data.words).units)

    @cached_property
    def joint(self) -> JointNgrams:
        return JointNgrams.estimate(self.aligner.units, self.cuts, _JOINT_ORDER)

    def check_classes(self, classes: int) -> None:
        if classes > self.cuts.size:
            raise InputError(
                f"{self.examples.pairs.name} has {counted(self.cuts.size, 'pair')}, too few for "
                f"{classes} classes. Ask for fewer classes, or give more pairs."
            )

    def cut(self, pairs: PairSource) -> Strings:
        """Other pairs. Where no known unit fits, a symbol is skipped by the unknown unit."""
        return self.aligner.cut(self.examples.encode(read_pairs(pairs))).units

    def corpus(self, cuts: Strings) -> Corpus:
        """Each cut as a document of one sentence, whose words are its units."""
        name, vocabulary = self.examples.pairs.name, self.aligner.units.vocabulary
        documents = [Document(name)] * cuts.size
        return Corpus(name, vocabulary, vocabulary.words, cuts.tokens, cuts.offsets, documents)

    def class_ngrams(self, fits: Sequence[Floats], order: int, pooling: float) -> ClassNgrams:
        """From each fit's responsibilities. `pooling` is the joint model's part in every class."""
        shares = np.hstack(fits)
        names = tuple(map(str, range(shares.shape[1])))
        pooled = self.joint.ngrams
        ngrams = TopicNgrams.estimate(self.corpus(self.cuts), shares.T, names, pooled, order, "kn")
        weights = shares.mean(axis=0).clip(min=1e-12)
        ngrams = replace(ngrams, pooling=pooling, fits=len(fits))
        return ClassNgrams(self.aligner, ngrams, weights, fits[0].shape[1])

    def transliterator(
        self, scorers: dict[str, Scorer], weights: Sequence[float], about: dict[str, Any]
    ) -> Transliterator:
        examples = self.examples
        decoder = Decoder(self.joint, **_SEARCH)
        parts = examples.source, examples.target, decoder, scorers, np.array(weights)
        return Transliterator(*parts, examples.about | about)

    def ship(self, classes: Classes, dev: PairSource | None, method: str) -> Transliterator:
        """The joint model, with the classes as a second opinion whose weight `dev` decides."""
        scorers: dict[str, Scorer] = {"joint": self.joint, "classes": classes}
        model = self.transliterator(scorers, _UNTUNED, {"method": method})
        if dev is not None:
            model = tuned(model, read_pairs(dev), np.random.default_rng(0))
        return with_profiles(model, self.examples)
