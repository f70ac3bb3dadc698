"""Fits side by side on held-out data: which model, and which engine, to believe."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from mixgram.analysis.comparing.bench import Bench
from mixgram.analysis.comparing.findings import Comparison, unused_name
from mixgram.analysis.comparing.subject import Shape, Subject
from mixgram.analysis.comparing.subjects import SUBJECTS
from mixgram.inference.fit import ENGINES, Fit, fit, prepare
from mixgram.models.core.language_model import LanguageModel
from mixgram.runtime.errors import InputError, check_choice, check_count

DEFAULT_ENGINES = ("em", "vb", "svi")


def compare(fits: Mapping[Any, Fit], test: Any, *, dev: Any = None) -> Comparison:
    """Compare fits of one kind of model to the same data, by name, on held-out data.

    Args:
        dev: Text to tune topic mixtures' predictors on, in place of a part of the training text.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('Give the fits by name, as in {"vb": mixgram.fit(model, train)}.')
    named: dict[str, Fit] = {}
    for key, each in fits.items():
        named[unused_name(str(key), named)] = each
    kinds = {name: _kind_of(name, each) for name, each in named.items()}
    first, kind = next(iter(kinds.items()))
    train = kind.training(named[first].problem)
    bench = Bench(subject := _bind(kind, train, test, dev))
    subject.taken += named
    for name, each in named.items():
        if kinds[name] is not kind:
            raise InputError(
                f"{first!r} is a fit of the {kind.name} and {name!r} of the {kinds[name].name}, "
                "which predict different things. Compare fits of one kind."
            )
        if cause := subject.differences(kind.training(each.problem)):
            raise InputError(f"{first!r} and {name!r} have different {cause}. Fit both to one.")
    for name, each in named.items():
        bench.add(name, each)
    return bench.comparison()


def compare_engines(
    train: Any,
    test: Any,
    *,
    model: str = "topics",
    order: int | Iterable[int] | None = None,
    topics: int | str | Iterable[int | str] | None = None,
    prior: float | Iterable[float] | None = None,
    engines: str | Iterable[str] | None = None,
    components: Mapping[str, LanguageModel] | Sequence[LanguageModel] | None = None,
    rules: Any = None,
    dev: Any = None,
    smoothing: str | None = None,
    seed: int = 0,
    **reading: Any,
) -> Comparison:
    """Fit every combination of the choices by each engine, all from one start, and compare.

    Args:
        model: "topics", "interpolation", "adaptation", "situations", "plsa", "lst" or "dm-lst".
        order, topics, prior: One value or several. `topics` counts any model's components.
        engines: Of "em", "vb", "svi" and "mcmc". EM is run for maximum likelihood and for MAP.
        components: The language models to interpolate, or the one to adapt.
        rules: For situations: "baseball", or the path of a rules file.
        dev: Text to tune topic mixtures' predictors on, in place of a part of `train`.
        reading: For files: `encoding`, and for text `vocab_size`, `tokenize` and `text_column`.
    """
    check_count("seed", seed, 0)
    check_choice("model", model, SUBJECTS)
    kind = SUBJECTS[model]
    given = {"topics": topics, "order": order, "prior": prior}
    extras: dict[str, Any] = {"components": components, "smoothing": smoothing, "rules": rules}
    for name, value in (given | extras).items():
        if value is not None and name not in kind.takes:
            raise InputError(f"The {kind.name} has no {name} to choose. Leave that out.")
    extras = {name: value for name, value in extras.items() if value is not None}
    runs = runs_of(_engines(engines, kind))
    choices = [
        _several(name, usual if value is None else value)
        for (name, value), usual in zip(given.items(), kind.usual, strict=True)
    ]
    reading = {name: value for name, value in reading.items() if value is not None}
    for name in reading:
        if name not in kind.reads:
            raise InputError(f"The {kind.name}'s data is read with no {name}. Leave that out.")
    if components is not None:
        reading["components"] = components
    data = kind.read(train, **reading)
    bench = Bench(subject := _bind(kind, data, test, dev, **reading))
    start_seconds = 0.0
    shapes = [Shape(*values) for values in product(*choices)]
    for shape, each in [(shape, subject.model(shape, **extras | reading)) for shape in shapes]:
        began = time.perf_counter()
        problem = prepare(each, subject.to_fit(shape), seed=seed)
        start_seconds += time.perf_counter() - began
        for run, options in runs.items():
            bench.add(run + _suffix(shape, choices), fit(problem, seed=seed, **options))
        del problem  # before the next one's tables are made
    return replace(bench.comparison(), start_seconds=start_seconds)


def _bind(kind: type[Subject], train: Any, test: Any, dev: Any, **reading: Any) -> Subject:
    test = kind.read_more(test, train, **reading)
    return kind(train, test, None if dev is None else kind.read_more(dev, train, **reading))


def _kind_of(name: str, fitted: object) -> type[Subject]:
    for kind in SUBJECTS.values():
        if isinstance(fitted, Fit) and type(fitted.problem) is kind.problem:
            return kind
    raise InputError(f"{name!r} is not a fit of one of our models. Give what mixgram.fit returns.")


def _several(name: str, given: Any) -> list[Any]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not items:
        raise InputError(f"The list of {name} is empty. Give at least one.")
    return list(dict.fromkeys(items))


def _suffix(shape: Shape, choices: list[list[Any]]) -> str:
    """Only what varies goes into a fit's name."""
    parts = f"-{shape.topics}", f"-order{shape.order}", f"-prior{shape.prior or 0:g}"
    return "".join(part for part, values in zip(parts, choices, strict=True) if len(values) > 1)


def _engines(given: Any, kind: type[Subject]) -> list[str]:
    usual = [engine for engine in DEFAULT_ENGINES if engine in kind.engines]
    for engine in (engines := _several("engines", usual if given is None else given)):
        check_choice("engine", engine, ENGINES)
        if engine not in kind.engines:
            raise InputError(
                f"The {kind.name} has no conjugate form, and so no {engine} step. "
                f"Choose from: {', '.join(kind.engines)}."
            )
    return engines


def runs_of(engines: Iterable[str]) -> dict[str, dict[str, Any]]:
    """The options of `fit`, by the name of the run. EM has two."""
    runs: dict[str, dict[str, Any]] = {}
    for engine in engines:
        if engine == "em":
            runs |= {f"em-{each}": {"engine": "em", "estimate": each} for each in ("ml", "map")}
        else:
            runs[engine] = {"engine": engine}
    return runs
