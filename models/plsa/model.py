"""PLSA over utterances. With its Dirichlet priors it is LDA."""

from dataclasses import dataclass

from mixgram.data.corpus import Corpus
from mixgram.data.speech.reading import Speech, read_utterances
from mixgram.data.speech.utterances import number_words
from mixgram.data.strings import Strings
from mixgram.data.vocabulary import Vocabulary
from mixgram.models.core.problem import Ascend
from mixgram.models.plsa.problem import PlsaProblem
from mixgram.runtime.errors import check_count, check_positive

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
        mixture_prior: The concentration of each topic in an utterance's mixture.
        word_prior: The concentration of each word in a topic.

    Example:
        >>> import mixgram
        >>> corpus = mixgram.read_corpus(["the cat sat", "the dog sat", "shares fell today"])
        >>> model = mixgram.fit(mixgram.Plsa(topics=2), corpus, "em").predictor()
        >>> model.mixtures(corpus).shape
        (3, 2)
    """

    topics: int = 16
    mixture_prior: float = 0.1
    word_prior: float = 0.05

    def __post_init__(self) -> None:
        check_count("topics", self.topics, 1, MOST_TOPICS)
        check_positive("mixture_prior", self.mixture_prior)
        check_positive("word_prior", self.word_prior)

    def prepare(self, data: Speech | Corpus, seed: int, ascend: Ascend) -> PlsaProblem:
        """Read the utterances, number their words, and bind the model to them."""
        if isinstance(data, Corpus):
            return self.on(data.vocabulary, Strings(data.tokens, data.sentence_offsets), seed)
        return self.on(*number_words(read_utterances(data), "whitespace", None), seed)

    def on(self, vocabulary: Vocabulary, words: Strings, seed: int) -> PlsaProblem:
        """Bind the model to utterances whose words are already numbered."""
        return PlsaProblem(vocabulary, words, vars(self), seed)
