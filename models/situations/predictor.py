"""The situation model that is saved, and that decodes."""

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
from mixgram.models.rules.labels import LabelReader
from mixgram.models.rules.rules import Rules
from mixgram.models.situations.search import Carried, Found, Search
from mixgram.models.word_pairs.evidence import MoveScorer
from mixgram.models.word_pairs.features import MEMORY
from mixgram.models.word_pairs.paper import SIGNALS, Signal
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats, evenly_spaced
from mixgram.runtime.errors import InputError, check_count, check_stored, warn
from mixgram.runtime.threads import parallel_map

_CHECKED_UTTERANCES = 5000


class Decoded(NamedTuple):
    """One utterance, decoded.

    Attributes:
        sequence: The name of its game or talk, if it has one.
        situation: The situation once it has been said: a label, or a dict of the rules' fields.
        probability: The probability of that situation.
        text: The hypothesis that was chosen, or the text that was given.
        likeliest: As many situations as were asked for, each with its probability, likeliest first.
        revised: In live decoding, whether no move leads here from the previous answer.
        id: The utterance's own `id`, if it has one.
    """

    sequence: str | None
    situation: Any
    probability: float
    text: str
    likeliest: list[tuple[Any, float]]
    revised: bool = False
    id: Any = None

    def record(self) -> dict[str, Any]:
        """Return the fields as `situations decode` prints them, without the empty optional ones."""
        likeliest = [{"situation": each, "probability": p} for each, p in self.likeliest]
        fields = self._asdict() | {"likeliest": likeliest}
        optional = "id", "sequence", "likeliest", "revised"
        shown = {name: value for name, value in fields.items() if value or name not in optional}
        return shown if self.id is None else {"id": self.id} | shown


