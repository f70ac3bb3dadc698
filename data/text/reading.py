"""Reading corpora from files, folders, standard input and Python objects."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby, islice, starmap
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from mixgram.data.corpus import Batch, Corpus, Document
from mixgram.data.formats import text as formats
from mixgram.data.formats.recognition import Format, Sample
from mixgram.data.io import files
from mixgram.data.io.container import is_container
from mixgram.data.io.files import Block, PathLike, Paths, TextFile
from mixgram.data.io.objects import as_source, is_files, items_of
from mixgram.data.io.records import (
    Columns,
    Record,
    checked_text,
    column_of,
    columns_in,
    records_in,
    with_roles,
)
from mixgram.data.text import tokenizers
from mixgram.data.text.dates import Day, with_settled_dates
from mixgram.data.text.lookalikes import hidden_difference
from mixgram.data.text.selection import Selection, day_of
from mixgram.data.text.splitting import DOCUMENT_MARK, split
from mixgram.data.text.unwrapping import UNWRAPPERS
from mixgram.data.vocabulary import BOUNDARY, RESERVED, SENTENCE_START, Vocabulary
from mixgram.runtime.errors import (
    InputError,
    NoTextError,
    TokenizerAdvice,
    check_choice,
    check_count,
    quoted,
    warn,
)
from mixgram.runtime.threads import parallel_map

#: One or several paths, sentences (strings or lists of words), or documents (mappings with "text",
#: or the rows of a data frame).
Source: TypeAlias = PathLike | Iterable[Any]

_SHAPES = 'sentences as "a b" or ["a", "b"], or documents as {"text": "a b"}'
_ORDER = "Check the order of the arguments."
_SENTENCES_A_BLOCK = 10_000
_MARKER = re.compile(rb"(?<!\S)</?s>(?!\S)")
_MARKER_AT_EDGE = re.compile(rb"(?m)^[^\S\n]*<s>(?!\S)|(?<!\S)</s>[^\S\n]*$")


class HasVocabulary(Protocol):
    """A corpus or a model, whose vocabulary another text can be read with."""

    @property
    def vocabulary(self) -> Vocabulary: ...


class _Piece(NamedTuple):
    """Some lines of text on their way to the tokeniser.

    Attributes:
        block: The lines.
        document: The document that they open, or None if they continue the last one.
        is_record: Whether they are a record's text, whose lines are not lines of a file.
    """

    block: Block
    document: Document | None
    is_record: bool = False

    def place(self, offset: int) -> str:
        """Return where the byte at this offset came from, for a message."""
        return self.block.name if self.is_record else self.block.place(offset)


@dataclass(frozen=True)
class TextReader:
    """The settings for reading running text, which streams a source as batches.

    `selection` chooses the documents to keep. The other fields are as in `read_corpus`.
    """

    tokenizer: str = "whitespace"
    encoding: str | None = None
    text_column: str = "text"
    selection: Selection = field(default_factory=Selection)
    format: str | None = None
    label_column: str | None = None
    date_column: str | None = None
    id_column: str | None = None

    def batches(self, source: Source) -> Iterator[Batch]:
        """Yield a source's text in batches, tokenised on the threads.

        A text with no words is refused.
        """
        check_choice("tokenizer", self.tokenizer, tokenizers.TOKENIZERS)
        source = as_source(source)
        name = source_name(source)
        pieces = self._from_files(source) if is_files(source) else self._from_objects(source)
        if self.selection:
            pieces = self._selected(pieces, name)
        found_words, hidden, advice = False, None, None
        for batch in parallel_map(self._tokenise, _grouped(pieces)):
            if not found_words and len(batch.spelled):
                found_words = True
                if self.tokenizer == "whitespace":
                    sample = [batch.words[word] for word in batch.spelled[:2000].tolist() if word]
                    advice = tokenizers.advise(name, sample)
            check_spaces = advice != tokenizers.WIDE_SPACES  # one warning of them is enough
            if not hidden and (hidden := hidden_difference(batch.words, check_spaces)):
                warn(f"{name} {hidden}", TokenizerAdvice)
            yield batch
        if not found_words:
            raise NoTextError.of(name)

    def format_of(self, file: TextFile) -> Format:
        """Return the format in which this reader would read a file, and leave the file unread."""
        return formats.text_format(file, column_of("text", self._columns), self.format)

    @property
    def _columns(self) -> Columns:
        return {role: getattr(self, f"{role}_column") for role in ("text", "label", "date", "id")}

    def _selected(self, pieces: Iterator[_Piece], name: str) -> Iterator[_Piece]:
        """Yield the pieces of the selected documents. Raise an error if those have no text."""
        passed_over, admitted, found = [], False, False
        labels = Counter[str | None]()
        for piece in pieces:
            if piece.document and not (admitted := self.selection.admits(piece.document)):
                passed_over.append(piece.document)
            if piece.document:
                labels[piece.document.label] += 1
            if admitted:
                found = found or bool(piece.block.text.strip())
                yield piece
        if not found:
            raise self.selection.empty(name, passed_over)
        self.selection.warn_of_labels(name, labels)

    def _from_files(self, source: Any) -> Iterator[_Piece]:
        """Yield the text of each file, whatever its format.

        A file that has no records is one document.
        """
        for path in source if isinstance(source, Paths) else [source]:
            if is_container(path):
                raise InputError(f"{path} is a model file, where text belongs. {_ORDER}")
        announced = {formats.PLAIN.name, self.format}
        for file in files.open_all(source, self.encoding):
            if formats.is_arpa(Sample.of(file)) and not self.format:
                raise InputError(f"{file.name} is an ARPA file, where text belongs. {_ORDER}")
            format = self.format_of(file)
            if format.name in ("json", "table"):
                yield from self._from_records(self._records(file, format))
                continue
            if format.name not in announced:
                announced.add(format.name)
                _announce(file, format)
            blocks = _words_of(file, format)
            yield _Piece(next(blocks), Document(file.name, id=file.name))
            yield from (_Piece(block, None) for block in blocks)

    def _records(self, file: TextFile, format: Format) -> Iterator[Record]:
        """Iterate over the records of a JSON file, a table or a workbook."""
        if format is formats.JSON:
            file = file._replace(suffix=".json")
        elif formats.is_bare_column(file, column_of("text", self._columns)):
            warn(f"{file.name} has no header 'text', so every row is text, and the first too.")
            return columns_in(file, ["text"])
        try:
            return records_in(file, "text", columns=self._columns)
        except InputError as error:
            if self.format or file.suffix in formats.TABLE_SUFFIXES:
                raise
            raise InputError(f"{error} If it is no table, give --format plain.") from None

    def _from_objects(self, source: Any) -> Iterator[_Piece]:
        """Yield the text of Python objects. A mapping is a document, and so is a run of
        sentences.
        """
        if self.format is not None:
            raise InputError("`format` is for files. Leave it out, or give a path.")
        items = items_of(source, f"Text must be a path, a data frame or a list of {_SHAPES}.")
        for are_records, run in groupby(items, lambda pair: isinstance(pair[0], Mapping | Record)):
            if are_records:
                records = with_roles(starmap(Record.of, run), ["text"], self._columns)
                yield from self._from_records(records)
                continue
            for number, (item, place) in enumerate(run):
                block = Block(_sentence(item, place), place, 1)
                yield _Piece(block, None if number else Document(place), True)

    def _from_records(self, records: Iterable[Record]) -> Iterator[_Piece]:
        """Yield each record's text as a document, with its id, label, date and tags."""
        for record in with_settled_dates(records):
            document = Document(record.place, *map(record.label, ("id", "label", "date")))
            if isinstance(tags := record.fields.get("tags"), str):  # a list is more likely keywords
                document = document._replace(tags=tags)
            yield _Piece(Block(_encode(record.text("text")), record.place, 1), document, True)

    def _tokenise(self, pieces: list[_Piece]) -> Batch:
        """Split a group of pieces into one batch of numbered words, without `<s>` and `</s>`
        markers.
        """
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
        """Tokenise a block for each piece and concatenate them, with a mark before each new
        document.
        """
        tokenise = tokenizers.TOKENIZERS[self.tokenizer]
        parts = []
        for piece, block in zip(pieces, blocks, strict=True):
            parts.append(DOCUMENT_MARK if piece.document else b"\n")
            parts.append(tokenise(block.decode()).encode() if tokenise else block.text)
        return b"".join(parts)


