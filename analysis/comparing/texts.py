"""What the models of running text share in a comparison."""

from typing import Any, ClassVar

import numpy as np

from mixgram.analysis.comparing.subject import Subject
from mixgram.data.corpus import Corpus
from mixgram.data.text.reading import Source, read_corpus
from mixgram.data.vocabulary import UNKNOWN
from mixgram.runtime.errors import InputError

_FOR_EVERY_TEXT = ("encoding", "format", "text_column", "label_column", "date_column", "id_column")


class TextSubject(Subject):
    reads: ClassVar[tuple[str, ...]] = (*_FOR_EVERY_TEXT, "vocab_size", "tokenize")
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
    def read_for(model: Any, source: Corpus | Source, **options: Any) -> Corpus:
        """In the vocabulary of a model that is already trained."""
        if options.keys() & {"vocab_size", "tokenize"}:
            raise InputError("The models fix the vocabulary and the tokeniser. Leave those out.")
        if isinstance(source, Corpus):
            return source.seen_through(model.vocabulary)
        return read_corpus(source, like=model, **options)

    @classmethod
    def read_more(cls, source: Corpus | Source, train: Corpus, **options: Any) -> Corpus:
        if isinstance(source, Corpus) and source.vocabulary.tokenizer != train.vocabulary.tokenizer:
            raise InputError(
                f"{source.name} was not split into words as {train.name} was. "
                "Read it with like=train."
            )
        shared = {name: options[name] for name in _FOR_EVERY_TEXT if name in options}
        return cls.read_for(train, source, **shared)

    def differences(self, other: Corpus) -> str | None:
        return text_differences(self.train, other)

    def sizes(self, data: Corpus) -> dict[str, Any]:
        return text_sizes(data)


def text_differences(text: Corpus, other: Corpus) -> str | None:
    if other.vocabulary != text.vocabulary:
        return "vocabularies, so their perplexities measure different things"
    if not np.array_equal(other.tokens, text.tokens):
        return "training texts, so a difference could be due to the text"
    return None


def text_sizes(text: Corpus) -> dict[str, Any]:
    return {
        "name": text.name,
        "documents": len(text.documents),
        "sentences": text.sentence_count,
        "tokens": len(text),
        "unknown": int(np.count_nonzero(text.tokens == UNKNOWN)),
        "vocabulary": len(text.vocabulary),
    }
