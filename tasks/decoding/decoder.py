"""The decoder: from a CTC speech model's emissions to text, under any language model.

score = log P(text | emissions) + lm log P(text) + words + unknown words + hot words
"""

import copy
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np

from mixgram.data.io.files import PathLike, TextFile
from mixgram.data.speech import list_errors
from mixgram.data.speech.emissions import (
    Clip,
    Emissions,
    as_frames,
    check_blank,
    greedy_text,
    read_clips,
)
from mixgram.data.speech.labels import LabelSource, read_labels
from mixgram.data.speech.references import References, references_of
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.ctc.plans import USUAL_BEAM, SearchPlan
from mixgram.models.ctc.scorer import TextScorer
from mixgram.models.ctc.search import FoundText
from mixgram.models.ctc.tables import CtcWeights
from mixgram.runtime import progress
from mixgram.runtime.errors import InputError, check_count, check_positive, warn
from mixgram.runtime.threads import parallel_map
from mixgram.tasks.decoding.results import Decoding, Transcription, errors_beside_greedy
from mixgram.tasks.decoding.streams import DecodingStream
from mixgram.tasks.decoding.tuning import NO_MODEL_WEIGHTS, USUAL_WEIGHTS, tune_weights, with_given
from mixgram.tasks.scoring import configure_model

Result = TypeVar("Result")
_ClipWork: TypeAlias = Callable[[DecodingStream, np.ndarray, Clip], Result]

_WIDEST = 1_000_000
_TUNING_BEAM, _TUNING_NBEST = 32, 30
_ENOUGH_WORDS = 100  # to tune on