@dataclass(frozen=True, eq=False, repr=False)
class SituationModel(Predictor):
    """Finds the situation at each utterance, and from a recogniser's lists its words too.

    `train_situations` returns one. `save(path)` writes it to a file, which `mixgram.load` reads.
    Its public methods are `decode`, `follow`, `log_likelihoods`, `signals` and `save`.

    Attributes:
        rules: The situations, and the moves between them.
        vocabulary: The words that it knows.
        transitions: Each move's probability: for the same speaker, a new one, and none named.
        scorer: What weighs an utterance's words as evidence for a move.
        pairs: By event, the word pairs that `signals` returns.
        second_pass: What ranks a recogniser's hypotheses, whatever the situation.
        third_pass: What scores the best of them in each situation.
        about: How the model was trained.
        emissions: If events emit bags of words, P(word | event), by word from `<unk>` on and event.

    Example:
        >>> import mixgram
        >>> said = [("hello there", "greet"), ("how much", "ask"), ("ten pounds", "answer")]
        >>> talk = [{"text": text, "situation": label} for text, label in said * 20]
        >>> model = mixgram.train_situations(talk, topics=0)
        >>> model.save("talk.mixgram")
        >>> mixgram.load("talk.mixgram").rules.events
        ('answer', 'ask', 'greet')
    """

    noun = "a situation model"

    rules: Rules
    vocabulary: Vocabulary
    transitions: Floats
    scorer: MoveScorer
    pairs: dict[str, Any]
    second_pass: Rescorer | None = None
    third_pass: Rescorer | None = None
    about: dict[str, Any] = field(default_factory=dict)
    emissions: Floats | None = None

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

    def decode(self, data: Speech, *, top: int = 0, given: bool = False) -> list[Decoded]:
        """Find each utterance's situation, given its whole sequence.

        Under rules the answers are the likeliest path that the rules allow. Otherwise each is its
        utterance's likeliest label. References are ignored, and so are labels unless `given`.

        Args:
            data: Utterances or a recogniser's lists, in any form that `read_utterances` takes.
            top: Also list this many of the likeliest situations for each utterance.
            given: Take each row's `situation`, whole or in part, as known. A sequence may then
                start anywhere. One that no moves can reach gets a warning, and decoding goes on
                from it.

        Returns:
            A `Decoded` for each input row, in their order, with its `situation`, `probability` and
                `text`.

        Example:
            >>> import mixgram
            >>> said = [("hello there", "greet"), ("how much", "ask"), ("ten pounds", "answer")]
            >>> talk = [{"text": text, "situation": label} for text, label in said * 20]
            >>> model = mixgram.train_situations(talk, topics=0)
            >>> [answer.situation for answer in model.decode(talk[:3])]
            ['greet', 'ask', 'answer']
        """
        check_count("top", top, 0)
        utterances = read_utterances(data)
        text = self._transcript(utterances)
        self._check_suits(utterances)
        search = self._for_lists if any(u.hypotheses for u in utterances) else self._for_text

        known = LabelReader(self.rules).known_parts(utterances) if given else None
        if known is not None and (known == HIDDEN).all():
            warn(
                f"{utterances.name}: no row has a 'situation' that can be taken as given. Add some."
            )

        def decode_some(span: slice) -> tuple[list[Decoded], list[Utterance]]:
            some = utterances[span]
            found = search.run(text.during(span), some, None if known is None else known[span])
            return self._answers(found, some, top), [some[row] for row in found.jumps]

        answers = []
        batches = utterances.sequences() if self.rules.totals else text.batches()
        with progress.task("Decoding", len(batches)) as advance:
            for some, unreachable in parallel_map(decode_some, batches):
                answers += some
                self._report(unreachable)
                advance()
        return utterances.in_input_order(answers)

    def follow(self, data: Speech, *, top: int = 0, given: bool = False) -> Iterator[Decoded]:
        """Decode live: answer each utterance as soon as it is read, given only those so far.

        Args:
            data: Utterances or a recogniser's lists. It may be a stream that has not ended.
            top: Also list this many of the likeliest situations for each utterance.
            given: Take each row's `situation`, whole or in part, as known, as `decode` does.

        Yields:
            A `Decoded` for each utterance. Its `revised` is true if no move leads to its situation
                from the previous answer.

        Example:
            >>> import mixgram
            >>> said = [("hello there", "greet"), ("how much", "ask"), ("ten pounds", "answer")]
            >>> talk = [{"text": text, "situation": label} for text, label in said * 20]
            >>> model = mixgram.train_situations(talk, topics=0)
            >>> next(model.follow([{"text": "hello there"}])).situation
            'greet'
        """
        check_count("top", top, 0)
        sequences: dict[str | None, tuple[deque[Utterance], Carried, int]] = {}
        search, labels, placed = None, LabelReader(self.rules), set[str | None]()
        for utterance in stream_utterances(data, live=True):
            search = search or (self._for_text if utterance.hypotheses is None else self._for_lists)
            fresh = deque[Utterance](maxlen=MEMORY), Carried(), self.rules.start
            recent, carried, before = sequences.get(utterance.sequence, fresh)
            if not search.on_lists and utterance.hypotheses:
                warn("These utterances began as text, so only the first of each list is used.")
                utterance = _first_guess(utterance)
            window = Utterances(utterance.place, [*recent, utterance])
            known = labels.known_parts([utterance]) if given else None
            found = search.run(self._transcript(window), window, known, carried)
            if known is not None and (known != HIDDEN).any():
                # The first situation that is given tells where the recording started.
                self._report([utterance] if found.jumps and utterance.sequence in placed else [])
                placed.add(utterance.sequence)
            revised = bool(recent) and not self.rules.allows(before, found.situations[0])
            recent.append(_first_guess(utterance))
            sequences[utterance.sequence] = recent, found.carried, found.situations[0]
            (answer,) = self._answers(found, [utterance], top)
            yield answer._replace(revised=revised)

    def log_likelihoods(self, data: Speech) -> dict[str | None, float]:
        """Score each sequence's words under the fitted HMM, without any classifiers stacked on it.

        Every path is summed out, and labels are ignored. An `NgramHMM` also predicts where each
        utterance ends. A `SituationHMM`, whose events emit bags of words, is given the lengths.

        Args:
            data: Utterances. Of a recogniser's list the reference is taken, or else the first
                hypothesis.

        Returns:
            The natural logarithm of each sequence's probability, by its name. Utterances with no
                `sequence` are under None.

        Example:
            >>> import mixgram
            >>> said = [("hello there", "greet"), ("how much", "ask"), ("ten pounds", "answer")]
            >>> talk = [{"text": text, "situation": label} for text, label in said * 20]
            >>> model = mixgram.train_situations(talk, topics=0)
            >>> usual, odd = (model.log_likelihoods(each)[None] for each in (talk[:3], talk[2::-1]))
            >>> usual > odd
            True
        """
        utterances = read_utterances(data)
        text = Transcript.said(utterances, self.vocabulary, np.full(len(utterances), HIDDEN))
        self._check_suits(utterances)
        graph = self.rules.graph()
        log_words = None if self.emissions is None else np.log(self.emissions)

        def by_utterance(span: slice) -> Floats:
            part = text.during(span)
            if log_words is not None:
                scores = part.words.bags(len(self.vocabulary)) @ log_words
            elif (scores := self.scorer.log_likelihoods(part)) is None:
                raise InputError(
                    "This model was saved without its HMM's word probabilities, by an earlier "
                    "version of mixgram, so it gives no likelihoods. Train it again."
                )
            steps = Steps.of(part.opens, part.turns)
            return Chain(graph, self.transitions, self.rules.start, steps, [scores]).filtered()[1]

        logs = np.concatenate(list(parallel_map(by_utterance, text.batches())))
        return {
            utterances[span.start].sequence: float(logs[span].sum())
            for span in utterances.sequences()
        }

    def signals(self, top: int = 10) -> dict[str, list[Signal]]:
        """List the word pairs of the training text that most signal each event or label.

        Args:
            top: How many pairs to give for each, at most 20.

        Returns:
            By event, its pairs, surest first. Each has the words `first` and `second`, the
                `probability` of the event given them, and the `times` that they came with it.

        Example:
            >>> import mixgram
            >>> said = [("hello there", "greet"), ("how much", "ask"), ("ten pounds", "answer")]
            >>> talk = [{"text": text, "situation": label} for text, label in said * 20]
            >>> model = mixgram.train_situations(talk, topics=0)
            >>> best = model.signals(top=1)["greet"][0]
            >>> best.probability, best.times
            (1.0, 20)
        """
        check_count("top", top, 1, SIGNALS)
        return {event: [Signal(*row) for row in rows[:top]] for event, rows in self.pairs.items()}

    @cached_property
    def _for_text(self) -> Search:
        return Search(self.rules, self.scorer, self.transitions)

    @cached_property
    def _for_lists(self) -> Search:
        if not self.about.get("tuned_on_lists"):
            warn(
                "This model's weights were not tuned for a recogniser's lists. "
                "Train it with --dev lists that have references."
            )
        passes = self.second_pass, self.third_pass
        return Search(self.rules, self.scorer, self.transitions, passes)

    def _report(self, unreachable: list[Utterance]) -> None:
        """Warn of each utterance whose given situation no moves could reach."""
        for utterance in unreachable:
            warn(
                f"{utterance.place}: no moves of the {self.rules.name} rules reach this situation "
                "from those given before, so decoding goes on from it. Look for a wrong situation "
                "or a missing row."
            )

    def _check_suits(self, utterances: Utterances) -> None:
        """Check, on a sample of the utterances, that their words suit the model's vocabulary."""
        sample = (utterances[row] for row in evenly_spaced(len(utterances), _CHECKED_UTTERANCES))
        texts = (split_words(u.guesses[0].text, self.vocabulary.tokenizer) for u in sample)
        check_suits(utterances.name, [word for text in texts for word in text], self.vocabulary)

    def _transcript(self, utterances: Utterances) -> Transcript:
        """Number the words of every hypothesis, leaving out labels and references."""
        return Transcript.heard(utterances, self.vocabulary, np.full(len(utterances), HIDDEN))

    def _answers(self, found: Found, utterances: list[Utterance], top: int) -> list[Decoded]:
        """Turn what the search found into answers, and warn if the clock has run out."""
        answers, describe = [], self.rules.describe
        for utterance, situation, row, (which, values) in zip(utterances, *found[:3], strict=True):
            best = np.argsort(-values, kind="stable")[:top] if top else ()
            likeliest = [(describe(which[i]), min(float(values[i]), 1.0)) for i in best]
            probability = values[which == situation].sum()
            text = utterance.guesses[row].text
            answer = describe(situation), min(float(probability), 1.0), text, likeliest
            answers.append(Decoded(utterance.sequence, *answer, id=utterance.fields.get("id")))
        last_period = len(self.rules.positions) - len(self.rules.states)
        late = np.flatnonzero(self.rules.listed(found.situations) >= last_period)
        if self.rules.clock and late.size:
            warn(
                f"{utterances[late[0]].place}: the rules' clock has reached its end, and cannot "
                "advance. Start a new 'sequence' for each game, or lengthen the clock."
            )
        return answers


def _first_guess(utterance: Utterance) -> Utterance:
    """Return the utterance with only the first of its hypotheses."""
    return utterance._replace(hypotheses=utterance.guesses[:1])
