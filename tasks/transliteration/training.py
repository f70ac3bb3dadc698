"""Training a transliterator, by any of the paper's methods or by our best."""

from dataclasses import replace
from typing import Any

import numpy as np

from mixgram.data.index import MAX_ORDER
from mixgram.data.transliteration.pairs import PairSource, read_pairs
from mixgram.inference.engines import ENGINES
from mixgram.inference.fit import fit
from mixgram.models.alignment.examples import Examples
from mixgram.models.alignment.fixed_cuts import MOST_CLASSES, FixedCuts
from mixgram.models.alignment.units import WIDEST
from mixgram.models.transliteration import paper
from mixgram.models.transliteration.hierarchy import HierarchicalClasses
from mixgram.models.transliteration.model import DirichletMixture, LatentClasses
from mixgram.models.transliteration.polya import UPDATES
from mixgram.models.transliteration.predictor import Transliterator
from mixgram.models.transliteration.reranking import tune_reranker
from mixgram.runtime.errors import InputError, check_choice, check_count
from mixgram.tasks.transliteration.best import best_transliterator
from mixgram.tasks.transliteration.paper import PublishedMethods

PUBLISHED = ("ab", "jsc", "lst", "dm-lst")
METHODS = (*PUBLISHED, "py-lst", "best")
_PROGRAMS: dict[str, Any] = {
    "lst": LatentClasses,
    "dm-lst": DirichletMixture,
    "py-lst": HierarchicalClasses,
}
#: Too few for the chains to mix, but enough for their average to predict well.
_CLASS_SWEEPS: dict[str, Any] = {"warmup": 12, "draws": 12}
_TAKEN_BY = {
    "classes": ("lst", "dm-lst", "py-lst", "best"),
    "engine": ("lst", "dm-lst", "py-lst", "best"),
    "update": ("dm-lst",),
    "width": ("ab", "jsc", "lst", "dm-lst"),
    "order": ("jsc", "lst", "dm-lst", "py-lst"),
}
_MOST = {"classes": MOST_CLASSES, "width": WIDEST, "order": MAX_ORDER}


def train_transliterator(
    pairs: PairSource,
    *,
    method: str = "best",
    dev: PairSource | None = None,
    classes: int | None = None,
    engine: str | None = None,
    update: str | None = None,
    width: int | None = None,
    order: int | None = None,
    seed: int = 0,
) -> Transliterator:
    """Learn to write the sources of some pairs as their targets.

    Args:
        pairs: Anything that `read_pairs` reads or returns.
        method: "best"; "py-lst", which is `HierarchicalClasses` alone; or the paper's "ab", "jsc",
            "lst" or "dm-lst".
        dev: Pairs on which weights or the number of classes are chosen, and probabilities are
            calibrated. "best" holds out a part of `pairs` if there are none.
        classes: The number of latent classes.
        engine: Fits the classes, on one fixed cut of each pair: "em", "vb", "svi" or "mcmc".
            Without it, "lst" and "dm-lst" follow the published recipes, and "py-lst" is sampled.
        update: For "dm-lst": "leave-one-out", as published, or "minka", an engine's default.
        width: The longest piece of a unit in the published recipes. By default 3.
        order: The n of the n-grams of units: by default 3 for `jsc`, and 5 for "py-lst". The
            published classes replace the score of a unigram `jsc`, and add to any other.
        seed: The same seed gives the same model.

    Returns:
        The transliterator. Its `about["skipped"]` lists the pairs that could not be used.

    Example:
        >>> import mixgram
        >>> pairs = [("mano", "мано"), ("lima", "лима"), ("noli", "ноли"), ("mali", "мали")]
        >>> mixgram.train_transliterator(pairs).transliterate("lino")[0].text
        'лино'
    """
    given = {"classes": classes, "engine": engine, "update": update, "width": width, "order": order}
    _check_options(method, given, seed)
    published = method in PUBLISHED and engine is None
    examples = Examples.of(read_pairs(pairs), (width or paper.WIDTH) if published else None)
    examples.warn_of_skipped()
    references = None if dev is None else read_pairs(dev)
    if published:
        methods = PublishedMethods(examples, seed)
        model = methods.train(method, references, classes, update, order or paper.JSC_ORDER)
        if references is not None:
            model = tune_reranker(model, references, np.random.default_rng(seed), reweigh=False)
    elif method == "best":
        model = best_transliterator(examples, references, classes, engine or "vb", seed)
    else:
        kind = _PROGRAMS[method]
        chosen: dict[str, Any] = {"classes": classes or min(kind.classes, len(examples.pairs))}
        chosen |= {name: given[name] for name in ("update", "order") if given[name]}
        engine = engine or "mcmc"
        sweeps = _CLASS_SWEEPS if (method, engine) == ("py-lst", "mcmc") else {}
        fitted = fit(kind(**chosen), FixedCuts.of(examples), engine, seed=seed, **sweeps)
        model = fitted.predictor(references)
    return replace(model, about=model.about | {"method": method, "seed": seed})


def _check_options(method: str, options: dict[str, Any], seed: int) -> None:
    """Raise InputError for an option that is out of range, or that the method does not take."""
    check_choice("method", method, METHODS)
    check_count("seed", seed, 0)
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if method not in _TAKEN_BY[name]:
            raise InputError(
                f"{method} takes no {name}. Leave that out, or use {' or '.join(_TAKEN_BY[name])}."
            )
        if name in ("engine", "update"):
            check_choice(name, value, ENGINES if name == "engine" else UPDATES)
        else:
            check_count(name, value, 1, _MOST[name])
    if "width" in given and "engine" in given:
        raise InputError("An engine's cuts choose their own width. Leave out width or engine.")
    if method == "dm-lst" and "order" in given and "engine" in given:
        raise InputError("With an engine, dm-lst has no n-grams. Leave out order or engine.")
