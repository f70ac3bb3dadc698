"""The strength of adaptation in a comparison."""

from collections.abc import Mapping
from typing import Any

from mixgram.analysis.comparing.families.base import Hyperparameters
from mixgram.analysis.comparing.families.texts import ComparedTextFamily
from mixgram.data.corpus import Corpus
from mixgram.data.text.reading import Source
from mixgram.models.adaptation.model import Adaptation
from mixgram.models.adaptation.problem import AdaptationProblem
from mixgram.runtime.errors import InputError


class ComparedAdaptation(ComparedTextFamily):
    """Adaptation of one background model to recent text, which is the training data."""

    name = "adaptation"
    component = "component"
    unit = "sentence"
    problem = AdaptationProblem
    options = ("components",)
    engines = ("em", "svi", "mcmc")

    @classmethod
    def read(cls, source: Corpus | Source, **options: Any) -> Corpus:
        background = _adaptation(options.pop("components", ())).background
        return cls.read_like(background, source, **options)

    def model(self, chosen: Hyperparameters, **options: Any) -> Adaptation:
        return _adaptation(options["components"])

    @staticmethod
    def training_data(problem: AdaptationProblem) -> Corpus:
        return problem.recent

    @staticmethod
    def hyperparameters(problem: AdaptationProblem) -> Hyperparameters:
        return Hyperparameters(1, int(problem.settings["order"]))


def _adaptation(components: Any) -> Adaptation:
    """Return the adaptation model of the one language model in a mapping or sequence."""
    models = list(components.values() if isinstance(components, Mapping) else components)
    if len(models) != 1:
        raise InputError("Adaptation needs one language model to adapt. Give it as --component.")
    return Adaptation(models[0])
