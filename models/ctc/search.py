"""The search through one clip, in time and memory that do not grow with what is already decoded.

At fixed frames the words that lie well behind are *settled*: the best text's are kept, the prefixes
that disagree are dropped, and topic weights and caches move on. Since those frames count from the
clip's start, it makes no difference how the clip is cut into chunks.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mixgram.data.speech.emissions import log_probabilities
from mixgram.models.core.language_model import Memory
from mixgram.models.ctc.kernels import search, trace
from mixgram.models.ctc.plans import SearchPlan
from mixgram.models.ctc.scorer import TextScorer
from mixgram.models.ctc.tables import NOWHERE, PREFIX, STEP, CtcWeights, Pruning, SearchTables
from mixgram.runtime.arrays import Floats, gather_segments

_LAG = 100  # frames within which nothing is settled
_BLOCK_CELLS = 1 << 16  # of the emissions, converted at a time


class FoundText(NamedTuple):
    """One text for a clip.

    Attributes:
        text: Its words.
        score: `acoustic` plus the weighted `counts`.
        acoustic: The CTC log probability of those of its alignments that the search kept.
        counts: A value for each of `CtcWeights`.
        steps: Its labels after those that were settled, as `STEP` records.
        memory: The language model's after it, if the model itself read it.
    """

    text: str
    score: float
    acoustic: float
    counts: Floats
    steps: Any
    memory: Memory


class ClipSearch:
    """The beam for one clip, which follows the text in `memory`, or starts a recording if None.

    Attributes:
        frames: How many frames have been read.
        settled_steps: The `STEP` records of the settled words, in runs.
    """

    def __init__(
        self, scorer: TextScorer, tables: SearchTables, plan: SearchPlan, memory: Memory = None
    ) -> None:
        self._scorer, self._plan, self._labels = scorer, plan, scorer.lexicon.labels
        self._tables = tables if memory is None else scorer.following(tables, memory)
        self._memory = scorer.blank() if memory is None else memory
        self._beam: Any = np.zeros(1, PREFIX)
        empty = self._beam[0]
        empty["label"], empty["last"], empty["step"] = -np.inf, self._labels.blank, NOWHERE
        empty["context"], empty["letters"] = tables.ngrams.start, tables.spellings.model.start
        self._steps, self._step_count = np.empty(0, STEP), 0
        self.frames = 0
        self.settled_steps: list[Any] = []
        self._settled_text, self._settled_lm = "", 0.0

    def read(self, frames: np.ndarray, place: str) -> None:
        """Take the beam through more frames of emissions. Messages call them `place`."""
        period, block = self._plan.period, 1 + _BLOCK_CELLS // len(self._labels)
        while len(frames):
            if self.frames and not self.frames % period:
                self._settle()
            size = min(len(frames), block, period - self.frames % period)
            logs = log_probabilities(frames[:size], self._labels, place, self.frames)
            self._search(logs, self._plan.pruning, ends=False)
            frames = frames[size:]

    def best_text(self) -> str:
        """Return the text of the best prefix, whose last words may yet change."""
        (steps,) = self._paths(self._beam[:1])
        return self._whole(self._labels.spell(steps["label"]))

    def finish(self) -> list[FoundText]:
        """End the sentence, and return the distinct texts in the beam, best first."""
        pruning = self._plan.pruning._replace(variants=self._plan.judged, margin=np.inf)
        self._search(np.zeros((0, len(self._labels))), pruning, ends=True)
        weights, found = np.array(self._tables.weights), dict[str, FoundText]()
        for prefix, steps in zip(self._beam, self._paths(self._beam), strict=True):
            rest, memory = self._labels.spell(steps["label"]), None
            counts = np.array([prefix[name] for name in CtcWeights._fields])
            if not self._scorer.is_exact:
                lm, memory = self._judge(rest, ends_sentence=True)
                counts[0] = self._settled_lm + lm
            text, acoustic = self._whole(rest), float(prefix["score"] - prefix["gain"])
            score = acoustic + float(counts @ weights)
            if text not in found or score > found[text].score:  # divided into other tokens
                found[text] = FoundText(text, score, acoustic, counts, steps, memory)
        return sorted(found.values(), key=lambda each: -each.score)

    def _search(self, logs: Floats, pruning: Pruning, ends: bool) -> None:
        self._beam, self._steps, self._step_count = search(
            self._tables,
            pruning,
            logs,
            self.frames,
            ends,
            self._beam,
            self._steps,
            self._step_count,
        )
        self.frames += len(logs)

    def _paths(self, prefixes: Any) -> list[Any]:
        """Return the steps of each prefix since the settled words."""
        numbers, offsets = trace(self._steps, prefixes["step"].copy())
        steps = self._steps.take(numbers)
        return [steps[start:end] for start, end in pairwise(offsets.tolist())]

    def _whole(self, rest: str) -> str:
        return " ".join((self._settled_text + rest).split())

    def _judge(self, text: str, ends_sentence: bool = False) -> tuple[float, Memory]:
        """Return the model's log probability of a text after the settled words, and its memory."""
        return self._scorer.read(self._memory, text, not self._settled_text, ends_sentence)

    def _best_path(self) -> Any:
        """Return the steps of the best prefix, once the model itself has scored finished words."""
        if self._scorer.is_exact:
            return self._paths(self._beam[:1])[0]
        firsts = np.sort(np.unique(self._beam["stem"], return_index=True)[1])
        prefixes = self._beam[firsts[: self._plan.judged]]
        paths = self._paths(prefixes)
        finished = (
            self._labels.spell(steps["label"][steps["stem"] != stem])
            for steps, stem in zip(paths, prefixes["stem"], strict=True)
        )
        corrections = np.array([self._judge(text)[0] for text in finished]) - prefixes["stem_lm"]
        return paths[np.argmax(prefixes["score"] + self._tables.weights.lm * corrections)]

    def _settle(self) -> None:
        """Keep the best prefix's older words, and only the prefixes and steps that follow them."""
        best = self._best_path()
        opens_stem = best["stem"][1:] != best["stem"][:-1]
        cuts = 1 + np.flatnonzero(opens_stem & (best["start"][1:] < self.frames - _LAG))
        if not len(cuts):
            return
        self._keep_from(best["stem"][cuts[-1]])
        self.settled_steps.append(best[: cuts[-1]].copy())
        text = self._labels.spell(self.settled_steps[-1]["label"])
        if not self._scorer.is_exact:
            lm, self._memory = self._judge(text)
            self._settled_lm += lm
            self._tables = self._scorer.following(self._tables, self._memory)
        self._settled_text += text

    def _keep_from(self, stem: int) -> None:
        """Drop the prefixes that do not pass through a stem, and every step before it."""
        numbers, offsets = trace(self._steps, self._beam["step"].copy())
        places = np.flatnonzero(self._steps["stem"][numbers] == stem)
        kept, firsts = np.unique(np.searchsorted(offsets, places, "right") - 1, return_index=True)
        bounds = np.column_stack([places[firsts], offsets[kept + 1]]).ravel()
        positions, offsets = gather_segments(bounds, np.arange(0, len(bounds), 2))
        self._steps, self._step_count = self._steps.take(numbers[positions]), len(positions)
        self._steps["previous"] = np.arange(len(positions)) - 1
        self._steps["previous"][offsets[:-1]] = NOWHERE
        self._beam = self._beam[kept]
        self._beam["step"] = offsets[1:] - 1
