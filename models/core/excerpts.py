"""The bounded part of a model's parameters that is drawn, diagnosed and exported.

One draw of a whole table can take 100 MB. Sums of a Dirichlet's cells are Dirichlet, so the cells
that nobody looks at are merged, and the others keep their exact distribution.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from mixgram.data.vocabulary import Vocabulary
from mixgram.models.core.cell_names import positions_of
from mixgram.models.core.dirichlet import DirichletTable, add_rows, draw_posteriors
from mixgram.models.core.lognormal import LogNormalTable
from mixgram.runtime.arrays import Floats, Ints, offsets_of

#: Arrays to export, by name, each with the names of its axes.
Variables: TypeAlias = dict[str, tuple[tuple[str, ...], Floats]]
Simulate: TypeAlias = Callable[[dict[str, Floats], np.random.Generator], Ints]

_WORD_CELLS, _MOST_WORDS = 160, 12


@dataclass(frozen=True, eq=False)
class MergedTable(DirichletTable):
    """A small table that keeps some cells of a large one and sums the rest of their rows."""

    targets: Ints  # for each cell of the large table, its cell here, or -1 if its row is left out

    @classmethod
    def keeping(cls, table: DirichletTable, needed: Ints) -> Self:
        """Keep the `needed` cells, in order, and end each of their rows with one for its others."""
        needed = np.unique(needed)
        rows, place, kept = np.unique(
            table.rows_of(needed), return_inverse=True, return_counts=True
        )
        has_others = kept < np.diff(table.offsets)[rows]
        offsets = offsets_of(kept + has_others)
        of_row = np.full(len(table.offsets) - 1, -1, np.int32)
        of_row[rows] = offsets[1:] - 1
        targets = np.repeat(of_row, np.diff(table.offsets))
        targets[needed] = np.arange(len(needed)) + offsets_of(has_others)[place]
        return cls(add_rows(np.zeros(offsets[-1]), targets, table.prior), offsets, targets)

    def reduce(self, values: Floats) -> Floats:
        """Sum the large table's counts, concentrations or probabilities into this one's cells."""
        return add_rows(np.zeros((len(self.prior), *values.shape[1:])), self.targets, values)


class Statistic(NamedTuple):
    """A number for each of some units of the data, which the model can also simulate.

    Attributes:
        axis: What the units are, such as "sentence".
        units: Which of them are taken.
        observed: Its values in the data.
        simulate: Draws its values, given log parameters in the cells of an excerpt's tables.
        name: By default it is how many of a unit's tokens fall in the cells that are counted.
        simulate_prior: Takes the place of `simulate` under the prior, if that heeds the data.
    """

    axis: str
    units: Ints
    observed: Ints
    simulate: Simulate
    name: str = "uses"
    simulate_prior: Simulate | None = None


class Simulations(NamedTuple):
    """What predictive checks need. Simulated arrays lead with chain and draw.

    Attributes:
        name, axis, units, observed: As in `Statistic`.
        posterior: The statistic, simulated under each draw of the posterior.
        prior: The same under draws of the prior, or None if that is not known.
        prior_variables: Those draws.
    """

    name: str
    axis: str
    units: Ints
    observed: Ints
    posterior: Ints
    prior: Ints | None
    prior_variables: Variables


@dataclass(frozen=True, eq=False)
class Excerpt:
    """What a problem shows of its parameters: a part small enough to draw hundreds of times.

    Attributes:
        tables: The tables to draw. A small one is the problem's own, a large one a `MergedTable`.
        unit: What the log likelihood has an entry for, such as "sentence".
        coordinates: The labels along each axis of the variables, and along `unit`.
        variables: From one draw's log parameters, in the cells of `tables`, to what is exported.
        log_likelihood: From the same, to the log likelihood of each chosen unit.
        statistic: Returns what predictive checks compare.
        counts_of: From a Gibbs state to its counts in the cells of `tables`. Leave it out if there
            is no Gibbs sampler, or if the state is itself the log parameters of the only table.
    """

    tables: Mapping[str, DirichletTable | LogNormalTable]
    unit: str
    coordinates: dict[str, Any]
    variables: Callable[[dict[str, Floats]], Variables]
    log_likelihood: Callable[[dict[str, Floats]], Floats]
    statistic: Callable[[], Statistic]
    counts_of: Callable[[np.ndarray], dict[str, Floats]] | None = None

    def reduce(self, values: dict[str, Floats]) -> dict[str, Floats]:
        """Sum whole tables' concentrations or probabilities into the cells that are kept."""
        return {
            name: table.reduce(values[name]) if isinstance(table, MergedTable) else values[name]
            for name, table in self.tables.items()
        }

    def draw_given(self, state: np.ndarray, rng: np.random.Generator) -> dict[str, Floats]:
        """Draw the kept tables' log parameters, given one state of a Gibbs chain."""
        if self.counts_of is None:
            return dict.fromkeys(self.tables, state)
        tables = {n: t for n, t in self.tables.items() if isinstance(t, DirichletTable)}
        return draw_posteriors(tables, self.counts_of(state), rng)


