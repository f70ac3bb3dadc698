"""New words from recent text."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.text.proper_nouns import proper_nouns
from mixgram.data.vocabulary import BOUNDARY, UNKNOWN, commonest
from mixgram.models.core.language_model import LanguageModel
from mixgram.models.interpolation.widening import Widened

WordCount: TypeAlias = int | Literal["all"]
#: Of the old `<unk>` probability. New words need little of it, as the recent text gives them more.
_STILL_UNKNOWN = 0.9


@dataclass(frozen=True)
class NewWords:
    """Which of a text's unknown words join the vocabulary.

    Attributes:
        count: How many, commonest first, or "all".
        only_names: Whether to take proper nouns only.
    """

    count: WordCount
    only_names: bool

    def among(self, recent: Corpus) -> list[str]:
        """Return the words of this text to add, commonest first."""
        if self.count == 0:
            return []
        recent = _without_phrases(recent)
        candidates = recent.tokens == UNKNOWN
        if self.only_names:
            candidates &= proper_nouns(recent)
        uses = np.bincount(recent.spelled[candidates], minlength=len(recent.spellings))
        chosen = commonest(recent.spellings, uses, None if self.count == "all" else self.count)
        return [recent.spellings[word] for word in chosen.tolist()]

    def widen(self, model: LanguageModel, recent: Corpus) -> Widened:
        """Return the model over its own words and the new ones. `recent` is in its vocabulary."""
        return Widened(model, recent.vocabulary.extended(self.among(recent)), _STILL_UNKNOWN)

    def coverage(self, recent: Corpus, later: Corpus) -> dict[str, list[float]]:
        """Return the known shares of a later text's words and proper nouns, before and after
        adding.
        """
        later = _without_phrases(later)
        added = set(self.among(recent))
        before = later.tokens != UNKNOWN
        after = before | np.fromiter(map(added.__contains__, later.spellings), bool)[later.spelled]
        kinds = {"coverage": later.spelled != BOUNDARY, "proper_noun_coverage": proper_nouns(later)}
        return {
            kind: [float(known[chosen].mean()) for known in (before, after)]
            for kind, chosen in kinds.items()
            if chosen.any()
        }


def _without_phrases(text: Corpus) -> Corpus:
    """Return the text with every phrase as its separate words."""
    return (
        text.seen_through(replace(text.vocabulary, joins=False)) if text.vocabulary.joins else text
    )
