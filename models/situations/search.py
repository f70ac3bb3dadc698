"""Decoding: the search for each utterance's situation and, in a recogniser's lists, its words.

Pass 1 is the recogniser's. Pass 2 ranks its hypotheses with the topic HMM. Pass 3 searches the best
of them together with the situations and each situation's topic states.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mixgram.data.speech.hypotheses import Hypothesis
from mixgram.data.speech.transcript import Transcript
from mixgram.data.speech.utterances import Utterance
from mixgram.models.core.chain import HIDDEN, Chain, Graph, Steps
from mixgram.models.rescoring.situations import Rescorer
from mixgram.models.rules.lattice import CountingGraph, Frontier, Lattice, Observed, floored
from mixgram.models.rules.numbering import Numbering
from mixgram.models.rules.rules import Rules
from mixgram.models.word_pairs.evidence import MoveScorer, Tagging
from mixgram.runtime.arrays import Flags, Floats, Ints, gather_segments, owners_of
from mixgram.runtime.errors import InputError, quoted

#: A state that is less probable than this, given the utterances so far, is dropped.
BEAM = 1e-30
_LIST_BEAM = 1e-9  # lists multiply the work by their hypotheses and the topic states
_KEPT = 6  # hypotheses that go on to the third pass, besides the recogniser's first


class Carried(NamedTuple):
    """The beliefs of the second and the third pass, from one live utterance to the next."""

    topics: Floats | None = None
    situations: Floats | Frontier | None = None


class Found(NamedTuple):
    """For each utterance a situation and a hypothesis, and the probabilities of situations."""

    situations: Ints
    hypotheses: Ints  # positions in the utterances' lists
    probabilities: list[tuple[Ints, Floats]]  # the possible situations, and their probabilities
    carried: Carried
    jumps: Sequence[int] = ()  # the utterances whose known situations no move could reach


class _JointStates(NamedTuple):
    """The numbering of the chain's states, each a situation together with a topic state."""

    situations: int
    topic_states: int

    def number(self, situations: Ints, topic_states: Ints) -> Ints:
        """Return the chain's state for each pair of a situation and a topic state."""
        return np.ravel_multi_index((situations, topic_states), self)

    def parts(self, states: Ints) -> tuple[Ints, ...]:
        """Return the situation and the topic state of each of the chain's states."""
        return np.unravel_index(states, self)


