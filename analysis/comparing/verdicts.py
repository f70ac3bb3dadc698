"""Testing whether one fit predicts better than another, and whether Bayes beats EM."""

import math

import numpy as np
from scipy.special import stdtrit

from mixgram.analysis.comparing.answers import BETTER, UNCLEAR, UNTESTED, WORSE, Answer, Contrast
from mixgram.analysis.comparing.rows import show_perplexity
from mixgram.analysis.comparing.trials import Trial, token_probabilities
from mixgram.models.core.problem import HeldOut
from mixgram.runtime.arrays import Floats, Ints
from mixgram.tasks.scoring import paired_difference, perplexity

_FALSE_ALARMS = 0.01
_ROUNDING = 1e-5  # relative differences in perplexity: below this, there is none


def contrast(
    names: tuple[str, str], ours: Floats, theirs: Floats, units: Ints, rivals: int = 1
) -> Contrast:
    """Compare the perplexities of two named fits, from their probabilities of the test tokens.

    `units` numbers the independent part of the data that each token is in. A difference is clear
    when its 99% interval, by Student's t over the units, leaves out 0. Where the first fit was
    picked as the best of several, the 1% is shared among its `rivals`.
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


def program_contrast(trial: Trial, other: Trial, rivals: int = 1) -> Contrast:
    """Compare two fits by their Pyro programs' predictions, and not their saved predictors'."""
    ours = token_probabilities(trial.held_out)
    theirs = token_probabilities(other.held_out)
    return contrast(
        (trial.row.name, other.row.name), ours, theirs, token_groups(trial.held_out), rivals
    )


def token_groups(scored: HeldOut) -> Ints:
    """Return for each test token the independent group that it is in, numbered from 0."""
    return np.unique(np.repeat(scored.groups, scored.tokens), return_inverse=True)[1]


def preference(trial: Trial) -> tuple[bool, float, float]:
    """Return a sort key that puts the fit with the lowest test perplexity first.

    A topic mixture of one topic is no mixture, so it comes after all the others.
    """
    row = trial.row
    return row.difference is not None and row.topics == 1, row.perplexity, row.impossible or 0.0


def does_bayes_beat_em(bayes: Trial | None, points: list[Trial]) -> Answer:
    """Answer whether a posterior has a lower test perplexity than EM's estimates of its model."""
    question = "Does the Bayesian fit beat EM?"
    if bayes is None or not points:
        need = "That takes em and one of vb, svi and mcmc, on the same model."
        return Answer(question, UNTESTED, "Not tested.", need)
    name = bayes.row.name
    units = token_groups(bayes.held_out)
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
