"""Ranking fits by their programs' predictions: log densities, LOO, stacking, and a verdict."""

from dataclasses import replace

import numpy as np

from mixgram.analysis.comparing.answers import BETTER, UNCLEAR, UNTESTED, Answer, Verdict
from mixgram.analysis.comparing.rows import FitRow, Loo, show_difference
from mixgram.analysis.comparing.trials import Trial
from mixgram.analysis.comparing.verdicts import program_contrast
from mixgram.analysis.diagnostics.psis import GOOD_K, leave_one_out
from mixgram.analysis.reports.sheets import show_share
from mixgram.inference.fit import fit
from mixgram.models.core.problem import HeldOut
from mixgram.models.interpolation.problem import InterpolationProblem
from mixgram.runtime.arrays import Floats
from mixgram.runtime.display import counted, plural
from mixgram.tasks.scoring import Difference

_NEGLIGIBLE = 0.001  # of the perplexity: too little to pay for a larger model
_MOST_HIGH_K = 0.02
_OF_THE_DRAWS = ("R-hat", "divergences", "Pareto k", "guide width")
_NAMED = 4


def with_rankings(trials: list[Trial]) -> list[Trial]:
    """Return the trials with the figures that depend on the other fits filled in.

    Those are the gap in log density to the best fit, the stacking weight and the LOO results.
    """
    best = max(trials, key=_log_density)
    weights = stacking_weights(np.array([t.held_out.log_probabilities for t in trials]).T)
    ranked = []
    for trial, weight, loo in zip(trials, weights.tolist(), _loos(trials), strict=True):
        has_gap = trial is not best and not trial.row.impossible
        gap = density_difference(trial.held_out, best.held_out) if has_gap else None
        row = replace(trial.row, log_density_difference=gap, stacking_weight=weight, loo=loo)
        ranked.append(trial._replace(row=row))
    return ranked


def density_difference(ours: HeldOut, theirs: HeldOut) -> Difference:
    """Return our held-out log density minus theirs, in nats, with its standard error.

    The units of one group rise and fall together, so the error is taken over groups.
    """
    groups = np.unique(ours.groups, return_inverse=True)[1]
    gaps = np.bincount(groups, ours.log_probabilities - theirs.log_probabilities)
    sizes = np.bincount(groups, ours.tokens)
    total = float(gaps.sum())
    if len(gaps) < 2:
        return Difference(total, None)
    residuals = gaps - total * sizes / sizes.sum()
    return Difference(total, float(np.sqrt(len(gaps) * residuals.var(ddof=1))))


def stacking_weights(log_probabilities: Floats) -> Floats:
    """Return the weights of the mixture of fits that gives held-out data the highest density.

    `log_probabilities` is [unit, fit]. This is interpolation by maximum likelihood, with units in
    the place of tokens.
    """
    possible = log_probabilities[np.isfinite(log_probabilities).any(axis=1)]
    even = np.ones(log_probabilities.shape[1])
    if not len(possible) or len(even) == 1:
        return even / len(even)
    p = np.exp(possible - possible.max(axis=1, keepdims=True))
    problem = InterpolationProblem(p, even, [""] * len(even), None, None)
    fitted = fit(problem, engine="em", estimate="ml", iterations=2000, tolerance=1e-9)
    return fitted.parameters["weights"]


def _loos(trials: list[Trial]) -> list[Loo | None]:
    """Return each trial's PSIS leave-one-out results, or None where it has no draws fit for that.

    Each sound result carries its difference from the best sound one.
    """
    found: dict[int, tuple[Loo, Floats]] = {}
    for place, trial in enumerate(trials):
        if trial.posterior is None or "log_likelihood" not in trial.posterior:
            continue
        (draws,) = trial.posterior["log_likelihood"].data_vars.values()
        if draws.shape[0] * draws.shape[1] < 100 or not np.isfinite(draws).all():
            continue
        densities, ks = leave_one_out(draws.to_numpy())
        unit = draws.dims[2]
        high = float(np.mean(~(ks <= GOOD_K)))
        unsound = None
        if high > _MOST_HIGH_K:
            unsound = f"a Pareto k above {GOOD_K} for {show_share(high)} of the {plural(unit)}"
        elif failed := [c.name for c in trial.checks if c.warns and c.name in _OF_THE_DRAWS]:
            unsound = f"draws that fail the check of {failed[0]}"
        found[place] = Loo(unit, len(ks), float(densities.mean()), high, unsound), densities
    sound = [place for place, (loo, _) in found.items() if not loo.unsound]
    sound.sort(key=lambda place: -found[place][0].log_density)
    for place in sound[1:]:
        loo, densities = found[place]
        gaps = densities - found[sound[0]][1]
        error = float(gaps.std(ddof=1) / np.sqrt(len(gaps))) if len(gaps) > 1 else None
        found[place] = loo._replace(difference=Difference(float(gaps.mean()), error)), densities
    return [found[place][0] if place in found else None for place in range(len(trials))]


