"""Transliterating the words of files, or of a pipe as they arrive."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from mixgram.data.io.files import Paths, display_name
from mixgram.data.transliteration.words import word_batches
from mixgram.models.transliteration.predictor import Candidate, Transliterator
from mixgram.runtime.errors import InputError, check_probability, warn

#: Some words, each with its candidates.
Answers: TypeAlias = list[tuple[str, list[Candidate]]]


def transliterate_files(
    model: Transliterator,
    paths: Paths,
    nbest: int = 10,
    explain: bool = False,
    encoding: str | None = None,
    source_column: str | None = None,
    mass: float | None = None,
) -> Iterator[Answers]:
    """Yield a list of (word, its candidates) for each batch of words, as soon as that is read."""
    words = None
    for batch in filter(None, word_batches(paths, encoding=encoding, source_column=source_column)):
        words, places = zip(*batch, strict=True)
        lists = model.transliterate_all(words, nbest, explain, places, mass=mass)
        yield list(zip(words, lists, strict=True))
    if words is None:
        warn(f"{display_name(paths)}: there are no words in it.")


def by_confidence(
    model: Transliterator, batches: Iterable[Answers], sure: float | None, doubtful: float | None
) -> Iterator[Answers]:
    """Keep the words whose best candidate's probability is at least `sure` and below `doubtful`."""
    limits = {n: p for n, p in {"sure": sure, "doubtful": doubtful}.items() if p is not None}
    for name, limit in limits.items():
        check_probability(name, limit)
    low, high = sure or 0.0, doubtful or float("inf")
    if low >= high:
        raise InputError("No word can be both that sure and that doubtful. Give one of the two.")
    if limits and model.calibration is None:
        warn("This model's probabilities are not calibrated. Train it with --dev, or as best.")
    for batch in batches:
        yield [
            (w, found) for w, found in batch if low <= (found[0].confidence if found else 0) < high
        ]
