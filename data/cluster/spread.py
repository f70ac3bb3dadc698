"""Text that a cluster's workers have read, and still hold, in parts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any

import numpy as np

from mixgram.data.cluster.parts import FilePortion, PartText, is_plain_utf8, plan, read_part
from mixgram.data.corpus import Batch, Corpus
from mixgram.data.counting import NgramCounts, check_length, count_ngrams, merge_counts
from mixgram.data.io.files import PathLike
from mixgram.data.text.reading import TextReader, source_name
from mixgram.data.vocabulary import Vocabulary
from mixgram.runtime.arrays import Ints, offsets_of
from mixgram.runtime.errors import InputWarning, NoTextError, TokenizerAdvice, warn
from mixgram.runtime.threads import parallel_map
from mixgram.runtime.workers import Held, submit

_MERGED_AT_ONCE = 8


@dataclass(frozen=True)
class HeldTokens:
    """A corpus's tokens as the workers hold them, in consecutive parts of whole sentences.

    Attributes:
        client: The Dask client.
        parts: A handle to each part's array of word numbers.
        offsets: The token at which each part starts, and then the number of tokens.
    """

    client: Any
    parts: list[Held]
    offsets: Ints

    def between(self, start: int, end: int) -> Held:
        """Have a worker gather the tokens from `start` up to `end`, and return a handle to them."""
        first, last = np.searchsorted(self.offsets, [start, end - 1], "right") - 1
        span = slice(start - self.offsets[first], end - self.offsets[first])
        return submit(self.client, _slice_of_parts, self.parts[first : last + 1], span)

    def counts(self, vocabulary_size: int, order: int) -> NgramCounts:
        """Count the n-grams of each part on the workers, merge them there, and fetch the result."""
        check_length(self.offsets[-1])
        counts = [part.then(_count, vocabulary_size, order) for part in self.parts]
        while len(counts) > 1:
            starts = range(0, len(counts), _MERGED_AT_ONCE)
            counts = [
                submit(self.client, merge_counts, counts[i : i + _MERGED_AT_ONCE]) for i in starts
            ]
        return counts[0].get()


@dataclass(frozen=True, eq=False, repr=False)
class SpreadCorpus(Corpus):
    """A corpus whose tokens the workers hold too, as its `twin`. A corpus derived from it
    has none.
    """

    twin: HeldTokens | None = field(default=None, init=False)


def twin_of(corpus: Corpus) -> HeldTokens | None:
    """Return the workers' copy of a corpus's tokens, or None if they hold none."""
    return corpus.twin if isinstance(corpus, SpreadCorpus) else None


def counts_of(corpus: Corpus, order: int) -> NgramCounts:
    """Count a corpus's n-grams: on the workers if they hold it, and otherwise in this process."""
    if twin := twin_of(corpus):
        return twin.counts(len(corpus.vocabulary), order)
    return count_ngrams(corpus.tokens, len(corpus.vocabulary), order)


def read_spread(
    client: Any, source: PathLike, reader: TextReader, view: Callable[[Corpus], Corpus]
) -> Corpus:
    """Read a corpus on the workers, which keep a copy of its tokens for later work.

    `view` is called with the text that was read, and returns it under its final vocabulary.
    """
    parts, lengths = [], []

    def batches() -> Iterator[Batch]:
        for part, batch in parallel_map(
            lambda b: (b, b.get()), held_batches(client, source, reader)
        ):
            if len(batch.spelled):
                parts.append(part)
                lengths.append(len(batch.spelled))
            yield batch

    corpus = view(SpreadCorpus.of(source_name(source), batches(), reader.tokenizer))
    if not corpus.vocabulary.joins:
        vocabulary = submit(client, Vocabulary, [], corpus.vocabulary.text)
        tokens = [submit(client, _tokens, [part, vocabulary]) for part in parts]
        vars(corpus)["twin"] = HeldTokens(client, tokens, offsets_of(lengths))
    return corpus


def held_batches(
    client: Any, source: PathLike, reader: TextReader, cut_documents: bool = True
) -> Iterator[Held]:
    """Yield a handle to each part's batch in order, read by a worker a little before it is needed.

    The workers' warnings are given here. Unless `cut_documents`, no document spans two parts.
    """

    def all_plain(portions: list[FilePortion]) -> bool:
        return all(parallel_map(lambda s: submit(client, is_plain_utf8, [], s).get(), portions))

    def read(part: list[FilePortion]) -> tuple[Held, bool, list[InputWarning]]:
        reading = submit(client, read_part, [], part, reader)
        has_text, said = reading.then(_findings).get()
        return reading.then(attrgetter("batch")), has_text, said

    found = advised = False
    for batch, has_text, said in parallel_map(read, plan(source, reader, cut_documents, all_plain)):
        for warning in said:
            is_advice = isinstance(warning, TokenizerAdvice)  # given once, of the text's start
            if not (is_advice and (found or advised)):
                warn(str(warning), type(warning))
            advised |= is_advice
        found |= has_text
        yield batch
    if not found:
        raise NoTextError.of(source_name(source))


def _findings(reading: PartText) -> tuple[bool, list[InputWarning]]:
    """Return whether a part has any words, and its warnings, so that its text need not travel."""
    return len(reading.batch.spelled) > 0, reading.warnings


def _tokens(batch: Batch, vocabulary: Vocabulary) -> Ints:
    return vocabulary.ids(batch.words).take(batch.spelled)


def _slice_of_parts(*parts_and_span: Any) -> Ints:
    """Concatenate arrays of tokens, and return the slice of them that is the last argument."""
    *parts, span = parts_and_span
    return (parts[0] if len(parts) == 1 else np.concatenate(parts))[span].copy()


def _count(tokens: Ints, vocabulary_size: int, order: int) -> NgramCounts:
    """Count one part's n-grams, in a form that is small to send between workers."""
    index, tally = count_ngrams(tokens, vocabulary_size, order)
    return NgramCounts(replace(index), tally)  # without its suffixes, which need not travel