class WordCells:
    """A table over the vocabulary, cut down to some words to show and those of some bags of words.

    The table has no cell for `</s>`, so cell c is word c + 1.

    Attributes:
        table: The merged table.
        bags: All the bags, over the merged table's cells.
        coordinates: The words that are shown, from frequent to rare, and those that were asked for.
    """

    def __init__(
        self,
        table: DirichletTable,
        copies: int,
        bags: Any,
        rows: Ints,
        vocabulary: Vocabulary,
        asked: Sequence[str],
    ) -> None:
        """Keep the words in these `rows` of `bags`. The more `copies`, the fewer are shown."""
        count, words = int(np.clip(_WORD_CELLS // copies, 1, _MOST_WORDS)), vocabulary.words[1:]
        by_use = np.argsort(-bags.sum(axis=0), kind="stable")
        ranks = np.unique(np.geomspace(1, len(by_use), count).astype(int) - 1)
        shown = by_use if len(by_use) <= count else by_use[ranks]
        wanted = positions_of(asked, words, "word")
        self.table = MergedTable.keeping(table, np.concatenate([shown, wanted, bags[rows].indices]))
        self.coordinates = {"word": [words[cell] for cell in shown], "cell": list(asked)}
        self._shown, self._asked = self.table.targets[shown], self.table.targets[wanted]
        self._counted = self._asked if asked else self._shown[: max(len(shown) // 2, 1)]
        layout = bags.data.copy(), self.table.targets[bags.indices], bags.indptr.copy()
        self.bags = type(bags)(layout, (bags.shape[0], len(self.table.prior)))
        self.bags.sum_duplicates()

    def variables(self, logs: Floats, axis: str) -> Variables:
        """Return the words' probabilities from the merged table's logs. `axis` names its copies."""
        found: Variables = {"words": ((axis, "word"), np.exp(logs[self._shown]).T)}
        if len(self._asked):
            found["cells"] = ("cell", axis), np.exp(logs[self._asked])
        return found

    def uses(self, rows: Ints) -> tuple[Ints, Ints]:
        """Return how many words of each of these bags are counted, and how many there are."""
        bags = self.bags[rows]
        return bags[:, self._counted].sum(axis=1).astype(int), bags.sum(axis=1).astype(int)

    def chances(self, logs: Floats) -> Floats:
        """Return each copy's probability of a word that is counted."""
        return np.exp(logs[self._counted]).sum(axis=0).clip(0, 1)


def polya_uses(tokens: Ints, counted: Floats, others: Floats, rng: np.random.Generator) -> Ints:
    """Draw how many of an urn's tokens are counted, given the concentrations of the two kinds."""
    return rng.binomial(tokens, rng.beta(counted.clip(1e-100), others.clip(1e-100)))
