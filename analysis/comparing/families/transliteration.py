"""The latent class models of transliteration in a comparison, scored on new pairs' units."""

from dataclasses import replace
from itertools import chain, compress
from typing import Any

import numpy as np

from mixgram.analysis.comparing.families.base import DIFFERENT_DATA, ComparedFamily, Hyperparameters
from mixgram.data.transliteration.pairs import Pairs, read_pairs
from mixgram.models.alignment.fixed_cuts import FixedCuts
from mixgram.models.transliteration.model import DirichletMixture, LatentClasses
from mixgram.models.transliteration.problem import ClassProblem, DirichletMixtureProblem
from mixgram.runtime.arrays import Flags, Ints


class _ComparedPairFamily(ComparedFamily):
    """A family of word pairs. They are cut into units once, so that every fit sees the same."""

    train: FixedCuts
    exactness = "bound"  # a pair has other cuts than the one that is scored
    component = "class"
    unit = "pair"
    reading_options = ("encoding",)

    @classmethod
    def read(cls, source: Any, **options: Any) -> FixedCuts:
        is_cut = isinstance(source, FixedCuts)
        return FixedCuts.of(source if is_cut else read_pairs(source, **options))

    @classmethod
    def read_held_out(cls, source: Any, train: FixedCuts, **options: Any) -> Pairs:
        return read_pairs(source, **options)

    @staticmethod
    def training_data(problem: ClassProblem | DirichletMixtureProblem) -> FixedCuts:
        return problem.cuts

    def parts(self, folds: int) -> tuple[str, Ints]:
        return "source", np.arange(len(_pairs(self.train).by_source))

    def subset(self, chosen: Flags) -> Pairs:
        pairs = _pairs(self.train)
        return replace(pairs, items=list(chain.from_iterable(compress(pairs.by_source, chosen))))

    def mismatch(self, other: FixedCuts | Pairs) -> str | None:
        return None if list(_pairs(other)) == list(_pairs(self.train)) else DIFFERENT_DATA

    def sizes(self, data: FixedCuts | Pairs) -> dict[str, Any]:
        return {"name": _pairs(data).name, "pairs": len(_pairs(data))}


class ComparedLatentClasses(_ComparedPairFamily):
    """Latent classes of origin (lst), each with its own distribution over units."""

    name, problem = "latent class model", ClassProblem
    defaults = Hyperparameters(LatentClasses.classes, LatentClasses.order)
    options = ("topics", "order")

    def model(self, chosen: Hyperparameters, **_: Any) -> LatentClasses:
        assert chosen.order is not None
        model = LatentClasses(chosen.topics, chosen.order)
        self.train.check_classes(model.classes)
        return model

    def evidence_basis(self, problem: ClassProblem) -> int:
        return int(problem.settings["order"])

    @staticmethod
    def hyperparameters(problem: ClassProblem) -> Hyperparameters:
        return Hyperparameters(
            len(problem.names), problem.settings["order"], problem.settings["strength"]
        )


class ComparedDirichletMixture(_ComparedPairFamily):
    """The Dirichlet mixture (dm-lst), in which each class is a Polya distribution over units."""

    name = "Dirichlet mixture"
    problem = DirichletMixtureProblem
    engines = ("em", "svi", "mcmc")
    defaults = Hyperparameters(DirichletMixture.classes, None, DirichletMixture.strength)

    def model(self, chosen: Hyperparameters, **_: Any) -> DirichletMixture:
        assert chosen.prior is not None
        model = DirichletMixture(chosen.topics, strength=chosen.prior)
        self.train.check_classes(model.classes)
        return model

    @staticmethod
    def hyperparameters(problem: DirichletMixtureProblem) -> Hyperparameters:
        return Hyperparameters(problem.settings["classes"], None, problem.settings["strength"])


def _pairs(data: FixedCuts | Pairs) -> Pairs:
    """Return the word pairs of data that may already have been cut into units."""
    return data.examples.pairs if isinstance(data, FixedCuts) else data
