"""Checks of a situation model, and of PLSA, against utterances."""

from itertools import pairwise

import numpy as np

from mixgram.analysis.diagnostics.checks import REPLICATES, Check, needs_data, predictive_check
from mixgram.data.speech.utterances import Utterances
from mixgram.data.vocabulary import BOUNDARY, UNKNOWN
from mixgram.models.core.chain import HIDDEN
from mixgram.models.core.dirichlet import drawn_cells
from mixgram.models.plsa.predictor import PlsaModel
from mixgram.models.rules.labels import LabelReader
from mixgram.models.situations.predictor import SituationModel
from mixgram.runtime.arrays import Flags, Floats, Ints, owners_of

_UTTERANCES, _WORDS = 5000, 5000
_DWELL_CHECKS = "dwell times", "spread of dwell times"
_RETRAIN = "Train on sequences like these, or label more of them."


def check_situations(
    model: SituationModel, data: Utterances | None, rng: np.random.Generator
) -> list[Check]:
    """Return predictive checks of the mean and the spread of how long a situation lasts.

    The situations are the data's labels if every utterance has one, and are otherwise decoded.
    """
    if data is None:
        return needs_data(*_DWELL_CHECKS)
    data = Utterances(data.name, data[:_UTTERANCES])
    situations = LabelReader(model.rules).situations(data).tolist()
    source = "labelled"
    if HIDDEN in situations:
        situations = [answer.situation for answer in model.decode(data)]
        source = "decoded"
    changes = data.opens | [True, *(a != b for a, b in pairwise(situations))]
    drawn = _drawn_changes(model, data, rng)
    if changes.all() and drawn.all():
        cause = "Every utterance changes the situation, in the data and in the model."
        return [Check.skipped(name, cause) for name in _DWELL_CHECKS]
    observed, replicated = _dwells(changes), [_dwells(each) for each in drawn]
    return [
        predictive_check(
            "dwell times",
            f"A {source} situation lasts {{:.2f}} utterances on average",
            observed.mean(),
            np.array([dwells.mean() for dwells in replicated]),
            (f"The model moves on too soon. {_RETRAIN}", f"The model lingers. {_RETRAIN}"),
        ),
        predictive_check(
            "spread of dwell times",
            "Their standard deviation is {:.2f}",
            observed.std(),
            np.array([dwells.std() for dwells in replicated]),
            (
                "Some stays are far longer than a Markov chain's. Split the situations that "
                "have them into finer labels.",
                "Stays are more regular than a Markov chain's. Give rules that count the steps.",
            ),
        ),
    ]


def _dwells(changes: Flags) -> Ints:
    """Return the length of each stay, from flags on the utterances at which a new one begins."""
    return np.diff(np.flatnonzero(changes), append=len(changes))


def _drawn_changes(model: SituationModel, data: Utterances, rng: np.random.Generator) -> Flags:
    """Simulate the chain over sequences with the data's lengths and turns.

    Returns [replicate, utterance] flags of where a new situation begins.
    """
    rules = model.rules
    changes = np.empty((len(data), REPLICATES), bool)
    passed = np.pad(model.transitions.cumsum(axis=1), ((0, 0), (1, 0)))
    firsts = np.searchsorted(rules.sources, np.arange(len(rules.states) + 1))
    counts = rules.ticks | rules.adds.any(axis=1)
    for step, (opens, turn) in enumerate(zip(data.opens, data.turns, strict=True)):
        if opens:
            states = np.full(REPLICATES, rules.start)
        chosen = rng.uniform(passed[turn, firsts[states]], passed[turn, firsts[states + 1]])
        moves = np.searchsorted(passed[turn], chosen, "right").clip(1, len(rules.kinds)) - 1
        changes[step] = opens | (rules.targets[moves] != states) | counts[moves]
        states = rules.targets[moves]
    return changes.T


def check_plsa(model: PlsaModel, data: Utterances | None, rng: np.random.Generator) -> list[Check]:
    """Return predictive checks of how often words repeat within an utterance, or are unknown."""
    if data is None:
        return needs_data("burstiness", "new-word rate")
    text = model.numbered(data)
    kept = np.flatnonzero(text.tokens != BOUNDARY)[:_WORDS]
    if not len(kept):
        return needs_data("burstiness", "new-word rate")
    owners = np.unique(owners_of(text.offsets)[kept], return_inverse=True)[1]
    logs = np.log(model.words.clip(1e-300))

    def statistics(words: Ints) -> tuple[float, float]:
        """Return the shares of the words that repeat one of their utterance, and are unknown."""
        distinct = len(np.unique(owners * len(model.vocabulary) + words))
        return 1 - distinct / len(words), float(np.mean(words == UNKNOWN))

    def replicate() -> Ints:
        """Generate words for utterances of the same lengths, each from a new topic mixture."""
        mixtures = rng.dirichlet(np.full(logs.shape[1], model.mixture_prior), owners[-1] + 1)
        passed = mixtures.cumsum(axis=1)[owners, :-1] <= rng.random((len(owners), 1))
        return 1 + drawn_cells(logs, passed.sum(axis=1), rng)

    repeats, unknown = statistics(text.tokens[kept])
    replicated: Floats = np.array([statistics(replicate()) for _ in range(REPLICATES // 4)]).T
    return [
        predictive_check(
            "burstiness",
            "{:.1%} of the words repeat one of their utterance",
            repeats,
            replicated[0],
            (
                "Utterances are narrower than the topics. Fit more, or lower mixture_prior.",
                "Utterances are broader than the topics. Fit fewer, or raise mixture_prior.",
            ),
        ),
        predictive_check(
            "new-word rate",
            "{:.1%} of the words are unknown",
            unknown,
            replicated[1],
            (
                "The model expects too few new words. Fit it to a corpus read with vocab_size.",
                "The model spends too much on unknown words. Give it a larger vocabulary.",
            ),
        ),
    ]
