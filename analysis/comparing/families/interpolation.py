"""Interpolation weights in a comparison: of language models on text, or of a matrix's columns."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mixgram.analysis.comparing.families.base import DIFFERENT_DATA, ComparedFamily, Hyperparameters
from mixgram.analysis.comparing.families.texts import (
    ComparedTextFamily,
    text_mismatch,
    text_parts,
    text_sizes,
)
from mixgram.data.corpus import Corpus
from mixgram.data.io.matrices import check_probabilities, read_matrix
from mixgram.data.text.reading import source_name
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.interpolation.components import ModelList
from mixgram.models.interpolation.model import Interpolation
from mixgram.models.interpolation.problem import InterpolationProblem
from mixgram.models.interpolation.trackers import PAPER_PHI
from mixgram.runtime.arrays import Flags, Floats, Ints
from mixgram.runtime.errors import InputError, check_positive


class Matrix(NamedTuple):
    """Probabilities given in place of text: `p[token, component]`, with any column names."""

    name: str
    p: Floats
    columns: list[str] | None = None


class ComparedInterpolation(ComparedFamily):
    """Linear interpolation. Its data is text if components are given, and otherwise a matrix."""

    name = "interpolation"
    component = "component"
    unit = "token"
    problem = InterpolationProblem
    defaults = Hyperparameters(prior=PAPER_PHI)
    options = ("prior", "components")

    @classmethod
    def read(cls, source: Any, components: Any = None, **options: Any) -> Corpus | Matrix:
        if components is not None:
            return ComparedTextFamily.read_like(
                ModelList.of(_models(components)), source, **options
            )
        if isinstance(source, str | os.PathLike):
            try:
                return Matrix(source_name(source), *read_matrix(source, options.get("encoding")))
            except InputError as error:
                raise InputError(
                    f"{error} If this is text, name each model with --component."
                ) from None
        return Matrix("the given matrix", check_probabilities(source))

    @classmethod
    def read_held_out(cls, source: Any, train: Corpus | Matrix, **options: Any) -> Corpus | Matrix:
        if isinstance(train, Corpus):
            return ComparedTextFamily.read_held_out(source, train, **options)
        matrix = cls.read(source, **options)
        assert isinstance(matrix, Matrix)
        names = matrix.columns or train.columns, train.columns or matrix.columns
        if matrix.p.shape[1] != train.p.shape[1] or names[0] != names[1]:
            raise InputError(f"{matrix.name} must have the columns of {train.name}, in order.")
        return matrix

    def model(self, chosen: Hyperparameters, components: Any = None, **_: Any) -> Interpolation:
        assert chosen.prior is not None
        check_positive("prior", chosen.prior)
        if components is None:
            return Interpolation(None, chosen.prior, self.train.columns)
        names = list(map(str, components)) if isinstance(components, Mapping) else None
        return Interpolation(_models(components), chosen.prior, names)

    @staticmethod
    def model_input(data: Corpus | Matrix) -> Corpus | Floats:
        return data.p if isinstance(data, Matrix) else data

    @staticmethod
    def training_data(problem: InterpolationProblem) -> Corpus | Matrix:
        return Matrix("the given matrix", problem.p) if problem.text is None else problem.text

    @staticmethod
    def hyperparameters(problem: InterpolationProblem) -> Hyperparameters:
        return Hyperparameters(len(problem.names), None, float(np.mean(problem.settings["phi"])))

    def parts(self, folds: int) -> tuple[str, Ints]:
        if isinstance(self.train, Corpus):
            return text_parts(self.train, folds)
        return "row", np.arange(len(self.train.p))

    def subset(self, chosen: Flags) -> Corpus | Matrix:
        if isinstance(self.train, Corpus):
            return self.train.take(np.flatnonzero(chosen))
        return Matrix(self.train.name, self.train.p[chosen], self.train.columns)

    def mismatch(self, other: Corpus | Matrix) -> str | None:
        if isinstance(self.train, Corpus) and isinstance(other, Corpus):
            return text_mismatch(self.train, other)
        if isinstance(self.train, Matrix) and isinstance(other, Matrix):
            return None if np.array_equal(other.p, self.train.p) else DIFFERENT_DATA
        return DIFFERENT_DATA

    def sizes(self, data: Corpus | Matrix) -> dict[str, Any]:
        if isinstance(data, Corpus):
            return text_sizes(data)
        return {"name": data.name, "tokens": len(data.p)}


def _models(components: Any) -> list[LanguageModel]:
    """Return the language models of a mapping or sequence, refusing fewer than two."""
    models = list(components.values() if isinstance(components, Mapping) else components)
    if len(models) < 2 or not all(isinstance(model, LanguageModel) for model in models):
        raise InputError("Interpolation needs two or more language models as its components.")
    return models
