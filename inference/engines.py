"""The four engines: which options each takes, and which function runs it with what defaults."""

from collections.abc import Callable
from functools import partial
from typing import Any

from mixgram.inference.closed_form import climb
from mixgram.inference.gibbs import run_gibbs
from mixgram.inference.trace import Outcome
from mixgram.models.core.dirichlet import Estimate
from mixgram.models.core.problem import FullProblem
from mixgram.runtime.errors import InputError, check_choice, check_count

_OPTIONS = {
    "em": ("estimate", "iterations", "tolerance", "checkpoint"),
    "vb": ("iterations", "tolerance", "checkpoint"),
    "svi": ("program", "estimate", "guide", "iterations", "tolerance", "batch_size"),
    "mcmc": ("program", "sampler", "chains", "warmup", "draws"),
}
ENGINES = tuple(_OPTIONS)
_NOISY_STEPS = 2000
_NUTS_WARMUP, _NUTS_DRAWS = 200, 400


def choose_engine(
    problem: FullProblem,
    engine: str,
    estimate: Estimate,
    program: Any,
    seed: int,
    options: dict[str, Any],
) -> tuple[Callable[..., Outcome], dict[str, Any]]:
    """Return the function that runs an engine on a problem, and the settings to call it with.

    The guide or sampler that is chosen is written into `options`. Only an engine that needs Pyro
    imports it.
    """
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

            users = guide if callable(guide) else None
            run = partial(run_svi, problem, program, users, estimate, seed=seed)
            settings = climbing | {"batch_size": None}
            if program is not None or users is not None or problem.not_conjugate:
                settings["iterations"] = max(defaults.iterations, _NOISY_STEPS)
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


def check_options(engine: str, options: dict[str, Any]) -> None:
    """Raise an InputError for an unknown engine, or an option or value that it does not take."""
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
        if name == "program" and not callable(value):
            raise InputError(f"program must be a Pyro model, a function of data, not {value!r}.")
        if name in choices and not (name == "guide" and callable(value)):
            check_choice(name, value, choices[name])
        elif name in least:
            check_count(name, value, least[name])
    if options.get("guide") == "normal" and options.get("estimate") == "map":
        raise InputError("The normal guide is a posterior. Leave out guide or estimate.")
