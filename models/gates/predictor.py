"""The gated mixture as a language model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Self

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.vocabulary import BOUNDARY, Vocabulary
from mixgram.models.core.language_model import LanguageModel, Memory, Passage
from mixgram.models.gates.caches import USUAL_WEIGHTS, Caches, WatchedCaches, cache_gate
from mixgram.models.gates.experts import Expert, NgramOrders, WholeModel
from mixgram.models.gates.gate import Gate, Opinions
from mixgram.models.gates.topical import TopicalClasses
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats, Ints, offsets_of
from mixgram.runtime.errors import check_stored
from mixgram.runtime.threads import parallel_map

_THREADED_FROM = 1000  # tokens


@dataclass(frozen=True, eq=False, repr=False)
class Gated(LanguageModel):
    """A mixture whose weights a gate sets afresh for each token.

        p(w | past) = sum_m gate_m(features of the past) p_m(w | past)

    Attributes:
        words: The vocabulary.
        experts: They offer the distributions p_m and the features.
        gate: Weighs the experts alone.
        caches: One more expert, which takes part only if `cached`.
        cache_gate: Weighs the experts and the caches together.
        cached: Whether the caches are in use.
        about: How the model was made.
    """

    words: Vocabulary
    experts: tuple[Expert, ...]
    gate: Gate
    caches: Caches | WatchedCaches | None = None
    cache_gate: Gate | None = None
    cached: bool = False
    about: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        sizes = {expert.vocabulary_size for expert in self._active_experts}
        offered = sum(map(len, self._active_experts))
        check_stored(
            sizes == {len(self.words)} and len(self._active_gate.output) == offered, "the gate"
        )

    @classmethod
    def tuned(cls, experts: tuple[Expert, ...], dev: Corpus, seed: int) -> Self:
        """Fit the gates with and without caches, on text that the experts have not seen."""
        caches = WatchedCaches(Caches(len(dev.vocabulary)))
        with progress.task("Fitting the gates"):
            gate = Gate.fit(opinions_on(experts, dev), seed)
            cache_gate = Gate.fit(opinions_on(_with_caches(experts, caches), dev), seed)
        return cls(dev.vocabulary, experts, gate, caches, cache_gate)

    @classmethod
    def around(cls, model: LanguageModel) -> Self:
        """Add caches to any model, with the weights that `train --dev` tuned or the usual ones."""
        gate = cache_gate(np.array(model.about.get("cache_weights", USUAL_WEIGHTS)))
        alone = Gate.linear(np.zeros((1, 1)))
        caches = Caches(len(model.vocabulary))
        return cls(model.vocabulary, (WholeModel(model),), alone, caches, gate, True, model.about)

    def __repr__(self) -> str:
        return f"Gated({', '.join(type(e).__name__ for e in self._active_experts)}; {self.words})"

    @property
    def vocabulary(self) -> Vocabulary:
        return self.words

    @property
    def follows_text(self) -> bool:
        return self.cached or any(model.follows_text for model in self._word_models)

    def blank(self, sentence_start: bool = True) -> Memory:
        return tuple(expert.blank(sentence_start) for expert in self._active_experts)

    def read(self, memory: Memory, passage: Passage) -> tuple[Floats, Memory]:
        opinions, memory = consult(self._active_experts, memory, passage)
        weights = self._active_gate.weights(opinions)
        return np.einsum("mt,mt->t", weights, opinions.probabilities), memory

    def predict(self, memory: Memory) -> Floats:
        any_word = Passage.of(np.array([BOUNDARY], np.int32))  # the gate never sees the next word
        opinions, _ = consult(self._active_experts, memory, any_word)
        weights = self._active_gate.weights(opinions)[:, 0]
        distribution = np.zeros(len(self.words))
        bounds = offsets_of(list(map(len, self._active_experts)))
        for expert, part, (start, end) in zip(
            self._active_experts, memory, pairwise(bounds), strict=True
        ):
            distribution += expert.blend(part, weights[start:end])
        return distribution

    def ngrams(self) -> list[Ints]:
        # Kneser-Ney lists all that the other experts do, and may be of a higher order.
        plain = (expert.model for expert in self.experts if isinstance(expert, NgramOrders))
        whole = (expert for expert in self.experts if isinstance(expert, WholeModel))
        return (next(plain, None) or next(whole)).ngrams()

    def frozen(self, sample: Corpus | None = None) -> "Gated":
        return replace(self._with_models_changed(lambda model: model.frozen(sample)), cached=False)

    def following(self, weights: str | None = None, window: int | None = None) -> LanguageModel:
        return self._with_models_changed(lambda model: model.following(weights, window))

    def with_cache(self) -> LanguageModel:
        return super().with_cache() if self.caches is None else replace(self, cached=True)

    @cached_property
    def _active_experts(self) -> tuple[Expert, ...]:
        if self.cached and self.caches:
            return _with_caches(self.experts, self.caches)
        return self.experts

    @property
    def _word_models(self) -> list[LanguageModel]:
        """The experts' language models over words, as opposed to word classes."""
        return [
            expert.model for expert in self.experts if isinstance(expert, WholeModel | NgramOrders)
        ]

    @property
    def _active_gate(self) -> Gate:
        return self.cache_gate if self.cached and self.cache_gate else self.gate

    def _with_models_changed(self, change: Callable[[LanguageModel], LanguageModel]) -> "Gated":
        """Return a copy in which `change` has been applied to each `WholeModel`'s model."""
        experts = (
            replace(e, model=change(e.model)) if isinstance(e, WholeModel) else e
            for e in self.experts
        )
        return replace(self, experts=tuple(experts))


def _with_caches(experts: Sequence[Expert], caches: Expert) -> tuple[Expert, ...]:
    """Return the experts, with the classes set to recall the document's words, and the caches."""
    recalling = (replace(e, recalls=True) if isinstance(e, TopicalClasses) else e for e in experts)
    return *recalling, caches


def consult(experts: Sequence[Expert], memory: Memory, passage: Passage) -> tuple[Opinions, Memory]:
    """Return all the experts' opinions of a passage, stacked, and their memories after it."""
    each: Any = parallel_map if len(passage.tokens) >= _THREADED_FROM else map
    answers = each(
        lambda pair: pair[0].consult(pair[1], passage), zip(experts, memory, strict=True)
    )
    opinions, memories = zip(*answers, strict=True)
    return Opinions.joined(list(opinions), 0), memories


def opinions_on(experts: Sequence[Expert], text: Corpus) -> Opinions:
    """Return the experts' opinions of every token of a text, read from its start."""
    blank = [expert.blank() for expert in experts]
    return Opinions.joined(Passage.of_corpus(text).read_by(partial(consult, experts), blank)[0], 1)
