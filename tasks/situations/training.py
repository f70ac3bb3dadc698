"""Training a situation model: the HMM, its stack, PLSA, the topic HMMs, and their weights."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixgram.data.index import MAX_ORDER
from mixgram.data.io.files import PathLike
from mixgram.data.speech.reading import Speech, read_utterances
from mixgram.data.speech.transcript import Transcript
from mixgram.data.speech.utterances import Utterances, split_words
from mixgram.data.speech.word_errors import count_errors
from mixgram.inference.closed_form import climb
from mixgram.inference.fit import fit
from mixgram.inference.result import Fit
from mixgram.models.core.chain import HIDDEN
from mixgram.models.core.dirichlet import Estimate
from mixgram.models.ngram.estimation import estimate_ngram
from mixgram.models.ngram_hmm.model import NgramHMM
from mixgram.models.ngram_hmm.problem import NgramHMMProblem
from mixgram.models.plsa.model import MOST_TOPICS, Plsa
from mixgram.models.rescoring.situations import Rescorer
from mixgram.models.rules.labels import LabelReader
from mixgram.models.rules.reading import read_rules
from mixgram.models.rules.rules import Rules
from mixgram.models.situations.assembly import can_stack, drawn_moves
from mixgram.models.situations.model import SituationHMM
from mixgram.models.situations.predictor import SituationModel
from mixgram.models.situations.problem import SituationProblem
from mixgram.models.situations.topic_chains import GaussianChain, TopicChain
from mixgram.models.situations.topic_states import TopicStates
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.errors import check_count, warn

MOST_TOPIC_STATES = 8  # the search grows as their square
_PLSA_SWEEPS, _TOPIC_SWEEPS, _TOLERANCE = 40, 15, 1e-4
_TUNING_LISTS = 2000


def train_situations(
    data: Speech,
    *,
    dev: Speech | None = None,
    rules: PathLike | Rules | None = None,
    states: int | None = None,
    method: str = "best",
    engine: str | None = None,
    recipe: str = "default",
    order: int = 3,
    topics: int = 16,
    topic_states: int = 3,
    tokenize: str = "whitespace",
    vocab_size: int | None = None,
    seed: int = 0,
) -> SituationModel:
    """Learn to decode situations from utterances, of which all, some or none have a `situation`.

    Args:
        data: The utterances, in any form that `read_utterances` takes.
        dev: Labelled utterances to tune on; by default, the last sequences of `data`. If they are a
            recogniser's lists with references, the weights for rescoring are tuned too.
        rules: "baseball", "cricket" or a rules file. Without rules any label may follow any other.
        states: Without rules, how many situations there are. By default, one for each label.
        method: "hmm" for an `NgramHMM` alone, or "best" for that stacked with classifiers of the
            words. If some situation has no labels, "best" is a `SituationHMM` alone.
        engine: Fits the HMM: "em", "vb", "svi" or "mcmc". By default vb, and em for the paper.
        recipe: "default", or "paper" for the method as it was published.
        order: The order of the HMM's n-grams, and of those that rescore lists.
        topics: How many PLSA topics rescore lists. With 0 there is no topic HMM.
        topic_states: How many states each topic HMM has.
        tokenize: How to split the text into words.
        vocab_size: Keep this many of the most frequent words. By default all are kept.
        seed: Fixes every random choice.

    Returns:
        A `SituationModel`, whose methods are `decode`, `follow`, `log_likelihoods`, `signals` and
            `save`.

    Example:
        >>> import mixgram
        >>> said = [("hello there", "greet"), ("how much", "ask"), ("ten pounds", "answer")]
        >>> talk = [{"text": text, "situation": label} for text, label in said * 20]
        >>> model = mixgram.train_situations(talk, topics=0)
        >>> [answer.situation for answer in model.decode(talk[:3])]
        ['greet', 'ask', 'answer']
    """
    check_count("order", order, 1, MAX_ORDER)
    check_count("topics", topics, 0, MOST_TOPICS)
    check_count("topic_states", topic_states, 1, MOST_TOPIC_STATES)
    shared: dict[str, Any] = {"method": method, "tokenize": tokenize, "vocab_size": vocab_size}
    rules = rules if rules is None or isinstance(rules, Rules) else read_rules(rules)
    bags = SituationHMM(rules, states, recipe=recipe, **shared)
    utterances, held = read_utterances(data), None if dev is None else read_utterances(dev)
    chain = bags.rules_for(utterances)
    has_ngrams = method == "hmm" or can_stack(chain, LabelReader(chain).situations(utterances))
    hmm = NgramHMM(rules, states, order, **shared) if has_ngrams and recipe != "paper" else bags
    fitted = fit(hmm, utterances, engine or ("em" if recipe == "paper" else "vb"), seed=seed)
    model = RescoringParts(fitted, order, topics, topic_states).added_to(fitted.predictor(held))
    return model if held is None else tuned_on_lists(model, held)


@dataclass(frozen=True)
class RescoringParts:
    """The settings of the n-gram model and topic HMMs with which a fitted HMM rescores lists."""

    fitted: Fit
    order: int = 3
    topics: int = 16
    topic_states: int = 3

    def added_to(self, model: SituationModel) -> SituationModel:
        """Train those models on the fit's text, and return `model` with them as passes 2 and 3."""
        problem, seed = self.fitted.problem, self.fitted.seed
        problem = problem.bags if isinstance(problem, NgramHMMProblem) else problem
        assert isinstance(problem, SituationProblem)
        text, rules, is_paper = problem.text, problem.rules, problem.settings["recipe"] == "paper"
        after = problem.steps.known
        if (after == HIDDEN).any():
            moves = drawn_moves(model, text, np.random.default_rng(seed))
            after = rules.targets[rules.unrolled.moves[moves]]
        before = np.where(text.opens, rules.start, np.roll(after, 1))
        ngram = estimate_ngram(text.words.tokens, text.vocabulary, self.order)
        about = {"order": self.order, "topics": self.topics, "topic_states": self.topic_states}
        pooled = by_state = None
        if self.topics:
            with progress.task("Fitting the topic HMMs"):
                pooled, by_state = self._topic_hmms(text, rules, before, is_paper)
        elif is_paper:
            size, count = len(text.vocabulary), len(rules.states)
            by_state = TopicStates.of_dependent_words(text.words, size, before, count)
        second, third = Rescorer(ngram, pooled), Rescorer(ngram, by_state)
        return replace(model, second_pass=second, third_pass=third, about=model.about | about)

    def _topic_hmms(
        self, text: Transcript, rules: Rules, before: Ints, is_paper: bool
    ) -> list[TopicStates]:
        """Fit PLSA, and return two topic HMMs over its topics.

        The first is for all utterances. The second starts from the first's states, and has a group
        for each state of the rules: `before` is the state in which each utterance was said.
        """
        estimate: Estimate = "ml" if is_paper else "map"
        plsa = Plsa(self.topics).on(text.vocabulary, text.words, self.fitted.seed)
        tables = fit(plsa, engine="em", estimate=estimate, iterations=_PLSA_SWEEPS).parameters
        vectors = tables["mixtures"].reshape(-1, self.topics)
        counts = vectors * np.diff(plsa.offsets)[:, None]
        ratios = _ratios(tables["words"], counts.sum(axis=0))
        opens = text.opens
        if is_paper and (text.known != HIDDEN).all():  # a sequence for each period of the clock
            periods = rules.listed(text.known) // len(rules.states)
            opens = opens | np.roll(np.diff(periods, prepend=0) > 0, 1)
        kind, values = (GaussianChain, vectors) if is_paper else (TopicChain, counts)
        states = vectors.argmax(axis=1) % self.topic_states
        found = []
        for groups, count in ((0 * before, 1), (before, len(rules.states))):
            chain = kind(values, opens, groups, count, self.topic_states)
            chain.start_from(states)
            concentrations = climb(chain, "map", _TOPIC_SWEEPS, _TOLERANCE).concentrations
            states = chain.best_states(chain.log_parameters(concentrations, "map")[0])
            parameters = chain.mixtures(concentrations), chain.moves(concentrations)
            found.append(TopicStates(ratios, *parameters, every_word=is_paper))
        return found


