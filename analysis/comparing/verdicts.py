"""What a comparison's figures say, in words."""

from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import stdtrit

from mixgram.analysis.comparing.rows import (
    Row,
    counted,
    show_difference,
    show_perplexity,
    show_share,
)
from mixgram.analysis.comparing.trials import Trial
from mixgram.analysis.measures import Difference, paired_difference
from mixgram.data.arrays import Ints

BETTER, WORSE, UNCLEAR, UNTESTED = "better", "worse", "no clear difference", "not tested"
_ROUNDING = 1e-5  # relative differences in perplexity: below this, none
_SLIGHT = 0.005  # and below this, of little use however certain
_LITTLE_MOVED = 0.05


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
        amount = show_difference(difference, signed=False)
        share = f"{abs(self.relative):.{1 if abs(self.relative) >= 0.001 else 2}%}"
        return f"{verb} {self.against} by {amount} ({share})"


class Answer(NamedTuple):
    """`outcome` is that of the first contrast, or "not tested"."""

    question: str
    outcome: str
    headline: str
    detail: str
    contrasts: Sequence[Contrast] = ()

    def __str__(self) -> str:
        return f"{self.question} {self.headline} {self.detail}"


def contrast(trial: Trial, other: Trial, units: Ints) -> Contrast:
    """A difference is clear when its 95% interval, by Student's t over the units, leaves out 0."""
    value, error = paired_difference(trial.probabilities, other.probabilities, units)
    relative, outcome = value / other.row.perplexity, UNCLEAR
    is_clear = error is not None and abs(value) > stdtrit(int(units[-1]), 0.975) * error
    if is_clear and abs(relative) > _ROUNDING:
        outcome = BETTER if value < 0 else WORSE
    return Contrast(trial.row.name, other.row.name, value, error, relative, outcome)


def do_topics_help(best: Trial, plain: Trial, units: Ints) -> Answer:
    question, row = "Do topics help?", best.row
    if row.topics == 1:
        return Answer(question, UNTESTED, "Not tested.", "That takes two topics or more.")
    found = contrast(best, plain, units)
    detail = (
        f"With {row.topics} topics, {row.name} has a perplexity of "
        f"{show_perplexity(row.perplexity)} and {found._replace(against='the plain n-gram')}. "
        f"With static weights it has {show_perplexity(row.static_perplexity)}."
    )
    return Answer(question, found.outcome, _headline(found), detail, [found])


def does_bayes_beat_em(bayes: Trial | None, points: list[Trial], units: Ints) -> Answer:
    question = "Does the Bayesian fit beat EM?"
    if bayes is None or not points:
        need = "That takes em and one of vb, svi and mcmc, on the same model."
        return Answer(question, UNTESTED, "Not tested.", need)
    found = [contrast(bayes, point, units) for point in points]
    own = ", ".join(
        f"{show_perplexity(trial.row.posterior_predictive_perplexity)} for {trial.row.name}"
        for trial in (bayes, *points)
    )
    detail = (
        f"As shipped, {bayes.row.name} {' and '.join(map(str, found))}. "
        f"The program's own posterior predictive perplexity is {own}."
    )
    headline = _headline(found[0])
    if len(set(map(_headline, found))) > 1:
        headline = ", ".join(map(_standing, found)) + "."
        headline = headline[0].upper() + headline[1:]
    return Answer(question, found[0].outcome, headline, detail, found)


def remarks(trials: list[Trial], units: Ints) -> list[str]:
    """What a reader must know before trusting the table."""
    rows = [trial.row for trial in trials]
    notes = [
        f"{row.name} did not converge: {row.stop_reason}." for row in rows if not row.converged
    ]
    notes += [
        f"{row.name} gives probability zero to {show_share(row.impossible)} of the test sentences, "
        "since no one topic saw all their n-grams. Its shipped predictor is smoothed."
        for row in rows
        if row.impossible
    ]
    starts: dict[object, list[Row]] = {}
    for trial in trials:
        starts.setdefault((trial.family, trial.start), []).append(trial.row)
    notes += filter(None, map(_movement, starts.values()))
    if given := [row.name for row in rows if row.moved is None and row.topics > 1]:
        notes.append(
            f"For {', '.join(given)}, labels fix every sentence's topic, so the engines ship one "
            "and the same predictor."
        )
    if len(starts) > len({trial.family for trial in trials}):
        notes.append(
            "Fits of one model set out from different starts, which can matter more than their "
            "engines. Give them one seed, or one result of mixgram.prepare."
        )
    if (count := int(units[-1]) + 1) < 10:
        errors = "there are no standard errors" if count == 1 else "standard errors are rough"
        notes.append(f"The test text has only {counted(count, 'sentence')}, so {errors}.")
    return notes


def _movement(rows: list[Row]) -> str | None:
    still = {row.name: row.moved for row in rows if row.moved is not None}
    still = {name: moved for name, moved in still.items() if moved < _LITTLE_MOVED}
    if not still:
        return None
    most = max(still.values())
    share = "at most " * (len(still) > 1) + show_share(most) if most else "none"
    start = "their shared start" if len(still) > 1 else "its start"
    note = f"{', '.join(still)} moved little from {start}: {share} of the sentences changed topic."
    if rows[0].order > 1:
        note += (
            " Above order 1 a sentence's own rare n-grams hold it in place, so these topics owe "
            "more to the start than to the engine."
        )
    return note


def _headline(found: Contrast) -> str:
    if found.outcome == UNCLEAR:
        return "No clear difference."
    is_slight = abs(found.relative) < _SLIGHT
    if found.outcome == BETTER:
        return "Yes, slightly." if is_slight else "Yes."
    return "No, slightly worse." if is_slight else "No, worse."


def _standing(found: Contrast) -> str:
    if found.outcome == UNCLEAR:
        return f"{UNCLEAR} from {found.against}"
    return f"{'slightly ' * (abs(found.relative) < _SLIGHT)}{found.outcome} than {found.against}"
