"""The part of the situation HMM's parameters that is exported."""

from typing import Any

import numpy as np

from mixgram.data.vocabulary import Vocabulary
from mixgram.models.core.chain import HIDDEN, Steps
from mixgram.models.core.dirichlet import draw_posteriors
from mixgram.models.core.excerpts import WordCells
from mixgram.models.core.problem import Sites
from mixgram.models.situations.bag_chain import BagChain
from mixgram.runtime.arrays import Floats, evenly_spaced, gather_segments

_MOST_UTTERANCES = 5000
_MOST_FOR_MATRIX, _MOST_MOVES = 10, 100


class SituationExcerpt:
    """The transitions, some frequent and rare words, and the log likelihood of some sequences."""

    unit = "sequence"

    def __init__(self, problem: BagChain, vocabulary: Vocabulary, units: int) -> None:
        self._problem = problem
        rules = problem.rules
        count = len(problem.offsets) - 1
        affordable = max(1, count * _MOST_UTTERANCES // problem.offsets[-1])
        chosen = evenly_spaced(count, min(units, affordable))
        rows, _ = gather_segments(problem.offsets, chosen)
        self._words = WordCells(problem.tables["words"], len(rules.events), problem.bags, rows)
        self.tables = problem.tables | {"words": self._words.table}
        steps = Steps(*(array[rows] for array in problem.steps))
        self._some = BagChain(rules, self._words.bags[rows], steps, self.tables)
        is_hidden = rules.is_free and (problem.steps.known == HIDDEN).all()
        self._axis = "state" if is_hidden else "situation" if rules.is_free else "event"
        self._moves = evenly_spaced(len(rules.kinds), _MOST_MOVES)
        self.coordinates: dict[str, Any] = {
            self.unit: chosen,
            self._axis: list(rules.events),
            f"next_{self._axis}": list(rules.events),
            "word": self._words.names(vocabulary),
            "move": [f"{move}: {rules.name_of(move)}" for move in self._moves],
        }

    def reduce(self, values: Sites) -> Sites:
        return values | {"words": self._words.reduce(values["words"])}

    def draw_given(self, state: np.ndarray, rng: np.random.Generator) -> Sites:
        counts = self._problem.counts_of(state, self._words.bags)
        return draw_posteriors(self.tables, counts, rng)

    def variables(self, logs: Sites) -> dict[str, tuple[tuple[str, ...], Floats]]:
        """Transitions are those for an unchanged speaker."""
        rules, axis = self._problem.rules, self._axis
        moves = np.exp(logs["transitions"][: len(rules.kinds)])
        found: dict[str, tuple[tuple[str, ...], Floats]] = {
            "words": ((axis, "word"), self._words.probabilities(logs["words"]))
        }
        if not rules.is_free:
            return found | {"transitions": (("move",), moves[self._moves])}
        square = moves.reshape(len(rules.states), -1)
        found["start"] = (axis,), square[-1]
        if len(rules.events) > _MOST_FOR_MATRIX:
            return found | {"stays": ((axis,), square.diagonal())}
        return found | {"transitions": ((axis, f"next_{axis}"), square[:-1])}

    def log_likelihood(self, logs: Sites) -> Floats:
        logs = logs | {"transitions": logs["transitions"].clip(-100)}
        if not (some := self._some).shards:
            return np.zeros(0)
        parts = [some.chain(logs, shard).filtered()[1] for shard in some.shards]
        return np.add.reduceat(np.concatenate(parts), some.offsets[:-1])