def read_corpus(
    source: Source,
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
    label: str | Iterable[str] | None = None,
    since: Day | None = None,
    until: Day | None = None,
    last_days: int | None = None,
) -> Corpus:
    """Read running text from files, folders, `-` (standard input) or Python objects.

    Args:
        source: A path, or a list of `Path` objects; or sentences, as strings or lists of words; or
            documents, as a data frame or mappings with `text` and optionally `label`, `date`, `id`.
        vocab_size: Keep this many of the most frequent words. The rest become `<unk>`.
        like: A corpus or model whose vocabulary and tokeniser to use.
        tokenize: How to split the text: "whitespace" (the default, for a sentence a line), "words",
            "spoken", "japanese" or "characters".
        encoding: The files' encoding, where it cannot be told from their bytes.
        format: The files' format, such as "plain", "table" or "kaldi". By default it is recognised.
        text_column: The field of a record that holds its text.
        label_column: The field that holds its label, if not `label`.
        date_column: The field that holds its date, if not `date`.
        id_column: The field that holds its id, if not `id`.
        label: Read only the documents with this label, or with one of these.
        since: Read only the documents of this day and later.
        until: Read only the documents of this day and earlier.
        last_days: Of those, only the documents of this many days, up to the latest one's.

    Returns:
        The text as a `Corpus`, which can be given wherever a text is asked for.

    Example:
        >>> import mixgram
        >>> news = [{"text": "Rain fell.", "label": "sky"}, {"text": "We won!", "label": "sport"}]
        >>> list(mixgram.read_corpus(news, tokenize="words", label="sport").sentences())
        [['We', 'won', '!']]
    """
    tokenizer, view = choose_words(vocab_size, like, tokenize)
    selection = Selection.of(label, since, until)
    reader = TextReader(
        tokenizer, encoding, text_column, selection, format, label_column, date_column, id_column
    )
    source = as_source(source)
    corpus = Corpus.of(source_name(source), reader.batches(source), tokenizer)
    if last_days is not None:
        check_count("last_days", last_days, 1)
        days = [day_of(document).toordinal() for document in corpus.documents]
        corpus = corpus.documents_where(np.array(days) > max(days) - last_days)
    return view(corpus)


