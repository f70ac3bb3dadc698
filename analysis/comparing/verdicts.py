"""What a comparison's figures say, in words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mixgram.analysis.comparing.rows import show_difference, show_perplexity
from mixgram.analysis.comparing.trials import Trial, token_probabilities
from mixgram.models.core.problem import HeldOut
from mixgram.runtime.arrays import Floats, Ints
from mixgram.tasks.scoring import Difference, paired_difference, perplexity

BETTER = "better"
WORSE = "worse"
UNCLEAR = "no clear difference"
UNTESTED = "not tested"
_FALSE_ALARMS = 0.01
_ROUNDING = 1e-5  # relative differences in perplexity: below this, none
_SLIGHT = 0.005  # and below this, of little use however certain


class Contrast(NamedTuple):
    """The perplexity of `fit` minus that of `against`."""

    fit: str
    against: str
    difference: float
    standard_error: float | None
    relative: float
    outcome: str

    def __str__(self) -> str:
        difference = Difference(self.difference, self.standard_error)
        if self.outcome == UNCLEAR:
            return f"differs from {self.against} by {show_difference(difference)}"
        verb = "beats" if self.outcome == BETTER else "loses to"
        return f"{verb} {self.against} by {show_difference(difference, False)} ({self.share})"

    @property
    def share(self) -> str:
        return f"{abs(self.relative):.{1 if abs(self.relative) >= 0.001 else 2}%}"

    @property
    def standing(self) -> str:
        is_slight = self.outcome != UNCLEAR and abs(self.relative) < _SLIGHT
        return f"slightly {self.outcome}" if is_slight else self.outcome

    @property
    def headline(self) -> str:
        if self.outcome == BETTER:
            return "Yes." if self.standing == BETTER else "Yes, slightly."
        return "No clear difference." if self.outcome == UNCLEAR else f"No, {self.standing}."

    def cells(self) -> dict[str, str]:
        shown = show_difference(Difference(self.difference, self.standard_error))
        if math.isinf(self.difference):
            shown = "plus infinity" if self.difference > 0 else "minus infinity"
        return {"perplexity difference": shown, "outcome": self.standing}


class Answer(NamedTuple):
    """`outcome` is that of the first contrast, or "not tested"."""

    question: str
    outcome: str
    headline: str
    detail: str
    contrasts: Sequence[Contrast] = ()

    def __str__(self) -> str:
        return f"{self.question} {self.headline} {self.detail}"


def contrast(
    names: tuple[str, str], ours: Floats, theirs: Floats, units: Ints, rivals: int = 1
) -> Contrast:
    """Of two fits' probabilities for the test tokens.

    A difference is clear when its 99% interval, by Student's t over the units, leaves out 0. Where
    the first was picked as the best of several, the 1% is shared among its `rivals`.
    """
    if not (ours.all() and theirs.all()):
        if ours.all():
            return Contrast(*names, -math.inf, None, -1.0, BETTER)
        return Contrast(*names, math.inf, None, math.inf, WORSE if theirs.all() else UNCLEAR)
    value, error = paired_difference(ours, theirs, units)
    relative = value / perplexity(theirs)
    outcome = UNCLEAR
    reach = stdtrit(int(units.max()), 1 - _FALSE_ALARMS / 2 / rivals)
    if error is not None and abs(value) > reach * error and abs(relative) > _ROUNDING:
        outcome = BETTER if value < 0 else WORSE
    return Contrast(*names, value, error, relative, outcome)


def own_contrast(trial: Trial, other: Trial, rivals: int = 1) -> Contrast:
    """Of the programs' own predictions, and not the shipped predictors'."""
    ours = token_probabilities(trial.held_out)
    theirs = token_probabilities(other.held_out)
    return contrast((trial.row.name, other.row.name), ours, theirs, groups(trial.held_out), rivals)


def groups(scored: HeldOut) -> Ints:
    """For each token, its group, numbered from 0."""
    return np.unique(np.repeat(scored.groups, scored.tokens), return_inverse=True)[1]


def rank(trial: Trial) -> tuple[bool, float, float]:
    """One topic is no mixture, and is shipped only where nothing else was tried."""
    row = trial.row
    return row.difference is not None and row.topics == 1, row.perplexity, row.impossible or 0.0


def does_bayes_beat_em(bayes: Trial | None, points: list[Trial]) -> Answer:
    question = "Does the Bayesian fit beat EM?"
    if bayes is None or not points:
        need = "That takes em and one of vb, svi and mcmc, on the same model."
        return Answer(question, UNTESTED, "Not tested.", need)
    name = bayes.row.name
    units = groups(bayes.held_out)
    found = [
        contrast((name, point.row.name), bayes.probabilities, point.probabilities, units)
        for point in points
    ]
    own = ", ".join(
        f"{show_perplexity(trial.row.posterior_predictive_perplexity)} for {trial.row.name}"
        for trial in (bayes, *points)
    )
    measure = "In perplexity" if bayes.row.weights is None else "As shipped"
    detail = f"{measure}, {name} {' and '.join(map(str, found))}."
    if bayes.row.weights is not None or any(point.row.impossible for point in points):
        detail += f" The program's own posterior predictive perplexity is {own}."
    headline = found[0].headline
    if len({each.headline for each in found}) > 1:
        headline = ", ".join(
            f"{each.standing} {'from' if each.outcome == UNCLEAR else 'than'} {each.against}"
            for each in found
        )
        headline = f"{headline[0].upper()}{headline[1:]}."
    return Answer(question, found[0].outcome, headline, detail, found)
