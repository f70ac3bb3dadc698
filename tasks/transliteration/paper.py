"""Training a transliterator by the published methods."""

import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np

from mixgram.data.transliteration.pairs import Pairs
from mixgram.models.alignment.examples import Examples
from mixgram.models.alignment.units import Units, all_shapes
from mixgram.models.transliteration import paper
from mixgram.models.transliteration.classes import ClassUnigrams
from mixgram.models.transliteration.decoder import StackDecoder
from mixgram.models.transliteration.predictor import Transliterator
from mixgram.models.transliteration.profiles import with_profiles
from mixgram.models.transliteration.reranking import MOST_SOURCES
from mixgram.models.transliteration.scorers import PairScorer
from mixgram.runtime import progress
from mixgram.runtime.display import counted
from mixgram.runtime.errors import InputWarning
from mixgram.runtime.optimisers import tune_on_ladder
from mixgram.tasks.transliteration.measures import evaluate_transliterator

USUAL_CLASSES = 4
_CLASS_LADDER = (1, 2, 4, 8, 16)


class PublishedMethods:
    """Trains the published methods on one set of pairs, reusing the models that they share."""

    def __init__(self, examples: Examples, seed: int) -> None:
        self.examples, self.seed = examples, seed
        shapes = all_shapes(examples.widths[0])
        self._blank = Units.empty(examples.words, examples.alphabets, shapes)

    @cached_property
    def _ab(self) -> ClassUnigrams:
        with progress.task("Counting alignments"):
            return paper.alpha_beta(self.examples.words, self._blank)

    @cached_property
    def _jsc(self) -> StackDecoder:
        with progress.task("Cutting the pairs"):
            rng = np.random.default_rng(self.seed)
            return StackDecoder(paper.joint_source_channel(self.examples.words, self._blank, rng))

    def train(
        self, method: str, dev: Pairs | None, classes: int | None = None, update: str | None = None
    ) -> Transliterator:
        """Return the transliterator of "ab", "jsc", "lst" or "dm-lst".

        Unless it is given, the number of classes is chosen on `dev`, or else on a held-out part.
        """
        if method == "ab":
            return self._ranked_by(paper.alpha_beta_decoder(self._ab), units=self._ab)
        if method == "jsc":
            return self._ranked_by(self._jsc, joint=self._jsc.model)
        update = (update or "leave-one-out") if method == "dm-lst" else None
        classes = classes or self._choose_classes(dev, update)
        model = self._reranked(self._recipe(update), classes, paper.FITS)
        model = replace(model, about=model.about | {"classes": classes, "update": update})
        return with_profiles(model, self.examples)

    def _recipe(self, update: str | None) -> paper.LatentClassRecipe:
        return paper.LatentClassRecipe(self.examples.words, self._ab, update)

    def _choose_classes(self, dev: Pairs | None, update: str | None) -> int:
        """Return the number of classes whose single fit ranks held-out names best.

        The measure is the mean reciprocal rank, which is less noisy than accuracy.
        """
        rng, trial = np.random.default_rng(self.seed), self
        if dev is None:
            if (dev := self.examples.held_out(rng)) is None:
                return 1
            trial = PublishedMethods(self.examples.without(dev), self.seed)
        recipe = trial._recipe(update)
        names = dev.sample(MOST_SOURCES, rng)[0]

        def loss(classes: int) -> float:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                scores = evaluate_transliterator(trial._reranked(recipe, classes, 1), names)
            return -scores.estimate("mrr")[0]

        return tune_on_ladder(loss, _CLASS_LADDER, _CLASS_LADDER.index(USUAL_CLASSES))

    def _reranked(self, recipe: paper.LatentClassRecipe, classes: int, fits: int) -> Transliterator:
        """Return a transliterator that reranks `jsc`'s candidates by the mean of `fits` fits."""
        found = []
        with progress.task(f"Fitting {counted(classes, 'class')}", fits) as advance:
            for rng in np.random.default_rng(self.seed).spawn(fits):
                found.append(recipe.fit(classes, rng))
                advance()
        return self._ranked_by(self._jsc, classes=recipe.averaged(found, self._jsc.model.units))

    def _ranked_by(self, decoder: StackDecoder, **scorer: PairScorer) -> Transliterator:
        """Return a transliterator that ranks a decoder's candidates by one named scorer."""
        scripts = self.examples.source, self.examples.target
        return Transliterator(*scripts, decoder, scorer, np.ones(1), self.examples.about)
