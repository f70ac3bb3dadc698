"""The part of a topic mixture's posterior that is exported: one draw of it all can be 100 MB."""

from functools import cached_property

import numpy as np

from mixgram.models.core.dirichlet import DirichletTable, add_rows, draw_posteriors
from mixgram.models.core.problem import Sites
from mixgram.models.topics.cells import Cells
from mixgram.models.topics.kernels import normalise, sum_by_sentence
from mixgram.runtime.arrays import (
    Floats,
    Ints,
    evenly_spaced,
    gather_segments,
    offsets_of,
    owners_of,
)

SHOWN_CELLS = 20
RARE_COUNT = 3


class TopicExcerpt:
    """The weights, the commonest n-grams, some rare ones, and the cells of some sentences.

    The other cells of each row involved are merged, which leaves these an exact Dirichlet.
    """

    def __init__(
        self,
        cells: Cells,
        tables: dict[str, DirichletTable],
        names: tuple[str, ...],
        labels: Ints,
        sentences: int,
        unit: str = "sentence",
    ) -> None:
        self.unit = unit
        table = tables["tables"]
        frequent, rare = _frequent_and_rare(cells.occurrences())
        chosen = evenly_spaced(len(labels), sentences)
        positions, self._offsets = gather_segments(cells.corpus.sentence_offsets, chosen)
        needed = np.concatenate([frequent, rare, cells.of_token[positions]])
        self._targets, offsets = _merge_others(table, needed)
        prior = add_rows(np.zeros(offsets[-1]), self._targets, table.prior)
        self.tables = {"weights": tables["weights"], "tables": DirichletTable(prior, offsets)}
        self.shown = {"frequent": frequent, "rare": rare}
        self.coordinates = {"topic": list(names), self.unit: chosen} | {
            f"{kind}_ngram": [cells.name(cell) for cell in shown]
            for kind, shown in self.shown.items()
        }
        self._tokens = self._targets[cells.of_token[positions]]
        self._labels = labels[chosen]
        self._cells = cells

    @cached_property
    def _counted(self) -> tuple[Ints, Ints]:
        """For the tokens of the rows involved: where their cells start, and their sentences."""
        targets = self._targets[self._cells.of_token]
        sentences = owners_of(self._cells.corpus.sentence_offsets)[targets >= 0]
        return targets[targets >= 0].astype(np.int64) * self._zeros().shape[1], sentences

    def reduce(self, values: Sites) -> Sites:
        return values | {"tables": add_rows(self._zeros(), self._targets, values["tables"])}

    def draw_given(self, state: np.ndarray, rng: np.random.Generator) -> Sites:
        shape, (starts, sentences) = self._zeros().shape, self._counted
        words = np.bincount(starts + state[sentences], minlength=shape[0] * shape[1])
        sizes = np.bincount(state, minlength=shape[1])
        counts = {"weights": sizes.astype(float), "tables": words.reshape(shape).astype(float)}
        return draw_posteriors(self.tables, counts, rng)

    def variables(self, logs: Sites) -> dict[str, tuple[tuple[str, ...], Floats]]:
        return {"weights": (("topic",), np.exp(logs["weights"]))} | {
            kind: ((f"{kind}_ngram", "topic"), np.exp(logs["tables"][self._targets[shown]]))
            for kind, shown in self.shown.items()
        }

    def log_likelihood(self, logs: Sites) -> Floats:
        scores = sum_by_sentence(self._tokens, self._offsets, logs["tables"])
        return normalise(scores, logs["weights"], self._labels)

    def _zeros(self) -> Floats:
        return np.zeros((len(self.tables["tables"].prior), len(self.tables["weights"].prior)))


def _frequent_and_rare(occurrences: Ints) -> tuple[Ints, Ints]:
    """The commonest cells, and a spread of the others that occur only a few times."""
    counts = occurrences[occurrences > 0]
    shown = min(SHOWN_CELLS, -(-len(counts) // 2))
    most = max(RARE_COUNT, counts.min())
    common = np.flatnonzero(occurrences >= np.sort(counts)[-shown])
    frequent = common[np.argsort(-occurrences[common], kind="stable")[:shown]]
    is_scarce = (occurrences > 0) & (occurrences <= most)
    is_scarce[frequent] = False
    scarce = np.flatnonzero(is_scarce)
    return frequent, scarce[evenly_spaced(len(scarce), SHOWN_CELLS)]


def _merge_others(table: DirichletTable, needed: Ints) -> tuple[Ints, Ints]:
    """Each cell's place in a smaller table (-1 if its row is left out), and its offsets."""
    needed = np.unique(needed)
    rows, position, kept = np.unique(table.rows_of(needed), return_inverse=True, return_counts=True)
    has_others = kept < np.diff(table.offsets)[rows]
    offsets = offsets_of(kept + has_others)
    of_row = np.full(len(table.offsets) - 1, -1, np.int32)
    of_row[rows] = offsets[1:] - 1
    targets = np.repeat(of_row, np.diff(table.offsets))
    targets[needed] = np.arange(len(needed)) + offsets_of(has_others)[position]
    return targets, offsets