def _ratios(words: Floats, topic_counts: Floats) -> Floats:
    """Return P(w | z) / P(w) by word and topic, given P(w | z) and each topic's number of words.

    The ratio is 1 for `</s>` and `<unk>`, of which topics say nothing.
    """
    ratios = words / (words @ topic_counts / topic_counts.sum())[:, None]
    return np.vstack([np.ones((2, words.shape[1])), ratios[1:]])


def tuned_on_lists(model: SituationModel, dev: Utterances) -> SituationModel:
    """Return the model with the rescoring weights that make the fewest word errors on `dev`.

    It is unchanged if `dev` has no lists with references.
    """
    if model.second_pass is None or model.third_pass is None:
        return model
    lists = [utterance for utterance in dev if utterance.hypotheses and utterance.text is not None]
    if not lists:
        if any(utterance.hypotheses for utterance in dev):
            warn(
                f"{dev.name} has no references, so it cannot tune the weights for lists. Add some."
            )
        return model
    rules, tokenizer = model.rules, model.vocabulary.tokenizer
    usable = Utterances(dev.name, lists[:_TUNING_LISTS])
    text = Transcript.heard(usable, model.vocabulary, np.full(len(usable), HIDDEN))
    guesses = [guess for utterance in usable for guess in utterance.guesses]
    errors = [
        count_errors(split_words(u.best_text, tokenizer), split_words(guess.text, tokenizer))
        for u in usable
        for guess in u.guesses
    ]
    labels = LabelReader(rules)
    if ((after := labels.situations(usable)) == HIDDEN).any():
        said = [utterance._replace(hypotheses=None) for utterance in usable]
        decoded = (
            u._replace(situation=d.situation) for u, d in zip(said, model.decode(said), strict=True)
        )
        after = labels.situations(Utterances(dev.name, list(decoded)))
    before = np.where(usable.opens, rules.start, np.roll(after, 1)) % len(rules.states)
    with progress.task("Tuning the weights for lists"):
        passes: dict[str, Any] = {
            name: getattr(model, name).tuned(text, guesses, np.array(errors), before)
            for name in ("second_pass", "third_pass")
        }
    return replace(model, **passes, about=model.about | {"tuned_on_lists": len(usable)})
