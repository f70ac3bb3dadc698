"""`fit`, and the one result that every engine returns."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mixgram.data.io.files import PathLike
from mixgram.inference.closed_form import ascend, climb
from mixgram.inference.gibbs import run_gibbs
from mixgram.inference.posterior import Draws, draw_excerpt, to_arviz
from mixgram.inference.record import record_of
from mixgram.inference.sameness import is_same_data
from mixgram.inference.trace import ALIKE, CONVERGED, OUT_OF_ITERATIONS, Outcome
from mixgram.models.core.dirichlet import Estimate
from mixgram.models.core.problem import FullProblem, Model, Sites
from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import InputError, check_choice, check_count, warn

_OPTIONS = {
    "em": ("estimate", "iterations", "tolerance", "checkpoint"),
    "vb": ("iterations", "tolerance", "checkpoint"),
    "svi": ("program", "estimate", "guide", "iterations", "tolerance", "batch_size"),
    "mcmc": ("program", "sampler", "chains", "warmup", "draws"),
}
ENGINES = tuple(_OPTIONS)
_OBJECTIVES = {"ml": "log likelihood", "map": "log posterior", "posterior": "ELBO"}
_NOISY_STEPS = 400
_NUTS_WARMUP, _NUTS_DRAWS = 200, 400


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model.

    Attributes:
        engine: "em", "vb", "svi" or "mcmc".
        estimate: "ml" or "map" for a point, and "posterior" otherwise.
        seconds: The engine's time, without that of finding the start.
        settings: The model's and the engine's.
    """

    engine: str
    estimate: Estimate
    seconds: float
    settings: dict[str, Any]
    seed: int
    problem: FullProblem = field(repr=False)
    outcome: Outcome = field(repr=False)

    @property
    def concentrations(self) -> Sites:
        """Prior plus expected counts for each Dirichlet site: under `vb`, the posterior itself."""
        return self.outcome.concentrations

    @property
    def parameters(self) -> Sites:
        """The point estimate, or the posterior's mean, as probabilities."""
        return self.problem.means(self.concentrations)

    @property
    def objective(self) -> Floats:
        """In nats a token, at the start and after each iteration."""
        return np.array(self.outcome.trace.objectives)

    @property
    def objective_name(self) -> str:
        return "log joint" if self.engine == "mcmc" else _OBJECTIVES[self.estimate]

    @property
    def converged(self) -> bool:
        return self.stop_reason == CONVERGED

    @property
    def stop_reason(self) -> str:
        return self.outcome.trace.stop

    def __repr__(self) -> str:
        return (
            f"Fit({self.engine}: {self.objective_name} {self.objective[-1]:.4f} nats a token, "
            f"{self.seconds:.1f} s, {self.stop_reason})"
        )

    def predictor(self, dev: Any = None) -> Any:
        """The model to ship, tuned on `dev` or else on a held-out part of the text."""
        return deferred_predictor(self, dev)()

    def record(self) -> dict[str, Any]:
        """What `diagnose` reads: the trace, the restarts' summaries and a bounded set of draws."""
        return record_of(self)

    def draws(self, draws: int = 400, units: int = 200) -> Draws:
        check_count("draws", draws, 1)
        check_count("units", units, 0)
        is_point = self.estimate != "posterior"
        return draw_excerpt(self.problem, self.outcome, is_point, draws, units, self.seed)

    def to_arviz(self, draws: int = 400, units: int = 200) -> Any:
        """A bounded part of the posterior, with the log likelihood of at most `units` sentences.

        A Dirichlet posterior gives one chain of `draws` independent draws; a sampler gives its own.
        """
        about = _about(self) | {"trace": self.objective.tolist()}
        return to_arviz(self.draws(draws, units), self.outcome.sample_stats, about)


def _about(fitted: Fit) -> dict[str, Any]:
    run = {"engine": fitted.engine, "estimate": fitted.estimate, "seed": fitted.seed}
    return fitted.settings | run | {"stop": fitted.stop_reason}


