"""The log joint of a seating, and the hyperparameters that it depends on.

With the processes integrated out, and (x|d)_n = x (x + d) ... (x + (n - 1) d):

    log p = sum over histories of  log (s + d|d)_(T - 1) - log (s + 1|1)_(C - 1)
          + sum over tables of     log (1 - d|1)_(m - 1)
          + sum over topic tables above order 1 of  log own, or log (1 - own)
          + sum over sentences that open no document of  log redraw, or log (1 - redraw)
          + terms without hyperparameters

A history has C customers at T tables, and a table has m customers. Histories fall into groups that
share a discount d and a strength s: by order, first the shared model's and then the topics'. So the
text enters only through a few histograms, and each group is a problem in two unknowns.

Densities and modes are in unconstrained coordinates: log strength, and the log odds of the rest.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import betaln, digamma, expit, gammaln, logit, xlog1py, xlogy

from mixgram.models.core.problem import Sites
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.compiled import kernel
from mixgram.runtime.slice_sampling import slice_sample

_MOST_BINNED = 256
_NEWTON_STEPS, _NEWTON_TOLERANCE = 60, 1e-5
_MODE_SPREAD = 2e-3  # of the differences that stand in for derivatives
_WIDEST = 2.0
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_GRID = np.array(np.meshgrid(_NODES, _NODES)).reshape(2, -1).T
_GRID_WEIGHTS = np.outer(_NODE_WEIGHTS, _NODE_WEIGHTS).ravel() / (2 * np.pi)


class Histogram(NamedTuple):
    """Entry i says that `weights[i]` things of the group `groups[i]` have the size `sizes[i]`."""

    groups: Ints
    sizes: Floats
    weights: Floats

    @classmethod
    def of(cls, groups: Ints, sizes: Floats | Ints, weights: Floats | Ints) -> Self:
        """Merge the many small sizes. An expected size of 1.25 is 1 thrice as often as it is 2."""
        groups = np.asarray(groups, np.int64)
        totals = np.zeros((groups.max(initial=0) + 1) * _MOST_BINNED)
        _bin_small(groups, np.asarray(sizes, float), np.asarray(weights, float), totals)
        used, others = np.flatnonzero(totals), np.flatnonzero(sizes >= _MOST_BINNED - 1)
        small = *np.divmod(used, _MOST_BINNED), totals[used]
        large = (values[others] for values in (groups, sizes, weights))
        merged_groups, merged_sizes, merged = map(np.concatenate, zip(small, large, strict=True))
        return cls(merged_groups, merged_sizes.astype(float), merged.astype(float))

    @classmethod
    def mean(cls, parts: Sequence["Histogram"]) -> Self:
        """The mean of several histograms."""
        groups, sizes, weights = map(np.concatenate, zip(*parts, strict=True))
        return cls.of(groups, sizes, weights / len(parts))

    def of_group(self, group: int) -> tuple[Floats, Floats]:
        """One group's sizes, less one each, and their weights."""
        chosen = self.groups == group
        return self.sizes[chosen] - 1, self.weights[chosen]


@kernel
def _bin_small(groups: Ints, sizes: Floats, weights: Floats, totals: Floats) -> None:
    """Share each small size's weight between the two whole sizes around it, in its group's bins."""
    for i in range(len(sizes)):
        if sizes[i] < _MOST_BINNED - 1:
            size = max(sizes[i], 1.0)
            lower, excess = groups[i] * _MOST_BINNED + int(size), size - int(size)
            totals[lower] += weights[i] * (1 - excess)
            totals[lower + 1] += weights[i] * excess


class Seated(NamedTuple):
    """All that the log joint needs to know of a seating, or expects of it.

    Attributes:
        customers, tables: How many histories have each C, and each T.
        table_sizes: How many tables have each m. Those of one customer may be left out.
        routes: [order - 1, 2] Topic tables that went to their own topic, and to the shared model.
        moves: [2] Sentences that redrew their topic, and that kept it.
        constant: The terms without hyperparameters.
    """

    customers: Histogram
    tables: Histogram
    table_sizes: Histogram
    routes: Floats
    moves: Floats
    constant: float

    @classmethod
    def mean(cls, parts: Sequence["Seated"]) -> Self:
        """What is expected under an even mixture of several seatings."""
        customers, tables, sizes, routes, moves, constant = zip(*parts, strict=True)
        histograms = Histogram.mean(customers), Histogram.mean(tables), Histogram.mean(sizes)
        return cls(*histograms, np.mean(routes, 0), np.mean(moves, 0), float(np.mean(constant)))


