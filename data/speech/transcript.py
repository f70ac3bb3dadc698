"""Utterances as arrays: for learning from, and for scoring."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from mixgram.data.speech.utterances import NO_SPEAKER, Utterances, split_words
from mixgram.data.strings import Strings
from mixgram.data.vocabulary import Vocabulary
from mixgram.runtime.arrays import Flags, Ints, offsets_of, segment_spans

_BATCH_ROWS = 2048


class Transcript(NamedTuple):
    """Each utterance has one row of `words`, or one for each of a recogniser's hypotheses."""

    vocabulary: Vocabulary
    words: Strings
    rows: Ints  # offsets, by utterance
    opens: Flags
    turns: Ints  # whether the speaker has changed
    own_last: Ints  # how many utterances ago this speaker last spoke, or 0
    known: Ints  # the situation after each utterance, or HIDDEN

    @classmethod
    def of(
        cls, utterances: Utterances, vocabulary: Vocabulary, words: Strings, known: Ints
    ) -> Self:
        last: dict[tuple[str | None, str | None], int] = {}
        own_last = np.zeros(len(utterances), np.int64)
        for row, utterance in enumerate(utterances):
            if utterance.speaker is not None:
                key = utterance.sequence, utterance.speaker
                own_last[row], last[key] = row - last.get(key, row), row
        steps = utterances.opens, utterances.turns, own_last, known
        return cls(vocabulary, words, np.arange(len(utterances) + 1), *steps)

    @classmethod
    def said(cls, utterances: Utterances, vocabulary: Vocabulary, known: Ints) -> Self:
        """What was said, or failing that a recogniser's first guess."""
        words = _numbered([utterance.best_text for utterance in utterances], vocabulary)
        return cls.of(utterances, vocabulary, words, known)

    @classmethod
    def heard(cls, utterances: Utterances, vocabulary: Vocabulary, known: Ints) -> Self:
        """Every hypothesis, and no reference."""
        guesses = [utterance.guesses for utterance in utterances]
        words = _numbered([guess.text for some in guesses for guess in some], vocabulary)
        rows = offsets_of([len(some) for some in guesses])
        return cls.of(utterances, vocabulary, words, known)._replace(rows=rows)

    @property
    def has_speakers(self) -> bool:
        return bool((self.turns != NO_SPEAKER).any())

    def batches(self) -> list[slice]:
        """Runs of whole sequences, of a few thousand rows each."""
        starts = np.append(np.flatnonzero(self.opens), len(self.opens))
        runs = segment_spans(self.rows[starts], _BATCH_ROWS)
        return [slice(int(starts[run.start]), int(starts[run.stop])) for run in runs]

    def keeping(self, chosen: Ints) -> Self:
        """Only these rows, given in order. Every utterance must keep one."""
        words = self.words.take(chosen)
        return self._replace(words=words, rows=np.searchsorted(chosen, self.rows))

    def during(self, span: slice) -> Self:
        """A stretch of utterances, as if a sequence started with it."""
        rows = self.rows[span.start : span.stop + 1]
        offsets = self.words.offsets[rows[0] : rows[-1] + 1]
        words = Strings(self.words.tokens[offsets[0] : offsets[-1]], offsets - offsets[0])
        opens = self.opens[span].copy()
        own_last = self.own_last[span]
        opens[0], own_last = True, own_last * (own_last <= np.arange(len(opens)))
        steps = opens, self.turns[span], own_last, self.known[span]
        return type(self)(self.vocabulary, words, rows - rows[0], *steps)


def _numbered(texts: Sequence[str], vocabulary: Vocabulary) -> Strings:
    return Strings.of([split_words(text, vocabulary.tokenizer) for text in texts], vocabulary)
