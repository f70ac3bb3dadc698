"""Training our best transliterator: several models of the pairs, under one reranker."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mixgram.data.transliteration.pairs import Pairs
from mixgram.inference.fit import fit
from mixgram.models.alignment.aligner import Aligner
from mixgram.models.alignment.examples import Examples
from mixgram.models.alignment.fixed_cuts import FixedCuts
from mixgram.models.transliteration.building import JOINT_ORDER
from mixgram.models.transliteration.calibration import ConfidenceScale
from mixgram.models.transliteration.decoder import StackDecoder
from mixgram.models.transliteration.hierarchy import HierarchicalClasses
from mixgram.models.transliteration.joint import JointNgrams
from mixgram.models.transliteration.model import DirichletMixture
from mixgram.models.transliteration.predictor import Transliterator
from mixgram.models.transliteration.profiles import with_profiles
from mixgram.models.transliteration.reranking import tune_reranker
from mixgram.models.transliteration.scorers import Mirrored, PairScorer, TargetLength, TargetNgrams
from mixgram.models.transliteration.transducer import Transducer
from mixgram.models.transliteration.transducer_training import Regime, train_transducer
from mixgram.runtime import progress
from mixgram.runtime.threads import parallel_map

_CLASSES, _CLASS_ORDER, _CLASS_STARTS = 6, 4, 2
#: Beside the networks, classes that are fitted for longer add nothing.
_BRIEFLY: dict[str, Any] = {"mcmc": {"chains": _CLASS_STARTS, "warmup": 6, "draws": 6}}
_SWEEPS = {"iterations": 3}
_MOST_TO_TRAIN_TWICE = 10_000  # pairs
#: The weights that suit the development pairs of many languages at once.
_UNTUNED = {
    "network": 0.33,
    "network, right to left": 0.3,
    "joint": 0.02,
    "joint, wide units": 0.04,
    "classes": 0.13,
    "Dirichlet mixture": 0.03,
    "target": 0.03,
    "length": 0.1,
}


class _Networks(NamedTuple):
    """A transducer for each direction, and the aligner whose units the first one has."""

    aligner: Aligner
    forward: Transducer
    backward: Transducer


def best_transliterator(
    examples: Examples, dev: Pairs | None, classes: int | None, engine: str, seed: int
) -> Transliterator:
    """Train all the scorers, tune the weights with which they rank, and calibrate the result.

    Without `dev`, that is done on a held-out part, which then joins the training pairs.
    """
    rng = np.random.default_rng(seed)
    held = examples.held_out(rng) if dev is None else None
    first = examples if held is None else examples.without(held)
    networks = _train_networks(first, seed)
    model = _assemble(first, networks, classes, engine, seed)
    if (references := dev or held) is not None:
        with progress.task("Tuning the weights"):
            model = tune_reranker(model, references, rng)
    if held is not None:
        if len(examples.pairs) <= _MOST_TO_TRAIN_TWICE:  # beyond, a few pairs more gain little
            networks = _train_networks(examples, seed)
        whole = _assemble(examples, networks, classes, engine, seed)
        model = replace(whole, weights=model.weights, calibration=model.calibration)
    weights = dict(zip(model.scorers, model.weights.tolist(), strict=True))
    return with_profiles(replace(model, about=model.about | {"weights": weights}), examples)


def _train_networks(examples: Examples, seed: int) -> _Networks:
    """Train a transducer that writes from left to right, and one that writes from right to left."""
    regime = Regime.suiting(len(examples.pairs))

    def train(job: tuple[Examples, Regime, np.random.Generator]) -> tuple[Aligner, Transducer]:
        own = job[0]
        aligner = Aligner.train(own.words, own.alphabets, (1, own.widths[1]), times=own.weights)
        return aligner, train_transducer(aligner, *job)

    regimes = regime, regime._replace(blind=0.0)  # only the first gives the decoder hints
    jobs = (examples, examples.mirrored()), regimes, np.random.default_rng(seed).spawn(2)
    with progress.task("Training the networks"):
        forward, (_, backward) = parallel_map(train, zip(*jobs, strict=True))
    return _Networks(*forward, backward)


def _assemble(
    examples: Examples, networks: _Networks, classes: int | None, engine: str, seed: int
) -> Transliterator:
    """Fit the other scorers, and return a transliterator with the usual weights."""
    aligner, network, mirrored_network = networks
    with progress.task("Cutting the pairs"):
        wide = FixedCuts.of(examples)
    count = classes or min(_CLASSES, wide.cuts.size)
    hierarchy = HierarchicalClasses(count, _CLASS_ORDER, _CLASS_STARTS)
    fitted: Any = fit(hierarchy, wide, engine, seed=seed, **_BRIEFLY.get(engine, _SWEEPS))
    polya: Any = fit(DirichletMixture(count), wide, "em", seed=seed, iterations=10)
    joint = JointNgrams.estimate(aligner, examples, JOINT_ORDER)
    scorers: dict[str, PairScorer] = {
        "network": network,
        "network, right to left": Mirrored(mirrored_network),
        "joint": joint,
        "joint, wide units": JointNgrams.estimate(wide.aligner, examples, JOINT_ORDER),
        "classes": fitted.solution.classes,
        "Dirichlet mixture": polya.problem.classes([polya.concentrations]),
        "target": TargetNgrams.estimate(examples),
        "length": TargetLength(examples.alphabets),
    }
    return Transliterator(
        examples.source,
        examples.target,
        StackDecoder(joint, beam=32, targets=64, candidates=20, guide=network),
        scorers,
        np.array([_UNTUNED[name] for name in scorers]),
        examples.about | {"classes": count, "engine": engine, "records": {"fit": fitted.record()}},
        ConfidenceScale(),
    )
