"""The entrant points that set fits side by side: which model, and which engine, to believe."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

from mixgram.analysis.comparing.families.base import ComparedFamily, Hyperparameters
from mixgram.analysis.comparing.families.registry import FAMILIES
from mixgram.analysis.comparing.findings import Comparison
from mixgram.analysis.comparing.rows import unused_name
from mixgram.analysis.comparing.scoreboard import Scoreboard
from mixgram.analysis.comparing.tournament import Entrant, hold_tournament
from mixgram.inference.engines import ENGINES
from mixgram.inference.result import Fit
from mixgram.models.core.language_model import LanguageModel
from mixgram.runtime.errors import InputError, check_choice, check_count

DEFAULT_ENGINES = ("em", "vb", "svi")


def compare(
    fits: Mapping[Any, Fit], test: Any, *, dev: Any = None, evidence: bool = False
) -> Comparison:
    """Compare fits of one kind of model to the same training data, on held-out data.

    The two topic mixtures are one kind. Fits that differ only in their seeds count as one, and
    their spread enters every error.

    Args:
        fits: What `mixgram.fit` returned, by the name that each should have in the tables.
        test: Held-out data, in any form in which the model takes its training data.
        dev: Text to tune rebuilt predictors on, in place of a part of the training text.
        evidence: Also estimate each model's marginal likelihood, and give Bayes factors.

    Returns:
        A `Comparison`. Print it for the tables, or save it for the report.

    Example:
        >>> import mixgram
        >>> train, test = [[0.5, 0.1], [0.4, 0.2]] * 10, [[0.5, 0.1], [0.01, 0.6]] * 10
        >>> model = mixgram.Interpolation()
        >>> fits = {engine: mixgram.fit(model, train, engine) for engine in ("em", "vb")}
        >>> mixgram.compare(fits, test).best
        'vb'
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('Give the fits by name, as in {"vb": mixgram.fit(model, train)}.')
    named: dict[str, Fit] = {}
    for key, each in fits.items():
        named[unused_name(str(key), named)] = each
    kinds = {name: _family_of(name, each) for name, each in named.items()}
    first, kind = next(iter(kinds.items()))
    train = kind.training_data(named[first].problem)
    scoreboard = Scoreboard(family := _with_data(kind, train, test, dev), None, evidence)
    for name, each in named.items():
        if kinds[name] is not kind:
            raise InputError(
                f"{first!r} is a fit of the {kind.name} and {name!r} of the {kinds[name].name}, "
                "which predict different things. Compare fits of one kind."
            )
        if cause := family.mismatch(kind.training_data(each.problem)):
            raise InputError(f"{first!r} and {name!r} have different {cause}. Fit both to one.")
    for name, each in named.items():
        scoreboard.add(name, each)
    return scoreboard.comparison()


def compare_engines(
    train: Any,
    test: Any,
    *,
    model: str | Iterable[str] = "topics",
    order: int | Iterable[int] | None = None,
    topics: int | str | Iterable[int | str] | None = None,
    prior: float | Iterable[float] | None = None,
    engines: str | Iterable[str] | None = None,
    components: Mapping[str, LanguageModel] | Sequence[LanguageModel] | None = None,
    rules: Any = None,
    dev: Any = None,
    smoothing: str | None = None,
    seed: int = 0,
    seeds: int = 1,
    folds: int | None = None,
    evidence: bool = False,
    **reading: Any,
) -> Comparison:
    """Fit a model by several engines, all from one start, and compare the fits on held-out data.

    `order`, `topics` and `prior` each take one value or several. Every combination is fitted.

    Args:
        train: The training data, as a path or in any form that the model takes.
        test: Held-out data of the same kind.
        model: "topics", "hierarchical" or a list of both; or "interpolation", "adaptation",
            "situations", "ngram-hmm", "plsa", "lst", "dm-lst" or "py-lst".
        order: The n-gram order, for the topic mixtures, "ngram-hmm", "lst" and "py-lst".
        topics: The number of components, whatever the model calls them, or "labels".
        prior: The strength of the model's main prior.
        engines: Any of "em", "vb", "svi" and "mcmc"; by default those of the first three that suit
            the model. EM is run for MAP and, unless the model is hierarchical, maximum likelihood.
        components: The language models to interpolate, or the one to adapt.
        rules: For situations, "baseball" or the path of a rules file.
        dev: For "topics", text to tune the predictors on, in place of a part of `train`.
        smoothing: For "topics", "kn" (the default) or "wb".
        seed: Fixes the start and every engine's random draws.
        seeds: How many seeds to fit, from `seed` on. Their spread enters every error.
        folds: Also cross-validate on this many folds of the training data's documents.
        evidence: Also estimate each model's marginal likelihood, and give Bayes factors.
        **reading: How to read files: `encoding`, and for text such options of `read_corpus` as
            `vocab_size`, `tokenize` and `text_column`.

    Returns:
        A `Comparison`. Print it for the tables, or save it for the report.

    Example:
        >>> import mixgram
        >>> train, test = [[0.5, 0.1], [0.4, 0.2]] * 10, [[0.5, 0.1], [0.01, 0.6]] * 10
        >>> found = mixgram.compare_engines(train, test, model="interpolation", engines="em")
        >>> [row.name for row in found.fits]
        ['em-ml', 'em-map']
    """
    check_count("seed", seed, 0)
    check_count("seeds", seeds, 1)
    models = _as_list("models", model.split(",") if isinstance(model, str) else model)
    kind = _family_named(models)
    given = {"topics": topics, "order": order, "prior": prior}
    extras: dict[str, Any] = {"components": components, "smoothing": smoothing, "rules": rules}
    for name, value in (given | extras).items():
        if value is not None and not any(name in kind.options_of(each) for each in models):
            called = "hierarchical mixture" if models == ["hierarchical"] else kind.name
            raise InputError(f"The {called} has no {name} to choose. Leave that out.")
    extras = {name: value for name, value in extras.items() if value is not None}
    engines = _engines(engines, kind)
    choices = [
        _as_list(name, getattr(kind.defaults, name) if value is None else value)
        for name, value in given.items()
    ]
    reading = {name: value for name, value in reading.items() if value is not None}
    for name in reading:
        if name not in kind.reading_options:
            raise InputError(f"The {kind.name}'s data is read with no {name}. Leave that out.")
    if components is not None:
        reading["components"] = components
    data = kind.read(train, **reading)
    family, entrants = _with_data(kind, data, test, dev, **reading), []
    for name in models:
        own = [*choices[:2], choices[2] if "prior" in kind.options_of(name) else [None]]
        prefix = f"{name}-" if len(models) > 1 else ""
        runs = runs_of(engines, has_ml=name not in ("hierarchical", "py-lst"))
        for chosen in (Hyperparameters(*values)._replace(model=name) for values in product(*own)):
            named = {prefix + run + _suffix(chosen, own): each for run, each in runs.items()}
            entrants.append(Entrant(family.model(chosen, **extras | reading), chosen, named))
    return hold_tournament(family, entrants, range(seed, seed + seeds), folds, evidence)


