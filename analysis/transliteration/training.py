"""Training a transliterator, by any of the paper's methods or by our best."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mixgram.analysis.transliteration.measures import evaluate_transliterator
from mixgram.data import progress
from mixgram.data.errors import InputError, InputWarning, check_choice, check_count
from mixgram.data.threads import parallel_map
from mixgram.data.transliteration.pairs import Pairs, PairSource, read_pairs
from mixgram.inference.fit import ENGINES, fit, prepare
from mixgram.models.transliteration import recipes
from mixgram.models.transliteration.classes import ClassUnigrams
from mixgram.models.transliteration.context import ContextModel
from mixgram.models.transliteration.decoder import Decoder
from mixgram.models.transliteration.examples import Examples
from mixgram.models.transliteration.fixed_cuts import MOST_CLASSES, FixedCuts
from mixgram.models.transliteration.latent import CLASS_ORDER, POOLING, LatentClasses
from mixgram.models.transliteration.mixture import DirichletMixture
from mixgram.models.transliteration.polya import UPDATES
from mixgram.models.transliteration.profiles import with_profiles
from mixgram.models.transliteration.reranking import MOST_SOURCES, tuned
from mixgram.models.transliteration.scorers import Mirrored, Scorer, TargetLength, TargetNgrams
from mixgram.models.transliteration.transliterator import Transliterator
from mixgram.models.transliteration.units import WIDEST, Units, all_shapes
from mixgram.models.tuner import tune_on_ladder

METHODS = ("ab", "jsc", "lst", "dm-lst", "best")
_TAKEN_BY = {
    "classes": ("lst", "dm-lst", "best"),
    "engine": ("lst", "dm-lst", "best"),
    "update": ("dm-lst",),
    "width": ("ab", "jsc", "lst", "dm-lst"),
}
_FEWEST_TO_HOLD_OUT, _MOST_HELD_OUT = 200, 1500  # sources
_CLASS_LADDER, _USUAL_CLASSES = (1, 2, 4, 8, 16), 4
_BEST_CLASSES = 8, 5, 3
_FINE_PENALTY = 0.5
_MOST_TO_TRAIN_TWICE = 10_000  # pairs
#: The mean of the weights that were tuned on the development pairs of four languages.
_UNTUNED = {
    "joint": -0.07,
    "joint, right to left": 0.1,
    "joint, small units": 0.17,
    "classes": 0.16,
    "target": 0.08,
    "length": 0.24,
    "context": 0.36,
    "context, right to left": 0.22,
}


def train_transliterator(
    pairs: PairSource,
    *,
    method: str = "best",
    dev: PairSource | None = None,
    classes: int | None = None,
    engine: str | None = None,
    update: str | None = None,
    width: int | None = None,
    seed: int = 0,
) -> Transliterator:
    """Learn to write the sources of some pairs as their targets.

    Args:
        method: "best", or the paper's "ab", "jsc", "lst" or "dm-lst".
        dev: Pairs on which weights or the number of classes are chosen. By default, a held-out
            part of `pairs`.
        classes: The number of latent classes.
        engine: Fits the classes, on one fixed cut of each pair: "em", "vb", "svi" or "mcmc".
            Without it, "lst" and "dm-lst" follow the published recipes.
        update: For "dm-lst": "leave-one-out", as published, or "minka", an engine's default.
        width: The longest piece of a unit in the published recipes. By default 3.
    """
    given = {"classes": classes, "engine": engine, "update": update, "width": width}
    _check_options(method, given, seed)
    published = method != "best" and engine is None
    examples = Examples.of(read_pairs(pairs), (width or recipes.WIDTH) if published else None)
    examples.warn_of_skipped()
    references = None if dev is None else read_pairs(dev)
    if published:
        model = Paper(examples, seed).train(method, references, classes, update)
    elif method == "best":
        model = _best(examples, references, classes, engine or "vb", seed)
    else:
        count = classes or min(_USUAL_CLASSES, len(examples.pairs))
        core = (
            LatentClasses(count) if method == "lst" else DirichletMixture(count, update or "minka")
        )
        model = fit(core, FixedCuts.of(examples), engine or "em", seed=seed).predictor(references)
    return replace(model, about=model.about | {"method": method, "seed": seed})


class Paper:
    """The published methods on one set of pairs. The later ones build on the earlier."""

    def __init__(self, examples: Examples, seed: int) -> None:
        self.examples, self.seed = examples, seed
        shapes = all_shapes(examples.widths[0])
        self._blank = Units.none_yet(examples.words, examples.alphabets, shapes)

    @cached_property
    def _ab(self) -> ClassUnigrams:
        with progress.task("Counting alignments"):
            return recipes.alpha_beta(self.examples.words, self._blank)

    @cached_property
    def _jsc(self) -> Decoder:
        with progress.task("Cutting the pairs"):
            rng = np.random.default_rng(self.seed)
            return Decoder(recipes.joint_source_channel(self.examples.words, self._blank, rng))

    def train(
        self, method: str, dev: Pairs | None, classes: int | None = None, update: str | None = None
    ) -> Transliterator:
        if method == "ab":
            return self._ranked_by(recipes.alpha_beta_decoder(self._ab), units=self._ab)
        if method == "jsc":
            return self._ranked_by(self._jsc, joint=self._jsc.model)
        update = (update or "leave-one-out") if method == "dm-lst" else None
        classes = classes or self._choose_classes(dev, update)
        model = self._reranked(self._recipe(update), classes, recipes.FITS)
        model = replace(model, about=model.about | {"classes": classes, "update": update})
        return with_profiles(model, self.examples)

    def _recipe(self, update: str | None) -> recipes.LatentClassRecipe:
        return recipes.LatentClassRecipe(self.examples.words, self._ab, update)

    def _choose_classes(self, dev: Pairs | None, update: str | None) -> int:
        """By the mean reciprocal rank of single fits, which is less noisy than their accuracy."""
        rng, trial = np.random.default_rng(self.seed), self
        if dev is None:
            if (dev := _held_out(self.examples, rng)) is None:
                return 1
            trial = Paper(self.examples.without(dev), self.seed)
        recipe, names = trial._recipe(update), dev.sample(MOST_SOURCES, rng)[0]

        def loss(classes: int) -> float:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                scores = evaluate_transliterator(trial._reranked(recipe, classes, 1), names)
            return -scores.estimate("mrr")[0]

        return tune_on_ladder(loss, _CLASS_LADDER, _CLASS_LADDER.index(_USUAL_CLASSES))

    def _reranked(
        self, recipe: recipes.LatentClassRecipe, classes: int, fits: int
    ) -> Transliterator:
        found = []
        with progress.task(f"Fitting {classes} class(es)", fits) as advance:
            for rng in np.random.default_rng(self.seed).spawn(fits):
                found.append(recipe.fit(classes, rng))
                advance()
        return self._ranked_by(self._jsc, classes=recipe.averaged(found, self._jsc.model.units))

    def _ranked_by(self, decoder: Decoder, **scorer: Scorer) -> Transliterator:
        scripts = self.examples.source, self.examples.target
        return Transliterator(*scripts, decoder, scorer, np.ones(1), self.examples.about)


def _best(
    examples: Examples, dev: Pairs | None, classes: int | None, engine: str, seed: int
) -> Transliterator:
    """Without `dev`, weights are tuned on a held-out part, which then joins the training pairs."""
    rng = np.random.default_rng(seed)
    held = _held_out(examples, rng) if dev is None else None
    model = _untuned(
        examples if held is None else examples.without(held), classes, engine, seed, {}
    )
    if (references := dev or held) is not None:
        with progress.task("Tuning the weights"):
            model = tuned(model, references, rng)
    if held is not None:
        # The networks take most of the time, and gain little from a few pairs more.
        slow = {name: s for name, s in model.scorers.items() if name.startswith("context")}
        kept = slow if len(examples.pairs) > _MOST_TO_TRAIN_TWICE else {}
        model = replace(_untuned(examples, classes, engine, seed, kept), weights=model.weights)
    weights = dict(zip(model.scorers, model.weights.tolist(), strict=True))
    return with_profiles(replace(model, about=model.about | {"weights": weights}), examples)


def _untuned(
    examples: Examples, classes: int | None, engine: str, seed: int, contexts: dict[str, Scorer]
) -> Transliterator:
    with progress.task("Cutting the pairs"):
        forward, backward = FixedCuts.of(examples), FixedCuts.of(examples.mirrored())
        fine = FixedCuts.of(examples, _FINE_PENALTY)
    counts = [min(k, len(examples.pairs)) for k in _BEST_CLASSES]
    problems: list[Any] = [
        prepare(LatentClasses(classes or k), forward, seed=seed + n) for n, k in enumerate(counts)
    ]
    fits = [fit(problem, engine=engine, seed=seed) for problem in problems]
    shares = [
        p.responsibilities(f.concentrations, f.estimate)
        for p, f in zip(problems, fits, strict=True)
    ]
    if not contexts:
        with progress.task("Learning from the letters around each unit"):
            jobs = zip((forward, backward), np.random.default_rng(seed).spawn(2), strict=True)
            left, right = parallel_map(
                lambda job: ContextModel.train(job[0].aligner, job[0].examples.words, job[1]), jobs
            )
        contexts = {"context": left, "context, right to left": Mirrored(right)}
    scorers: dict[str, Scorer] = {
        "joint": forward.joint,
        "joint, right to left": Mirrored(backward.joint),
        "joint, small units": fine.joint,
        "classes": forward.class_ngrams(shares, CLASS_ORDER, POOLING),
        "target": TargetNgrams.estimate(examples.words, examples.alphabets),
        "length": TargetLength(examples.alphabets),
        **contexts,
    }
    about = {"classes": shares[0].shape[1], "engine": engine, "records": {"fit": fits[0].record()}}
    return forward.transliterator(scorers, [_UNTUNED[name] for name in scorers], about)


def _held_out(examples: Examples, rng: np.random.Generator) -> Pairs | None:
    if (sources := len(examples.pairs.by_source)) < _FEWEST_TO_HOLD_OUT:
        return None
    held = examples.pairs.sample(min(sources // 10, _MOST_HELD_OUT), rng)[0]
    return replace(held, name=f"the held-out part of {held.name}")


def _check_options(method: str, options: dict[str, Any], seed: int) -> None:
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
        elif name in ("classes", "width"):
            check_count(name, value, 1, MOST_CLASSES if name == "classes" else WIDEST)
    if "width" in given and "engine" in given:
        raise InputError("An engine's cuts choose their own width. Leave out width or engine.")