class Priors(NamedTuple):
    """Each site's two prior parameters, in the last axis. Without topics the last two are empty.

    Attributes:
        discounts: [group, 2] Of a Beta.
        strengths: [group, 2] The shape and rate of a Gamma.
        own: [order - 1, 2] Of a Beta.
        redraw: [1, 2] Of a Beta.
    """

    discounts: Floats
    strengths: Floats
    own: Floats
    redraw: Floats


class Posterior(NamedTuple):
    """Hyperparameters at a point or as a distribution. Each array's first axis is its site's.

    Attributes:
        centres: [group, 2] The log odds of the discount, and the log strength.
        spreads: [group, 2] Their standard deviations under independent normals. 0 for a point.
        own, redraw: [..., 2] The concentrations of Betas, whose means are the point.
    """

    centres: Floats
    spreads: Floats
    own: Floats
    redraw: Floats

    @classmethod
    def at(cls, values: Sites) -> Self:
        """The point at these values."""
        centres = np.column_stack([logit(values["discounts"]), np.log(values["strengths"])])
        own, redraw = (np.column_stack([values[n], 1 - values[n]]) for n in ("own", "redraw"))
        return cls(centres, np.zeros(centres.shape), own, redraw)

    def means(self) -> Sites:
        """The point, or the distribution's means, by site."""
        odds = self.centres[:, :1] + self.spreads[:, :1] * _NODES
        return {
            "discounts": expit(odds) @ _NODE_WEIGHTS / _NODE_WEIGHTS.sum(),
            "strengths": np.exp(self.centres[:, 1] + self.spreads[:, 1] ** 2 / 2),
            "own": self.own[:, 0] / self.own.sum(axis=1),
            "redraw": self.redraw[:, 0] / self.redraw.sum(axis=1),
        }

    def draw(self, rng: np.random.Generator) -> Sites:
        """One draw from the distribution, by site."""
        odds, log_strengths = rng.normal(self.centres, self.spreads).T
        shares: dict[str, Any] = {"own": rng.beta(*self.own.T), "redraw": rng.beta(*self.redraw.T)}
        return {"discounts": expit(odds), "strengths": np.exp(log_strengths)} | shares


class GroupDensity:
    """The log joint as a function of one group's log odds of the discount and log strength."""

    def __init__(self, seated: Seated, priors: Priors, group: int) -> None:
        self._histograms = [histogram.of_group(group) for histogram in seated[:3]]
        self._beta, self._gamma = priors.discounts[group], priors.strengths[group]

    def __call__(self, points: Floats) -> Floats:
        """At `points`, which are [..., 2]."""
        d, s = expit(points[..., :1]).clip(1e-12, 1 - 1e-12), np.exp(points[..., 1:])
        (customers, by_customers), (tables, by_tables), (sizes, by_size) = self._histograms
        (a, b), (shape, rate) = self._beta, self._gamma
        prior = a * np.log(d) + b * np.log1p(-d) + shape * np.log(s * rate) - s * rate
        return (
            (tables * np.log(d) + _log_rising(s / d + 1, tables)) @ by_tables
            - _log_rising(s + 1, customers) @ by_customers
            + _log_rising(1 - d, sizes) @ by_size
            + (prior[..., 0] - betaln(a, b) - gammaln(shape))
        )


def log_joint(seated: Seated, priors: Priors, values: Sites) -> float:
    """The log joint of a seating and of hyperparameters at these values."""
    point = Posterior.at(values)
    total = seated.constant
    for group, centre in enumerate(point.centres):
        total += float(GroupDensity(seated, priors, group)(centre))
    for site, (prior, a) in conjugate_sites(seated, priors).items():
        terms = xlogy(a[:, 0], values[site]) + xlog1py(a[:, 1], -values[site]) - betaln(*prior.T)
        total += float(terms.sum())
    return total