class Decoder:
    """A beam search that turns a CTC speech model's emissions into text, with a language model.

    Emissions are frames by labels, as logits, log probabilities or probabilities. A decoder never
    changes, so threads may share one.

    Args:
        model: A language model, the path of a model file or an ARPA file, or None for no model.
        labels: What the columns spell: a `vocab.json` or `tokens.txt`, a list, or a dict to ids.
        beam: How many prefixes to keep, not counting those that differ only in words long past.
        nbest: How many texts to return for each clip, at most.
        weights: Any of lm, words, unknown_words, spelling and hotwords, such as another decoder's.
        cache: Also predict from the words decoded so far in the recording.
        hotwords: Words and phrases to favour, known to the model or not, or a file with one a line.
        blank: The blank's label or column, if it is not `<pad>`, `<blk>`, `<blank>` or empty.
        margin: Drop prefixes whose score is this far below the best. By default it grows with
            `beam`. With `math.inf` nothing else is pruned, and a wide enough beam is exact.
        frame_seconds: The length of a frame, for the words' times.
        encoding: The encoding of text files, where it cannot be told from their bytes.

    Example:
        >>> import mixgram
        >>> model = mixgram.train(["a cab", "a cab", "a bab"] * 5)
        >>> decoder = mixgram.Decoder(model, ["<pad>", "|", "A", "B", "C"])
        >>> a, gap, b = [0, 0, 1, 0, 0], [0, 1, 0, 0, 0], [0, 0, 0, 1, 0]
        >>> decoder.decode([a, gap, [0, 0, 0, 0.55, 0.45], a, b])
        'a cab'
    """

    def __init__(
        self,
        model: LanguageModel | PathLike | None,
        labels: LabelSource,
        *,
        beam: int = USUAL_BEAM,
        nbest: int = 1,
        weights: Mapping[str, float] | None = None,
        cache: bool = False,
        hotwords: Iterable[str] | PathLike = (),
        blank: str | int | None = None,
        margin: float | None = None,
        frame_seconds: float = 0.02,
        encoding: str | None = None,
    ) -> None:
        check_count("beam", beam, 1, _WIDEST)
        check_count("nbest", nbest, 1, _WIDEST)
        check_positive("frame_seconds", frame_seconds)
        if margin not in (None, math.inf):
            check_positive("margin", margin)
        if model is None and cache:
            raise InputError("A cache needs a language model. Give one, or leave the cache out.")
        self._beam, self._nbest, self._margin = int(beam), int(nbest), margin
        self._frame_seconds, self._encoding = frame_seconds, encoding
        columns, hot = read_labels(labels, blank, encoding), _read_hotwords(hotwords, encoding)
        configured = None if model is None else configure_model(model, None, None, cache)
        self._scorer = TextScorer(configured, columns, hot)
        usual = NO_MODEL_WEIGHTS if model is None else USUAL_WEIGHTS
        chosen = with_given(weights or {}, usual, self._scorer.unknown_shortfall)
        self._tables = self._scorer.tables(chosen)
        self._tuned_on: set[tuple[Any, str]] = set()

    def __repr__(self) -> str:
        return f"Decoder({self._scorer.model!r}, {len(self._scorer.lexicon.labels):,} labels)"

    @property
    def weights(self) -> dict[str, float]:
        """The weight of each part of the score."""
        return self._tables.weights._asdict()

    def decode(self, emissions: Any) -> str:
        """Decode one clip.

        Args:
            emissions: An array or tensor of frames by labels, or a file of one.

        Returns:
            The best text.
        """
        return self.transcribe(emissions).text

    def transcribe(self, emissions: Any) -> Transcription:
        """Decode one clip, in full.

        Args:
            emissions: An array or tensor of frames by labels, or a file of one.

        Returns:
            The best text, the N-best list, and the words' times and confidences.
        """
        place, labels = "the emissions", self._scorer.lexicon.labels
        if isinstance(emissions, str | os.PathLike | Mapping):
            clip, *others = read_clips(emissions)
            if others:
                raise InputError(f"{others[0].place}: this is a second clip. Use decode_all.")
            emissions, place = clip.load(), clip.place
        frames = as_frames(emissions, labels, place)
        check_blank(frames, labels, place)
        return self.stream().whole_clip(frames, place)[0]

    def stream(self) -> DecodingStream:
        """Begin a recording, to be decoded as it arrives.

        Returns:
            A stream, with `feed` for each chunk of emissions and `finish` for the end of a clip.
        """
        return DecodingStream(
            self._scorer, self._tables, self._plan(), self._nbest, self._frame_seconds
        )

    def decode_all(self, emissions: Emissions, references: References | None = None) -> Decoding:
        """Decode many clips, with the recordings on threads, and count errors.

        A clip's id up to its last `-` or `_` names its recording. Topic weights and caches follow
        each recording, from clip to clip.

        Args:
            emissions: `.npy` or `.npz` files or folders, a list or batch of arrays or tensors, or
                a dict from ids to those.
            references: What was said: a file with a line for each clip, a list, or a dict by id.

        Returns:
            The transcriptions in order, and with references the errors beside greedy decoding's.
        """
        clips, labels = read_clips(emissions), self._scorer.lexicon.labels
        said = None if references is None else references_of(clips, references, self._encoding)

        def work(stream: DecodingStream, frames: np.ndarray, clip: Clip) -> tuple[Any, str]:
            heard = stream.whole_clip(frames, clip.place)[0]
            greedy = greedy_text(frames, labels) if said else ""
            return replace(heard, id=clip.id, sequence=clip.recording), greedy

        heard, greedy = map(list, zip(*self._each(clips, work), strict=True))
        if said is None:
            return Decoding(heard, self.weights)
        heard = [replace(each, reference=text) for each, text in zip(heard, said, strict=True)]
        if shared := len(self._tuned_on & {(each.id, each.reference) for each in heard}):
            warn(f"{shared:,} clips are both tuned on and decoded, so the errors are optimistic.")
        splits = list_errors.word_splitter(self._scorer.model.vocabulary), list_errors.characters_in
        return Decoding(
            heard, self.weights, *(errors_beside_greedy(heard, greedy, s) for s in splits)
        )

    def tuned(self, emissions: Emissions, references: References) -> Self:
        """Fit the weights to clips with references, starting from this decoder's.

        Args:
            emissions: Some dozens of clips, in any form that `decode_all` takes.
            references: What was said in them.

        Returns:
            The same decoder with the weights that make the fewest expected errors.
        """
        clips = read_clips(emissions)
        said = references_of(clips, references, self._encoding)
        is_unspaced = list_errors.lacks_spaces("".join(said))
        split = list_errors.characters_in if is_unspaced else list_errors.words_in
        if (count := sum(len(split(text)) for text in said)) < _ENOUGH_WORDS:
            warn(f"{count} words are too few to move the weights far. Tune on some hundreds.")

        def decode(weights: CtcWeights) -> Sequence[list[FoundText]]:
            trial = self._with_weights(weights)
            trial._beam, trial._nbest = min(self._beam, _TUNING_BEAM), _TUNING_NBEST
            return trial._each(clips, lambda stream, f, clip: stream.whole_clip(f, clip.place)[1])

        tuned = self._with_weights(tune_weights(decode, said, self._tables.weights, split))
        tuned._tuned_on = {(clip.id, text) for clip, text in zip(clips, said, strict=True)}
        return tuned

    def _with_weights(self, weights: CtcWeights) -> Self:
        other = copy.copy(self)
        other._tables = self._scorer.tables(weights)
        return other

    def _plan(self) -> SearchPlan:
        return SearchPlan.of(self._scorer, self._tables, self._beam, self._nbest, self._margin)

    def _each(self, clips: list[Clip], work: _ClipWork[Result]) -> list[Result]:
        """Return what `work` makes of each clip. Those that share a history go through in order."""
        labels, follows_text = self._scorer.lexicon.labels, self._scorer.model.follows_text
        groups: dict[object, list[int]] = {}
        for number, clip in enumerate(clips):
            groups.setdefault(clip.recording if follows_text else number, []).append(number)

        def run(numbers: list[int]) -> dict[int, Result]:
            stream, done = self.stream(), {}
            for number in numbers:
                clip = clips[number]
                frames = as_frames(clip.load(), labels, clip.place)
                if number < 3:
                    check_blank(frames, labels, clip.place)
                done[number] = work(stream, frames, clip)
            return done

        results: dict[int, Result] = {}
        with progress.task("Decoding", len(groups)) as advance:
            for done in parallel_map(run, groups.values()):
                results |= done
                advance()
        return [results[number] for number in range(len(clips))]


def _read_hotwords(source: Iterable[str] | PathLike, encoding: str | None) -> list[str]:
    """Return the hot words and phrases in a list, or on the lines of a file."""
    if isinstance(source, str | os.PathLike):
        lines = [line.strip() for line in TextFile.open(source, encoding).lines()]
        if not any(lines):
            warn(f"{source} has no hot words, so none is favoured. Write one on each line.")
        return lines
    if isinstance(source, Iterable) and not isinstance(source, Mapping):
        phrases = list(source)
        if all(isinstance(phrase, str) for phrase in phrases):
            return phrases
    raise InputError("hotwords must be a list of strings, or the path of a file with one a line.")
