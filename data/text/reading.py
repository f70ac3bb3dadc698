"""Reading corpora from files, folders, standard input and Python objects."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from mixgram.data.corpus import Batch, Corpus, Document
from mixgram.data.errors import InputError, NoTextError, check_choice, check_count, excerpt, warn
from mixgram.data.io import files
from mixgram.data.io.container import is_container
from mixgram.data.io.files import Block, PathLike
from mixgram.data.io.records import Record, checked_text, holds_records, records_in
from mixgram.data.text import tokenizers
from mixgram.data.text.selection import Day, Selection, day_of, with_settled_dates
from mixgram.data.text.splitting import DOCUMENT_MARK, split
from mixgram.data.threads import parallel_map
from mixgram.data.vocabulary import BOUNDARY, RESERVED, SENTENCE_START, Vocabulary

#: A path, or sentences (strings or lists of words), or documents (mappings with "text").
Source: TypeAlias = (
    PathLike | Iterable[str] | Iterable[list[str]] | Iterable[Mapping[str, Any] | Record]
)

_SHAPES = 'sentences as "a b" or ["a", "b"], or documents as {"text": "a b"}'
_ORDER = "Check the order of the arguments."
_ARPA_START = re.compile(rb"\s*\\data\\\s+ngram\s+1\s*=")
_MARKER = re.compile(rb"(?<!\S)</?s>(?!\S)")
_MARKER_AT_EDGE = re.compile(rb"(?m)^[^\S\n]*<s>(?!\S)|(?<!\S)</s>[^\S\n]*$")


class HasVocabulary(Protocol):
    @property
    def vocabulary(self) -> Vocabulary: ...


class _Piece(NamedTuple):
    """Lines of text that open `document`, or continue the last one."""

    block: Block
    document: Document | None
    is_record: bool = False

    def place(self, offset: int) -> str:
        return self.block.name if self.is_record else self.block.place(offset)


@dataclass(frozen=True)
class TextReader:
    """Streams a source as batches, tokenised on the threads."""

    tokenizer: str = "whitespace"
    encoding: str | None = None
    text_column: str = "text"
    selection: Selection = field(default_factory=Selection)

    def batches(self, source: Source) -> Iterator[Batch]:
        check_choice("tokenizer", self.tokenizer, tokenizers.TOKENIZERS)
        pieces = self._from_path(source) if _is_path(source) else self._from_objects(source)
        if self.selection:
            pieces = self._selected(pieces, source_name(source))
        found_words = False
        for batch in parallel_map(self._tokenise, _grouped(pieces)):
            if not found_words and len(batch.spelled):
                found_words = True
                self._advise(batch, source_name(source))
            yield batch
        if not found_words:
            raise NoTextError.of(source_name(source))

    @property
    def _key(self) -> str:
        return self.text_column.strip().lower()

    def _selected(self, pieces: Iterator[_Piece], name: str) -> Iterator[_Piece]:
        passed_over, admitted, found = [], False, False
        labels: set[str | None] = set()
        for piece in pieces:
            if piece.document and not (admitted := self.selection.admits(piece.document)):
                passed_over.append(piece.document)
            if piece.document:
                labels.add(piece.document.label)
            if admitted:
                found = found or bool(piece.block.text.strip())
                yield piece
        if not found:
            raise self.selection.empty(name, passed_over)
        if missing := sorted(self.selection.labels - labels):
            warn(f"{name} has no document with the label {' or '.join(map(excerpt, missing))}.")

    def _from_path(self, path: Any) -> Iterator[_Piece]:
        if is_container(path):
            raise InputError(f"{source_name(path)} is a model file, where text belongs. {_ORDER}")
        for file in files.open_all(path, self.encoding):
            if _ARPA_START.match(file.first.text):
                raise InputError(f"{file.name} is an ARPA file, where text belongs. {_ORDER}")
            if holds_records(file, self._key):
                yield from map(self._from_record, with_settled_dates(records_in(file, self._key)))
            else:
                yield _Piece(file.first, Document(file.name, id=file.name))
                yield from (_Piece(block, None) for block in file.rest)

    def _from_objects(self, items: Any) -> Iterator[_Piece]:
        # Mappings and data frames would iterate over their names, not their text.
        has_names = isinstance(items, Mapping) or hasattr(items, "columns")
        if has_names or isinstance(items, bytes) or not isinstance(items, Iterable):
            raise InputError(f"Text must be a path or a list of {_SHAPES}.")
        in_document = False
        for number, item in enumerate(items, 1):
            place = f"item {number}"
            if isinstance(item, Mapping | Record):
                yield self._from_record(
                    item if isinstance(item, Record) else Record.of(item, place)
                )
                in_document = False
                continue
            text = (
                _encode(checked_text(item, place))
                if isinstance(item, str)
                else _join_words(item, place)
            )
            yield _Piece(Block(text, place, 1), None if in_document else Document(place), True)
            in_document = True

    def _from_record(self, record: Record) -> _Piece:
        about = map(record.label, ("id", "label", "date"))
        tags = record.fields.get("tags")
        block = Block(_encode(record.text(self._key)), record.place, 1)
        document = Document(record.place, *about)  # a list of tags is more likely keywords
        return _Piece(block, document._replace(tags=tags if isinstance(tags, str) else None), True)

    def _tokenise(self, pieces: list[_Piece]) -> Batch:
        try:
            result = split(self._join(pieces, (piece.block for piece in pieces)))
        except UnicodeDecodeError:
            for piece in pieces:
                piece.block.decode()  # raises, naming the line
            raise
        if SENTENCE_START in result.words or RESERVED[BOUNDARY] in result.words:
            result = split(self._join(pieces, map(_without_markers, pieces)))
        documents = [piece.document for piece in pieces if piece.document]
        words = [RESERVED[BOUNDARY], *result.words]
        return Batch(words, result.ids, result.document_starts, documents)

    def _join(self, pieces: list[_Piece], blocks: Iterable[Block]) -> bytes:
        tokenise = tokenizers.TOKENIZERS[self.tokenizer]
        parts = []
        for piece, block in zip(pieces, blocks, strict=True):
            parts.append(DOCUMENT_MARK if piece.document else b"\n")
            parts.append(tokenise(block.decode()).encode() if tokenise else block.text)
        return b"".join(parts)

    def _advise(self, batch: Batch, name: str) -> None:
        if self.tokenizer == "whitespace":
            sample = [batch.words[word] for word in batch.spelled[:2000].tolist() if word]
            tokenizers.advise(name, sample)


def read_corpus(
    source: Source,
    *,
    vocab_size: int | None = None,
    like: HasVocabulary | None = None,
    tokenize: str | None = None,
    encoding: str | None = None,
    text_column: str = "text",
    label: str | Iterable[str] | None = None,
    since: Day | None = None,
    until: Day | None = None,
    last_days: int | None = None,
) -> Corpus:
    """Read text from a file, a folder, `-` (standard input) or Python objects.

    Args:
        source: A path; or sentences, as strings or lists of words; or documents, as mappings with
            `text` and optionally `label`, `date` and `id`.
        vocab_size: Keep this many of the most frequent words. The rest become `<unk>`.
        like: A corpus or model whose vocabulary and tokeniser to use.
        tokenize: How to split the text. The default is `whitespace`: a sentence a line.
        encoding: The files' encoding, where it cannot be told from their bytes.
        text_column: The field of a record that holds its text.
        label: Read only the documents with this label, or with one of these.
        since, until: Read only the documents of these days and those between.
        last_days: Of those, only the documents of this many days, up to the latest one's.
    """
    tokenizer, view = choose_words(vocab_size, like, tokenize)
    reader = TextReader(tokenizer, encoding, text_column, Selection.of(label, since, until))
    corpus = Corpus.of(source_name(source), reader.batches(source), tokenizer)
    if last_days is not None:
        check_count("last_days", last_days, 1)
        days = [day_of(document).toordinal() for document in corpus.documents]
        corpus = corpus.documents_where(np.array(days) > max(days) - last_days)
    return view(corpus)


def choose_words(
    vocab_size: int | None, like: HasVocabulary | None, tokenize: str | None
) -> tuple[str, Callable[[Corpus], Corpus]]:
    """The tokeniser to read with, and what gives the text its vocabulary afterwards."""
    if vocab_size is not None:
        check_count("vocab_size", vocab_size, 1)
    if like is None:
        return tokenize or "whitespace", lambda text: text.with_commonest(vocab_size)
    if vocab_size is not None:
        raise InputError("`like` fixes the vocabulary. Leave out `vocab_size`.")
    return tokenize or like.vocabulary.tokenizer, lambda text: text.seen_through(like.vocabulary)


def as_corpus(text: Corpus | Source, like: HasVocabulary | None = None) -> Corpus:
    """For functions that take either a corpus or anything that `read_corpus` reads."""
    if not isinstance(text, Corpus):
        return read_corpus(text, like=like)
    return text if like is None else text.seen_through(like.vocabulary)


def source_name(source: Any) -> str:
    return files.display_name(source) if _is_path(source) else "the given text"


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _grouped(pieces: Iterable[_Piece]) -> Iterator[list[_Piece]]:
    group, size = [], 0
    for piece in pieces:
        group.append(piece)
        size += len(piece.block.text) + 1
        if size > files.BLOCK_BYTES // 2:
            yield group
            group, size = [], 0
    yield from filter(None, [group])


def _join_words(item: object, place: str) -> bytes:
    words: list[Any] = list(item) if isinstance(item, Iterable) else [item]
    if all(isinstance(word, str) for word in words):
        text = _encode(checked_text(" ".join(words), place))
        if len(text.split()) <= len(words):  # or else these are sentences, not words
            return text
    raise InputError(f"{place} is {excerpt(repr(item))}. Give {_SHAPES}.")


def _encode(text: str) -> bytes:
    """As a file's text would be: UTF-8 with LF line ends."""
    return text.replace("\r\n", "\n").replace("\r", "\n").encode()


def _without_markers(piece: _Piece) -> Block:
    """Sentences may come wrapped in `<s>` and `</s>`, which mean nothing anywhere else."""
    block = piece.block._replace(text=_MARKER_AT_EDGE.sub(b"", piece.block.text))
    if stray := _MARKER.search(block.text):
        raise InputError(
            f"{piece._replace(block=block).place(stray.start())}: {stray[0].decode()} stands in "
            "the middle of a sentence. Put each sentence on a line of its own."
        )
    return block