class Search:
    """Finds the situations, and in lists the hypotheses, from the parts of a `SituationModel`.

    Args:
        transitions: The probability of each move, by change of speaker.
        passes: The second and third pass, for a recogniser's lists. None for plain text, which
            needs no rescoring, and so no topic states.
    """

    def __init__(
        self,
        rules: Rules,
        scorer: MoveScorer,
        transitions: Floats,
        passes: tuple[Rescorer | None, Rescorer | None] | None = None,
    ) -> None:
        self.rules, self.scorer, self.on_lists = rules, scorer, passes is not None
        self.second, self.third = passes or (None, None)
        self.tagging = scorer.tagging(rules)
        self.weights = scorer.weights(rules, transitions)[:, rules.unrolled.moves]
        self.joint = _JointStates(len(rules.positions), self.third.states if self.third else 1)
        self.graph = self.tagging.graph(rules)
        self.adds = rules.adds[rules.unrolled.moves]
        if self.on_lists:
            self._add_topics()
        first = np.zeros(self.joint)
        first[rules.start] = 1 / self.joint.topic_states
        self.first = first.ravel()

    def run(
        self,
        text: Transcript,
        utterances: Sequence[Utterance],
        known: Ints | None = None,
        live: Carried | None = None,
    ) -> Found:
        """Decode whole sequences, given as arrays in `text` and as records in `utterances`.

        Given `live`, the beliefs carried from the utterance before, only the last utterance is
        decoded, and the others are context for its features. `known` has, for each utterance that
        is decoded, the position of every part of its situation that is given, or `HIDDEN`.
        """
        rules, carried = self.rules, live or Carried()
        span = slice(0 if live is None else len(utterances) - 1, len(utterances))
        skipped = text.rows[span.start]
        part = text.during(span)
        guesses = [guess for utterance in utterances[span] for guess in utterance.guesses]
        kept, topics = np.arange(len(guesses)), None
        if self.second is not None:
            kept, topics = _second_pass(self.second, part, guesses, carried.topics)
            text = text.keeping(np.append(np.arange(skipped), skipped + kept))
        all_rows = part.rows
        part = text.during(span)
        guesses = [guesses[row] for row in kept]
        scores = self.scorer.scores(text, rules)[skipped:]
        blocks, totals = self.tagging.blocks(scores), None
        if self.on_lists:
            totals = np.array([guess.score for guess in guesses])
            topic_scores = np.zeros((len(guesses), 1))
            weight = 1.0
            if self.third is not None:
                totals = self.third.totals(part, guesses)
                weight = self.third.weights[0]
                topic_scores = self.third.topic_scores(part).reshape(len(guesses), -1)
            totals -= self.scorer.baselines(rules, scores, part)
            places = [utterances[span.start + u].place for u in owners_of(part.rows)]
            blocks += [weight * self._acoustic_scores(guesses, places), topic_scores]
        if known is None and not rules.totals:
            found = self._along_chain(part, blocks, totals, live)
        else:
            known = np.full((len(part.opens), len(rules.parts)), HIDDEN) if known is None else known
            row_scores = np.zeros(len(guesses)) if totals is None else totals
            evidence = Observed(part.turns, known, floored(blocks), part.rows, row_scores)
            found = self._along_lattices(evidence, part.opens, live)
        hypotheses = kept[found.hypotheses] - all_rows[:-1]
        return found._replace(hypotheses=hypotheses, carried=found.carried._replace(topics=topics))

    def _along_chain(
        self, text: Transcript, blocks: list[Floats], totals: Floats | None, live: Carried | None
    ) -> Found:
        """Decode with every situation listed. The hypotheses that it returns are rows of `text`."""
        first: Any = self.first if live is None or live.situations is None else live.situations
        given = first, Steps.of(text.opens, text.turns), blocks, text.rows, totals
        chain = Chain(self.graph, self.weights, *given, _LIST_BEAM if self.on_lists else BEAM)
        beliefs = chain.smoothed().beliefs if live is None else chain.filtered()[0]
        steps, states, values = beliefs.listed()
        probabilities = _by_situation(steps, self.joint.parts(states)[0], values)
        situations, rows = _likeliest(probabilities), text.rows[:-1]
        if (needs_path := live is None and not self.rules.is_free) or self.on_lists:
            moves, rows = chain.best_path()
            if needs_path:
                situations = self.joint.parts(self.graph.targets[moves])[0]
        return Found(situations, rows, probabilities, Carried(None, beliefs.last(len(first))))

    def _along_lattices(self, evidence: Observed, opens: Flags, live: Carried | None) -> Found:
        """Decode with totals or known situations. The hypotheses are rows of the `evidence`."""
        rules, count, walks, jumps = self.rules, self.joint.topic_states, [], []
        starts = np.flatnonzero(self.first)
        for begin, end in pairwise([*np.flatnonzero(opens), len(opens)]):
            own = evidence._replace(
                contexts=evidence.contexts[begin:end],
                known=evidence.known[begin:end],
                rows=evidence.rows[begin : end + 1],
            )
            lattice = Lattice(self._counting_graph, self.weights, own, BEAM * (live is None))
            first: Any = None if live is None else live.situations
            if live is None and not rules.is_free and (own.known != HIDDEN).any():
                first = lattice.anywhere(starts[0])
            walks.append(lattice.walk(first or Frontier.of(starts, self.first[starts])))
            jumps += [begin + step for step in walks[-1].jumps]
        probabilities = [_summed(*belief, count) for walk in walks for belief in walk.beliefs]
        path, rows = (np.concatenate([walk[i] for walk in walks]) for i in range(2))
        situations = _likeliest(probabilities) if live or rules.is_free else path // count
        return Found(situations, rows, probabilities, Carried(None, walks[-1].last), jumps)

    @cached_property
    def _counting_graph(self) -> CountingGraph:
        """The graph with its totals. A node, divided by the topic states, is a situation."""
        listed = self.rules.positions.repeat(self.joint.topic_states, axis=0)
        return CountingGraph.of(self.graph, Numbering(listed, self.rules.total_sizes), self.adds)

    def _add_topics(self) -> None:
        """Split each situation of the graph by topic state, and each move by the two that it joins.

        Two blocks of tags follow the scorer's: an acoustic score for each event, and a topic score
        for each group, topic state before and topic state after.
        """
        rules, plain, joint = self.rules, self.graph, self.joint
        count = joint.topic_states
        situations, before = joint.parts(np.arange(joint.situations * count))
        offsets = np.searchsorted(plain.sources, np.arange(joint.situations + 1))
        moves, by_state = gather_segments(offsets, situations)
        after = np.tile(np.arange(count), len(moves))
        moves, sources = moves.repeat(count), owners_of(by_state).repeat(count)
        groups = len(self.third.topics.moves) if self.third and self.third.topics else 1
        group = rules.sources[rules.unrolled.moves[moves]] if groups > 1 else 0
        topic = np.ravel_multi_index((group, before[sources], after), (groups, count, count))
        acoustic, first_acoustic = Tagging.by_event(rules), sum(self.tagging.widths)
        first_topic = first_acoustic + len(rules.events)
        tags = [plain.tags[moves], first_acoustic + acoustic.moves[moves], first_topic + topic]
        self.graph = Graph.of(
            len(situations),
            sources,
            targets=joint.number(plain.targets[moves], after),
            tags=np.column_stack(tags),
            leaving=plain.leaving[situations],
            entering=np.hstack([plain.entering, first_acoustic + acoustic.entering])[situations],
        )
        self.weights, self.adds = self.weights[:, moves].copy(), self.adds[moves]

    def _acoustic_scores(self, guesses: list[Hypothesis], places: list[str]) -> Floats:
        """Return, by hypothesis and event, the event's acoustic score minus the general one.

        `places` says where each hypothesis was read, for errors.
        """
        events = self.rules.events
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


