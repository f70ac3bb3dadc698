"""Making the fits of a comparison: each model by each engine from each seed, and on each fold."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mixgram.analysis.comparing.families.base import ComparedFamily, Hyperparameters
from mixgram.analysis.comparing.findings import Comparison
from mixgram.analysis.comparing.scoreboard import Scoreboard
from mixgram.inference.fit import fit, prepare
from mixgram.inference.result import Fit
from mixgram.models.core.problem import HeldOut, Model
from mixgram.runtime import progress
from mixgram.runtime.arrays import Ints
from mixgram.runtime.display import counted
from mixgram.runtime.errors import InputError, check_count


class Entrant(NamedTuple):
    """A model to fit, the choices that made it, and the options of `fit` for each run, by name."""

    model: Model
    chosen: Hyperparameters
    runs: dict[str, dict[str, Any]]


def hold_tournament(
    family: ComparedFamily,
    entrants: Sequence[Entrant],
    seeds: range,
    folds: int | None = None,
    evidence: bool = False,
) -> Comparison:
    """Fit and compare the entrants. For each seed, all the runs of one share their start."""
    in_fold = None if folds is None else _assign_folds(family, folds)
    scoreboard, start_seconds = Scoreboard(family, folds, evidence), 0.0
    for entrant, seed in product(entrants, seeds):
        if seed == seeds[0]:
            family.warm_up(entrant.model, {options["engine"] for options in entrant.runs.values()})
        folded = {} if in_fold is None else _cross_validate(family, entrant, seed, in_fold)
        began = time.perf_counter()
        problem = prepare(
            entrant.model, family.training_input(entrant.chosen, family.train), seed=seed
        )
        start_seconds += time.perf_counter() - began
        for run, options in entrant.runs.items():
            name = f"{run}-seed{seed}" if len(seeds) > 1 else run
            scoreboard.add(name, _run(problem, seed, options), run, folded.get(run))
        del problem  # before the next one's tables are made
    return replace(scoreboard.comparison(), start_seconds=start_seconds)


def _run(problem: Any, seed: int, options: dict[str, Any]) -> Fit:
    with warnings.catch_warnings():
        # A prior is there for the other runs, and ignoring it is the point of this one.
        warnings.filterwarnings("ignore", ".* has no effect on maximum likelihood")
        return fit(problem, seed=seed, **options)


def _assign_folds(family: ComparedFamily, folds: int) -> Ints:
    """Return the fold of each item of the training data. Whole parts are dealt out in turn."""
    check_count("folds", folds, 2)
    noun, parts = family.parts(folds)
    if (count := int(parts.max()) + 1) < folds:
        raise InputError(
            f"{family.sizes(family.train)['name']} has {counted(count, noun)}, too few for "
            f"{folds} folds. Ask for fewer, or give more data."
        )
    return parts % folds


def _cross_validate(
    family: ComparedFamily, entrant: Entrant, seed: int, in_fold: Ints
) -> dict[str, HeldOut]:
    """Return each run's predictions of every fold, from a fit to the others, start and all."""
    scored: dict[str, list[HeldOut]] = {run: [] for run in entrant.runs}
    folds = int(in_fold.max()) + 1
    with progress.task("Cross-validating", folds) as advance:
        for fold in range(folds):
            train, held = family.subset(in_fold != fold), family.subset(in_fold == fold)
            try:
                data = family.training_input(entrant.chosen, train)
                problem = prepare(entrant.model, data, seed=seed)
            except InputError as error:  # its counts are of this part, and not of the user's file
                raise InputError(f"With fold {fold + 1} of {folds} held out: {error}") from None
            for run, options in entrant.runs.items():
                part = _run(problem, seed, options).log_predictive(family.model_input(held))
                scored[run].append(part._replace(groups=part.groups * folds + fold))
            del problem
            advance()
    return {
        run: HeldOut(*map(np.concatenate, zip(*parts, strict=True)))
        for run, parts in scored.items()
    }
