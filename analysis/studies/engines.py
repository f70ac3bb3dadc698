"""When does the Bayesian fit beat EM, by how much, and at what cost?"""

import os
import time
from typing import Any

import numpy as np
from scipy.special import stdtrit

from mixgram.analysis.comparing.comparison import runs_of
from mixgram.analysis.studies.study import Cell, Experiment, Study, Table
from mixgram.analysis.studies.workloads import Workload, read_any, workloads
from mixgram.data.corpus import Corpus
from mixgram.data.io.files import PathLike
from mixgram.data.speech.utterances import Utterances
from mixgram.data.transliteration.pairs import Pairs
from mixgram.inference.fit import fit, prepare
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import InputError, check_count

_STEPS, _FACTOR, _FEWEST_PARTS = 4, 4, 10
_YARDSTICK, _AXIS = "em-map", "training tokens"


def study_engines(
    *data: Corpus | Utterances | Pairs | PathLike,
    seeds: int = 5,
    tokens: int = 64_000,
    seed: int = 0,
    encoding: str | None = None,
    **text: Any,
) -> Study:
    """Measure every engine's held-out loss and time, against the amount of training data.

    Args:
        *data: Text for the topic mixture and interpolation, utterances for the situation HMM, and
            pairs for the latent classes and the Dirichlet mixture. Give any of them, in any order.
        seeds: How many samples and starts to average over.
        tokens: The most training text. Utterances and pairs get a quarter, and weights a fiftieth.
        seed: Fixes the samples and the starts.
        encoding: The encoding of the files. By default it is detected.
        **text: `tokenize` and `text_column`, for files of text.

    Returns:
        A study with an experiment for each model. Print it, or call its `save(folder)`.

    Example:
        >>> import mixgram
        >>> print(mixgram.study_engines("news.txt", "names.tsv", seeds=3))  # doctest: +SKIP
    """
    check_count("seeds", seeds, 2)
    check_count("tokens", tokens, 100)
    check_count("seed", seed, 0)
    read = [read_any(d, encoding, **text) if isinstance(d, str | os.PathLike) else d for d in data]
    if not read or not all(isinstance(each, Corpus | Utterances | Pairs) for each in read):
        raise InputError("Give text, utterances or pairs: as files, or as their readers return.")
    loads = [load for each in read for load in workloads(each)]
    method = (
        f"Each of {seeds} seeds draws its own training sample of each size, and its own start, "
        "which the engines share. The loss is the program's own on the same held-out data: a "
        "posterior is averaged over, and a point is plugged in. Errors are over the seeds. "
        "em-map has the same prior as the Bayesian fits, and em-ml has none. A gain of one nat in "
        "100 tokens is about 1% of the perplexity."
    )
    experiments = [_experiment(load, int(tokens * load.share), seeds, seed) for load in loads]
    return Study("EM against Bayesian inference", method, experiments)


def _experiment(load: Workload, most: int, seeds: int, seed: int) -> Experiment:
    """Fit one workload by every engine, for each seed, at sizes of up to `most` tokens."""
    least = _FEWEST_PARTS * float(load.sizes.mean())
    most = int(min(max(most, least), load.sizes.sum()))
    sizes = [most // _FACTOR**step for step in reversed(range(_STEPS))]
    sizes = [size for size in sizes[:-1] if size >= least / 2] + [most]
    runs = runs_of(load.engines)
    losses, seconds = np.empty((2, len(runs), len(sizes), seeds))
    with progress.task(f"Fitting {load.name}", len(sizes) * seeds) as advance:
        for step, trial in np.ndindex(len(sizes), seeds):
            order = np.random.default_rng([seed, trial]).permutation(len(load.sizes))
            chosen = np.sort(order[: np.searchsorted(load.sizes[order].cumsum(), sizes[step]) + 1])
            problem = prepare(load.model, load.subset(chosen), seed=seed + trial)
            for run, options in enumerate(runs.values()):
                if step == trial == 0:  # imports and compilation are not the engine's cost
                    limit = "draws" if options["engine"] == "mcmc" else "iterations"
                    brief: dict[str, Any] = {**options, limit: 4}
                    fit(problem, **brief)
                began = time.process_time()
                fitted = fit(problem, seed=seed + trial, **options)
                seconds[run, step, trial] = time.process_time() - began
                scored = fitted.log_predictive(load.test)
                losses[run, step, trial] = -scored.log_probabilities.sum() / scored.tokens.sum()
            advance()
    names = list(runs)
    columns = [f"{size:,}" for size in sizes]
    gains = _rows(names, 100 * (losses[names.index(_YARDSTICK)] - losses))
    gain_rows = {name: cells for name, cells in gains.items() if not name.startswith("em")}
    tables = [
        Table("Held-out loss", "nats a token", columns, _rows(names, losses), _AXIS),
        Table(f"Gain over {_YARDSTICK}", "nats in 100 tokens", columns, gain_rows, _AXIS),
        Table("Time", "processor seconds", columns, _rows(names, seconds), _AXIS, logarithmic=True),
    ]
    costs = seconds.mean(axis=2)[:, -1] / seconds[names.index(_YARDSTICK), -1].mean()
    findings = [
        _finding(name, columns, gain_rows[name], seeds, cost)
        for name, cost in zip(names, costs, strict=True)
        if name in gain_rows
    ]
    question = f"When does the Bayesian fit of {load.name} beat EM?"
    return Experiment(question, "", tables, " ".join([f"{load.described}.", *findings]))


def _rows(names: list[str], values: Floats) -> dict[str, list[Cell]]:
    """Turn [run, size, seed] values into named rows of means over the seeds, with errors."""

    def cell(trials: Floats) -> Cell:
        if not np.isfinite(trials).all():
            return Cell(float(trials.mean()))
        return Cell(float(trials.mean()), float(trials.std(ddof=1) / np.sqrt(len(trials))))

    return {name: list(map(cell, row)) for name, row in zip(names, values, strict=True)}


def _finding(name: str, sizes: list[str], gains: list[Cell], seeds: int, cost: float) -> str:
    """Say in words at which sizes an engine clearly beats or loses to MAP EM, and at what cost.

    A gain is clear where its 95% interval over the seeds leaves out zero. `cost` is the ratio of
    the two engines' times at the largest size.
    """
    reach, parts = stdtrit(seeds - 1, 0.975), []
    for verb, sign in (("beats", 1), ("loses to", -1)):
        clear = {
            size: abs(gain)
            for size, (gain, error) in zip(sizes, gains, strict=True)
            if sign * gain > max(reach * (error or 0), 0.001)
        }
        if clear:
            amounts = dict.fromkeys(f"{pick(clear.values()):.2g}" for pick in (min, max))
            by = f"by {' to '.join(amounts)} nats in 100"
            parts.append(f"{verb} {_YARDSTICK} at {' and '.join(clear)} tokens, {by}")
    standing = "; but ".join(parts) or f"never differs clearly from {_YARDSTICK} in {seeds} seeds"
    times = f"{cost:,.1f}" if cost < 10 else f"{cost:,.0f}"
    return f"{name} {standing}. At the largest size it takes {times} times as long."
