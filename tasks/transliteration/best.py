"""Training our best transliterator: several models of the pairs, under one reranker."""

from dataclasses import replace
from typing import Any

import numpy as np

from mixgram.data.transliteration.pairs import Pairs
from mixgram.inference.fit import fit, prepare
from mixgram.models.alignment.examples import Examples
from mixgram.models.alignment.fixed_cuts import FixedCuts
from mixgram.models.transliteration.building import TransliteratorBuilder
from mixgram.models.transliteration.context import ContextModel
from mixgram.models.transliteration.model import LatentClasses
from mixgram.models.transliteration.predictor import Transliterator
from mixgram.models.transliteration.problem import CLASS_ORDER, POOLING
from mixgram.models.transliteration.profiles import with_profiles
from mixgram.models.transliteration.reranking import tune_reranker
from mixgram.models.transliteration.scorers import Mirrored, PairScorer, TargetLength, TargetNgrams
from mixgram.runtime import progress
from mixgram.runtime.threads import parallel_map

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


def best_transliterator(
    examples: Examples, dev: Pairs | None, classes: int | None, engine: str, seed: int
) -> Transliterator:
    """Train all the scorers, and tune the weights with which they rank the candidates.

    Without `dev`, the weights are tuned on a held-out part, which then joins the training pairs.
    """
    rng = np.random.default_rng(seed)
    held = examples.held_out(rng) if dev is None else None
    model = _train_scorers(
        examples if held is None else examples.without(held), classes, engine, seed, {}
    )
    if (references := dev or held) is not None:
        with progress.task("Tuning the weights"):
            model = tune_reranker(model, references, rng)
    if held is not None:
        # The networks take most of the time, and gain little from a few pairs more.
        slow = {name: s for name, s in model.scorers.items() if name.startswith("context")}
        kept = slow if len(examples.pairs) > _MOST_TO_TRAIN_TWICE else {}
        model = replace(
            _train_scorers(examples, classes, engine, seed, kept), weights=model.weights
        )
    weights = dict(zip(model.scorers, model.weights.tolist(), strict=True))
    return with_profiles(replace(model, about=model.about | {"weights": weights}), examples)


def _train_scorers(
    examples: Examples, classes: int | None, engine: str, seed: int, contexts: dict[str, PairScorer]
) -> Transliterator:
    """Train every scorer on the examples, and return a transliterator with the usual weights.

    `contexts` are the two context networks, if they are trained already, and otherwise empty.
    """
    with progress.task("Cutting the pairs"):
        forward = FixedCuts.of(examples)
        backward = FixedCuts.of(examples.mirrored())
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
    builder = TransliteratorBuilder(forward)
    scorers: dict[str, PairScorer] = {
        "joint": builder.joint,
        "joint, right to left": Mirrored(TransliteratorBuilder(backward).joint),
        "joint, small units": TransliteratorBuilder(fine).joint,
        "classes": builder.class_ngrams(shares, CLASS_ORDER, POOLING),
        "target": TargetNgrams.estimate(examples.words, examples.alphabets),
        "length": TargetLength(examples.alphabets),
        **contexts,
    }
    about = {"classes": shares[0].shape[1], "engine": engine, "records": {"fit": fits[0].record()}}
    return builder.transliterator(scorers, [_UNTUNED[name] for name in scorers], about)
