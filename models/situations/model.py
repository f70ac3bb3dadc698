"""The situation HMM as a user constructs it, and its binding to utterances."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mixgram.data.io.files import PathLike
from mixgram.data.speech.reading import Speech, read_utterances
from mixgram.data.speech.transcript import Transcript
from mixgram.data.speech.utterances import Utterances, number_words
from mixgram.models.core.chain import HIDDEN
from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.core.priors import check_priors, given_priors, warn_of_idle, word_prior
from mixgram.models.core.problem import Ascend
from mixgram.models.rules.labels import LabelReader, key_of, label_of
from mixgram.models.rules.reading import read_rules
from mixgram.models.rules.rules import MOST_LABELS, Rules
from mixgram.models.situations.assembly import METHODS
from mixgram.models.situations.problem import SituationProblem
from mixgram.models.situations.start import best_start
from mixgram.runtime import progress
from mixgram.runtime.errors import (
    InputError,
    check_choice,
    check_count,
    check_recipe,
    warn,
)


@dataclass(frozen=True)
class SituationHMM:
    """Each utterance makes one move between situations, and its words tell of the move's event.

        transitions[c, s] ~ Dirichlet(transition_prior)    over the moves that the rules allow at s
        words[e]          ~ Dirichlet(word_prior)          for every event e
        move[u]           ~ Categorical(transitions[c[u], situation[u - 1]])
        w                 ~ Categorical(words[event of move[u]])      for every word of u

    `situation[u]` is where `move[u]` leads, and may be seen for all, some or none of the
    utterances. c[u] is whether the speaker has changed. Without rules any label may follow any
    other and is its own event, which makes this the ordinary HMM.

    Args:
        rules: "baseball", "cricket", or the path of a rules file.
        states: Without rules, how many situations there are. By default, one for each label.
        transition_prior: The concentration of every allowed move, or a matrix from state to state.
            Without rules, a further last row may give the first move's.
        word_prior: The concentration of every word, or of each in the vocabulary.
        tokenize: How to split the text into words.
        vocab_size: Keep this many of the most frequent words.
        recipe: "default", or "paper" to decode by the published word pairs.
        method: What predicts: "hmm" for this model alone, or "best" for it stacked with classifiers
            of the words, if every situation has labels.

    Example:
        >>> import mixgram
        >>> said = [("hello there", "greet"), ("how much is it", "ask"), ("ten pounds", "answer")]
        >>> talk = [{"text": text, "situation": label} for text, label in said * 20]
        >>> model = mixgram.fit(mixgram.SituationHMM(), talk, engine="vb").predictor()
        >>> [answer.situation for answer in model.decode(talk[:3])]
        ['greet', 'ask', 'answer']
    """

    rules: PathLike | Rules | None = None
    states: int | None = None
    transition_prior: ArrayLike = 0.5
    word_prior: ArrayLike = 0.1
    tokenize: str = "whitespace"
    vocab_size: int | None = None
    recipe: str = "default"
    method: str = "best"
    prior_sites: ClassVar = {"transition_prior": "transitions", "word_prior": "words"}

    def __post_init__(self) -> None:
        check_recipe(self.recipe)
        check_choice("method", self.method, METHODS)
        if (self.recipe, self.method) == ("paper", "hmm"):
            raise InputError("The published recipe has its own method. Leave out one of the two.")
        if self.states is not None:
            check_count("states", self.states, 1, MOST_LABELS)
            if self.rules is not None:
                raise InputError("The rules fix the situations. Leave out states or rules.")
        check_count("vocab_size", 1 if self.vocab_size is None else self.vocab_size, 1)
        check_priors(self, "transition_prior", "word_prior")

    def prepare(self, data: Speech, seed: int, ascend: Ascend) -> SituationProblem:
        """Read the utterances, and return the problem that engines fit, with counts to start from.

        If some states have no labels, several starts are tried, and `ascend` climbs from each.
        """
        utterances = read_utterances(data)
        rules = self.rules_for(utterances)
        known = LabelReader(rules).lawful_situations(utterances)
        vocabulary, words = number_words(utterances, self.tokenize, self.vocab_size)
        text = Transcript.of(utterances, vocabulary, words, known)
        settings = vars(self) | {"rules": rules.name, "states": len(rules.states) - rules.is_free}
        prior = DirichletTable.single_row(word_prior(self.word_prior, len(vocabulary)))
        if len(np.unique(rules.sources)) == len(rules.sources):
            idle = given_priors(self).keys() & {"transition_prior"}
            warn_of_idle(idle, "where no situation has a choice of moves")
        problem = SituationProblem(rules, text, prior, settings | {"seed": seed})
        if not rules.is_free and (known == HIDDEN).all():
            warn(
                f"{utterances.name} has no situations, so only the rules' shape tells the events "
                "apart, and their names may not fit. Label some utterances."
            )
        if rules.is_free and len(np.unique(known[known != HIDDEN])) < len(rules.events):
            with progress.task("Finding a start"):
                problem.start, restarts = best_start(problem, seed, ascend)
            problem.settings |= restarts
        else:
            problem.start = problem.counts_by_labels()
        return problem

    def rules_for(self, utterances: Utterances) -> Rules:
        """Return the rules that were given, or else free rules over the utterances' labels.

        States beyond the labels are named by numbers.
        """
        if self.rules is not None:
            return self.rules if isinstance(self.rules, Rules) else read_rules(self.rules)
        given = (label_of(u.situation, u.place) for u in utterances if u.situation is not None)
        labels = dict(sorted({key_of(label): label for label in given}.items()))
        count = self.states or len(labels)
        if not count:
            fields = ", ".join(utterances[0].fields)
            raise InputError(
                f"{utterances.name}: no record has a 'situation'{fields and f' (only {fields})'}. "
                "Label some, or give the number of situations to find with --states."
            )
        if len(labels) > MOST_LABELS:
            raise InputError(
                f"{utterances.name} has {len(labels):,} distinct situations, and the most is "
                f"{MOST_LABELS:,}. Give the records a 'situation' from a smaller set."
            )
        if len(labels) > count:
            raise InputError(
                f"{utterances.name} has {len(labels):,} distinct situations, more than --states "
                f"{count}. Leave out --states, or remove the labels to find {count} from the words."
            )
        numbers = (n for n in range(1, count + len(labels) + 1) if str(n) not in labels)
        return Rules.free([*labels.values(), *numbers][:count])