def elbo(seated: Seated, priors: Priors, posterior: Posterior) -> float:
    """E[log joint] plus the entropy of the hyperparameters' posterior."""
    total = seated.constant + np.log(posterior.spreads * np.sqrt(2 * np.pi * np.exp(1))).sum()
    for group, (centre, spread) in enumerate(zip(*posterior[:2], strict=True)):
        total += GroupDensity(seated, priors, group)(centre + spread * _GRID) @ _GRID_WEIGHTS
    for site, (prior, a) in conjugate_sites(seated, priors).items():
        q = getattr(posterior, site)
        logs = digamma(q) - digamma(q.sum(axis=1, keepdims=True))
        total += ((a - q) * logs).sum() + (betaln(*q.T) - betaln(*prior.T)).sum()
    return float(total)


def best_posterior(seated: Seated, priors: Priors, start: Posterior, is_point: bool) -> Posterior:
    """The mode, or else the variational posterior with the highest ELBO, given a seating."""
    groups = [
        _best_normal(GroupDensity(seated, priors, group), centre, is_point)
        for group, centre in enumerate(start.centres)
    ]
    centres, spreads = map(np.array, zip(*groups, strict=True))
    return Posterior(centres, spreads, *(a for _, a in conjugate_sites(seated, priors).values()))


def redrawn(seated: Seated, priors: Priors, values: Sites, rng: np.random.Generator) -> Sites:
    """One Gibbs step for every hyperparameter, given a seating."""
    centres = Posterior.at(values).centres
    for group, point in enumerate(centres):
        density = GroupDensity(seated, priors, group)
        for axis in np.eye(2):
            point += axis * slice_sample(lambda x: float(density(point + x * axis)), 0.0, rng)  # noqa: B023
    betas = (a for _, a in conjugate_sites(seated, priors).values())
    return Posterior(centres, np.zeros(centres.shape), *betas).draw(rng)


def conjugate_sites(seated: Seated, priors: Priors) -> dict[str, tuple[Floats, Floats]]:
    """For the sites whose conditionals are Betas: the prior's parameters, and the conditional's."""
    return {
        "own": (priors.own, priors.own + seated.routes[: len(priors.own)]),
        "redraw": (priors.redraw, priors.redraw + seated.moves),
    }


def _log_rising(x: Floats, n: Floats) -> Floats:
    """log x (x + 1) ... (x + n - 1). A difference of log gammas would be all rounding at huge x."""
    return np.where(n > 0, gammaln(n.clip(1e-300)) - betaln(x, n.clip(1e-300)), 0)


def _best_normal(density: GroupDensity, centre: Floats, is_point: bool) -> tuple[Floats, Floats]:
    """The means and standard deviations of the best two independent normals, or the mode and 0.

    By Stein's lemma, quadrature gives the mean gradient and curvature under a normal. At the best
    one the former is zero and the latter its precision, so Newton's method finds it. A very narrow
    normal gives the derivatives at its centre, and so the mode.
    """
    spread = np.full(2, _MODE_SPREAD)
    for _ in range(_NEWTON_STEPS):
        heights = density(centre + spread * _GRID)
        weighted = _GRID_WEIGHTS * (heights - heights @ _GRID_WEIGHTS)
        slope = weighted @ _GRID / spread
        curvature = -(_GRID.T * weighted) @ _GRID / np.outer(spread, spread)
        sizes, axes = np.linalg.eigh(curvature)
        step = axes @ (slope @ axes / np.abs(sizes).clip(0.1))
        step /= max(1, np.abs(step).max())
        before = spread
        if not is_point:  # half steps, since a wide normal changes the curvature that it sees
            wanted = curvature.diagonal().clip(_WIDEST**-2) ** -0.5
            step, spread = step * 0.7, np.sqrt(spread * wanted)
        centre = centre + step
        if np.abs(np.r_[step, spread - before]).max() < _NEWTON_TOLERANCE:
            break
    return centre, spread * (not is_point)
