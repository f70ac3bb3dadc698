"""Training and scoring on a Dask cluster."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, tee
from typing import Self

from mixgram.data.cluster.spread import held_batches, read_spread
from mixgram.data.corpus import Batch, Corpus
from mixgram.data.io.files import PathLike
from mixgram.data.io.objects import as_source
from mixgram.data.suitability import check_batches
from mixgram.data.text.reading import HasVocabulary, TextReader, choose_words, source_name
from mixgram.data.text.selection import Selection
from mixgram.models.core.language_model import LanguageModel, Scored
from mixgram.runtime.errors import InputError
from mixgram.runtime.threads import parallel_map
from mixgram.runtime.workers import connected, submit
from mixgram.tasks.scoring import Score, configured, summarise


class Cluster:
    """A connection to Dask's workers, which read files for themselves. Use it in a `with` block.

    `train` and `fit` take what `read` returns. The workers then count its n-grams and take the
    expectation steps of em and vb, and the result is that of one process.

    Args:
        scheduler: An address such as "tcp://host:8786", or "local" to start a worker process for
            each thread, listening on loopback only.
    """

    def __init__(self, scheduler: str = "local") -> None:
        if not isinstance(scheduler, str) or not scheduler.strip():
            raise InputError(f"The scheduler must be 'local' or an address, not {scheduler!r}.")
        self._open = ExitStack()
        self._client = self._open.enter_context(connected(scheduler))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect, and stop the workers if they were started here."""
        self._open.close()

    def read(
        self,
        path: PathLike | Iterable[PathLike],
        *,
        vocab_size: int | None = None,
        like: HasVocabulary | None = None,
        tokenize: str | None = None,
        encoding: str | None = None,
        format: str | None = None,
        text_column: str = "text",
        label_column: str | None = None,
        date_column: str | None = None,
        id_column: str | None = None,
    ) -> Corpus:
        """As `read_corpus`, of files or folders that every worker sees under the same paths."""
        tokenizer, view = choose_words(vocab_size, like, tokenize)
        columns = label_column, date_column, id_column
        reader = TextReader(tokenizer, encoding, text_column, Selection(), format, *columns)
        return read_spread(self._client, as_source(path), reader, view)

    def score(
        self,
        model: LanguageModel | PathLike,
        path: PathLike,
        *,
        weights: str | None = None,
        window: int | None = None,
        cache: bool = False,
        encoding: str | None = None,
        text_column: str = "text",
    ) -> Score:
        """As `score`. A model that follows the text gives each document to one worker, whole."""

        model = configured(model, weights, window, cache)
        return summarise(self.scan(model, path, encoding, text_column))

    def scan(
        self,
        model: LanguageModel,
        path: PathLike,
        encoding: str | None,
        text_column: str,
        format: str | None = None,
    ) -> Iterator[Scored]:
        """Each token's probability, a part of the text at a time and in order."""
        reader = TextReader(model.vocabulary.tokenizer, encoding, text_column, format=format)
        batches = held_batches(self._client, path, reader, cut_documents=not model.follows_text)
        held = submit(self._client, _itself, [], model)
        scored = parallel_map(lambda b: submit(self._client, _score, [b, held]).get(), batches)
        parts, checked = tee(chain.from_iterable(scored))
        suited = check_batches(source_name(path), (p.batch for p in checked), model.vocabulary)
        return (part for part, _ in zip(parts, suited, strict=True))


def _itself(model: LanguageModel) -> LanguageModel:
    return model


def _score(batch: Batch, model: LanguageModel) -> list[Scored]:
    return list(model.scan([batch]))
