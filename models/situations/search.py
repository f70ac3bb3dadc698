"""Decoding. Pass 1 is the recogniser's; pass 2 ranks its hypotheses with the topic HMM; and pass 3
searches the best of them together with the situations and each situation's topic states.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mixgram.data.speech.hypotheses import Hypothesis
from mixgram.data.speech.transcript import Transcript
from mixgram.data.speech.utterances import Utterance
from mixgram.models.core.chain import Chain, Graph, Steps
from mixgram.models.word_pairs.evidence import Tagging
from mixgram.runtime.arrays import Floats, Ints, gather_segments, owners_of
from mixgram.runtime.errors import InputError, quoted

if TYPE_CHECKING:
    from mixgram.models.situations.predictor import SituationModel

BEAM = 1e-30
_LIST_BEAM = 1e-9  # lists multiply the work by their hypotheses and the topic states
_KEPT = 6  # hypotheses that go on to the third pass, besides the recogniser's first


class Carried(NamedTuple):
    """The beliefs of the second and the third pass, from one live utterance to the next."""

    topics: Floats | None = None
    situations: Floats | None = None


class Found(NamedTuple):
    """For each utterance a situation and a hypothesis, and the probabilities of situations."""

    situations: Ints
    hypotheses: Ints
    probabilities: "list[tuple[Ints, Floats]]"
    carried: Carried


class Search:
    """Text needs no rescoring, and so no topic states."""

    def __init__(self, model: "SituationModel", on_lists: bool) -> None:
        self.model, self.on_lists, rules = model, on_lists, model.rules
        self.tagging = model.scorer.tagging(rules)
        self.weights = model.scorer.weights(rules, model.transitions)[:, rules.unrolled[2]]
        self.third = model.third_pass if on_lists else None
        self.states = 1 if self.third is None else self.third.states
        self.graph = self.tagging.graph(rules)
        if on_lists:
            self._add_topics()
        self.first = np.kron(np.arange(len(rules.positions)) == rules.start, np.ones(self.states))
        self.first /= self.states

    def run(
        self, text: Transcript, utterances: Sequence[Utterance], live: Carried | None = None
    ) -> Found:
        """Whole sequences; or, given `live`, the last utterance, with the others as context."""
        model = self.model
        rules = self.model.rules
        carried = live or Carried()
        span = slice(0 if live is None else len(utterances) - 1, len(utterances))
        skipped = text.rows[span.start]
        part = text.during(span)
        guesses = [guess for utterance in utterances[span] for guess in utterance.guesses]
        kept, topics = np.arange(len(guesses)), None
        if self.on_lists and model.second_pass is not None:
            kept, topics = self._second_pass(part, guesses, carried.topics)
            text = text.keeping(np.append(np.arange(skipped), skipped + kept))
        all_rows = part.rows
        part = text.during(span)
        guesses = [guesses[row] for row in kept]
        scores = model.scorer.scores(text, rules)[skipped:]
        blocks, totals = self.tagging.blocks(scores), None
        if self.on_lists:
            totals = np.array([guess.score for guess in guesses])
            topic_scores = np.zeros((len(guesses), 1))
            weight = 1.0
            if self.third is not None:
                totals = self.third.totals(part, guesses)
                weight = self.third.weights[0]
                topic_scores = self.third.topic_scores(part).reshape(len(guesses), -1)
            totals -= model.scorer.baselines(rules, scores, part)
            places = [utterances[span.start + u].place for u in owners_of(part.rows)]
            blocks += [weight * self._acoustic_scores(guesses, places), topic_scores]
        first = self.first if carried.situations is None else carried.situations
        given = first, Steps.of(part.opens, part.turns), blocks, part.rows, totals
        chain = Chain(self.graph, self.weights, *given, _LIST_BEAM if self.on_lists else BEAM)
        beliefs = chain.smoothed().beliefs if live is None else chain.filtered()[0]
        probabilities = _by_situation(*beliefs.listed(), self.states)
        situations = np.array([which[values.argmax()] for which, values in probabilities])
        rows = part.rows[:-1]
        if (needs_path := live is None and not rules.is_free) or self.on_lists:
            moves, rows = chain.best_path()
            situations = self.graph.targets[moves] // self.states if needs_path else situations
        after = Carried(topics, beliefs.last(len(first)))
        return Found(situations, kept[rows] - all_rows[:-1], probabilities, after)

    def _second_pass(
        self, text: Transcript, guesses: list[Hypothesis], first: Floats | None
    ) -> tuple[Ints, Floats]:
        """The rows to keep, and the belief about the topic state after the last utterance."""
        second = self.model.second_pass
        assert second is not None
        totals = second.totals(text, guesses)
        chain, gains = second.follow(text, totals, second.topic_scores(text)[:, 0], first)
        owners = owners_of(text.rows)
        ranks = np.argsort(np.lexsort((-totals - gains, owners))) - text.rows[owners]
        kept = np.union1d(np.flatnonzero(ranks < _KEPT), text.rows[:-1])
        return kept, chain.filtered()[0].last(second.states)

    def _add_topics(self) -> None:
        """Split each situation by topic state, and add blocks for acoustic and topic scores."""
        rules, plain, count = self.model.rules, self.graph, self.states
        acoustic = Tagging.by_event(rules)
        width = sum(self.tagging.widths)
        offsets = np.searchsorted(plain.sources, np.arange(len(rules.positions) + 1))
        situations, before = np.divmod(np.arange(len(rules.positions) * count), count)
        moves, by_state = gather_segments(offsets, situations)
        moves = moves.repeat(count)
        sources = owners_of(by_state).repeat(count)
        after = np.arange(len(moves)) % count
        groups = (
            1 if self.third is None or self.third.topics is None else len(self.third.topics.moves)
        )
        topic = (
            plain.sources[moves] % len(rules.states) % groups * count + before[sources]
        ) * count
        extra = width + acoustic.moves[moves], width + len(rules.events) + topic + after
        tags = np.column_stack([plain.tags[moves], *extra])
        entering = np.hstack([plain.entering, width + acoustic.entering])[situations]
        targets = plain.targets[moves] * count + after
        self.graph = Graph.of(
            len(before), sources, targets, tags, plain.leaving[situations], entering
        )
        self.weights = self.weights[:, moves].copy()

    def _acoustic_scores(self, guesses: list[Hypothesis], places: list[str]) -> Floats:
        """By row and event: what a situation's own acoustic score adds to the general one."""
        events = self.model.rules.events
        scores = np.zeros((len(guesses), len(events)))
        for row, guess in enumerate(guesses):
            general = guess.score if guess.acoustic is None else guess.acoustic
            for name, score in (guess.situation_scores or {}).items():
                if name not in events:
                    raise InputError(
                        f"{places[row]}: 'situation_scores' has {quoted(name)}, which the model "
                        f"does not know. Use: {quoted(', '.join(events), 200)}."
                    )
                scores[row, events.index(name)] = score - general
        return scores


def _by_situation(
    steps: Ints, states: Ints, probabilities: Floats, count: int
) -> list[tuple[Ints, Floats]]:
    """For each step, the possible situations and their probabilities over all topic states."""
    situations = states // count
    firsts = np.flatnonzero(np.diff(steps, prepend=-1) | np.diff(situations, prepend=-1))
    cuts = np.flatnonzero(np.diff(steps[firsts])) + 1
    parts = (
        np.split(situations[firsts], cuts),
        np.split(np.add.reduceat(probabilities, firsts), cuts),
    )
    return list(zip(*parts, strict=True))
