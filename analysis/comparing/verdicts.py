"""Testing whether one contender predicts better than another.

A difference has two sources of error: which data happened to be the test data, and which seeds
happened to be drawn. Their variances add.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mixgram.analysis.comparing.answers import BETTER, UNCLEAR, WORSE, Contrast
from mixgram.analysis.comparing.contenders import USUAL_SEEDS, Scores
from mixgram.analysis.comparing.trials import log_density_of, perplexity_of, token_probabilities
from mixgram.models.core.problem import HeldOut
from mixgram.tasks.scoring import Difference, paired_difference

_FALSE_ALARMS = 0.01
#: Relative differences in perplexity. Below the first there is none. Up to the second, a bad start
#: may be the cause: that is about twice the widest gap that we have seen between seeds on news.
_ROUNDING, _LUCK_OF_A_START = 1e-5, 0.05


class _Variance(NamedTuple):
    """One side's part of the variance between seeds, and the degrees of freedom of its estimate."""

    value: float
    freedom: int


def contrast(ours: Scores, theirs: Scores, rivals: int = 1) -> Contrast:
    """Compare two contenders' perplexities.

    A difference is clear when its 99% interval leaves out 0. Each source of error takes its own
    Student's t, since one t for their sum is too bold with few seeds. Where the first was picked as
    the best of several, the 1% is shared among its `rivals`. The verdict is withheld if the loser
    had only one start, was not met on equal terms, and lost by little.
    """
    names, one_seed = (ours.name, theirs.name), _is_lone(ours) or _is_lone(theirs)
    first, second = (each.mean for each in _paired(ours, theirs))
    probabilities = token_probabilities(first), token_probabilities(second)
    is_possible = [bool(each.all()) for each in probabilities]
    if not all(is_possible):
        if is_possible[0]:
            return Contrast(*names, -math.inf, None, -1.0, BETTER)
        return Contrast(*names, math.inf, None, math.inf, WORSE if is_possible[1] else UNCLEAR)
    units = np.unique(np.repeat(first.groups, first.tokens), return_inverse=True)[1]
    value, error = paired_difference(*probabilities, units)
    relative = value / perplexity_of(second)
    if error is None:
        return Contrast(*names, value, None, relative, UNCLEAR, one_seed)
    level, reach = 1 - _FALSE_ALARMS / 2 / rivals, 0.0
    parts = _between_seeds(ours, theirs, perplexity_of)
    if of_seeds := math.sqrt(sum(part.value for part in parts)):
        reach, usual = of_seeds * stdtrit([_freedom(parts), USUAL_SEEDS - 1], level)
        # Two seeds that agree should not be doubted more than one would be.
        reach = min(reach, max(usual, _LUCK_OF_A_START * perplexity_of(second)))
    reach = math.hypot(reach, error * stdtrit(int(units.max()), level))
    error = math.hypot(error, of_seeds)
    is_clear = abs(value) > reach and abs(relative) > _ROUNDING
    may_be_luck = (
        _is_lone(theirs if value < 0 else ours)
        and ours.by_start.keys() != theirs.by_start.keys()
        and abs(relative) < _LUCK_OF_A_START
    )
    outcome = UNCLEAR if may_be_luck or not is_clear else BETTER if value < 0 else WORSE
    withheld = bool(is_clear and may_be_luck)
    return Contrast(*names, value, error, relative, outcome, one_seed, withheld)


def perplexity_difference(ours: Scores, theirs: Scores) -> Difference | None:
    """Return our perplexity minus theirs with its standard error, or None if one is infinite."""
    found = contrast(ours, theirs)
    is_finite = math.isfinite(found.difference)
    return Difference(found.difference, found.standard_error) if is_finite else None


def density_difference(ours: Scores, theirs: Scores) -> Difference:
    """Return our log density minus theirs, in nats, with its standard error.

    The units of one group rise and fall together, so the data's share is taken over groups.
    """
    first, second = (each.mean for each in _paired(ours, theirs))
    groups = np.unique(first.groups, return_inverse=True)[1]
    gaps = np.bincount(groups, first.log_probabilities - second.log_probabilities)
    sizes = np.bincount(groups, first.tokens)
    total = float(gaps.sum())
    if len(gaps) < 2:
        return Difference(total, None)
    residuals = gaps - total * sizes / sizes.sum()
    of_seeds = sum(part.value for part in _between_seeds(ours, theirs, log_density_of))
    return Difference(total, math.sqrt(len(gaps) * residuals.var(ddof=1) + of_seeds))


def _is_lone(scores: Scores) -> bool:
    """Whether a model that depends on its start has been given only one."""
    return scores.depends_on_start and len(scores.by_start) == 1


def _shared_starts(ours: Scores, theirs: Scores) -> list[object]:
    """Return the starts of the side that has fewer, if the other has them all, and else none."""
    few, many = sorted((ours.by_start, theirs.by_start), key=len)
    can_pair = ours.depends_on_start and theirs.depends_on_start and few.keys() <= many.keys()
    return list(few) if can_pair else []


def _paired(ours: Scores, theirs: Scores) -> list[Scores]:
    """Return both sides with only the starts that they share, or whole if they cannot be paired."""
    shared = _shared_starts(ours, theirs)
    return [
        each._replace(by_start={start: each.by_start[start] for start in shared or each.by_start})
        for each in (ours, theirs)
    ]


def _between_seeds(
    ours: Scores, theirs: Scores, figure: Callable[[HeldOut], float]
) -> list[_Variance]:
    """Return what the seeds add to the variance of the difference between two mean figures.

    A side with a single start is taken to vary as much as the other does.
    """

    def figures(scores: Scores) -> np.ndarray:
        return np.array([figure(each) for each in scores.by_start.values()])

    def variance(values: np.ndarray, share: float) -> _Variance:
        return _Variance(float(values.var(ddof=1)) * share, len(values) - 1)

    shared = len(_shared_starts(ours, theirs))
    if shared > 1:
        return [variance(np.subtract(*map(figures, _paired(ours, theirs))), 1 / shared)]
    parts = []
    for side, other in ((ours, theirs), (theirs, ours)):
        if len(values := figures(side)) > 1 and np.isfinite(values).all():
            parts.append(variance(values, 1 if shared else 1 / len(values) + _is_lone(other)))
    return parts


def _freedom(parts: list[_Variance]) -> float:
    """Return the degrees of freedom of a sum of variances, by Welch and Satterthwaite."""
    return sum(part.value for part in parts) ** 2 / sum(p.value**2 / p.freedom for p in parts)
