"""Training the classifiers that `best` stacks on an HMM, and tuning the weight of each part."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mixgram.data.speech.transcript import Transcript
from mixgram.models.core.chain import HIDDEN, Chain, Steps
from mixgram.models.rules.rules import Rules
from mixgram.models.situations.search import BEAM
from mixgram.models.word_pairs.evidence import MoveScorer
from mixgram.models.word_pairs.garbling import garbled, garblings
from mixgram.models.word_pairs.network import train_network
from mixgram.models.word_pairs.stack import Stack, event_columns
from mixgram.models.word_pairs.training import train_log_linear
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats, Ints

_TUNING_UTTERANCES, _FEWEST_TO_HOLD_OUT = 6000, 200
#: For the transitions; the pairs' tags of a move, of leaving and of entering; the HMM; the network.
_USUAL_WEIGHTS = np.array([0.9, 0.6, 0.4, 0.6, 0.4, 0.4])
_BOUNDS = [(0.1, 1.25)] + [(0.02, 1.25)] * 5


class LabelledMoves(NamedTuple):
    """What the classifiers learn from.

    Attributes:
        moves: Each utterance's unrolled move, or `HIDDEN`.
        transitions: The HMM's probability of each move, by change of speaker.
    """

    rules: Rules
    text: Transcript
    moves: Ints
    transitions: Floats

    def stacked_on(self, hmm: MoveScorer, rng: np.random.Generator) -> Stack:
        """Train the classifiers, and return them with the HMM's scorer, each at the weight 1."""
        given = self.rules, self.text, self.moves, rng
        return Stack(hmm, train_log_linear(*given), train_network(*given))


def tuned_stack(
    examples: LabelledMoves,
    hmm: MoveScorer,
    probe: Callable[[int], MoveScorer],
    dev: Transcript | None,
    rng: np.random.Generator,
) -> Stack:
    """Return the stack of an HMM's scorer and the classifiers, with its weights tuned on `dev`.

    Without that they are tuned on the last sequences, with a second stack that has not seen those:
    `probe` gives its HMM. With too few labels for that, they keep their usual values.
    """
    rules, text, moves, transitions = examples
    stack = tried = examples.stacked_on(hmm, rng)
    if dev is None:
        starts, count = np.flatnonzero(text.opens), len(moves)
        wanted = min(count // 10, _TUNING_UTTERANCES)
        cut = starts[np.searchsorted(starts, count - wanted, "right") - 1]
        if min((moves[:cut] != HIDDEN).sum(), (moves[cut:] != HIDDEN).sum()) < _FEWEST_TO_HOLD_OUT:
            return _weighted(stack, rules, _USUAL_WEIGHTS)
        dev, earlier = text.during(slice(cut, count)), text.during(slice(0, cut))
        tried = examples._replace(text=earlier, moves=moves[:cut]).stacked_on(probe(cut), rng)
    dev = dev.during(slice(0, min(len(dev.known), _TUNING_UTTERANCES)))
    with progress.task("Tuning"):
        for share in garblings(rules)[:1]:
            dev = garbled(dev, share, rng)
        return _weighted(stack, rules, _best_weights(rules, tried, transitions, dev))


def _weighted(stack: Stack, rules: Rules, weights: Floats) -> Stack:
    """Return a stack whose parts had the weight 1, with weights laid out as `_USUAL_WEIGHTS` is."""
    table = stack.pairs.table
    table *= weights[_sorts(stack, rules)].astype(np.float32)
    pairs = replace(stack.pairs, transition_power=float(weights[0]))
    return replace(
        stack, pairs=pairs, hmm_weight=float(weights[4]), network_weight=float(weights[5])
    )


def _sorts(stack: Stack, rules: Rules) -> Ints:
    """Return which weight each tag has: 1 for a move's own, 2 for leaving, and 3 for entering."""
    tagging = stack.tagging(rules)
    sorts = np.zeros(sum(tagging.widths), int)
    for sort, tags in enumerate((tagging.moves, tagging.leaving, tagging.entering), 1):
        sorts[tags] = sort
    return sorts


def _best_weights(rules: Rules, stack: Stack, transitions: Floats, text: Transcript) -> Floats:
    """Return the weights that make a text's labels likeliest, given its words.

    The parts' evidence overlaps, as does that of neighbours, so at face value it would count twice.
    """
    from scipy.optimize import minimize

    tagging, sorts, events = stack.tagging(rules), _sorts(stack, rules), event_columns(rules)
    pairs, *by_event = stack.parts(text, rules)
    graph, logs = tagging.graph(rules), np.log(transitions)[:, rules.unrolled.moves]
    barred = rules.barred_events(text.known, text.opens)

    def evidence_and_slopes(weights: Floats, is_labelled: bool) -> Floats:
        """Return the log evidence, with the labels or without, and then its gradient."""
        scores = pairs * weights[sorts]
        scores[:, events] += np.tensordot(weights[4:], by_event, 1)
        scores[:, events][barred & is_labelled] = -np.inf
        steps = Steps.of(text.opens, text.turns, rules.listed(text.known) if is_labelled else None)
        given = np.exp(weights[0] * logs), rules.start, steps, tagging.blocks(scores)
        found = Chain(graph, *given, beam=0 if is_labelled else BEAM).smoothed()
        slopes = np.bincount(sorts, (found.tags * pairs).sum(axis=0), 4)[1:]
        others = np.tensordot(by_event, found.tags[:, events], 2)
        return np.array([found.log_evidence.sum(), (found.moves * logs).sum(), *slopes, *others])

    def loss(weights: Floats) -> tuple[float, Floats]:
        """Return the labels' negative log posterior for each utterance, and its gradient."""
        gap = evidence_and_slopes(weights, False) - evidence_and_slopes(weights, True)
        away = weights - _USUAL_WEIGHTS
        gap += np.append(away @ away, 2 * away)  # a prior, for few labels
        return gap[0] / len(pairs), gap[1:] / len(pairs)

    options = {"maxfun": 15, "ftol": 1e-5}
    return minimize(loss, _USUAL_WEIGHTS, jac=True, bounds=_BOUNDS, options=options).x
