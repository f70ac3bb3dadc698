"""Reading and describing corpora, for the compared families that model running text."""

from typing import Any, ClassVar

import numpy as np

from mixgram.analysis.comparing.families.base import ComparedFamily
from mixgram.data.corpus import Corpus
from mixgram.data.text.reading import Source, read_corpus
from mixgram.data.vocabulary import UNKNOWN
from mixgram.runtime.arrays import Flags, Ints
from mixgram.runtime.errors import InputError

_FOR_EVERY_TEXT = ("encoding", "format", "text_column", "label_column", "date_column", "id_column")


class ComparedTextFamily(ComparedFamily):
    """A family whose data are corpora, all in the vocabulary of the training text."""

    reading_options: ClassVar[tuple[str, ...]] = (*_FOR_EVERY_TEXT, "vocab_size", "tokenize")
    train: Corpus
    test: Corpus

    @classmethod
    def read(cls, source: Corpus | Source, **options: Any) -> Corpus:
        if not isinstance(source, Corpus):
            return read_corpus(source, **options)
        if options.keys() & {"vocab_size", "tokenize"}:
            raise InputError(f"{source.name} is already read. Give read_corpus those options.")
        return source

    @staticmethod
    def read_like(model: Any, source: Corpus | Source, **options: Any) -> Corpus:
        """Read text with the vocabulary and tokeniser of an existing model or corpus."""
        if options.keys() & {"vocab_size", "tokenize"}:
            raise InputError("The models fix the vocabulary and the tokeniser. Leave those out.")
        if isinstance(source, Corpus):
            return source.seen_through(model.vocabulary)
        return read_corpus(source, like=model, **options)

    @classmethod
    def read_held_out(cls, source: Corpus | Source, train: Corpus, **options: Any) -> Corpus:
        if isinstance(source, Corpus) and source.vocabulary.tokenizer != train.vocabulary.tokenizer:
            raise InputError(
                f"{source.name} was not split into words as {train.name} was. "
                "Read it with like=train."
            )
        shared = {name: options[name] for name in _FOR_EVERY_TEXT if name in options}
        return cls.read_like(train, source, **shared)

    def parts(self, folds: int) -> tuple[str, Ints]:
        return text_parts(self.train, folds)

    def subset(self, chosen: Flags) -> Corpus:
        return self.train.take(np.flatnonzero(chosen))

    def mismatch(self, other: Corpus) -> str | None:
        return text_mismatch(self.train, other)

    def sizes(self, data: Corpus) -> dict[str, Any]:
        return text_sizes(data)


def text_parts(text: Corpus, folds: int) -> tuple[str, Ints]:
    """Number each sentence by its document, or with fewer documents than folds by its run."""
    return "passage", text.units(enough=folds)


def text_mismatch(text: Corpus, other: Corpus) -> str | None:
    """Say how two corpora differ in vocabulary or in tokens, or return None if they do not."""
    if other.vocabulary != text.vocabulary:
        return "vocabularies, so their perplexities measure different things"
    if not np.array_equal(other.tokens, text.tokens):
        return "training texts, so a difference could be due to the text"
    return None


def text_sizes(text: Corpus) -> dict[str, Any]:
    """Return a corpus's name and its numbers of documents, sentences, tokens and words."""
    return {
        "name": text.name,
        "documents": len(text.documents),
        "sentences": text.sentence_count,
        "tokens": len(text),
        "unknown": int(np.count_nonzero(text.tokens == UNKNOWN)),
        "vocabulary": len(text.vocabulary),
    }
