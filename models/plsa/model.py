"""PLSA over utterances. With its Dirichlet priors it is LDA."""

from dataclasses import dataclass
from typing import ClassVar

from numpy.typing import ArrayLike

from mixgram.data.corpus import Corpus
from mixgram.data.speech.reading import Speech, read_utterances
from mixgram.data.speech.utterances import number_words
from mixgram.data.strings import Strings
from mixgram.data.vocabulary import Vocabulary
from mixgram.models.core.priors import check_priors, given_priors, spread_prior, warn_of_idle
from mixgram.models.core.problem import Ascend
from mixgram.models.plsa.problem import PlsaProblem
from mixgram.runtime.errors import check_count

MOST_TOPICS = 256


@dataclass(frozen=True)
class Plsa:
    """Every word of an utterance comes from one of Z topics.

        words[z]    ~ Dirichlet(word_prior)       for every topic z
        mixtures[d] ~ Dirichlet(mixture_prior)    for every utterance d
        topic       ~ Categorical(mixtures[d])    for every word of d
        w           ~ Categorical(words[topic])

    `fit(..., "em", estimate="ml")` is PLSA as published. The data is utterances, or a `Corpus`,
    whose sentences stand for them.

    Args:
        topics: Z, the number of topics.
        mixture_prior: The concentration in an utterance's mixture of every topic, or of each.
        word_prior: The concentration in a topic of every word, or of each in the vocabulary.

    Example:
        >>> import mixgram
        >>> corpus = mixgram.read_corpus(["the cat sat", "the dog sat", "shares fell today"])
        >>> model = mixgram.fit(mixgram.Plsa(topics=2), corpus, "em").predictor()
        >>> model.mixtures(corpus).shape
        (3, 2)
    """

    topics: int = 16
    mixture_prior: ArrayLike = 0.1
    word_prior: ArrayLike = 0.05
    prior_sites: ClassVar = {"mixture_prior": "mixtures", "word_prior": "words"}

    def __post_init__(self) -> None:
        check_count("topics", self.topics, 1, MOST_TOPICS)
        check_priors(self, "mixture_prior", "word_prior")
        spread_prior("mixture_prior", self.mixture_prior, (self.topics,), "one for each topic")

    def prepare(self, data: Speech | Corpus, seed: int, ascend: Ascend) -> PlsaProblem:
        """Read the utterances, number their words, and bind the model to them."""
        if isinstance(data, Corpus):
            return self.on(data.vocabulary, Strings(data.tokens, data.sentence_offsets), seed)
        return self.on(*number_words(read_utterances(data), "whitespace", None), seed)

    def on(self, vocabulary: Vocabulary, words: Strings, seed: int) -> PlsaProblem:
        """Bind the model to utterances whose words are already numbered."""
        if self.topics == 1:
            warn_of_idle(given_priors(self).keys() & {"mixture_prior"}, "with only one topic")
        return PlsaProblem(vocabulary, words, vars(self), seed)
