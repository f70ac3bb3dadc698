"""Building the model that decodes from a fitted HMM: alone, stacked, or as published."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixgram.data.speech.reading import Speech, read_utterances
from mixgram.data.speech.transcript import Transcript
from mixgram.models.core.chain import HIDDEN, Chain, Steps
from mixgram.models.rules.labels import LabelReader
from mixgram.models.rules.rules import Rules
from mixgram.models.situations.bag_chain import transition_table
from mixgram.models.situations.predictor import SituationModel
from mixgram.models.situations.search import BEAM
from mixgram.models.situations.stacking import LabelledMoves, tuned_stack
from mixgram.models.word_pairs.evidence import MoveScorer
from mixgram.models.word_pairs.paper import PairTable, strongest_signals
from mixgram.runtime.arrays import Floats, Ints
from mixgram.runtime.errors import warn

METHODS = ("best", "hmm")
_RAREST = 1e-10  # maximum likelihood must not forbid what the rules allow


@dataclass(frozen=True, eq=False)
class FittedHMM:
    """An HMM's posterior predictive, with the text that it was fitted to.

    Attributes:
        concentrations: The transitions' prior plus counts, by context and move.
        scorer: The words' evidence for each event.
        probe: Given a number of utterances, returns the scorer of a fit to just the first so many.
        emissions: P(word | event), by word and event, if events emit bags of words.
    """

    rules: Rules
    text: Transcript
    concentrations: Floats
    scorer: MoveScorer
    probe: Callable[[int], MoveScorer]
    emissions: Floats | None = None

    def alone(self) -> SituationModel:
        """Return the model that decodes by this HMM, with no word pairs for `signals` to list."""
        table = transition_table(self.rules, 1, 1.0)
        by_context = self.concentrations.reshape(-1, len(table.prior))
        rows = by_context[0], by_context[-1], by_context.sum(axis=0)
        transitions = np.array(list(map(table.mean, rows))).clip(_RAREST, 1)
        parts = self.rules, self.text.vocabulary, transitions, self.scorer
        return SituationModel(*parts, {}, emissions=self.emissions)

    def assembled(self, settings: dict[str, Any], dev: Speech | None) -> SituationModel:
        """Return the model that decodes by the `recipe` and `method` of the settings.

        Labels leave some moves open, such as a foul or talk at two strikes. The HMM draws those.
        A stack's weights are tuned on `dev`.
        """
        rules, text, model = self.rules, self.text, self.alone()
        rng, scorer = np.random.default_rng(settings["seed"]), self.scorer
        moves = drawn_moves(model, text, rng)
        if (text.known != HIDDEN).any():
            moves[text.known == HIDDEN] = HIDDEN
        if settings["recipe"] == "paper":
            scorer = PairTable.of(rules, text, moves)
        elif settings["method"] == "best" and can_stack(rules, text.known):
            examples = LabelledMoves(rules, text, moves, model.transitions)
            scorer = tuned_stack(examples, scorer, self.probe, self._labelled(dev), rng)
        about = {"has_labels": bool((text.known != HIDDEN).any())}
        return replace(
            model, scorer=scorer, pairs=strongest_signals(rules, text, moves), about=about
        )

    def _labelled(self, dev: Speech | None) -> Transcript | None:
        """Return the development utterances with their labels, or None if there are no such."""
        if dev is None:
            return None
        utterances = read_utterances(dev)
        known = LabelReader(self.rules).lawful_situations(utterances)
        if (known != HIDDEN).any():
            return Transcript.said(utterances, self.text.vocabulary, known)
        if not any(utterance.hypotheses for utterance in utterances):
            warn(f"{utterances.name} has none of the situations, so it tunes nothing. Label some.")
        return None


def can_stack(rules: Rules, known: Ints) -> bool:
    """Whether classifiers can be trained: there are labels, and without rules some of each."""
    labels = np.unique(known[known != HIDDEN])
    return len(labels) >= (len(rules.events) if rules.is_free else 1)


def drawn_moves(model: SituationModel, text: Transcript, rng: np.random.Generator) -> Ints:
    """Draw an unrolled move for each utterance, given its words and the labels."""
    rules, scorer = model.rules, model.scorer
    if rules.is_free and (text.known != HIDDEN).all():
        before = np.where(text.opens, rules.start, np.roll(text.known, 1))
        return before * len(rules.events) + text.known
    tagging = scorer.tagging(rules)
    graph, weights = tagging.graph(rules), model.transitions[:, rules.unrolled.moves]
    moves = []
    for part in map(text.during, text.batches()):
        # No label may be cut off by the words.
        blocks = [
            b.clip(b.max(1)[:, None] - 30) for b in tagging.blocks(scorer.scores(part, rules))
        ]
        if rules.totals:
            blocks[0][rules.barred_events(part.known, part.opens)] = -np.inf
        steps = Steps.of(part.opens, part.turns, rules.listed(part.known))
        beam = BEAM if (part.known == HIDDEN).all() else 0
        chain = Chain(graph, weights, rules.start, steps, blocks, beam=beam)
        moves.append(chain.drawn_path(rng).moves)
    return np.concatenate(moves)
