"""The path to the hierarchical model's evidence: its sentences are seated one after another.

Along the way the distribution is the posterior given the first sentences, over the seating, the
labels, the weights and the hyperparameters. Under their own vague priors the hyperparameters would
begin far from where they end, and lag behind. So they have priors that are fitted to a short chain
until all are seated, and the last stations relax those into the model's own.
"""

import math
from copy import copy
from typing import Any, Self

import numpy as np
from scipy.special import betaln, gammaln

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

_SHARES = ("discounts", "own", "redraw")  # the sites with Beta priors
_RELAXING_STATIONS, _FIRMEST = 16, 100
_PILOT_SECONDS, _PILOT_SWEEPS = 2, (8, 200)
_CANDIDATES = 12
_EDGE = 1e-12  # a very sparse prior's draws can round to the ends of their range
_SECONDS_A_GROUP, _SECONDS_A_TOKEN = 3.5e-4, 1e-7  # the latter, an order


class SeatingPath(AnnealingPath):
    """That path for a text. `start` and `values` are where a sampler would set out."""

    stations: int

    def __init__(
        self, text: SeatedText, priors: Priors, start: Start | None, values: Sites
    ) -> None:
        """Run a pilot chain from `values`, and fit priors to the second half of its draws."""
        self.text, self.start, self._own, self._fitted = text, start, priors, priors
        self.stations = len(text.sentences.opens) + _RELAXING_STATIONS
        self.step_seconds = (
            _SECONDS_A_GROUP * (len(priors.discounts) + 2)
            + _SECONDS_A_TOKEN * len(text.corpus) * text.tree.order
        )
        pilot, draws = _GrowingChain(self, values, np.random.default_rng(0)), []
        for _ in range(int(np.clip(_PILOT_SECONDS / self.step_seconds, *_PILOT_SWEEPS))):
            pilot.move()
            draws.append(pilot.values)
        self._values, self._fitted = pilot.values, _fitted_priors(draws[len(draws) // 2 :], priors)

    def from_base(self, rng: np.random.Generator) -> Walker:
        values = {
            site: rng.beta(*getattr(self._fitted, site).T).clip(_EDGE, 1 - _EDGE)
            for site in _SHARES
        }
        shapes, rates = self._fitted.strengths.T
        values["strengths"] = rng.gamma(shapes, 1 / rates).clip(_EDGE)
        walker = _GrowingChain(self, values, rng)
        walker.clear()
        return walker

    def from_start(self, rng: np.random.Generator) -> Walker:
        return _GrowingChain(self, self._values, rng)

    def priors_at(self, station: int) -> Priors:
        """Return the hyperparameters' priors at a station."""
        share = min((self.stations - station) / _RELAXING_STATIONS, 1) ** 2
        pairs = zip(self._own, self._fitted, strict=True)
        return Priors(*(own + share * (fitted - own) for own, fitted in pairs))


class _GrowingChain(SeatingChain, Walker):
    """A Gibbs chain over the first sentences of a text. It begins at the end of its path."""

    def __init__(self, path: SeatingPath, values: Sites, rng: np.random.Generator) -> None:
        super().__init__(path.text.tree, path.text.sentences, path.start, values, rng)
        self._path, self._all, self.values = path, path.text.sentences, values
        self._priors = path.priors_at(path.stations)
        self._guesses = np.ones((len(self.columns), len(self.weights)))  # topics may be renumbered

    def clear(self) -> None:
        """Unseat everybody, and draw the weights from their prior."""
        r = self.seating
        for counts in (r.cells, r.rows, r.lists, r.routes):
            counts.fill(0)
        self.columns, self._priors = self.columns[:0], self._path.priors_at(0)
        if r.topics:
            self.weights = self._rng.dirichlet(self._all.prior)

    def shift(self, position: float) -> float:
        r, (opens, labels, prior) = self.seating, self._all
        station = round(position * self._path.stations)
        seated, wanted = len(self.columns), min(station, len(opens))
        columns = np.append(self.columns, np.zeros(max(wanted - seated, 0), np.int64))
        r.by_group[:] = by_group(self.values, r.tree.order)
        redraw = self.values["redraw"].sum()
        gain = _change_seated(r, self._all, columns, seated, wanted, self.weights, redraw)
        self.columns = columns[:wanted]
        self._sentences = Sentences(opens[:wanted], labels[:wanted], prior)
        if seated == len(opens) or station > len(opens):
            before, self._priors = self._priors, self._path.priors_at(station)
            gain += _log_prior(self._priors, self.values) - _log_prior(before, self.values)
        return gain

    def move(self) -> None:
        self.values = _redrawn(self.sweep(self.values), self._priors, self.values, self._rng)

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


def _fitted_priors(draws: list[Sites], own: Priors) -> Priors:
    """Return priors with the means and variances of some draws, and no vaguer than `own`."""
    fitted = {}
    for site, prior in own._asdict().items():
        values = np.array([draw[site] for draw in draws]).clip(_EDGE)
        mean, variance = values.mean(axis=0), values.var(axis=0) + _EDGE
        if site in _SHARES:
            total = np.maximum((mean * (1 - mean) / variance - 1).clip(max=_FIRMEST), prior.sum(1))
            fitted[site] = np.column_stack([total * mean, total * (1 - mean)]).clip(_EDGE)
        else:
            shape = np.maximum((mean**2 / variance).clip(max=_FIRMEST), prior[:, 0])
            fitted[site] = np.column_stack([shape, shape / mean])
    return Priors(**fitted)


def _log_prior(priors: Priors, values: Sites) -> float:
    """Return the log density of the hyperparameters, in the coordinates of `log_joint`."""
    (shapes, rates), strengths = priors.strengths.T, values["strengths"]
    total = (shapes * np.log(rates * strengths) - rates * strengths - gammaln(shapes)).sum()
    for site in _SHARES:
        (a, b), share = getattr(priors, site).T, values[site].clip(_EDGE, 1 - _EDGE)
        total += (a * np.log(share) + b * np.log1p(-share) - betaln(a, b)).sum()
    return float(total)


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