def deferred_predictor(fitted: Fit, dev: Any) -> Callable[[], Any]:
    """`fitted.predictor(dev)`, put off, so that the fit's tables can be freed before it runs."""
    if fitted.stop_reason == ALIKE:
        warn(
            "The fit has not converged: two of its hidden components differ by no more than "
            "chance. Ask for fewer, or try another seed."
        )
    about = _about(fitted) | {"records": {"fit": fitted.record()}}
    make = fitted.problem.deferred_predictor(fitted.concentrations, fitted.estimate, dev)

    def ship() -> Any:
        model: Any = make()
        return replace(model, about=model.about | about)

    return ship


def prepare(
    model: Model, data: Any, *, seed: int = 0, checkpoint: PathLike | None = None
) -> FullProblem:
    """Bind a model to its data and find its start, once, for several calls of `fit`."""
    check_count("seed", seed, 0)
    _check_model(model, data)
    problem = model.prepare(data, seed, partial(ascend, checkpoint=checkpoint))
    problem.source = data
    return problem


def fit(
    model: Model | FullProblem,
    data: Any = None,
    engine: str = "vb",
    *,
    seed: int = 0,
    **options: Any,
) -> Fit:
    """Fit a model to data, or fit what `prepare` returned.

    Args:
        engine: "em", "vb", "svi" or "mcmc".
        estimate: For em, "map" or "ml". For svi, "posterior" or "map" (the EM guide).
        iterations: The most sweeps or passes of em, vb or svi.
        tolerance: They stop once their gains are less than this, in nats a token, and shrinking.
        checkpoint: For em and vb, a folder to save into as they go. The same call resumes there.
        batch_size: The first minibatch of svi, which doubles after each pass.
        guide: For svi, "conjugate" or "normal" (labels summed out; for small models).
        program: For svi and mcmc, a Pyro program to use in place of the model's own.
        sampler: For mcmc, "gibbs" or "nuts". A `program` implies NUTS.
        chains, warmup, draws: For mcmc. Draws are for each chain.
    """
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(model, FullProblem):
        _check_own_data(model, data)
    else:
        _check_model(model, data)
    _check_options(engine, options)
    check_count("seed", seed, 0)
    saving = {"checkpoint": options.pop("checkpoint")} if "checkpoint" in options else {}
    problem = model if isinstance(model, FullProblem) else prepare(model, data, seed=seed, **saving)
    point = problem.defaults.point_estimate
    estimate = options.pop("estimate", point if engine == "em" else "posterior")
    program = options.pop("program", None)
    run, settings = _engine(problem, engine, estimate, program, seed, options)
    began = time.perf_counter()
    outcome = run(**settings, **saving)
    seconds = time.perf_counter() - began
    has_other_fault = outcome.trace.stop not in (CONVERGED, OUT_OF_ITERATIONS)
    if not has_other_fault and problem.has_twins(outcome.concentrations):
        outcome.trace.stop = ALIKE
    if program is not None:
        options["program"] = getattr(program, "__name__", type(program).__name__)
    return Fit(
        engine, estimate, seconds, problem.settings | options | settings, seed, problem, outcome
    )


