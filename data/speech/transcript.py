"""Utterances as arrays: for learning from, and for scoring."""

from collections.abc import Sequence
from typing import NamedTuple, Self
from zlib import crc32

import numpy as np

from mixgram.data.speech.utterances import NO_SPEAKER, Utterances, split_words
from mixgram.data.strings import Strings
from mixgram.data.vocabulary import Vocabulary
from mixgram.runtime.arrays import Flags, Ints, offsets_of, segment_spans

_BATCH_ROWS = 2048


class Transcript(NamedTuple):
    """Utterances as arrays.

    Each has one row of words, or one for each of a recogniser's hypotheses.

    Attributes:
        vocabulary: What numbers the words.
        words: The rows of all the utterances.
        rows: Each utterance's first row, and then the number of rows.
        opens: Whether each utterance is the first of its sequence.
        turns: `SAME_SPEAKER`, `NEW_SPEAKER` or `NO_SPEAKER` for each utterance.
        own_last: How many utterances ago its speaker last spoke, or 0.
        known: The number of the situation after it, or `HIDDEN`.
        speakers: A hash of its speaker's name, or 0.
    """

    vocabulary: Vocabulary
    words: Strings
    rows: Ints
    opens: Flags
    turns: Ints
    own_last: Ints
    known: Ints
    speakers: Ints

    @classmethod
    def of(
        cls, utterances: Utterances, vocabulary: Vocabulary, words: Strings, known: Ints
    ) -> Self:
        """Make a transcript from utterances and their numbered words, a row for each."""
        last: dict[tuple[str | None, str | None], int] = {}
        own_last, speakers = np.zeros((2, len(utterances)), np.int64)
        for row, utterance in enumerate(utterances):
            if utterance.speaker is not None:
                key = utterance.sequence, utterance.speaker
                own_last[row], last[key] = row - last.get(key, row), row
                speakers[row] = crc32(utterance.speaker.encode(errors="replace"))
        steps = utterances.opens, utterances.turns, own_last, known, speakers
        return cls(vocabulary, words, np.arange(len(utterances) + 1), *steps)

    @classmethod
    def said(cls, utterances: Utterances, vocabulary: Vocabulary, known: Ints) -> Self:
        """Make a transcript of what was said, or failing that of a recogniser's first guess."""
        words = _numbered([utterance.best_text for utterance in utterances], vocabulary)
        return cls.of(utterances, vocabulary, words, known)

    @classmethod
    def heard(cls, utterances: Utterances, vocabulary: Vocabulary, known: Ints) -> Self:
        """Make a transcript with a row for every hypothesis. References are not looked at."""
        guesses = [utterance.guesses for utterance in utterances]
        words = _numbered([guess.text for some in guesses for guess in some], vocabulary)
        rows = offsets_of([len(some) for some in guesses])
        return cls.of(utterances, vocabulary, words, known)._replace(rows=rows)

    @property
    def has_speakers(self) -> bool:
        return bool((self.turns != NO_SPEAKER).any())

    def batches(self) -> list[slice]:
        """Cut the utterances into slices of whole sequences, of a few thousand rows each."""
        starts = np.append(np.flatnonzero(self.opens), len(self.opens))
        runs = segment_spans(self.rows[starts], _BATCH_ROWS)
        return [slice(int(starts[run.start]), int(starts[run.stop])) for run in runs]

    def keeping(self, chosen: Ints) -> Self:
        """Return the transcript with only these rows, given in order.

        Every utterance must keep one.
        """
        words = self.words.take(chosen)
        return self._replace(words=words, rows=np.searchsorted(chosen, self.rows))

    def during(self, span: slice) -> Self:
        """Return a slice of the utterances, as if a sequence started with its first."""
        rows = self.rows[span.start : span.stop + 1]
        offsets = self.words.offsets[rows[0] : rows[-1] + 1]
        words = Strings(self.words.tokens[offsets[0] : offsets[-1]], offsets - offsets[0])
        opens = self.opens[span].copy()
        own_last = self.own_last[span]
        opens[0], own_last = True, own_last * (own_last <= np.arange(len(opens)))
        steps = opens, self.turns[span], own_last, self.known[span], self.speakers[span]
        return type(self)(self.vocabulary, words, rows - rows[0], *steps)


def _numbered(texts: Sequence[str], vocabulary: Vocabulary) -> Strings:
    """Split texts with the vocabulary's tokeniser, and number their words."""
    return Strings.of([split_words(text, vocabulary.tokenizer) for text in texts], vocabulary)
