"""Trying fits one at a time, so that no two need be in memory, and gathering what they show."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mixgram.analysis.comparing import ranking, verdicts
from mixgram.analysis.comparing.distances import Distance, distances, widths
from mixgram.analysis.comparing.findings import Comparison
from mixgram.analysis.comparing.subject import Subject
from mixgram.analysis.comparing.trials import Trial, try_fit
from mixgram.analysis.reports.sheets import show_share
from mixgram.inference.fit import ENGINES, Fit
from mixgram.runtime import progress
from mixgram.runtime.display import counted, printable
from mixgram.runtime.errors import InputError

_FEW_GROUPS = 10


class _Duel(NamedTuple):
    """A posterior, and the fits of the same model to hold it against."""

    posterior: Trial
    points: list[Trial]
    sampler: Trial | None


class Bench:
    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.trials: list[Trial] = []

    def add(self, name: str, fitted: Fit) -> None:
        with progress.task(f"Testing {printable(name)}"):
            self.trials.append(trial := try_fit(name, fitted, self.subject))
        if not np.array_equal(trial.held_out.tokens, (first := self.trials[0]).held_out.tokens):
            raise InputError(
                f"{first.row.name!r} and {name!r} cut the test data into different tokens, so "
                "their figures do not compare. Fit both with the same units and seed."
            )

    def comparison(self) -> Comparison:
        subject = self.subject
        trials = ranking.ranked(self.trials)
        duels = _duels(trials)
        bayes, points, _ = next((duel for duel in duels if duel.points), (None, [], None))
        verdict, believed = ranking.which_to_believe(trials, subject.component)
        comparison = Comparison(
            kind=subject.name,
            component=subject.component,
            unit=subject.unit,
            test_tokens=int(trials[0].held_out.tokens.sum()),
            fits=[trial.row for trial in trials],
            answers=[verdicts.does_bayes_beat_em(bayes, points), believed],
            verdict=verdict,
            best=min(trials, key=verdicts.rank).row.name,
            distances=[
                distance
                for posterior, points, _ in duels
                for point in points
                for distance in _distances(posterior, point)
            ],
            widths=[
                width
                for ours, _, sampler in duels
                if sampler is not None
                for width in widths(
                    (ours.row.name, sampler.row.name), ours.variables, sampler.variables
                )
            ],
            plug_ins=[
                verdicts.own_contrast(posterior, point)
                for posterior, points, _ in duels
                for point in points
            ],
            checks={trial.row.name: trial.checks for trial in trials},
            notes=list(self._remarks(trials, duels)),
            texts={"train": subject.sizes(subject.train), "test": subject.sizes(subject.test)},
            posteriors={t.row.name: t.posterior for t in trials if t.posterior is not None},
        )
        return subject.complete(comparison, trials)

    def _remarks(self, trials: list[Trial], duels: list[_Duel]) -> Iterator[str]:
        """What a reader must know before trusting the tables."""
        subject = self.subject
        rows = [trial.row for trial in trials]
        if subject.differences(subject.test) is None:
            yield "The test text is the training text, so these figures reward overfitting."
        for row in rows:
            if not row.converged:
                yield f"{row.name} did not converge: {row.stop_reason}."
            if row.impossible:
                yield (
                    f"{row.name} gives probability zero to {show_share(row.impossible)} of the "
                    f"test {subject.unit}s, for what it never saw in training. Its perplexity is "
                    "that after smoothing."
                )
        if unsound := {row.name: row.loo.unsound for row in rows if row.loo and row.loo.unsound}:
            name, cause = next(iter(unsound.items()))
            which = name if len(unsound) > 1 else "it"
            yield f"LOO is unsound for {', '.join(unsound)}: {which} has {cause}."
        for name, sampler in {d.sampler.row.name: d.sampler for d in duels if d.sampler}.items():
            if any(check.warns and check.name == "R-hat" for check in sampler.checks):
                yield f"The chains of {name} disagree, so its widths are a doubtful yardstick."
        if (count := len(np.unique(trials[0].held_out.groups))) < _FEW_GROUPS:
            errors = "there are no standard errors" if count == 1 else "standard errors are rough"
            yield f"The test data has only {counted(count, 'independent part')}, so {errors}."


def _duels(trials: list[Trial]) -> list[_Duel]:
    """The best model's come first. Within a model they go by engine before test score."""
    duels = []
    for family in dict.fromkeys(trial.family for trial in sorted(trials, key=verdicts.rank)):
        members = [trial for trial in trials if trial.family == family]
        members.sort(key=lambda t: (ENGINES.index(t.row.engine), t.row.perplexity))
        for ours in (trial for trial in members if trial.row.estimate == "posterior"):
            # Where several priors were tried, each fit meets those with its own.
            nearest = sorted(members, key=lambda t: abs((t.row.prior or 0) - (ours.row.prior or 0)))
            points = [
                next((t for t in nearest if t.row.estimate == estimate), None)
                for estimate in ("ml", "map")
            ]
            samplers = (t for t in nearest if t.row.engine == "mcmc" != ours.row.engine)
            duels.append(_Duel(ours, list(filter(None, points)), next(samplers, None)))
    return duels


def _distances(posterior: Trial, point: Trial) -> list[Distance]:
    names = posterior.row.name, point.row.name
    found = {each.kind: each for each in distances(names, posterior.variables, point.variables)}
    if posterior.sketch and point.sketch:
        found |= {each.kind: each for each in posterior.sketch.distances(names, point.sketch)}
    return list(found.values())
