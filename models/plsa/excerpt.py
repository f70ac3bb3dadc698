"""The part of PLSA's parameters that is exported."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mixgram.models.core.dirichlet import DirichletTable, draw_posteriors
from mixgram.models.core.excerpts import WordCells
from mixgram.models.core.problem import Sites
from mixgram.runtime.arrays import Floats, evenly_spaced, gather_segments

if TYPE_CHECKING:
    from mixgram.models.plsa.model import PlsaProblem


class PlsaExcerpt:
    """Some frequent and rare words, and the mixtures and log likelihoods of some utterances."""

    unit = "utterance"

    def __init__(self, problem: "PlsaProblem", units: int) -> None:
        self._problem, topics, count = problem, problem.topics, problem.text.size
        chosen = evenly_spaced(count, units)
        self._cells, rows = gather_segments(problem.tables["mixtures"].offsets, chosen)
        self._words = WordCells(problem.tables["words"], topics, problem.bags, chosen)
        self._bags = self._words.bags[chosen].tocoo()
        self.tables = {"words": self._words.table}
        if len(chosen):
            self.tables["mixtures"] = DirichletTable(
                problem.tables["mixtures"].prior[self._cells], rows
            )
        self.coordinates: dict[str, Any] = {
            self.unit: chosen,
            "topic": [str(topic + 1) for topic in range(topics)],
            "word": self._words.names(problem.vocabulary),
        }

    def reduce(self, values: Sites) -> Sites:
        return {
            "words": self._words.reduce(values["words"]),
            "mixtures": values["mixtures"][self._cells],
        }

    def draw_given(self, state: np.ndarray, rng: np.random.Generator) -> Sites:
        counts = self.reduce(self._problem.counts_of(state))
        return draw_posteriors(self.tables, counts, rng)

    def variables(self, logs: Sites) -> dict[str, tuple[tuple[str, ...], Floats]]:
        return {"words": (("topic", "word"), self._words.probabilities(logs["words"]))}

    def log_likelihood(self, logs: Sites) -> Floats:
        """Given each utterance's own mixture."""
        if "mixtures" not in self.tables:
            return np.zeros(0)
        mixtures = logs["mixtures"].reshape(-1, self._problem.topics)
        bags = self._bags
        by_word = np.logaddexp.reduce(mixtures[bags.row] + logs["words"][bags.col], axis=1)
        return np.bincount(bags.row, bags.data * by_word, len(mixtures)).astype(float)
