"""Decoding one recording as it arrives: chunk after chunk, and clip after clip."""

from typing import Any

import numpy as np

from mixgram.data.speech.emissions import as_frames
from mixgram.data.speech.hypotheses import Hypothesis
from mixgram.models.ctc.plans import SearchPlan
from mixgram.models.ctc.scorer import TextScorer
from mixgram.models.ctc.search import ClipSearch, FoundText
from mixgram.models.ctc.tables import SearchTables
from mixgram.models.ctc.words import TimedWord, timed_words
from mixgram.tasks.decoding.results import Transcription


class DecodingStream:
    """One recording, decoded as it arrives. `Decoder.stream` returns one.

    Feed it a clip in chunks of any size, and finish the clip. Topic weights and caches carry on
    into the next. The text is what the whole clip would give at once.

    Example:
        >>> import mixgram
        >>> stream = mixgram.Decoder(None, ["<pad>", "|", "a", "b"]).stream()
        >>> stream.feed([[0, 0, 1, 0], [0, 1, 0, 0]])
        'a'
        >>> stream.feed([[0, 0, 0, 1]])
        'a b'
        >>> stream.finish().text
        'a b'
    """

    def __init__(
        self,
        scorer: TextScorer,
        tables: SearchTables,
        plan: SearchPlan,
        nbest: int,
        frame_seconds: float,
    ) -> None:
        self._scorer, self._tables, self._plan = scorer, tables, plan
        self._nbest, self._frame_seconds = nbest, frame_seconds
        self._memory = None
        self._search: ClipSearch | None = None

    def feed(self, emissions: Any) -> str:
        """Read the next frames of the clip.

        Args:
            emissions: An array or tensor of frames by labels.

        Returns:
            The clip's best text so far, whose last words may yet change.
        """
        place = "the emissions"
        self._clip.read(as_frames(emissions, self._scorer.lexicon.labels, place), place)
        return self._clip.best_text()

    def finish(self) -> Transcription:
        """End the clip, and be ready for the recording's next.

        Returns:
            The clip's text, its N-best list, and its words' times and confidences.
        """
        return self._end_clip()[0]

    def whole_clip(self, frames: np.ndarray, place: str) -> tuple[Transcription, list[FoundText]]:
        """Decode checked frames as one clip. Return its transcription, and every text found."""
        self._clip.read(frames, place)
        return self._end_clip()

    @property
    def _clip(self) -> ClipSearch:
        if self._search is None:
            self._search = ClipSearch(self._scorer, self._tables, self._plan, self._memory)
        return self._search

    def _end_clip(self) -> tuple[Transcription, list[FoundText]]:
        search, self._search = self._clip, None
        found = search.finish()
        if found[0].text and self._scorer.model.follows_text:
            self._memory = found[0].memory
        runs = [*search.settled_steps, found[0].steps]
        labels, frame_seconds = self._scorer.lexicon.labels, self._frame_seconds

        def time_words() -> list[TimedWord]:
            return timed_words(np.concatenate(runs), labels, frame_seconds)

        best = (Hypothesis(each.text, each.score, each.acoustic) for each in found[: self._nbest])
        return Transcription(tuple(best), search.frames, time_words), found
