"""Simulation-based calibration: is each sampler's posterior the true one?

Draw parameters from the prior, and data from those. Then the parameters are one more draw from
the posterior, so their rank among a correct sampler's draws is uniform, for any quantity.
"""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from mixgram.analysis.studies.simulations import MODELS, Simulation, simulation
from mixgram.analysis.studies.study import Cell, Experiment, Study, Table
from mixgram.inference.fit import fit
from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.core.problem import Sites
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import check_choice, check_count

LEVEL = 0.01
HIERARCHICAL = "hierarchical"
SAMPLERS = (*MODELS, HIERARCHICAL)
_DRAWS, _BINS = 19, 5
_GIBBS, _SEATINGS, _NUTS = (50, 10), (30, 4), (50, 2)  # warmup, and the steps between kept draws
_WRONG_STRENGTH, _WRONG_SCALES = 0.25, 2.0


class Calibration(NamedTuple):
    """For each quantity, the truth's rank among the draws in each simulation, from 0 to 1."""

    ranks: dict[str, Floats]

    @property
    def p_value(self) -> float:
        """The p-value of the least uniform quantity, with Bonferroni's correction."""
        return min(1.0, len(self.ranks) * min(map(uniformity, self.ranks.values())))

    @property
    def passes(self) -> bool:
        """Whether the ranks are consistent with being uniform, at the level `LEVEL`."""
        return self.p_value >= LEVEL


def uniformity(ranks: Floats) -> float:
    """Return the p-value of Neyman's smooth test that ranks are uniform between 0 and 1.

    The test looks for a slope, which means bias, and a bowl or hump, which means a wrong width.
    """
    centred = 2 * ranks - 1
    slope = np.sqrt(3) * centred
    bowl = np.sqrt(5) * (3 * centred**2 - 1) / 2
    return float(np.exp(-len(ranks) * (slope.mean() ** 2 + bowl.mean() ** 2) / 2))


def calibrate(
    model: str, simulations: int, seed: int = 0, wrong_prior: bool = False
) -> Calibration:
    """Simulate and fit one of `SAMPLERS` many times, and return the ranks of the truth.

    With `wrong_prior`, the parameters come from another prior than the sampler's, as a control.
    """
    found = []
    simulate = _seating_ranks if model == HIERARCHICAL else partial(_table_ranks, simulation(model))
    with progress.task(f"Calibrating {model}", simulations) as advance:
        for rng in np.random.default_rng([seed, wrong_prior]).spawn(simulations):
            found.append(simulate(wrong_prior, rng))
            advance()
    return Calibration({name: np.array([each[name] for each in found]) for name in found[0]})


def _draw_truth(world: Simulation, wrong_prior: bool, rng: np.random.Generator) -> Sites:
    """Draw log parameters, by site, from the model's prior or from a deliberately wrong one."""
    truth = {}
    for name, table in world.tables.items():
        ones = np.ones(world.shapes[name]).T
        if isinstance(table, DirichletTable):
            prior = table.prior * (_WRONG_STRENGTH if wrong_prior else 1)
            truth[name] = table.draw((ones * prior).T, rng)
        else:
            location = table.location - wrong_prior * _WRONG_SCALES * table.scale
            truth[name] = table.draw((ones * np.exp(location)).T, rng, table.scale)
    return truth


def _table_ranks(
    world: Simulation, wrong_prior: bool, rng: np.random.Generator
) -> dict[str, float]:
    """Simulate and sample a model of explicit tables, and return the truth's rank by quantity.

    The quantities are ones that no relabelling changes: each variable's sum of logarithms, and the
    log likelihood, which sees what those can miss.
    """
    problem, truth = world.generate(_draw_truth(world, wrong_prior, rng), rng)
    warmup, step = _NUTS if problem.not_conjugate else _GIBBS
    options = {"chains": 1, "warmup": warmup, "draws": _DRAWS * step}
    draws = fit(problem, None, "mcmc", seed=int(rng.integers(2**31)), **options).draws()
    excerpt = problem.excerpt(200)
    reduced = excerpt.reduce({name: np.exp(logs) for name, logs in truth.items()})
    logs = {name: np.log(values.clip(1e-300)) for name, values in reduced.items()}

    def with_truth(true: Floats, drawn: Floats) -> Floats:
        """Stack the true values on the thinned draws, as [1 + draw, scalar]."""
        return np.vstack([np.ravel(true), drawn[0, step - 1 :: step].reshape(_DRAWS, -1)])

    likelihoods = with_truth(excerpt.log_likelihood(logs), draws.log_likelihood[1])
    quantities = {"log likelihood": likelihoods.sum(axis=1)}
    for name, (_, true) in excerpt.variables(logs).items():
        values = with_truth(true, draws.posterior[name][1])
        quantities[name] = np.log(values.clip(1e-300)).sum(axis=1)
    return _first_ranks(quantities, rng)


