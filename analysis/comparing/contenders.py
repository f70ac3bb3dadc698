"""Gathering the seeds of one fit, so that they count as one and their spread can be measured."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from mixgram.analysis.comparing.answers import listed
from mixgram.analysis.comparing.rows import FitRow, unused_name
from mixgram.analysis.comparing.trials import Trial, log_density_of, perplexity_of
from mixgram.inference.trace import CONVERGED
from mixgram.models.core.problem import HeldOut

USUAL_SEEDS = 5  # enough to measure their spread
#: The fields of a `Trial` that hold predictions.
Measure = Literal["own", "shipped", "static", "left_out", "folded", "right"]


class Scores(NamedTuple):
    """One contender's predictions of some data, from each of its independent starts.

    Where the model does not depend on its start, the keys of `by_start` are the engine's seeds.
    """

    name: str
    by_start: dict[Hashable, HeldOut]
    depends_on_start: bool = False

    @property
    def mean(self) -> HeldOut:
        """The mean over the starts of each unit's log probability: what a typical seed gives."""
        return _mean(list(self.by_start.values()))


@dataclass(eq=False)
class Contender:
    """Fits that differ only in their seeds. Often there is just one.

    Attributes:
        name: What the tables call them.
        trials: The fits.
        figures: Fields of `FitRow` that set them, as one, against the other contenders.
    """

    name: str
    trials: list[Trial]
    figures: dict[str, Any] = field(default_factory=dict)

    def scores(self, measure: Measure = "own") -> Scores:
        """Return their predictions. Fits from one start are not independent, and are averaged."""
        found: dict[Hashable, list[HeldOut]] = {}
        for trial in self.trials:
            start = trial.row.seed if trial.start is None else trial.start
            found.setdefault(start, []).append(getattr(trial, measure))
        by_start = {start: _mean(scored) for start, scored in found.items()}
        return Scores(self.name, by_start, self.trials[0].start is not None)

    @property
    def model_key(self) -> tuple[Any, ...]:
        return self.trials[0].model_key

    @property
    def rows(self) -> list[FitRow]:
        """A row for each fit."""
        return [replace(trial.row, group=self.name, **self.figures) for trial in self.trials]

    @property
    def row(self) -> FitRow:
        """One row for them all, with means over the seeds: geometric ones for perplexities."""
        rows = self.rows
        if len(rows) == 1:
            return rows[0]
        own, first = self.scores(), rows[0]
        with np.errstate(invalid="ignore"):  # infinite perplexities have no spread
            spread = np.std([row.posterior_predictive_perplexity or 0 for row in rows], ddof=1)
        means: dict[str, Any] = {
            name: float(np.mean([getattr(row, name) for row in rows]))
            for name in ("objective", "seconds", "impossible", "moved", "prior", "accuracy")
            if getattr(first, name) is not None
        }
        if first.static_perplexity is not None:
            means["static_perplexity"] = perplexity_of(self.scores("static").mean)
        return replace(
            first,
            name=self.name,
            seed=None,
            seeds=len(rows),
            seed_sd=float(spread) if np.isfinite(spread) else None,
            perplexity=perplexity_of(self.scores("shipped").mean),
            posterior_predictive_perplexity=perplexity_of(own.mean),
            log_density=log_density_of(own.mean),
            stacking_weight=sum(row.stacking_weight or 0 for row in rows),
            stop_reason=next((row.stop_reason for row in rows if not row.converged), CONVERGED),
            **means,
        )


def gather(trials: Iterable[Trial]) -> list[Contender]:
    """Return the trials as contenders, in the order in which they first appear.

    Two fits with the same start and seed are not two seeds, and so stay apart.
    """
    groups: list[list[Trial]] = []
    for trial in trials:
        home = next((group for group in groups if _is_another_seed(trial, group)), None)
        if home is None:
            groups.append(home := [])
        home.append(trial)
    taken = [trial.row.name for group in groups for trial in group]
    contenders = []
    for group in groups:
        first, last = group[0].row, group[-1].row
        if len(group) > 1:
            taken.append(unused_name(first.group or f"{first.name}..{last.name}", taken))
        contenders.append(Contender(taken[-1] if len(group) > 1 else first.name, group))
    return contenders


def remarks_on_seeds(contenders: Sequence[Contender]) -> Iterator[str]:
    """Yield notes on which of a user's fits count as one, and on what one seed cannot show."""
    for each in contenders:
        if len(each.trials) > 1 and each.trials[0].row.group is None:
            names = ", ".join(trial.row.name for trial in each.trials)
            yield f"{names} differ only in their seeds, so they count as one fit, {each.name}."
    scores = [each.scores() for each in contenders]
    if lone := [s.name for s in scores if s.depends_on_start and len(s.by_start) == 1]:
        yield (
            f"There is only one start of {listed(lone)}, and the result depends on it. So the "
            "answers hold for these fits, and cannot say that another seed would agree. For that, "
            f"give --seeds {USUAL_SEEDS}, or fits with several seeds."
        )
    few = [len(s.by_start) for s in scores if s.depends_on_start and len(s.by_start) > 1]
    if few and min(few) < USUAL_SEEDS:
        yield f"From {min(few)} seeds the spread is uncertain, so only large differences are clear."


def same_start(ours: Contender, theirs: Contender) -> tuple[Trial, Trial]:
    """Return a trial of each contender: two from one start if there are such, or else the first."""
    pairs = ((a, b) for a in ours.trials for b in theirs.trials if a.start == b.start)
    return next(pairs, (ours.trials[0], theirs.trials[0]))


def _is_another_seed(trial: Trial, group: list[Trial]) -> bool:
    runs = {(each.start, each.row.seed) for each in group}
    return trial.recipe == group[0].recipe and (trial.start, trial.row.seed) not in runs


def _mean(scored: list[HeldOut]) -> HeldOut:
    logs = np.mean([each.log_probabilities for each in scored], axis=0)
    return scored[0]._replace(log_probabilities=logs)
