"""What a language model makes of each hypothesis, given the earlier choices in its sequence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from mixgram.data.io.records import Record
from mixgram.data.respelling import Respelling
from mixgram.data.speech.hypotheses import NBestList, without_markers
from mixgram.data.text.phrases import parts_of
from mixgram.data.text.reading import read_corpus
from mixgram.data.vocabulary import BOUNDARY, UNKNOWN
from mixgram.models.core.language_model import LanguageModel, Memory, Passage
from mixgram.models.rescoring.spelling import check_spelling, respelled, respelling_of
from mixgram.runtime import progress
from mixgram.runtime.arrays import Floats, Ints, offsets_of, owners_of
from mixgram.runtime.errors import NoTextError

#: The recogniser's total, its language model's part of that, our log probability, and counts.
FEATURES = (
    "score",
    "first_pass",
    "lm",
    "words",
    "characters",
    "unknown_words",
    "unknown_characters",
)
SCORE = 0
FIRST_PASS = 1
LANGUAGE = 2
COUNTS = slice(3, None)


@dataclass(frozen=True, eq=False)
class Candidates:
    """The hypotheses of some lists, a row each.

    Attributes:
        model: The language model that reads them.
        lists: The recogniser's lists.
        offsets: List i has the rows from `offsets[i]` up to `offsets[i + 1]`.
        tokens: Each hypothesis as the model's tokens.
        features: A column for each of `FEATURES`, without regard to earlier utterances.
    """

    model: LanguageModel
    lists: Sequence[NBestList]
    offsets: Ints
    tokens: list[Ints]
    features: Floats  # without regard to earlier utterances

    @classmethod
    def of(
        cls, model: LanguageModel, lists: Sequence[NBestList], respelling: Respelling | None = None
    ) -> Self:
        """Tokenise and score every hypothesis, in the model's own spelling.

        The `respelling` that leads there is found from the lists unless it is given.
        """
        if respelling is None:
            check_spelling(lists, respelling := respelling_of(lists, model))
        hypotheses = [hypothesis for nbest in lists for hypothesis in nbest.hypotheses]
        tokens, counts = _tokenise(model, lists, respelling)
        features = np.zeros((len(hypotheses), len(FEATURES)))
        features[:, SCORE] = [h.score for h in hypotheses]
        features[:, COUNTS] = counts
        features[:, FIRST_PASS] = list(_first_pass_scores(lists))
        if tokens:
            joined = np.concatenate(tokens)
            bounds = offsets_of(list(map(len, tokens)))
            parts, _ = Passage.of(joined, bounds).read_by(model.read, model.blank())
            features[:, LANGUAGE] = np.bincount(owners_of(bounds), _log(np.concatenate(parts)))
        return cls(model, lists, offsets_of([len(n.hypotheses) for n in lists]), tokens, features)

    def best_rows(self, features: Floats, weights: Floats) -> Ints:
        """Return each list's best row by these weights: the first of equals, or -1 if empty."""
        totals = features @ weights
        rows = (a + totals[a:b].argmax() if a < b else -1 for a, b in pairwise(self.offsets))
        return np.fromiter(rows, np.int64, len(self.lists))

    def features_in_context(self, weights: Floats) -> Floats:
        """Return the features with each list read after the earlier choices in its sequence.

        Those choices are the best hypotheses under `weights`.
        """
        if not self.model.follows_text:
            return self.features
        features = self.features.copy()
        sequences = dict[str | None, list[range]]()
        for nbest, (start, end) in zip(self.lists, pairwise(self.offsets), strict=True):
            if start < end:
                sequences.setdefault(nbest.sequence, []).append(range(start, end))
        with progress.task("Rescoring", len(sequences)) as advance:
            for sequence in sequences.values():
                history = self.model.blank()
                for rows in sequence:
                    history = self.read_after(history, rows, features, weights)
                advance()
        return features

    def read_after(self, history: Memory, rows: range, features: Floats, weights: Floats) -> Memory:
        """Put one list's log probabilities after `history` into its `rows` of `features`.

        Returns the model's memory after the hypothesis that is best under `weights`.
        """
        best, after = -np.inf, history
        for row in rows:
            probabilities, memory = self.model.read(history, Passage.of(self.tokens[row]))
            features[row, LANGUAGE] = _log(probabilities).sum()
            if (total := features[row] @ weights) > best:
                best, after = total, memory
        return after


def _log(probabilities: Floats) -> Floats:
    return np.log(np.maximum(probabilities, 1e-300))


def _first_pass_scores(lists: Sequence[NBestList]) -> Iterator[float]:
    """Yield each hypothesis's score less its acoustic part, or 0 if its list lacks that part."""
    for nbest in lists:
        scores = [h.score - h.acoustic for h in nbest.hypotheses if h.acoustic is not None]
        yield from scores if len(scores) == len(nbest.hypotheses) else [0] * len(nbest.hypotheses)


def _tokenise(
    model: LanguageModel, lists: Sequence[NBestList], respelling: Respelling
) -> tuple[list[Ints], Ints]:
    """Return each hypothesis as the model's tokens, and a row of its `COUNTS` features.

    A phrase counts as its separate words.
    """
    texts = [(h.text, nbest.place) for nbest in lists for h in nbest.hypotheses]
    records = [Record({"text": respelled(text, respelling)}, place) for text, place in texts]
    silence = np.array([BOUNDARY], np.int32)
    try:
        corpus = read_corpus(records, like=model)
    except NoTextError:
        return [silence] * len(records), np.zeros((len(records), len(FEATURES[COUNTS])), int)
    parts = list(map(parts_of, corpus.spellings))
    sizes = np.array([(len(words), sum(map(len, words))) for words in parts])
    sizes[BOUNDARY] = 0
    is_unknown = model.vocabulary.ids(corpus.spellings)[:, None] == UNKNOWN
    by_token = np.hstack([sizes, sizes * is_unknown])[corpus.spelled]
    bounds = corpus.document_offsets
    counts = np.column_stack([np.diff(offsets_of(column)[bounds]) for column in by_token.T])
    if respelling.model_units != respelling.text_units:  # the lengths stay those of the words
        spelt = (respelling.text_units.joined(without_markers(text).split()) for text, _ in texts)
        counts[:, :2] = [(len(words), sum(map(len, words))) for words in spelt]
    return [corpus.tokens[a:b] if a < b else silence for a, b in pairwise(bounds)], counts
