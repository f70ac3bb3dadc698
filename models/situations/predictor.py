"""The situation model as it is shipped."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mixgram.data.speech.reading import Speech, read_utterances, stream_utterances
from mixgram.data.speech.transcript import Transcript
from mixgram.data.speech.utterances import NO_SPEAKER, Utterance, Utterances, split_words
from mixgram.data.suitability import check_suits
from mixgram.data.vocabulary import Vocabulary
from mixgram.models.core.chain import HIDDEN, Chain, Steps
from mixgram.models.core.predictor import Predictor
from mixgram.models.rescoring.situations import Rescorer
from mixgram.models.rules.rules import Rules
from mixgram.models.situations.search import Carried, Found, Search
from mixgram.models.word_pairs.evidence import Scorer
from mixgram.models.word_pairs.features import MEMORY
from mixgram.models.word_pairs.paper import SIGNALS, Signal
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats, evenly_spaced
from mixgram.runtime.errors import InputError, check_count, check_stored, warn
from mixgram.runtime.threads import parallel_map

_CHECKED_UTTERANCES = 5000


class Decoded(NamedTuple):
    """One utterance, decoded."""

    sequence: str | None
    situation: Any  # once it has been said: a label, or an object with the rules' fields
    probability: float
    text: str  # the hypothesis that was chosen, or the text that was given
    likeliest: list[tuple[Any, float]]  # situations and their probabilities, if they were asked for
    revised: bool = False  # live only: no move leads here from the previous answer
    id: Any = None  # the utterance's own, if it has one

    def record(self) -> dict[str, Any]:
        """As `situations decode` prints it."""
        likeliest = [{"situation": each, "probability": p} for each, p in self.likeliest]
        fields = self._asdict() | {"likeliest": likeliest}
        optional = "id", "sequence", "likeliest", "revised"
        shown = {name: value for name, value in fields.items() if value or name not in optional}
        return shown if self.id is None else {"id": self.id} | shown


@dataclass(frozen=True, eq=False, repr=False)
class SituationModel(Predictor):
    """Finds the situation at each utterance, and from a recogniser's lists its words too."""

    noun = "a situation model"

    rules: Rules
    vocabulary: Vocabulary
    transitions: Floats  # by move: for the same speaker, a new one, and none named
    scorer: Scorer
    pairs: dict[str, Any]
    second_pass: Rescorer | None = None
    third_pass: Rescorer | None = None
    about: dict[str, Any] = field(default_factory=dict)
    emissions: Floats | None = None  # the HMM's P(word | event), from `<unk>` on

    def __post_init__(self) -> None:
        passes = (self.second_pass, 1), (self.third_pass, len(self.rules.states))
        emission_shape = len(self.vocabulary) - 1, len(self.rules.events)
        check_stored(
            self.transitions.shape == (NO_SPEAKER + 1, len(self.rules.kinds))
            and ((self.transitions > 0) & (self.transitions <= 1)).all()
            and (self.emissions is None or self.emissions.shape == emission_shape)
            and self.scorer.fits(self.rules, len(self.vocabulary))
            and all(
                each.ngram.vocabulary == self.vocabulary
                and (each.topics is None or len(each.topics.moves) == groups)
                for each, groups in passes
                if each is not None
            ),
            "the situation model",
        )

    def __repr__(self) -> str:
        return f"SituationModel({self.rules}, {self.vocabulary})"

    def decode(self, data: Speech, *, top: int = 0) -> list[Decoded]:
        """An answer for each input row, from its whole sequence. Labels and references are ignored.

        Under rules the answers are the likeliest path that the rules allow. Otherwise each is its
        utterance's likeliest label.

        Args:
            top: Also list this many of the likeliest situations for each utterance.
        """
        check_count("top", top, 0)
        utterances = read_utterances(data)
        text = self._transcript(utterances)
        self._check_suits(utterances)
        search = self._for_lists if any(u.hypotheses for u in utterances) else self._for_text

        def decode_some(span: slice) -> list[Decoded]:
            found = search.run(text.during(span), utterances[span])
            return self._answers(found, utterances[span], top)

        answers, batches = [], text.batches()
        with progress.task("Decoding", len(batches)) as advance:
            for some in parallel_map(decode_some, batches):
                answers += some
                advance()
        return utterances.in_input_order(answers)

    def follow(self, data: Speech, *, top: int = 0) -> Iterator[Decoded]:
        """Live: each utterance's likeliest situation, as soon as it is read, given those so far."""
        check_count("top", top, 0)
        sequences: dict[str | None, tuple[deque[Utterance], Carried, int]] = {}
        search = None
        for utterance in stream_utterances(data, live=True):
            search = search or (self._for_text if utterance.hypotheses is None else self._for_lists)
            fresh = deque[Utterance](maxlen=MEMORY), Carried(), self.rules.start
            recent, carried, before = sequences.get(utterance.sequence, fresh)
            if not search.on_lists and utterance.hypotheses:
                warn("These utterances began as text, so only the first of each list is used.")
                utterance = _first_guess(utterance)
            window = Utterances(utterance.place, [*recent, utterance])
            found = search.run(self._transcript(window), window, carried)
            recent.append(_first_guess(utterance))
            sequences[utterance.sequence] = recent, found.carried, found.situations[0]
            (answer,) = self._answers(found, [utterance], top)
            yield answer._replace(revised=not self.rules.allows(before, found.situations[0]))

    def log_likelihoods(self, data: Speech) -> dict[str | None, float]:
        """The natural logarithm of the probability of each sequence's words, by its name.

        It is that of the fitted HMM, whose events emit bags of words, with every path summed out
        and the utterances' lengths given. Labels are ignored. Of a recogniser's list it takes the
        reference, or else the first hypothesis. Utterances with no `sequence` are under None.
        """
        if self.emissions is None:
            raise InputError(
                "This model was saved without its HMM's word probabilities, by an earlier version "
                "of mixgram, so it gives no likelihoods. Train it again."
            )
        utterances = read_utterances(data)
        text = Transcript.said(utterances, self.vocabulary, np.full(len(utterances), HIDDEN))
        self._check_suits(utterances)
        graph, log_words = self.rules.graph(), np.log(self.emissions)

        def by_utterance(span: slice) -> Floats:
            part = text.during(span)
            scores = part.words.bags(len(self.vocabulary)) @ log_words
            steps = Steps.of(part.opens, part.turns)
            return Chain(graph, self.transitions, self.rules.start, steps, [scores]).filtered()[1]

        logs = np.concatenate(list(parallel_map(by_utterance, text.batches())))
        return {
            utterances[span.start].sequence: float(logs[span].sum())
            for span in utterances.sequences()
        }

    def signals(self, top: int = 10) -> dict[str, list[Signal]]:
        """For each event or label, the word pairs of the training text that most signal it."""
        check_count("top", top, 1, SIGNALS)
        return {event: [Signal(*row) for row in rows[:top]] for event, rows in self.pairs.items()}

    @cached_property
    def _for_text(self) -> Search:
        return Search(self, on_lists=False)

    @cached_property
    def _for_lists(self) -> Search:
        if not self.about.get("tuned_on_lists"):
            warn(
                "This model's weights were not tuned for a recogniser's lists. "
                "Train it with --dev lists that have references."
            )
        return Search(self, on_lists=True)

    def _check_suits(self, utterances: Utterances) -> None:
        sample = (utterances[row] for row in evenly_spaced(len(utterances), _CHECKED_UTTERANCES))
        texts = (split_words(u.guesses[0].text, self.vocabulary.tokenizer) for u in sample)
        check_suits(utterances.name, [word for text in texts for word in text], self.vocabulary)

    def _transcript(self, utterances: Utterances) -> Transcript:
        return Transcript.heard(utterances, self.vocabulary, np.full(len(utterances), HIDDEN))

    def _answers(self, found: Found, utterances: list[Utterance], top: int) -> list[Decoded]:
        answers, describe = [], self.rules.describe
        for utterance, situation, row, (which, values) in zip(utterances, *found[:3], strict=True):
            best = np.argsort(-values, kind="stable")[:top] if top else ()
            likeliest = [(describe(which[i]), min(float(values[i]), 1.0)) for i in best]
            probability = values[which == situation].sum()
            text = utterance.guesses[row].text
            answer = describe(situation), min(float(probability), 1.0), text, likeliest
            answers.append(Decoded(utterance.sequence, *answer, id=utterance.fields.get("id")))
        last_period = len(self.rules.positions) - len(self.rules.states)
        if self.rules.clock and (late := np.flatnonzero(found.situations >= last_period)).size:
            warn(
                f"{utterances[late[0]].place}: the rules' clock has reached its end, and cannot "
                "advance. Start a new 'sequence' for each game, or lengthen the clock."
            )
        return answers


def _first_guess(utterance: Utterance) -> Utterance:
    return utterance._replace(hypotheses=utterance.guesses[:1])
