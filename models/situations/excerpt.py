"""The parts of the situation HMM's and PLSA's parameters that are exported."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mixgram.data.arrays import Floats, Ints, gather_segments
from mixgram.data.vocabulary import Vocabulary
from mixgram.models.dirichlet import DirichletTable, add_rows
from mixgram.models.problem import Sites
from mixgram.models.situations.bag_chain import BagChain
from mixgram.models.situations.chain import HIDDEN, Steps

if TYPE_CHECKING:
    from mixgram.models.plsa.model import PlsaProblem

_MOST_UTTERANCES = 5000
_MOST_FOR_MATRIX, _MOST_MOVES, _WORD_CELLS, _MOST_WORDS = 10, 100, 160, 12


class WordCells:
    """A table over the vocabulary, with every word that is not needed summed into a last cell."""

    def __init__(self, table: DirichletTable, bags: Any, needed: Ints, shown: int) -> None:
        by_use = np.argsort(-bags.sum(axis=0), kind="stable")
        ranks = np.unique(np.geomspace(1, len(by_use), shown).astype(int) - 1)
        self.shown = by_use if len(by_use) <= shown else by_use[ranks]  # frequent to rare
        kept = np.union1d(self.shown, needed)
        self.cells = np.full(len(by_use), len(kept))
        self.cells[kept] = np.arange(len(kept))
        self.size = int(self.cells.max()) + 1
        self.table = DirichletTable.single_row(self.reduce(table.prior))
        layout = bags.data.copy(), self.cells[bags.indices], bags.indptr.copy()
        self.bags = type(bags)(layout, (bags.shape[0], self.size))
        self.bags.sum_duplicates()

    def reduce(self, values: Floats) -> Floats:
        return add_rows(np.zeros((self.size, *values.shape[1:])), self.cells, values)

    def names(self, vocabulary: Vocabulary) -> list[str]:
        return [vocabulary.words[word + 1] for word in self.shown]

    def probabilities(self, logs: Floats) -> Floats:
        return np.exp(logs[self.cells[self.shown]]).T


class SituationExcerpt:
    """The transitions, some frequent and rare words, and the log likelihood of some sequences."""

    unit = "sequence"

    def __init__(self, problem: BagChain, vocabulary: Vocabulary, units: int) -> None:
        self._problem, rules, count = problem, problem.rules, len(problem.offsets) - 1
        affordable = max(1, count * _MOST_UTTERANCES // problem.offsets[-1])
        chosen = np.linspace(0, count - 1, min(units, count, affordable)).astype(int)
        rows, _ = gather_segments(problem.offsets, chosen)
        shown = int(np.clip(_WORD_CELLS // len(rules.events), 1, _MOST_WORDS))
        needed = problem.bags[rows].indices
        self._words = WordCells(problem.tables["words"], problem.bags, needed, shown)
        self.tables = problem.tables | {"words": self._words.table}
        steps = Steps(*(array[rows] for array in problem.steps))
        self._some = BagChain(rules, self._words.bags[rows], steps, self.tables)
        is_hidden = rules.is_free and (problem.steps.known == HIDDEN).all()
        self._axis = "state" if is_hidden else "situation" if rules.is_free else "event"
        self._moves = np.unique(np.linspace(0, len(rules.kinds) - 1, _MOST_MOVES).astype(int))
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
        return {name: t.draw(t.with_prior(counts[name]), rng) for name, t in self.tables.items()}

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


class PlsaExcerpt:
    """Some frequent and rare words, and the mixtures and log likelihoods of some utterances."""

    unit = "utterance"

    def __init__(self, problem: "PlsaProblem", units: int) -> None:
        self._problem, topics, count = problem, problem.topics, problem.text.size
        chosen = np.linspace(0, count - 1, min(units, count)).astype(int)
        self._cells, rows = gather_segments(problem.tables["mixtures"].offsets, chosen)
        shown = int(np.clip(_WORD_CELLS // topics, 1, _MOST_WORDS))
        needed = problem.bags[chosen].indices
        self._words = WordCells(problem.tables["words"], problem.bags, needed, shown)
        self._bags, self.tables = self._words.bags[chosen].tocoo(), {"words": self._words.table}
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
        return {name: t.draw(t.with_prior(counts[name]), rng) for name, t in self.tables.items()}

    def variables(self, logs: Sites) -> dict[str, tuple[tuple[str, ...], Floats]]:
        return {"words": (("topic", "word"), self._words.probabilities(logs["words"]))}

    def log_likelihood(self, logs: Sites) -> Floats:
        """Given each utterance's own mixture."""
        if "mixtures" not in self.tables:
            return np.zeros(0)
        mixtures, bags = logs["mixtures"].reshape(-1, self._problem.topics), self._bags
        by_word = np.logaddexp.reduce(mixtures[bags.row] + logs["words"][bags.col], axis=1)
        return np.bincount(bags.row, bags.data * by_word, len(mixtures)).astype(float)
