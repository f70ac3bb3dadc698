"""What a language model makes of each hypothesis, given the earlier choices in its sequence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from mixgram.data import progress
from mixgram.data.arrays import Floats, Ints, offsets_of, owners_of
from mixgram.data.errors import warn
from mixgram.data.hypotheses import NBestList
from mixgram.data.reading import NoTextError, read_corpus
from mixgram.data.records import Record
from mixgram.data.vocabulary import BOUNDARY, UNKNOWN
from mixgram.models.language_model import LanguageModel, Passage

#: The recogniser's total, its language model's part of that, our log probability, and two counts.
FEATURES = SCORE, FIRST_PASS, LANGUAGE, WORDS, UNKNOWN_WORDS = range(5)
_MOSTLY_UNKNOWN = 0.5


@dataclass(frozen=True, eq=False)
class Candidates:
    """The hypotheses of some lists, a row each. List i has the rows from `offsets[i]`."""

    model: LanguageModel
    lists: Sequence[NBestList]
    offsets: Ints
    tokens: list[Ints]
    features: Floats  # without regard to earlier utterances

    @classmethod
    def of(cls, model: LanguageModel, lists: Sequence[NBestList]) -> Self:
        hypotheses = [hypothesis for nbest in lists for hypothesis in nbest.hypotheses]
        tokens, lengths = _tokenise(model, lists)
        features = np.zeros((len(hypotheses), len(FEATURES)))
        features[:, SCORE], features[:, WORDS] = [h.score for h in hypotheses], lengths
        features[:, FIRST_PASS] = list(_first_pass_scores(lists))
        if tokens:
            joined, bounds = np.concatenate(tokens), offsets_of(list(map(len, tokens)))
            features[:, UNKNOWN_WORDS] = np.bincount(owners_of(bounds), joined == UNKNOWN)
            parts, _ = Passage.of(joined, bounds).read_by(model.read, model.blank())
            features[:, LANGUAGE] = np.bincount(owners_of(bounds), _log(np.concatenate(parts)))
        unknown, words = features[:, [UNKNOWN_WORDS, WORDS]].sum(axis=0)
        if unknown > _MOSTLY_UNKNOWN * words:
            warn(
                f"{lists[0].place} and on: the model does not know {unknown / words:.0%} of the "
                "words. If they differ in case or punctuation, train it with --tokenize spoken."
            )
        return cls(model, lists, offsets_of([len(n.hypotheses) for n in lists]), tokens, features)

    def best_rows(self, features: Floats, weights: Floats) -> Ints:
        """For each list its best row, the earliest of equals, or -1 if it is empty."""
        totals = features @ weights
        rows = (a + totals[a:b].argmax() if a < b else -1 for a, b in pairwise(self.offsets))
        return np.fromiter(rows, np.int64, len(self.lists))

    def features_in_context(self, weights: Floats) -> Floats:
        """After the earlier utterances of the sequence, as these weights choose them."""
        if not self.model.follows_text:
            return self.features
        features, sequences = self.features.copy(), dict[str | None, list[range]]()
        for nbest, (start, end) in zip(self.lists, pairwise(self.offsets), strict=True):
            if start < end:
                sequences.setdefault(nbest.sequence, []).append(range(start, end))
        with progress.task("Rescoring", len(sequences)) as advance:
            for sequence in sequences.values():
                self._follow(sequence, features, weights)
                advance()
        return features

    def _follow(self, sequence: list[range], features: Floats, weights: Floats) -> None:
        history = self.model.blank()
        for rows in sequence:
            best, after = -np.inf, history
            for row in rows:
                probabilities, memory = self.model.read(history, Passage.of(self.tokens[row]))
                features[row, LANGUAGE] = _log(probabilities).sum()
                if (total := features[row] @ weights) > best:
                    best, after = total, memory
            history = after


def _log(probabilities: Floats) -> Floats:
    return np.log(np.maximum(probabilities, 1e-300))


def _first_pass_scores(lists: Sequence[NBestList]) -> Iterator[float]:
    for nbest in lists:
        scores = [h.score - h.acoustic for h in nbest.hypotheses if h.acoustic is not None]
        yield from scores if len(scores) == len(nbest.hypotheses) else [0] * len(nbest.hypotheses)


def _tokenise(model: LanguageModel, lists: Sequence[NBestList]) -> tuple[list[Ints], Ints]:
    """Each hypothesis as the model's tokens, and its number of words before phrases are joined."""
    records = [Record({"text": h.text}, nbest.place) for nbest in lists for h in nbest.hypotheses]
    silence = np.array([BOUNDARY], np.int32)
    try:
        plain = read_corpus(records, tokenize=model.vocabulary.tokenizer)
    except NoTextError:
        return [silence] * len(records), np.zeros(len(records), int)
    corpus = plain.seen_through(model.vocabulary)
    bounds = pairwise(corpus.document_offsets)
    tokens = [corpus.tokens[start:end] if start < end else silence for start, end in bounds]
    return tokens, np.diff(offsets_of(plain.spelled != BOUNDARY)[plain.document_offsets])
