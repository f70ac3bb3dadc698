"""Transliterating the words of files, or of a pipe as they arrive."""

from collections.abc import Iterator

from mixgram.data.io.files import Paths, display_name
from mixgram.data.transliteration.words import word_batches
from mixgram.models.transliteration.predictor import Candidate, Transliterator
from mixgram.runtime.errors import warn


def transliterate_files(
    model: Transliterator,
    paths: Paths,
    nbest: int = 10,
    explain: bool = False,
    encoding: str | None = None,
    source_column: str | None = None,
) -> Iterator[list[tuple[str, list[Candidate]]]]:
    """Yield a list of (word, its candidates) for each batch of words, as soon as that is read."""
    words = None
    for batch in filter(None, word_batches(paths, encoding=encoding, source_column=source_column)):
        words, places = zip(*batch, strict=True)
        yield list(zip(words, model.transliterate_all(words, nbest, explain, places), strict=True))
    if words is None:
        warn(f"{display_name(paths)}: there are no words in it.")