def _engine(
    problem: FullProblem,
    engine: str,
    estimate: Estimate,
    program: Any,
    seed: int,
    options: dict[str, Any],
) -> tuple[Callable[..., Outcome], dict[str, Any]]:
    """The function that runs an engine, and its settings. Only now is Pyro imported."""
    defaults = problem.defaults
    run: Callable[..., Outcome]
    settings: dict[str, Any]
    climbing = {"iterations": defaults.iterations, "tolerance": defaults.tolerance}
    if problem.not_conjugate and (engine == "vb" or options.get("sampler") == "gibbs"):
        raise InputError(
            f"{' and '.join(map(repr, problem.not_conjugate))} has no conjugate form, so this "
            "model has no vb or Gibbs step. Use the engine em, svi or mcmc (NUTS)."
        )
    by_gibbs = program is None and not problem.not_conjugate
    if engine in ("em", "vb"):
        run = partial(climb, problem, estimate)
        settings = climbing
    elif engine == "svi":
        guide = options.setdefault(
            "guide", defaults.guide if estimate == "posterior" else "conjugate"
        )
        if guide == "normal":
            from mixgram.inference.normal import run_normal

            run = partial(run_normal, problem, program, seed=seed)
            settings = {"iterations": _NOISY_STEPS}
        else:
            from mixgram.inference.svi import run_svi

            run = partial(run_svi, problem, program, estimate, seed=seed)
            settings = climbing | {"batch_size": None}
    elif options.setdefault("sampler", "gibbs" if by_gibbs else "nuts") == "nuts":
        from mixgram.inference.nuts import run_nuts

        run = partial(run_nuts, problem, program, seed=seed)
        settings = {"chains": 4, "warmup": _NUTS_WARMUP, "draws": _NUTS_DRAWS}
    else:
        run = partial(run_gibbs, problem, seed=seed)
        settings = {"chains": 4, "warmup": defaults.warmup, "draws": None}
    if unused := options.keys() - settings.keys() - {"guide", "sampler"}:
        raise InputError(f"The normal guide takes no {', '.join(sorted(unused))}. Leave that out.")
    return run, {name: options.get(name, default) for name, default in settings.items()}


def _check_model(model: Any, data: Any) -> None:
    """Refuse the slips that are easily made in a call that takes a model and its data."""
    if isinstance(model, FullProblem):
        raise InputError(
            "This problem is already prepared. Call fit(problem), or prepare(model, data) for "
            "other data."
        )
    if isinstance(model, type) and hasattr(model, "prepare"):
        raise InputError(f"Give a model and not its class: {model.__name__}(), with the brackets.")
    if not hasattr(model, "prepare") or data is None:
        raise InputError("Give a model, such as mixgram.TopicMixture(), and then its data.")
    if _names_engine(data) and not Path(data).exists():
        raise InputError(
            f"{data!r} is an engine, and the data comes first: fit(model, data, engine={data!r})."
        )


def _check_own_data(problem: FullProblem, data: Any) -> None:
    if data is None or is_same_data(data, problem.source):
        return
    if _names_engine(data):
        raise InputError(f"The second argument is for data. Call fit(problem, engine={data!r}).")
    with suppress(InputError):  # what cannot be read is not the problem's text
        if problem.holds(data):
            return
    raise InputError(
        "This problem is bound to the data that it was prepared with, and this is not that. Call "
        "fit(problem) to fit its own data, or fit(model, data) to fit this."
    )


def _names_engine(data: Any) -> bool:
    return isinstance(data, str) and data in ENGINES


def _check_options(engine: str, options: dict[str, Any]) -> None:
    check_choice("engine", engine, ENGINES)
    if "program" in options and (engine in ("em", "vb") or options.get("sampler") == "gibbs"):
        raise InputError(
            "Closed forms and Gibbs steps exist only for the model's own program. "
            "Fit yours with engine='svi' or engine='mcmc' (NUTS)."
        )
    if "checkpoint" in options and engine not in ("em", "vb"):
        raise InputError(
            f"{engine} cannot resume from a checkpoint. Leave it out, or use em or vb."
        )
    if unknown := [name for name in options if name not in _OPTIONS[engine]]:
        raise InputError(
            f"{engine} takes no {unknown[0]!r}. It takes: {', '.join(_OPTIONS[engine])}."
        )
    points = ("map", "ml") if engine == "em" else ("posterior", "map")
    choices = {"estimate": points, "guide": ("conjugate", "normal"), "sampler": ("gibbs", "nuts")}
    least = {"iterations": 0, "batch_size": 1, "chains": 1, "warmup": 0, "draws": 1}
    for name, value in options.items():
        if name in choices:
            check_choice(name, value, choices[name])
        elif name in least:
            check_count(name, value, least[name])
    if options.get("guide") == "normal" and options.get("estimate") == "map":
        raise InputError("The normal guide is a posterior. Leave out guide or estimate.")