def which_to_believe(trials: list[Trial], component: str) -> tuple[Verdict, Answer]:
    """Choose the simplest fit whose test log density is not clearly below the best one's.

    Returns the choice as names and as an answer in words, where `component` is the model's word for
    a mixture component.
    """
    question = "Which fit should you believe?"
    best, *others = sorted(trials, key=_log_density, reverse=True)
    contrasts = [program_contrast(best, other, len(others)) for other in others]
    is_beaten = [c.outcome == BETTER and c.relative < -_NEGLIGIBLE for c in contrasts]
    tied = [best.row, *(t.row for t, beaten in zip(others, is_beaten, strict=True) if not beaten)]
    beaten = [(t.row, c) for t, c, out in zip(others, contrasts, is_beaten, strict=True) if out]
    chosen = min(tied, key=lambda row: (row.topics, row.order or 0))
    winner = chosen.name if beaten and len(tied) == 1 else None
    verdict = Verdict([row.name for row in tied], winner, chosen.name, chosen.topics)
    if not others:
        return verdict, Answer(question, UNTESTED, "Not tested.", "That takes two fits or more.")
    headline = f"{winner}." if winner else "No clear difference."
    details = []
    if not winner:
        details.append(
            f"Between {_listed(tied)}, any difference is too uncertain or too small to count."
        )
    if not winner and len({(t.row.topics, t.row.order) for t in trials}) > 1:
        size = counted(chosen.topics, component)
        if chosen.order:
            size += f" at order {chosen.order}"
        details.append(f"The simplest of them is {chosen.name}.")
        if len({(row.topics, row.order) for row in tied}) == 1:
            headline = f"One with {size}."
            details = details[:1]
        else:
            headline = f"No clear difference, so take {size}."
    if beaten:
        row, found = beaten[0]
        loss = f"{row.name} rules out some of the test data."
        if row.log_density_difference is not None:
            nats = show_difference(row.log_density_difference, signed=False)
            loss = f"{best.row.name} beats {row.name} by {nats} nats ({found.share} in perplexity)."
        details.append(loss if len(beaten) == 1 else f"{loss[:-1]}, and the rest do worse.")
    details += _remark_on_elbo([trial.row for trial in trials])
    checks = next(trial.checks for trial in trials if trial.row is chosen)
    if warned := [check.name for check in checks if check.warns]:
        details.append(f"Mind the warnings for {chosen.name}: {', '.join(warned)}.")
    outcome = BETTER if winner else UNCLEAR
    return verdict, Answer(question, outcome, headline, " ".join(details), contrasts)


def _remark_on_elbo(rows: list[FitRow]) -> list[str]:
    """Return a sentence on which model has the highest ELBO, if several models have one."""
    bounded = [row for row in rows if row.objective_name == "ELBO"]
    if len({(row.topics, row.order, row.prior, row.program) for row in bounded}) < 2:
        return []
    highest = max(bounded, key=lambda row: row.objective)
    return [f"On the training data, {highest.name} has the highest ELBO."]


def _log_density(trial: Trial) -> float:
    """Return the log probability of all the test data under the fit's program, in nats."""
    return float(trial.held_out.log_probabilities.sum())


def _listed(rows: list[FitRow]) -> str:
    """Join the names of two or more fits as "a, b and c", cutting a long list short."""
    names = [row.name for row in rows]
    if len(names) > _NAMED + 1:
        names[_NAMED:] = [f"{len(names) - _NAMED} others"]
    return f"{', '.join(names[:-1])} and {names[-1]}"
