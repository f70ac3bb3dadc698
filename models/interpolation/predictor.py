"""A mixture of language models as a language model."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.text.reading import Source, as_corpus
from mixgram.data.vocabulary import BOUNDARY, Vocabulary
from mixgram.models.core.language_model import LanguageModel, Memory, Passage
from mixgram.models.interpolation.trackers import Static, Tracker, Window
from mixgram.models.interpolation.tuning import best_static_weights, mix
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.errors import InputError, check_choice, check_stored


class Components(Protocol):
    """Several distributions over one vocabulary, read together."""

    @property
    def vocabulary(self) -> Vocabulary: ...

    @property
    def follows_text(self) -> bool: ...

    def __len__(self) -> int: ...

    def blank(self, sentence_start: bool = True) -> Memory: ...

    def read(self, memory: Memory, passage: Passage) -> tuple[Floats, Memory]:
        """Return probabilities by token and component, and the memory after the last token."""

    def blend(self, memory: Memory, weights: Floats) -> Floats:
        """Return the sum of the next-word distributions, each times its weight."""

    def ngrams(self) -> list[Ints]: ...

    def frozen(self, sample: Corpus | None) -> "Components": ...


def probability_matrix(components: Components, corpus: Corpus) -> Floats:
    """Return p[t, m], the probability that component m gives to token t of the corpus."""
    parts, _ = Passage.of_corpus(corpus).read_by(components.read, components.blank())
    return np.concatenate(parts)


@dataclass(frozen=True, eq=False, repr=False)
class Mixture(LanguageModel):
    """A weighted sum of components, whose weights can follow the text.

        p(w[t] | past) = sum_m lambda[t, m] p_m(w[t] | past)

    Attributes:
        components: The distributions p_m.
        trackers: The ways of setting lambda, by name: "static", "em", "bayes" and "filter".
        method: The name of the one in use.
        about: How the model was made.
    """

    components: Components
    trackers: dict[str, Tracker]
    method: str
    about: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("weights", self.method, self.trackers)
        sizes = {tracker.prior.shape for tracker in self.trackers.values()}
        check_stored(sizes == {(len(self.components),)}, "the mixture")

    def __repr__(self) -> str:
        return (
            f"Mixture({len(self.components)} components, {self.method} weights, {self.vocabulary})"
        )

    @property
    def tracker(self) -> Any:
        return self.trackers[self.method]

    @property
    def vocabulary(self) -> Vocabulary:
        return self.components.vocabulary

    @property
    def follows_text(self) -> bool:
        return self.method != "static" or self.components.follows_text

    def blank(self, sentence_start: bool = True) -> Memory:
        return self.components.blank(sentence_start), self.tracker.blank()

    def read(self, memory: Memory, passage: Passage) -> tuple[Floats, Memory]:
        (weights, matrix), memory = self.weigh(memory, passage)
        return mix(weights, matrix), memory

    def predict(self, memory: Memory) -> Floats:
        return self.components.blend(memory[0], self.next_weights(memory))

    def next_weights(self, memory: Memory) -> Floats:
        """Return the weights with which the token after this memory will be predicted."""
        any_row = np.ones((1, len(self.components)))  # a token's own row never sets its weights
        return self.tracker.follow(memory[1], any_row, np.zeros(1, bool))[0][0]

    def weights_along(self, text: Corpus | Source) -> Floats:
        """Return the weights that predict each token of a text: a row each, summing to one."""
        parts, _ = Passage.of_corpus(as_corpus(text, self)).read_by(self.weigh, self.blank())
        return np.concatenate([weights for weights, _ in parts])

    def ngrams(self) -> list[Ints]:
        return self.components.ngrams()

    def frozen(self, sample: Corpus | None = None) -> "Mixture":
        components = self.components.frozen(sample)
        weights = self.trackers["static"].prior
        if sample is not None:
            weights = best_static_weights(probability_matrix(components, as_corpus(sample, self)))
        return Mixture(components, {"static": Static(weights)}, "static", self.about)

    def following(self, weights: str | None = None, window: int | None = None) -> "Mixture":
        if weights is None:
            needs_window = window is not None and not isinstance(self.tracker, Window)
            weights = "bayes" if needs_window else self.method
        chosen = replace(self, method=weights)
        if window is None:
            return chosen
        if not isinstance(chosen.tracker, Window):
            raise InputError(f"{weights} weights have no window. Use --window with em or bayes.")
        resized = replace(chosen.tracker, length=window)
        return replace(chosen, trackers=self.trackers | {weights: resized})

    def weigh(self, memory: Memory, passage: Passage) -> tuple[tuple[Floats, Floats], Memory]:
        """Return the weights and probabilities, by token and component, and the memory after."""
        matrix, read = self.components.read(memory[0], passage)
        ends = passage.tokens == BOUNDARY
        weights, followed = self.tracker.follow(memory[1], matrix, passage.fresh, ends)
        return (weights, matrix), (read, followed)
