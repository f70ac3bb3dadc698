"""Ranking contenders by their programs' predictions: log densities, stacking, and a verdict."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mixgram.analysis.comparing.answers import (
    BETTER,
    ONE_SEED,
    UNCLEAR,
    UNTESTED,
    Answer,
    Contrast,
    Verdict,
    listed,
)
from mixgram.analysis.comparing.contenders import Contender, Measure
from mixgram.analysis.comparing.rows import FitRow, Folds, show_difference
from mixgram.analysis.comparing.trials import Trial, log_density_of, perplexity_of
from mixgram.analysis.comparing.verdicts import contrast, density_difference
from mixgram.inference.fit import fit
from mixgram.models.core.problem import HeldOut
from mixgram.models.interpolation.problem import InterpolationProblem
from mixgram.runtime.arrays import Floats
from mixgram.runtime.display import counted
from mixgram.tasks.scoring import Difference

_QUESTION = "Which fit should you believe?"


def with_stacking(trials: list[Trial]) -> list[Trial]:
    """Return the trials with their stacking weights filled in."""
    weights = stacking_weights(np.array([trial.own.log_probabilities for trial in trials]).T)
    return [
        trial._replace(row=replace(trial.row, stacking_weight=weight))
        for trial, weight in zip(trials, weights.tolist(), strict=True)
    ]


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


def rank(contenders: Sequence[Contender], folds: int | None) -> None:
    """Fill in each contender's gap to the best: on the test data, by LOO and by K-fold."""
    for each, _, gap in _gaps(contenders, "own"):
        each.figures["log_density_difference"] = gap
    for each, scored, gap in _gaps(contenders, "folded"):
        assert folds is not None
        each.figures["folds"] = Folds(folds, perplexity_of(scored), log_density_of(scored), gap)
    for each in contenders:  # one unsound seed spoils them all
        loos = [trial.row.loo for trial in each.trials]
        each.figures["loo"] = next((loo for loo in loos if not loo or loo.unsound), loos[0])
    for each, scored, gap in _gaps(contenders, "left_out"):
        units = len(scored.tokens)
        each.figures["loo"] = each.figures["loo"]._replace(
            log_density=log_density_of(scored) / units,
            difference=gap and Difference(gap[0] / units, gap[1] and gap[1] / units),
        )


def _gaps(
    contenders: Sequence[Contender], measure: Measure
) -> Iterator[tuple[Contender, HeldOut, Difference | None]]:
    """Yield each contender that has this measure, its mean scores, and its gap to the best.

    The best has no gap, and nor has one that rules out some of the data.
    """
    scores = {
        each: each.scores(measure)
        for each in contenders
        if all(getattr(trial, measure) is not None for trial in each.trials)
    }
    densities = {each: log_density_of(scored.mean) for each, scored in scores.items()}
    for each, ours in scores.items():
        best = max(densities, key=densities.__getitem__)
        has_gap = each is not best and math.isfinite(densities[each])
        yield each, ours.mean, density_difference(ours, scores[best]) if has_gap else None


def which_to_believe(contenders: Sequence[Contender], component: str) -> tuple[Verdict, Answer]:
    """Choose the simplest contender whose test log density is not clearly below the best one's.

    Returns the choice as names of fits and as an answer in words, where `component` is the model's
    word for a mixture component.
    """
    best, *others = sorted(contenders, key=lambda each: _log_density(each.row), reverse=True)
    contrasts = {each: contrast(best.scores(), each.scores(), len(others)) for each in others}
    beaten = {each: found for each, found in contrasts.items() if found.counts_for_these_fits}
    tied = [best, *(each for each in others if each not in beaten)]
    chosen = min(tied, key=lambda each: _size(each.row))
    lucky = [found.against for found in beaten.values() if found.withheld]
    has_winner = bool(beaten) and len(tied) == 1 and not lucky
    names = {e: [row.name for row in sorted(e.rows, key=_log_density, reverse=True)] for e in tied}
    name = names[chosen][0]
    every = [name for each in tied for name in names[each]]
    verdict = Verdict(every, name if has_winner else None, name, chosen.row.topics)
    if not others:
        if len(every) == 1:
            return verdict, Answer(
                _QUESTION, UNTESTED, "Not tested.", "That takes two fits or more."
            )
        detail = f"{listed(every)} are seeds of one fit, so any difference is the seed's."
        return verdict, Answer(_QUESTION, UNCLEAR, "No clear difference.", detail)
    rows = [each.row for each in contenders]
    headline = f"{chosen.name}."
    details: list[str] = []
    if len(tied) > 1:
        headline, details = _on_a_tie([each.row for each in tied], chosen.row, rows, component)
    if beaten:
        details.append(_on_the_beaten(beaten))
    if lucky:
        headline = ONE_SEED
        details.append(f"But a bad start alone could have cost {listed(lucky)} as much.")
    elif any(found.one_seed for found in beaten.values()):
        details.append("That is from one seed, and another may differ.")
    details += _on_training_data(rows)
    if warned := {c.name: None for trial in chosen.trials for c in trial.checks if c.warns}:
        details.append(f"Mind the warnings for {chosen.name}: {', '.join(warned)}.")
    outcome = BETTER if has_winner else UNCLEAR
    return verdict, Answer(_QUESTION, outcome, headline, " ".join(details), [*contrasts.values()])


def _on_a_tie(
    tied: list[FitRow], chosen: FitRow, rows: list[FitRow], component: str
) -> tuple[str, list[str]]:
    """Return the headline and the opening sentences of an answer that has no single best."""
    between = listed([row.name for row in tied])
    details = [f"Between {between}, any difference is too uncertain or too small to count."]
    is_told_apart = len({row.model for row in tied}) == 1 < len({row.model for row in rows})
    if len(set(map(_size, rows))) == 1:
        return f"The {chosen.model}." if is_told_apart else "No clear difference.", details
    size = counted(chosen.topics, component) + (f" at order {chosen.order}" if chosen.order else "")
    if len(set(map(_size, tied))) > 1:
        details.append(f"The simplest of them is {chosen.name}.")
        return f"No clear difference, so take {size}.", details
    return f"{f'The {chosen.model}' if is_told_apart else 'One'} with {size}.", details


def _on_the_beaten(beaten: dict[Contender, Contrast]) -> str:
    """Return a sentence on how far the best of the beaten contenders is behind."""
    first, found = next(iter(beaten.items()))
    loss = f"{first.name} rules out some of the test data"
    if (gap := first.row.log_density_difference) is not None:
        nats = show_difference(gap, signed=False)
        loss = f"{found.fit} beats {first.name} by {nats} nats ({found.share} in perplexity)"
    return f"{loss}." if len(beaten) == 1 else f"{loss}, and the rest do worse."


def _on_training_data(rows: list[FitRow]) -> Iterator[str]:
    """Yield sentences on which is best by K-fold, and by the ELBO if several models have one."""
    if folded := {row.name: row.folds for row in rows if row.folds}:
        name = max(folded, key=lambda name: folded[name].log_density)
        yield f"In {folded[name].folds}-fold cross-validation, {name} has the highest log density."
    bounded = [row for row in rows if row.objective_name == "ELBO"]
    if len({(row.topics, row.order, row.prior, row.program) for row in bounded}) > 1:
        highest = max(bounded, key=lambda row: row.objective)
        yield f"On the training data, {highest.name} has the highest ELBO."


def _size(row: FitRow) -> tuple[int, int]:
    return row.topics, row.order or 0


def _log_density(row: FitRow) -> float:
    assert row.log_density is not None
    return row.log_density
