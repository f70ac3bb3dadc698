"""The n-gram HMM as a user constructs it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mixgram.data.index import MAX_ORDER
from mixgram.data.io.files import PathLike
from mixgram.data.speech.reading import Speech
from mixgram.models.core.chain import HIDDEN
from mixgram.models.core.priors import warn_of_idle
from mixgram.models.core.problem import Ascend
from mixgram.models.hierarchical.hyperparameters import Priors
from mixgram.models.hierarchical.labels import Start
from mixgram.models.hierarchical.model import HierarchicalMixture
from mixgram.models.ngram_hmm.problem import HELD, NgramHMMProblem
from mixgram.models.rules.rules import Rules
from mixgram.models.situations.model import SituationHMM
from mixgram.runtime.errors import check_count

#: Left to the words' likelihood, an event trusts its rare n-grams too much and its shorter ones too
#: little to tell events apart. So the priors hold these, for its bigrams and for its longer ones.
_DISCOUNTS, _OWN = (0.95, 0.99), (0.6, 0.9)
_START_SWEEPS = 30


@dataclass(frozen=True, eq=False)
class NgramHMM:
    """Each utterance makes one move, and its words come from an n-gram model of the move's event.

    With h a history, h' the same without its oldest word, and PY a Pitman-Yor process:

        transitions[c, s] ~ Dirichlet(transition_prior)    over the moves that the rules allow at s
        shared[h]         ~ PY(d0[n], s0[n], shared[h'])
        words[e, h]       ~ PY(d1[n], s1[n], own[n] words[e, h'] + (1 - own[n]) shared[h])
        move[u]           ~ Categorical(transitions[c[u], situation[u - 1]])
        w                 ~ words[event of move[u], h]     for every word of u, and </s>

    The chain is that of `SituationHMM`, and the words are those of `HierarchicalMixture`. Each of
    the last three priors is a pair, or an array with a pair for each order: for discounts and
    strengths, first the shared model's and then the events'.

    Args:
        rules: "baseball", "cricket", or the path of a rules file.
        states: Without rules, how many situations there are. By default, one for each label.
        order: The n of the n-grams.
        method: What predicts: "hmm" for the posterior predictive, or "best" for that stacked with
            classifiers of the words, if every situation has labels.
        tokenize: How to split the text into words.
        vocab_size: Keep this many of the most frequent words.
        transition_prior: The concentration of every allowed move, or a matrix from state to state.
        discount_prior: The parameters of a Beta. By default it is flat, but holds the events'
            bigrams at 0.95 and their longer n-grams at 0.99.
        strength_prior: The shape and rate of a Gamma. By default, as in `HierarchicalMixture`.
        own_prior: The parameters of a Beta, for the orders from 2. By default it holds bigrams at
            0.6 and longer n-grams at 0.9.

    Example:
        >>> import mixgram
        >>> said = [("it is on", "answer"), ("is it on", "question")]
        >>> talk = [{"text": text, "situation": label} for text, label in said * 20]
        >>> model = mixgram.fit(mixgram.NgramHMM(order=2), talk, engine="vb").predictor()
        >>> model.decode([{"text": "is it off"}])[0].situation
        'question'
    """

    rules: PathLike | Rules | None = None
    states: int | None = None
    order: int = 3
    method: str = "hmm"
    tokenize: str = "whitespace"
    vocab_size: int | None = None
    transition_prior: ArrayLike = 0.5
    discount_prior: ArrayLike | None = None
    strength_prior: ArrayLike | None = None
    own_prior: ArrayLike | None = None

    def __post_init__(self) -> None:
        check_count("order", self.order, 1, MAX_ORDER)
        self._with_bags()
        self._priors()

    def prepare(self, data: Speech, seed: int, ascend: Ascend) -> NgramHMMProblem:
        """Read the utterances, and start from the same chain with bags of words for n-grams."""
        if self.order == 1 and self.own_prior is not None:
            warn_of_idle(["own_prior"], "at order 1")
        bags = self._with_bags().prepare(data, seed, ascend)
        # Left to climb, free states would leave their labels behind and follow the subject.
        is_anchored = bags.rules.is_free and (bags.steps.known != HIDDEN).any()
        logs, elbo = ascend(bags, 0 if is_anchored else _START_SWEEPS)
        start = Start(bags.bags @ logs["words"], np.exp(logs["transitions"]), 0.0, elbo)
        settings = {name: value for name, value in bags.settings.items() if name != "word_prior"}
        return NgramHMMProblem.of(bags, self._priors(), start, settings | {"order": self.order})

    def _with_bags(self) -> SituationHMM:
        """Return the model that has this chain, which checks the arguments that they share."""
        names = "rules", "states", "method", "tokenize", "vocab_size", "transition_prior"
        return SituationHMM(**{name: getattr(self, name) for name in names})

    def _priors(self) -> Priors:
        """Return every prior with a pair for each entry of its site, after checking it."""

        def held_at(means: tuple[float, float]) -> np.ndarray:
            by_order = np.array(means).take(np.arange(self.order - 1), mode="clip")
            return HELD * np.column_stack([by_order, 1 - by_order])

        discounts = np.vstack([np.ones((self.order + 1, 2)), held_at(_DISCOUNTS)])
        words = HierarchicalMixture(
            self.order,
            discount_prior=discounts if self.discount_prior is None else self.discount_prior,
            strength_prior=self.strength_prior,
            own_prior=held_at(_OWN) if self.own_prior is None else self.own_prior,
        )
        return words.priors()._replace(redraw=np.zeros((0, 2)))
