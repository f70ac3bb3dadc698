"""Training a transliterator by the published methods."""

import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np

from mixgram.data.transliteration.pairs import Pairs
from mixgram.models.alignment.examples import Examples
from mixgram.models.alignment.fixed_cuts import FixedCuts
from mixgram.models.alignment.lattice import CutLattice, lattices_of
from mixgram.models.alignment.units import Units, all_shapes
from mixgram.models.transliteration import paper
from mixgram.models.transliteration.classes import ClassUnigrams
from mixgram.models.transliteration.decoder import StackDecoder
from mixgram.models.transliteration.joint import JointNgrams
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
        self._words = examples.words.take(examples.copies(np.random.default_rng(seed)))
        self._decoders: dict[int, StackDecoder] = {}
        self._fits: dict[tuple[str | None, int], list[ClassUnigrams]] = {}

    def train(
        self,
        method: str,
        dev: Pairs | None,
        classes: int | None = None,
        update: str | None = None,
        order: int = paper.JSC_ORDER,
    ) -> Transliterator:
        """Return the transliterator of "ab", "jsc", "lst" or "dm-lst". `order` is that of `jsc`.

        Unless it is given, the number of classes is chosen on `dev`, or else on a held-out part.
        """
        if method == "ab":
            return self._ranked_by(paper.alpha_beta_decoder(self._ab), {"units": self._ab}, [1.0])
        if method == "jsc":
            jsc = self._jsc(order)
            model = self._ranked_by(jsc, {"joint": jsc.model}, [1.0])
            return replace(model, about=model.about | {"order": order})
        update = (update or "leave-one-out") if method == "dm-lst" else None
        classes = classes or self._choose_classes(dev, update, order)
        model = self._reranked(update, classes, paper.FITS, order)
        about = {"classes": classes, "update": update, "order": order}
        return with_profiles(replace(model, about=model.about | about), self.examples)

    @cached_property
    def _ab(self) -> ClassUnigrams:
        examples = self.examples
        blank = Units.empty(examples.words, examples.alphabets, all_shapes(examples.widths[0]))
        with progress.task("Counting alignments"):
            return paper.alpha_beta(self._words, blank)

    @cached_property
    def _lattices(self) -> list[CutLattice]:
        return lattices_of(self._words, self._ab.units)

    def _jsc(self, order: int) -> StackDecoder:
        """Return the decoder of `jsc`. Above order 1 its units are small, to be seen again."""
        if order not in self._decoders:
            with progress.task("Cutting the pairs"):
                if order == 1:
                    aligner = paper.unigram_aligner(self._words, self._ab)
                else:
                    aligner = FixedCuts.of(self.examples).aligner
            joint = JointNgrams.estimate(aligner, self.examples, order)
            self._decoders[order] = StackDecoder(joint)
        return self._decoders[order]

    def _choose_classes(self, dev: Pairs | None, update: str | None, order: int) -> int:
        """Return the number of classes whose single fit ranks held-out names best.

        The measure is the mean reciprocal rank, which is less noisy than accuracy.
        """
        rng, trial = np.random.default_rng(self.seed), self
        if dev is None:
            if (dev := self.examples.held_out(rng)) is None:
                return 1
            trial = PublishedMethods(self.examples.without(dev), self.seed)
        names = dev.sample(MOST_SOURCES, rng)[0]

        def loss(classes: int) -> float:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                scores = evaluate_transliterator(trial._reranked(update, classes, 1, order), names)
            return -scores.estimate("mrr")[0]

        return tune_on_ladder(loss, _CLASS_LADDER, _CLASS_LADDER.index(USUAL_CLASSES))

    def _reranked(self, update: str | None, classes: int, fits: int, order: int) -> Transliterator:
        """Return a transliterator that reranks `jsc`'s candidates by the mean of `fits` fits.

        Unigram classes take the place of a unigram `jsc`, and are added to one of a higher order.
        """
        recipe = paper.LatentClassRecipe(self._words, self._ab, update, self._lattices)
        found = self._fits.setdefault((update, classes), [])
        with progress.task(f"Fitting {counted(classes, 'class')}", fits - len(found)) as advance:
            for rng in np.random.default_rng(self.seed).spawn(fits)[len(found) :]:
                found.append(recipe.fit(classes, rng))
                advance()
        jsc = self._jsc(order)
        mixture = recipe.averaged(found[:fits], jsc.model.units)
        if order == 1:
            return self._ranked_by(jsc, {"classes": mixture}, [1.0])
        scorers: dict[str, PairScorer] = {"joint": jsc.model, "classes": mixture}
        return self._ranked_by(jsc, scorers, [1.0, paper.CLASS_WEIGHT])

    def _ranked_by(
        self, decoder: StackDecoder, scorers: dict[str, PairScorer], weights: list[float]
    ) -> Transliterator:
        """Return a transliterator that ranks a decoder's candidates by these scorers."""
        scripts = self.examples.source, self.examples.target
        return Transliterator(*scripts, decoder, scorers, np.array(weights), self.examples.about)
