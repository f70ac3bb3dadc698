"""How many tables a word's customers are expected to sit at, and of what sizes.

Given the rest of the seating, c customers of one word divide among tables with a probability that
is proportional to the product over the tables of x (1 - d)(2 - d) ... (m - 1 - d), where m is a
table's size and x = (s + d T) base(w) is the pull of a new table. With Z[c] the sum of those
products over c!, and v[m] = (1 - d) ... (m - 1 - d) / m!:

    c Z[c] = sum over m of  m v[m] x Z[c - m]          E[tables of size m] = v[m] x Z[c - m] / Z[c]

That is tabulated for small c. For large c, a saddle point of Z's generating function serves.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from mixgram.runtime.arrays import Floats
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import bare

EXACT = 32  # customers
_PULLS, _LEAST_LOG_PULL, _LOG_PULL_STEP = 56, -10.0, 0.35
_NEWTON_STEPS = 8


class TableLaw(NamedTuple):
    """The law above for each group's discount, and a tally of the cases that it was asked about.

    Attributes:
        sizes: [group, customers, pull, m] Expected tables of each size, on a grid of log pulls.
        tables: [group, customers, pull] Their sums.
        asked: [group, customers, pull] The weight of the small cases at each grid point.
        large: [group, m] Expected tables in the large cases. Column 0 has those too big for a
            column of their own, and the last column the sum of their log sizes.
    """

    sizes: Floats
    tables: Floats
    asked: Floats
    large: Floats

    @classmethod
    def of(cls, discounts: Floats) -> Self:
        """For these discounts, with nothing tallied yet."""
        sizes = _tabulate(discounts)
        tallies = np.zeros(sizes.shape[:-1]), np.zeros((len(discounts), EXACT + 2))
        return cls(sizes, sizes.sum(axis=-1), *tallies)

    def tallied_sizes(self) -> tuple[Floats, Floats]:
        """Sizes, and how many tables of each the cases so far should have. Both are [group, m]."""
        weights = np.einsum("gcp,gcpm->gm", self.asked, self.sizes) + self.large[:, :-1]
        sizes = np.tile(np.arange(EXACT + 1.0), (len(weights), 1))
        sizes[:, 0] = np.exp(self.large[:, -1] / self.large[:, 0].clip(1e-9))
        return sizes, weights


@bare
def expected_tables(
    law: TableLaw, group: int, discount: float, customers: float, pull: float, weight: float
) -> float:
    """The mean number of tables for at least one customer. The case is tallied with this weight."""
    if customers >= EXACT:
        return _by_saddle_point(law, group, discount, customers, pull, weight)
    place = min(max((math.log(pull) - _LEAST_LOG_PULL) / _LOG_PULL_STEP, 0.0), _PULLS - 1.001)
    c, p = int(customers), int(place)
    tables = 0.0
    for row, row_share in ((c, c + 1 - customers), (c + 1, customers - c)):
        for column, column_share in ((p, p + 1 - place), (p + 1, place - p)):
            tables += row_share * column_share * law.tables[group, row, column]
            law.asked[group, row, column] += weight * row_share * column_share
    return tables


@bare
def _by_saddle_point(
    law: TableLaw, group: int, d: float, customers: float, pull: float, weight: float
) -> float:
    """Return the mean number of tables, and add `weight` times their sizes to `law.large`.

    The first customer's table has a negative binomial size, and the others are Poisson.
    With u = odds / (1 + odds) there are pull v[m] u^m others of size m, and the odds are those at
    which the mean sizes add up:  customers - 1 = (1 - d) odds + pull odds (1 + odds)^-d.
    """
    odds = (customers - 1) / (1 - d + pull)
    for _ in range(_NEWTON_STEPS):  # on a log scale, where both sides are nearly straight
        first, others = (1 - d) * odds, pull * odds * (1 + odds) ** -d
        slope = (first + others * (1 - d * odds / (1 + odds))) / (first + others)
        odds = min(odds * ((customers - 1) / (first + others)) ** (1 / slope), customers / (1 - d))
    tables = 1 - pull * math.expm1(-d * math.log1p(odds)) / d
    u = odds / (1 + odds)
    first, others = (1 + odds) ** (d - 1), pull * u
    big_tables, big_customers = tables, customers
    for m in range(1, EXACT + 1):
        law.large[group, m] += weight * (first + others)
        big_tables -= first + others
        big_customers -= m * (first + others)
        first *= u * (m - d) / m
        others *= u * (m - d) / (m + 1)
    if big_tables > 1e-3:
        law.large[group, 0] += weight * big_tables
        law.large[group, -1] += (
            weight * big_tables * math.log(max(big_customers / big_tables, EXACT))
        )
    return min(tables, customers)


@kernel
def _tabulate(discounts: Floats) -> Floats:
    """Return `TableLaw.sizes` for these discounts, by the recursion in the module's docstring."""
    sizes = np.zeros((len(discounts), EXACT + 1, _PULLS, EXACT + 1))
    v, z = np.ones(EXACT + 1), np.ones(EXACT + 1)
    for group in range(len(discounts)):
        for m in range(2, EXACT + 1):
            v[m] = v[m - 1] * (m - 1 - discounts[group]) / m
        for place in range(_PULLS):
            pull = math.exp(_LEAST_LOG_PULL + _LOG_PULL_STEP * place)
            for c in range(1, EXACT + 1):
                z[c] = 0.0
                for m in range(1, c + 1):
                    z[c] += m * v[m] * pull * z[c - m] / c
                for m in range(1, c + 1):
                    sizes[group, c, place, m] = v[m] * pull * z[c - m] / z[c]
    return sizes