def _seating_ranks(wrong_prior: bool, rng: np.random.Generator) -> dict[str, float]:
    """Simulate and sample the hierarchical model, and return each true hyperparameter's rank."""
    from mixgram.analysis.studies.seated_texts import draw_text, tiny_model  # imports Pyro

    text, truth = draw_text(tiny_model(wrong_prior), rng)
    (warmup, step), seed = _SEATINGS, int(rng.integers(2**31))
    options = {"chains": 1, "warmup": warmup, "draws": _DRAWS * step}
    draws = fit(tiny_model(), text, "mcmc", seed=seed, **options).draws().posterior
    quantities: dict[str, Floats] = {}
    for name, true in truth.items():
        values = np.vstack([true, draws[name][1][0, step - 1 :: step].reshape(_DRAWS, -1)])
        quantities |= {f"{name}[{entry}]": column for entry, column in enumerate(values.T)}
    return _first_ranks(quantities, rng)


def _first_ranks(quantities: dict[str, Floats], rng: np.random.Generator) -> dict[str, float]:
    """Return the rank of each quantity's first value, from 0 to 1. Ties are broken at random."""
    return {
        name: (np.sum(v[1:] < v[0]) + rng.random() * np.sum(v == v[0])) / len(v)
        for name, v in quantities.items()
    }


def study_calibration(
    models: Iterable[str] = MODELS, *, simulations: int = 200, seed: int = 0
) -> Study:
    """Test by simulation-based calibration that each model's sampler draws from its posterior.

    As a control, the test is repeated with data from a wrong prior, where it should fail.

    Args:
        models: Any of "topics", "interpolation", "situations", "plsa", "dm-lst", "adaptation"
            and "hierarchical". By default, all but the last.
        simulations: How many data sets to simulate and fit for each model, at least 10.
        seed: Fixes the simulations and the samplers.

    Returns:
        A study with an experiment for each model. Print it, or call its `save(folder)`.

    Example:
        >>> import mixgram
        >>> study = mixgram.study_calibration(["interpolation"], simulations=10)
        >>> study.experiments[0].question
        'Is the sampler of interpolation calibrated?'
    """
    models = [models] if isinstance(models, str) else list(dict.fromkeys(models))
    check_count("simulations", simulations, 10)
    check_count("seed", seed, 0)
    check_count("the number of models", len(models), 1)
    for model in models:
        check_choice("model", model, SAMPLERS)
    method = (
        f"For each model, {simulations} sets of parameters were drawn from its prior, and tiny "
        f"data from each. The truth was ranked among {_DRAWS} thinned draws of the sampler, by the "
        "log likelihood and by the sum of the logarithms of each variable, or in the hierarchical "
        "model by each hyperparameter. A sampler passes if "
        f"the ranks are uniform at the {LEVEL:.0%} level. The control, with "
        f"{_controls(simulations)} simulations, draws the parameters from another prior, and "
        "should fail."
    )
    return Study(
        "Simulation-based calibration", method, [_experiment(m, simulations, seed) for m in models]
    )


def _controls(simulations: int) -> int:
    """Return how many simulations the control with the wrong prior gets."""
    return max(simulations // 4, 10)


def _experiment(model: str, simulations: int, seed: int) -> Experiment:
    """Calibrate one model's sampler under its own prior and under a wrong one."""
    right = calibrate(model, simulations, seed)
    wrong = calibrate(model, _controls(simulations), seed, wrong_prior=True)
    finding = (
        f"It {'passes' if right.passes else 'FAILS'} (p = {right.p_value:.2g}). Under the wrong "
        f"prior it {'still passes' if wrong.passes else 'fails'} (p = {wrong.p_value:.2g})."
    )
    tables = [_histograms("Its own prior", right), _histograms("A wrong prior", wrong)]
    figures = {"passes": right.passes, "p": right.p_value, "p_under_wrong_prior": wrong.p_value}
    return Experiment(f"Is the sampler of {model} calibrated?", "", tables, finding, figures)


def _histograms(title: str, calibration: Calibration) -> Table:
    """Tabulate the share of each quantity's ranks that falls in each of a few equal bins."""
    rows = {}
    for name, ranks in calibration.ranks.items():
        shares = np.histogram(ranks, _BINS, (0, 1))[0] / len(ranks)
        error = 100 * float(np.sqrt((_BINS - 1) / len(ranks))) / _BINS
        rows[name] = [Cell(100 * share, error) for share in shares.tolist()]
    columns = [f"{step / _BINS:g}-{(step + 1) / _BINS:g}" for step in range(_BINS)]
    return Table(title, "% of the simulations", columns, rows, "rank of the truth")
