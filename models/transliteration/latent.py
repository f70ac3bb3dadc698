"""The former home of the latent class model, until its importers follow it."""

from mixgram.models.transliteration.model import LatentClasses
from mixgram.models.transliteration.problem import ClassProblem

__all__ = ["ClassProblem", "LatentClasses"]