def choose_words(
    vocab_size: int | None, like: HasVocabulary | None, tokenize: str | None
) -> tuple[str, Callable[[Corpus], Corpus]]:
    """Return the name of the tokeniser to read with, and a function that gives the text its
    vocabulary.

    The vocabulary is that of `like`, or else the text's own `vocab_size` commonest words.
    """
    if vocab_size is not None:
        check_count("vocab_size", vocab_size, 1)
    if like is None:
        return tokenize or "whitespace", lambda text: text.with_commonest(vocab_size)
    if vocab_size is not None:
        raise InputError("`like` fixes the vocabulary. Leave out `vocab_size`.")
    return tokenize or like.vocabulary.tokenizer, lambda text: text.seen_through(like.vocabulary)


def as_corpus(text: Corpus | Source, like: HasVocabulary | None = None) -> Corpus:
    """Return a corpus as it is, or read anything else as one; under the vocabulary of `like` if
    given.
    """
    if not isinstance(text, Corpus):
        return read_corpus(text, like=like)
    return text if like is None else text.seen_through(like.vocabulary)


def source_name(source: Any) -> str:
    """Return what messages call a source of text: its paths, or "the given text"."""
    if isinstance(source, list | tuple):
        source = as_source(source)
    return files.display_name(source) if is_files(source) else "the given text"


def _announce(file: TextFile, format: Format) -> None:
    """Warn that a file is not plain text, and say how it will be read."""
    if format.name in UNWRAPPERS:
        warn(
            f"{file.name} is taken for {format.description}, and only its words are read. "
            f"Give --format {format.name} to confirm that, or --format plain to read all of it."
        )
    else:
        warn(
            f"{file.name} looks like {format.description}, but all of it is read as words. Save "
            "the text alone, or under a header 'text', or give --format plain to confirm this."
        )


def _words_of(file: TextFile, format: Format) -> Iterator[Block]:
    """Yield a file's words as blocks with a sentence a line: one block at least, even if it is
    empty.
    """
    if format.name not in UNWRAPPERS:
        yield from file.blocks()
        return
    sentences = UNWRAPPERS[format.name](line.removesuffix("\n") for line in file.lines())
    yield Block(b"", file.name, 1)
    line = 1
    while some := list(islice(sentences, _SENTENCES_A_BLOCK)):
        yield Block("\n".join(some).encode(), file.name, line)
        line += len(some)


def _grouped(pieces: Iterable[_Piece]) -> Iterator[list[_Piece]]:
    """Gather pieces into groups of a few megabytes, each of which one thread tokenises."""
    group, size = [], 0
    for piece in pieces:
        group.append(piece)
        size += len(piece.block.text) + 1
        if size > files.BLOCK_BYTES // 2:
            yield group
            group, size = [], 0
    yield from filter(None, [group])


def _sentence(item: object, place: str) -> bytes:
    """Return a string, or a list of words with spaces between them, as UTF-8. Refuse
    anything else.
    """
    if isinstance(item, str):
        return _encode(checked_text(item, place))
    if item is None:
        raise InputError(f"{place} is missing. Drop it, as `dropna()` does, and give {_SHAPES}.")
    words: list[Any] = list(item) if isinstance(item, Iterable) else [item]
    if all(isinstance(word, str) for word in words):
        text = _encode(checked_text(" ".join(words), place))
        if blank := next((w for w in filter(str.isspace, words) if w.encode().isspace()), None):
            raise InputError(
                f"{place}: {blank!r} cannot be a word, as white space is what separates words. "
                'For a model of characters, give strings and tokenize="characters".'
            )
        if len(text.split()) == len(words) - words.count(""):  # or else these are sentences
            return text
    raise InputError(f"{place} is {quoted(repr(item))}. Give {_SHAPES}.")


def _encode(text: str) -> bytes:
    """Return a string as a file's text would be read: UTF-8 with LF line ends."""
    return text.replace("\r\n", "\n").replace("\r", "\n").encode()


def _without_markers(piece: _Piece) -> Block:
    """Return a piece's lines without `<s>` and `</s>` at their edges. One in mid-line is
    refused.
    """
    block = piece.block._replace(text=_MARKER_AT_EDGE.sub(b"", piece.block.text))
    if stray := _MARKER.search(block.text):
        raise InputError(
            f"{piece._replace(block=block).place(stray.start())}: {stray[0].decode()} stands in "
            "the middle of a sentence. Put each sentence on a line of its own."
        )
    return block
