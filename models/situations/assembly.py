"""Building the model that decodes from a fitted HMM, with a tuned scorer of moves."""

from dataclasses import replace

import numpy as np

from mixgram.data.speech.transcript import Transcript
from mixgram.data.speech.utterances import Utterances
from mixgram.models.core.chain import HIDDEN, Chain, Steps
from mixgram.models.rules.rules import Rules
from mixgram.models.situations.predictor import SituationModel
from mixgram.models.situations.search import BEAM
from mixgram.models.word_pairs.evidence import MoveScorer, WordScorer
from mixgram.models.word_pairs.paper import PairTable, strongest_signals
from mixgram.models.word_pairs.predictor import LogLinear
from mixgram.models.word_pairs.training import GARBLINGS, garbled, train_log_linear
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.errors import warn

_TUNING_UTTERANCES, _FEWEST_TO_HOLD_OUT = 4000, 200
_POWERS = (0.1, 1.25)  # bounds


def assemble_model(
    rules: Rules,
    text: Transcript,
    transitions: Floats,
    words: Floats,
    dev: Utterances | None,
    recipe: str,
    seed: int,
) -> SituationModel:
    """Build the `SituationModel` for a fitted HMM, training the recipe's scorer on its text.

    Labels leave some moves open, such as a foul or talk at two strikes. The HMM draws those.

    Args:
        transitions: The probability of each move, by change of speaker.
        words: P(word | event), by word and event.
        dev: Labelled utterances on which to tune the scorer's exponents.
    """
    rng = np.random.default_rng(seed)
    size = len(text.vocabulary)
    frequencies = np.bincount(text.words.tokens, minlength=size)[1:] + 0.1
    scorer: MoveScorer = WordScorer(np.log(words / (frequencies / frequencies.sum())[:, None]))
    moves = _drawn_moves(rules, text, transitions, scorer, rng)
    labels = np.unique(text.known[text.known != HIDDEN])
    if len(labels):
        moves[text.known == HIDDEN] = HIDDEN
    if recipe == "paper":
        scorer = PairTable.of(rules, text, moves)
    elif len(labels) and (not rules.is_free or len(labels) == len(rules.events)):
        scorer = _tuned_log_linear(rules, text, moves, transitions, dev, rng)
    signals = strongest_signals(rules, text, moves)
    return SituationModel(rules, text.vocabulary, transitions, scorer, signals, emissions=words)


def _drawn_moves(
    rules: Rules,
    text: Transcript,
    transitions: Floats,
    scorer: MoveScorer,
    rng: np.random.Generator,
) -> Ints:
    """Draw an unrolled move for each utterance, given its words and the labels."""
    graph = scorer.tagging(rules).graph(rules)
    weights = transitions[:, rules.unrolled.moves]
    moves = []
    for part in map(text.during, text.batches()):
        scores = scorer.scores(part, rules)
        scores = np.maximum(scores, scores.max(axis=1, keepdims=True) - 30)  # no label is cut off
        steps = Steps.of(part.opens, part.turns, part.known)
        beam = BEAM if (part.known == HIDDEN).all() else 0
        moves.append(
            Chain(graph, weights, rules.start, steps, [scores], beam=beam).drawn_path(rng).moves
        )
    return np.concatenate(moves)


def _tuned_log_linear(
    rules: Rules,
    text: Transcript,
    moves: Ints,
    transitions: Floats,
    dev: Utterances | None,
    rng: np.random.Generator,
) -> LogLinear:
    """Train the log-linear scorer on the utterances' `moves`, and return it with tuned exponents.

    They are tuned on `dev` if it has labels. Otherwise they are tuned on the text's last sequences,
    with a second scorer that has not seen those. With too few labels for that, they stay at 1.
    """
    model = probe = train_log_linear(rules, text, moves, rng)
    known = None if dev is None else rules.lawful_situations(dev)
    if dev is not None and known is not None and (known != HIDDEN).any():
        held = Transcript.said(dev, text.vocabulary, known)
    else:
        if dev is not None and not any(utterance.hypotheses for utterance in dev):
            warn(f"{dev.name} has none of the situations, so it tunes nothing. Label some.")
        starts = np.flatnonzero(text.opens)
        count = len(moves)
        wanted = min(count // 10, _TUNING_UTTERANCES)
        cut = starts[np.searchsorted(starts, count - wanted, "right") - 1]
        labelled = (moves[:cut] != HIDDEN).sum(), (moves[cut:] != HIDDEN).sum()
        if min(labelled) < _FEWEST_TO_HOLD_OUT:
            return model
        held = text.during(slice(cut, count))
        probe = train_log_linear(rules, text.during(slice(0, cut)), moves[:cut], rng)
    held = held.during(slice(0, min(len(held.known), _TUNING_UTTERANCES)))
    with progress.task("Tuning"):
        noisy = held if rules.is_free else garbled(held, GARBLINGS[0], rng)
        transition_power, by_tag = _tune_powers(rules, probe, transitions, noisy)
    table = model.table * by_tag.astype(np.float32)
    return replace(model, table=table, transition_power=transition_power)


def _tune_powers(
    rules: Rules, model: LogLinear, transitions: Floats, text: Transcript
) -> tuple[float, Floats]:
    """Return the exponents, for the transitions and for each tag, that make the labels likeliest.

    Neighbours' evidence overlaps, so taken at face value it would count twice. Tags share an
    exponent by their sort: those of a move, of leaving a situation, and of entering one.
    """
    from scipy.optimize import minimize

    tagging = model.tagging(rules)
    scores = model.scores(text, rules)
    graph = tagging.graph(rules)
    logs = np.log(transitions)[:, rules.unrolled.moves]
    sorts = np.zeros(scores.shape[1], int)
    for sort, tags in enumerate((tagging.moves, tagging.leaving, tagging.entering), 1):
        sorts[tags] = sort

    def evidence_and_slopes(powers: Floats, known: Ints | None) -> Floats:
        """Return the log evidence given the `known` labels, and then its gradient in `powers`."""
        steps = Steps.of(text.opens, text.turns, known)
        blocks = tagging.blocks(scores * powers[sorts])
        beam = BEAM if known is None else 0
        weights = np.exp(powers[0] * logs)
        found = Chain(graph, weights, rules.start, steps, blocks, beam=beam).smoothed()
        slopes = np.bincount(sorts, (found.tags * scores).sum(axis=0), len(powers))
        return np.array([found.log_evidence.sum(), (found.moves * logs).sum(), *slopes[1:]])

    def loss(powers: Floats) -> tuple[float, Floats]:
        """Return the labels' negative log posterior for each utterance, and its gradient."""
        gap = evidence_and_slopes(powers, None) - evidence_and_slopes(powers, text.known)
        gap += np.append(np.square(powers - 1).sum(), 2 * (powers - 1))  # a prior, for few labels
        return gap[0] / len(scores), gap[1:] / len(scores)

    options = {"maxfun": 12, "ftol": 1e-5}
    powers = minimize(loss, [1, 0.9, 0.5, 0.9], jac=True, bounds=[_POWERS] * 4, options=options).x
    return float(powers[0]), powers[sorts]
