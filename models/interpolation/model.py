"""Interpolation weights with a Dirichlet prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mixgram.data.corpus import Corpus
from mixgram.data.io.matrices import check_probabilities
from mixgram.data.text.reading import as_corpus
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.core.priors import spread_prior
from mixgram.models.core.problem import Ascend
from mixgram.models.interpolation.components import ModelList
from mixgram.models.interpolation.predictor import probability_matrix
from mixgram.models.interpolation.problem import InterpolationProblem
from mixgram.models.interpolation.trackers import PAPER_PHI
from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import InputError, quoted, warn


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Every token comes from one of M fixed language models.

        weights      ~ Dirichlet(phi)
        component[t] ~ Categorical(weights)       for every token t
        w[t]         ~ the model component[t]

    Args:
        models: The components. The data is then a text. Without them, the data is a matrix of the
            probability that each component (a column) gave to each token (a row).
        phi: One concentration for all the components, or one for each.
        names: For the components, in results.

    Example:
        >>> import mixgram
        >>> import numpy as np
        >>> p = np.array([[0.5, 0.0], [0.5, 0.0], [0.5, 0.0], [0.0, 0.5]])
        >>> fit = mixgram.fit(mixgram.Interpolation(), p, engine="em")
        >>> fit.parameters["weights"].round(2).tolist()
        [0.75, 0.25]
    """

    models: Sequence[LanguageModel] | None = None
    phi: ArrayLike = PAPER_PHI
    names: Sequence[str] | None = None
    prior_sites: ClassVar = {"phi": "weights"}

    def prepare(self, data: Any, seed: int, ascend: Ascend) -> InterpolationProblem:
        """Bind the model to a text or a matrix, and return the problem that engines fit."""
        components = text = None
        if self.models is None:
            p = check_probabilities(data)
        else:
            if len(self.models) < 2 or not all(isinstance(m, LanguageModel) for m in self.models):
                raise InputError("Interpolation needs two or more language models.")
            components = ModelList.of(self.models)
            text = as_corpus(data, components)
            p = _check_possible(probability_matrix(components, text), text)
        names = _distinct_names(self.names or [str(m + 1) for m in range(p.shape[1])], p.shape[1])
        _warn_of_twins(p, names)
        phi = spread_prior("phi", self.phi, (len(names),), "one for each component")
        return InterpolationProblem(p, phi, names, components, text)


def _distinct_names(names: Sequence[str], count: int) -> list[str]:
    """Check that there are `count` names, and return them with any repeated ones numbered."""
    if len(names) != count:
        raise InputError(f"There are {len(names)} names for {count} components. Give one for each.")
    return [name if names.count(name) == 1 else f"{name} ({m + 1})" for m, name in enumerate(names)]


def _check_possible(p: Floats, text: Corpus) -> Floats:
    """Return `p`, by token and model, unless every model gives some token probability zero."""
    if not (possible := p.any(axis=1)).all():
        token = int(possible.argmin())
        sentence = np.searchsorted(text.sentence_offsets, token, "right")
        word = quoted(text.spellings[text.spelled[token]])
        raise InputError(
            f"{text.name}, sentence {sentence}: every model gives {word} "
            "probability zero, so no weights can explain the text. Add a smoothed model."
        )
    return p


def _warn_of_twins(p: Floats, names: list[str]) -> None:
    """Warn of each pair of components (columns of `p`) that give the same probabilities."""
    for second in range(len(names)):
        for first in range(second):
            if all(np.allclose(q[:, first], q[:, second], 1e-5, 0) for q in (p[:100], p)):
                warn(
                    f"{names[first]} and {names[second]} predict this text identically, so it "
                    "fixes only the sum of their weights. The prior alone splits that."
                )
