"""Latent classes of origin in a comparison. They predict the units of new pairs' cuts."""

from typing import Any

from mixgram.analysis.comparing.subject import DIFFERENT_DATA, Shape, Subject
from mixgram.data.transliteration.pairs import Pairs, read_pairs
from mixgram.models.alignment.fixed_cuts import FixedCuts
from mixgram.models.transliteration.latent import ClassProblem, LatentClasses
from mixgram.models.transliteration.model import DirichletMixture, MixtureProblem


class _Cuts(Subject):
    """The training pairs are cut once, so that every fit sees the same units."""

    train: FixedCuts
    exactness = "bound"  # a pair has other cuts than the one that is scored
    component = "class"
    unit = "pair"
    reads = ("encoding",)

    @classmethod
    def read(cls, source: Any, **options: Any) -> FixedCuts:
        is_cut = isinstance(source, FixedCuts)
        return FixedCuts.of(source if is_cut else read_pairs(source, **options))

    @classmethod
    def read_more(cls, source: Any, train: FixedCuts, **options: Any) -> Pairs:
        return read_pairs(source, **options)

    @staticmethod
    def training(problem: ClassProblem | MixtureProblem) -> FixedCuts:
        return problem.cuts

    def differences(self, other: FixedCuts | Pairs) -> str | None:
        return None if list(_pairs(other)) == list(_pairs(self.train)) else DIFFERENT_DATA

    def sizes(self, data: FixedCuts | Pairs) -> dict[str, Any]:
        return {"name": _pairs(data).name, "pairs": len(_pairs(data))}


class Classes(_Cuts):
    name, problem = "latent class model", ClassProblem
    usual = Shape(LatentClasses.classes, LatentClasses.order)
    takes = ("topics", "order")

    def model(self, shape: Shape, **_: Any) -> LatentClasses:
        assert shape.order is not None
        model = LatentClasses(shape.topics, shape.order)
        self.train.check_classes(model.classes)
        return model

    @staticmethod
    def shape(problem: ClassProblem) -> Shape:
        return Shape(len(problem.names), problem.settings["order"], problem.settings["strength"])


class PolyaClasses(_Cuts):
    name = "Dirichlet mixture"
    problem = MixtureProblem
    engines = ("em", "svi", "mcmc")
    usual = Shape(DirichletMixture.classes, None, DirichletMixture.strength)

    def model(self, shape: Shape, **_: Any) -> DirichletMixture:
        assert shape.prior is not None
        model = DirichletMixture(shape.topics, strength=shape.prior)
        self.train.check_classes(model.classes)
        return model

    @staticmethod
    def shape(problem: MixtureProblem) -> Shape:
        return Shape(problem.settings["classes"], None, problem.settings["strength"])


def _pairs(data: FixedCuts | Pairs) -> Pairs:
    return data.examples.pairs if isinstance(data, FixedCuts) else data
