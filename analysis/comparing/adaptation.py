"""The strength of adaptation in a comparison."""

from collections.abc import Mapping
from typing import Any

from mixgram.analysis.comparing.subject import Shape
from mixgram.analysis.comparing.texts import TextSubject
from mixgram.data.corpus import Corpus
from mixgram.data.text.reading import Source
from mixgram.models.adaptation.model import Adaptation, AdaptationProblem
from mixgram.runtime.errors import InputError


class Strength(TextSubject):
    name = "adaptation"
    component = "component"
    unit = "sentence"
    problem = AdaptationProblem
    takes = ("components",)
    engines = ("em", "svi", "mcmc")

    @classmethod
    def read(cls, source: Corpus | Source, **options: Any) -> Corpus:
        background = _adaptation(options.pop("components", ())).background
        return cls.read_for(background, source, **options)

    def model(self, shape: Shape, **options: Any) -> Adaptation:
        return _adaptation(options["components"])

    @staticmethod
    def training(problem: AdaptationProblem) -> Corpus:
        return problem.recent

    @staticmethod
    def shape(problem: AdaptationProblem) -> Shape:
        return Shape(1, int(problem.settings["order"]))


def _adaptation(components: Any) -> Adaptation:
    models = list(components.values() if isinstance(components, Mapping) else components)
    if len(models) != 1:
        raise InputError("Adaptation needs one language model to adapt. Give it as --component.")
    return Adaptation(models[0])
