"""The path to the hierarchical model's evidence: its sentences are seated one after another.

At position t the distribution is the posterior given the first share t of the sentences, over the
seating, the labels, the weights and the hyperparameters.
"""

import math
from copy import copy
from typing import Any, Self

import numpy as np

from mixgram.models.core.annealing import AnnealingPath, Walker
from mixgram.models.core.problem import Sites
from mixgram.models.hierarchical.hyperparameters import (
    GroupDensity,
    Posterior,
    Priors,
    Seated,
    conjugate_sites,
)
from mixgram.models.hierarchical.labels import Sentences, Start
from mixgram.models.hierarchical.restaurants import (
    Restaurants,
    seat_sentence,
    undo,
    uniform,
    unseat_sentence,
)
from mixgram.models.hierarchical.sampler import SeatingChain
from mixgram.models.hierarchical.seating import by_group
from mixgram.models.hierarchical.text import SeatedText
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import bare

_CANDIDATES = 12
_EDGE = 1e-12  # a very sparse prior's draws can round to the ends of their range
_SECONDS_A_GROUP, _SECONDS_A_TOKEN = 2e-4, 1e-7  # the latter, an order


class SeatingPath(AnnealingPath):
    """That path for a text. `start` and `values` are where a sampler would set out."""

    def __init__(
        self, text: SeatedText, priors: Priors, start: Start | None, values: Sites
    ) -> None:
        self._text, self._priors, self._start, self._values = text, priors, start, values
        self.stations = len(text.sentences.opens)
        self.step_seconds = (
            _SECONDS_A_GROUP * (len(priors.discounts) + 2)
            + _SECONDS_A_TOKEN * len(text.corpus) * text.tree.order
        )

    def from_base(self, rng: np.random.Generator) -> Walker:
        priors = self._priors
        values = {
            site: rng.beta(*getattr(priors, site).T).clip(_EDGE, 1 - _EDGE)
            for site in ("discounts", "own", "redraw")
        }
        shapes, rates = priors.strengths.T
        values["strengths"] = rng.gamma(shapes, 1 / rates).clip(_EDGE)
        walker = _GrowingChain(self._text, priors, self._start, values, rng)
        walker.clear()
        return walker

    def from_start(self, rng: np.random.Generator) -> Walker:
        return _GrowingChain(self._text, self._priors, self._start, self._values, rng)


class _GrowingChain(SeatingChain, Walker):
    """A Gibbs chain over the first sentences of a text, with its own hyperparameters."""

    def __init__(
        self,
        text: SeatedText,
        priors: Priors,
        start: Start | None,
        values: Sites,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(text.tree, text.sentences, start, values, rng)
        self._all, self._priors, self._values = text.sentences, priors, values
        self._guesses = np.ones((len(self.columns), len(self.weights)))  # topics may be renumbered

    def clear(self) -> None:
        """Unseat everybody, and draw the weights from their prior."""
        r = self.seating
        for counts in (r.cells, r.rows, r.lists, r.routes):
            counts.fill(0)
        self.columns = self.columns[:0]
        if r.topics:
            self.weights = self._rng.dirichlet(self._all.prior)

    def shift(self, position: float) -> float:
        r, (opens, labels, prior) = self.seating, self._all
        seated, wanted = len(self.columns), round(position * len(opens))
        columns = np.append(self.columns, np.zeros(max(wanted - seated, 0), np.int64))
        r.by_group[:] = by_group(self._values, r.tree.order)
        redraw = self._values["redraw"].sum()
        gain = _change_seated(r, self._all, columns, seated, wanted, self.weights, redraw)
        self.columns = columns[:wanted]
        self._sentences = Sentences(opens[:wanted], labels[:wanted], prior)
        return gain

    def move(self) -> None:
        self._values = _redrawn(self.sweep(self._values), self._priors, self._values, self._rng)

    def copy(self, rng: np.random.Generator) -> Self:
        twin, fields = copy(self), self.seating._asdict().items()
        own: dict[str, Any] = {
            n: v.copy() for n, v in fields if isinstance(v, np.ndarray) and "offsets" not in n
        }
        own["random"][0] = rng.integers(1 << 63)
        twin.seating, twin.columns, twin._rng = (
            self.seating._replace(**own),
            self.columns.copy(),
            rng,
        )
        return twin


def _redrawn(seated: Seated, priors: Priors, values: Sites, rng: np.random.Generator) -> Sites:
    """Redraw the hyperparameters, with one call of each group's density where slices take dozens.

    A centre is drawn around the present point, and candidates around that centre. The point is
    then just one more candidate, so choosing among them by their densities keeps the posterior.
    """
    centres = Posterior.at(values).centres
    spreads = 1.5 * 10 ** -rng.random((len(centres), 1, 2))
    offsets = spreads * rng.standard_normal((len(centres), _CANDIDATES, 2))
    for group, points in enumerate(centres[:, None] + offsets - offsets[:, :1]):
        heights = GroupDensity(seated, priors, group)(points)
        centres[group] = points[np.argmax(heights + rng.gumbel(size=_CANDIDATES))]
    betas = (a for _, a in conjugate_sites(seated, priors).values())
    return Posterior(centres, np.zeros(centres.shape), *betas).draw(rng)


@kernel
def _change_seated(
    r: Restaurants,
    sentences: Sentences,
    columns: Ints,
    seated: int,
    wanted: int,
    weights: Floats,
    redraw: float,
) -> float:
    """Seat or unseat sentences until `wanted` are seated. Returns the log importance weight.

        p(sentence | those before) is about sum_k P(k | the last topic) L[k]

    L[k] is the product of its tokens' probabilities as it is seated in topic k, or unseated from
    there. A new sentence keeps one of those seatings, in proportion to its term.
    """
    total, step = 0.0, 1 if wanted > seated else -1
    kept = np.zeros(r.journal.shape, np.int64)
    for s in range(seated - (step < 0), wanted - (step < 0), step):
        own = unseat_sentence(r, s, columns[s]) if step < 0 else 0.0
        log_mass = -np.inf
        for column in range(min(r.topics, 1), r.topics + 1):
            chance = 1.0
            if r.topics:
                if 0 <= sentences.labels[s] != column - 1:
                    continue
                chance = weights[column - 1]
                if not sentences.opens[s]:
                    chance = redraw * chance + (1 - redraw) * (columns[s - 1] == column)
            r.journal[0, 0] = 0
            is_own = step < 0 and column == columns[s]
            term = math.log(max(chance, 1e-300)) + (own if is_own else seat_sentence(r, s, column))
            log_mass = max(log_mass, term) + math.log1p(math.exp(-abs(log_mass - term)))
            if step > 0 and uniform(r) < math.exp(term - log_mass):
                columns[s] = column
                _write_opposite(r.journal, kept)
            undo(r)
        total += step * log_mass
        if step > 0:
            for i in range(kept[0, 0] + 1):
                for j in range(len(kept[i])):
                    r.journal[i, j] = kept[i, j]
            undo(r)
    return total


@bare
def _write_opposite(journal: Ints, opposite: Ints) -> None:
    """Write the journal whose undoing makes these changes again."""
    changes = opposite[0, 0] = journal[0, 0]
    for i in range(1, changes + 1):
        for j, source in enumerate((0, 1, 2, 4, 3, 5)):  # the old and new kinds change places
            opposite[changes + 1 - i, j] = journal[i, source]