def _second_pass(
    second: Rescorer, text: Transcript, guesses: list[Hypothesis], first: Floats | None
) -> tuple[Ints, Floats]:
    """Rank each list's hypotheses, starting from the belief `first` about the topic state.

    Returns the rows that go on to the third pass, and the belief after the last utterance.
    """
    totals = second.totals(text, guesses)
    chain, gains = second.follow(text, totals, second.topic_scores(text)[:, 0], first)
    owners = owners_of(text.rows)
    ranks = np.argsort(np.lexsort((-totals - gains, owners))) - text.rows[owners]
    kept = np.union1d(np.flatnonzero(ranks < _KEPT), text.rows[:-1])
    return kept, chain.filtered()[0].last(second.states)


def _by_situation(steps: Ints, situations: Ints, values: Floats) -> list[tuple[Ints, Floats]]:
    """Sum probabilities that are listed in order of step and situation over the topic states.

    Returns, for each step, its possible situations and their probabilities.
    """
    firsts = np.flatnonzero(np.diff(steps, prepend=-1) | np.diff(situations, prepend=-1))
    cuts = np.flatnonzero(np.diff(steps[firsts])) + 1
    sums = np.add.reduceat(values, firsts)
    return list(zip(np.split(situations[firsts], cuts), np.split(sums, cuts), strict=True))


def _summed(nodes: Ints, probabilities: Floats, topic_states: int) -> tuple[Ints, Floats]:
    """Return the situations of a lattice's nodes, and their probabilities over all topic states."""
    if topic_states == 1:
        return nodes, probabilities
    situations, which = np.unique(nodes // topic_states, return_inverse=True)
    return situations, np.bincount(which, probabilities).astype(float)


def _likeliest(probabilities: list[tuple[Ints, Floats]]) -> Ints:
    """Return each step's likeliest situation."""
    return np.array([which[values.argmax()] for which, values in probabilities])
