"""The measures of the NEWS transliteration shared tasks, with standard errors over sources."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from rapidfuzz.distance import LCSseq

from mixgram.data.io.files import PathLike
from mixgram.data.transliteration.letter_case import caseless
from mixgram.data.transliteration.pairs import Pairs, PairSource, read_pairs
from mixgram.data.transliteration.scripts import LONGEST_WORD
from mixgram.models.storage import as_model
from mixgram.models.transliteration.predictor import Transliterator
from mixgram.runtime.arrays import Floats
from mixgram.runtime.display import aligned
from mixgram.runtime.errors import warn
from mixgram.tasks.rates import RateTable

MEASURES = {"accuracy": "accuracy", "mean_f": "mean F", "mrr": "MRR", "map": "MAP"}
DEPTH = 10  # later candidates do not count
_BINS = 10


@dataclass(frozen=True, eq=False)
class TransliterationScores(RateTable):
    """A system's results.

    Attributes:
        by_source: Maps each of the `MEASURES` to its value for every source.
        confidences: The probability that the system gave each source's first candidate, if any.
    """

    by_source: dict[str, Floats]
    confidences: Floats | None = None

    @property
    def calibration(self) -> dict[str, float]:
        """The mean confidence, and its mean gap to the accuracy in ten bins of equal size."""
        if self.confidences is None:
            return {}
        gaps = (self.confidences - self.by_source["accuracy"])[np.argsort(self.confidences)]
        error = sum(abs(part.sum()) for part in np.array_split(gaps, _BINS)) / len(gaps)
        return {"confidence": float(self.confidences.mean()), "calibration_error": float(error)}

    def estimate(self, measure: str) -> tuple[float, float | None]:
        """Return a measure's mean over the sources, and its standard error."""
        return mean_and_error(self.by_source[measure])

    def ahead_of(self, other: "TransliterationScores") -> tuple[float, float | None]:
        """Return the paired gain in accuracy over another system on the sources, and its error."""
        return mean_and_error(self.by_source["accuracy"] - other.by_source["accuracy"])

    def figures(self) -> dict[str, Any]:
        """Return every measure and its standard error by name, ready for JSON."""
        figures: dict[str, Any] = {"sources": len(self.by_source["accuracy"])}
        for measure in MEASURES:
            figures[measure], figures[f"{measure}_se"] = self.estimate(measure)
        return figures | self.calibration

    def __str__(self) -> str:
        rows = [["sources", f"{len(self.by_source['accuracy']):,}"]]
        for measure, name in MEASURES.items():
            value, error = self.estimate(measure)
            rows.append([name, f"{value:.4f}" + ("" if error is None else f" ± {error:.4f}")])
        rows += [[name.replace("_", " "), f"{v:.4f}"] for name, v in self.calibration.items()]
        return aligned(rows, "<<")


def mean_and_error(values: Floats) -> tuple[float, float | None]:
    """Return the mean of some values and its standard error, which is None for a single value."""
    error = float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
    return float(values.mean()), error


def evaluate_transliterator(
    model: Transliterator | PathLike, pairs: PairSource
) -> TransliterationScores:
    """Transliterate the sources of some pairs, and measure each one's ten best candidates.

    Args:
        model: A transliterator, or its path.
        pairs: The references: anything that `read_pairs` reads or returns.

    Returns:
        Accuracy, mean F, MRR and MAP, as the NEWS shared tasks define them. The result prints as a
            table, and its `figures()` gives each measure with its standard error.

    Example:
        >>> import mixgram
        >>> pairs = [("mano", "мано"), ("lima", "лима"), ("noli", "ноли"), ("mali", "мали")]
        >>> model = mixgram.train_transliterator(pairs, method="jsc")
        >>> mixgram.evaluate_transliterator(model, pairs).figures()["accuracy"]
        1.0
    """
    model = as_model(Transliterator, model)
    references = model.adopt(read_pairs(pairs))
    firsts = [group[0] for group in references.by_source]
    usable = [pair for pair in firsts if len(model.source.split(pair.source)) <= LONGEST_WORD]
    if len(usable) < len(firsts):
        place = next(pair.place for pair in firsts if pair not in usable)
        warn(
            f"{place}: a source of over {LONGEST_WORD} symbols. It counts as wrong, as do all "
            f"{len(firsts) - len(usable):,} such."
        )
    sources = [pair.source for pair in usable]
    lists = model.transliterate_all(sources, DEPTH, places=[pair.place for pair in usable])
    candidates = {s: [c.text for c in found] for s, found in zip(sources, lists, strict=True)}
    best = {s: found[0].confidence for s, found in zip(sources, lists, strict=True) if found}
    confidences = np.array([best.get(pair.source, 0.0) for pair in firsts])
    return replace(measure_candidates(candidates, references), confidences=confidences)


def measure_candidates(
    candidates: Mapping[str, Sequence[str]], references: Pairs
) -> TransliterationScores:
    """Measure any system's ranked candidates, given by source, against the references.

    A source with no list scores 0. Case counts only in phones, and on a side of the references
    whose capitals are other letters.
    """
    is_cased = references.is_cased, references.reversed().is_cased

    def symbols(word: str, side: int) -> Sequence[str]:
        if references.spaced[side]:
            return tuple(unicodedata.normalize("NFC", word).split())
        return unicodedata.normalize("NFC", word) if is_cased[side] else caseless(word)

    lists = {symbols(source, 0): found for source, found in candidates.items()}
    rows = []
    for group in references.by_source:
        found = [symbols(word, 1) for word in lists.get(symbols(group[0].source, 0), ())[:DEPTH]]
        rows.append(_measure(found, list(dict.fromkeys(symbols(p.target, 1) for p in group))))
    return TransliterationScores(dict(zip(MEASURES, np.transpose(rows), strict=True)))


def _measure(found: list[Sequence[str]], right: list[Sequence[str]]) -> list[float]:
    """Return accuracy, F, reciprocal rank and average precision of one source's ranked list.

    F compares the first candidate with the nearest of the `right` ones, by longest common
    subsequence.
    """
    if not found:
        return [0.0] * len(MEASURES)
    hits = [candidate in right for candidate in found]
    nearest = min(right, key=lambda r: len(r) - 2 * LCSseq.similarity(found[0], r))
    return [
        float(hits[0]),
        2 * LCSseq.similarity(found[0], nearest) / (len(found[0]) + len(nearest)),
        1 / (hits.index(True) + 1) if any(hits) else 0.0,
        sum(sum(hits[:k]) / k for k in range(1, len(right) + 1)) / len(right),
    ]
