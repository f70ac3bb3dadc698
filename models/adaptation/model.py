"""Task adaptation: a background model as the prior for recent text."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mixgram.data.corpus import Corpus
from mixgram.data.text.reading import Source, as_corpus
from mixgram.data.vocabulary import UNKNOWN
from mixgram.models.adaptation.problem import USUAL_MEDIANS, USUAL_SCALE, AdaptationProblem
from mixgram.models.adaptation.words import NewWords, WordCount
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.core.lognormal import LogNormalTable
from mixgram.models.core.priors import check_priors, spread_prior
from mixgram.models.core.problem import Ascend
from mixgram.models.ngram.estimation import SMOOTHINGS
from mixgram.runtime.errors import InputError, check_choice, check_count


@dataclass(frozen=True, eq=False)
class Adaptation:
    """Recent text comes from tables that are drawn around a background model p0.

        alpha, s  ~ LogNormal(log prior_median, prior_scale)
        tables[h] ~ Dirichlet((alpha N0(h) + s) p0(. | h))     for every history h
        w         ~ Categorical(tables[h])                     for every recent word, and </s>

    N0(h) is the background text's count of h, so alpha is what an old token is worth in new ones.

    Args:
        background: Any language model.
        add_words: How many of the recent text's new words join the vocabulary, commonest first.
        proper_nouns: Add proper nouns only.
        smoothing: Of the recent text's model in the predictor: "kn", "wb" or "katz".
        prior_median: That of alpha and that of s, or one for both.
        prior_scale: The standard deviation of their logarithms, likewise.

    Example:
        >>> import mixgram
        >>> model = mixgram.train(["the cat sat", "the cat ran", "a dog sat"])
        >>> recent = ["the fox sat", "the fox ran", "a fox sat"]
        >>> fit = mixgram.fit(mixgram.Adaptation(model), recent, engine="em")
        >>> "fox" in fit.predictor().vocabulary
        True
    """

    background: LanguageModel
    add_words: WordCount = "all"
    proper_nouns: bool = False
    smoothing: str = "kn"
    prior_median: ArrayLike = USUAL_MEDIANS
    prior_scale: ArrayLike = USUAL_SCALE
    prior_sites: ClassVar = {"prior_median": "strength", "prior_scale": "strength"}

    def __post_init__(self) -> None:
        if not isinstance(self.background, LanguageModel):
            raise InputError("Give the language model to adapt first: from train or load.")
        if self.add_words != "all":
            check_count("add_words, unless it is 'all',", self.add_words, 0)
        check_choice("smoothing", self.smoothing, SMOOTHINGS)
        check_priors(self, *self.prior_sites)
        self._prior()

    def _prior(self) -> LogNormalTable:
        medians, scales = (
            spread_prior(name, getattr(self, name), (2,), "one for alpha and one for s")
            for name in self.prior_sites
        )
        return LogNormalTable(np.log(medians), scales)

    @property
    def new_words(self) -> NewWords:
        return NewWords(self.add_words, self.proper_nouns)

    def read(self, data: Corpus | Source) -> Corpus:
        """Return recent text in the background's vocabulary, or refuse text that cannot suit it."""
        words = self.background.vocabulary
        if isinstance(data, Corpus) and (tokenizer := data.vocabulary.tokenizer) != words.tokenizer:
            if self.background.knows_tokenizer:
                raise InputError(
                    f"{data.name} was split by the {tokenizer} tokeniser, and the model's text by "
                    f"{words.tokenizer}. Leave the tokeniser to the model."
                )
            recent = data.seen_through(replace(words, tokenizer=tokenizer))
        else:
            recent = as_corpus(data, self.background)
        if recent.tokens.max() <= UNKNOWN:
            raise InputError(
                f"{recent.name} has no word in common with the model. Check its language, its "
                "case, --encoding and --tokenize; or train a new model on it."
            )
        return recent

    def prepare(self, data: Corpus | Source, seed: int, ascend: Ascend) -> AdaptationProblem:
        """Add the recent text's new words to the background, and return the problem to fit."""
        recent = self.read(data)
        background = self.new_words.widen(self.background, recent)
        text = as_corpus(recent, background)
        return AdaptationProblem(background, text, self.smoothing, self._prior())