def _family_named(models: list[str]) -> type[ComparedFamily]:
    """Return the one family of the named models."""
    for model in models:
        check_choice("model", model, FAMILIES)
        if FAMILIES[model] is not FAMILIES[models[0]]:
            raise InputError(
                f"The models {models[0]} and {model} predict different things. Only topics and "
                "hierarchical can be compared with each other."
            )
    return FAMILIES[models[0]]


def _with_data(
    kind: type[ComparedFamily], train: Any, test: Any, dev: Any, **reading: Any
) -> ComparedFamily:
    """Read the test and development data, and return the family bound to all its data."""
    test = kind.read_held_out(test, train, **reading)
    return kind(train, test, None if dev is None else kind.read_held_out(dev, train, **reading))


def _family_of(name: str, fitted: object) -> type[ComparedFamily]:
    """Return the model family of a fit, refusing anything that is not one of our fits."""
    for kind in FAMILIES.values():
        if isinstance(fitted, Fit) and kind.takes(fitted.problem):
            return kind
    raise InputError(f"{name!r} is not a fit of one of our models. Give what mixgram.fit returns.")


def _as_list(name: str, given: Any) -> list[Any]:
    """Return one value or several as a list without repeats, refusing an empty one."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not items:
        raise InputError(f"The list of {name} is empty. Give at least one.")
    return list(dict.fromkeys(items))


def _suffix(chosen: Hyperparameters, choices: list[list[Any]]) -> str:
    """Return the end of a fit's name, such as "-8-order2", from the choices that vary."""
    parts = f"-{chosen.topics}", f"-order{chosen.order}", f"-prior{chosen.prior or 0:g}"
    return "".join(part for part, values in zip(parts, choices, strict=True) if len(values) > 1)


def _engines(given: Any, kind: type[ComparedFamily]) -> list[str]:
    """Return the engines asked for, or the default ones, refusing any that the family lacks."""
    usual = [engine for engine in DEFAULT_ENGINES if engine in kind.engines]
    for engine in (engines := _as_list("engines", usual if given is None else given)):
        check_choice("engine", engine, ENGINES)
        if engine not in kind.engines:
            raise InputError(
                f"The {kind.name} has no conjugate form, and so no {engine} step. "
                f"Choose from: {', '.join(kind.engines)}."
            )
    return engines


def runs_of(engines: Iterable[str], has_ml: bool = True) -> dict[str, dict[str, Any]]:
    """Return the options of `fit` for each run of these engines, by the run's name.

    EM has two runs, "em-ml" and "em-map", or only the latter where the model has no maximum
    likelihood. Every other engine has one, under its own name.
    """
    runs: dict[str, dict[str, Any]] = {}
    for engine in engines:
        if engine == "em":
            estimates = ("ml", "map") if has_ml else ("map",)
            runs |= {f"em-{each}": {"engine": "em", "estimate": each} for each in estimates}
        else:
            runs[engine] = {"engine": engine}
    return runs
