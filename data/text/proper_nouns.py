"""Which tokens of a text are proper nouns."""

import re

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.data.text import japanese
from mixgram.data.vocabulary import BOUNDARY
from mixgram.runtime.arrays import Flags
from mixgram.runtime.errors import InputError

#: Brown's, the Penn Treebank's, Universal Dependencies' and the Japanese dictionaries' tags.
_PROPER_TAG = re.compile(r"(?i)(fw-)?np|nnp|propn|.*固有名詞")


def proper_nouns(corpus: Corpus) -> Flags:
    """Flag each token of a corpus that is a proper noun.

    The records' `tags` decide if all have them, or else the Japanese tagger, or else capitals.
    """
    is_word = corpus.spelled != BOUNDARY
    flags = np.zeros(len(corpus), bool)
    if all(document.tags is not None for document in corpus.documents):
        flags[is_word] = [bool(_PROPER_TAG.match(tag)) for tag in _given_tags(corpus, is_word)]
    elif corpus.vocabulary.tokenizer == "japanese":
        tags = (tag for words in corpus.sentences() for tag in japanese.parts_of_speech(words))
        flags[is_word] = [tag == japanese.PROPER_NOUN for tag in tags]
    else:
        flags = np.array([word[0].isupper() for word in corpus.spellings])[corpus.spelled]
        # A sentence's first word has a capital anyway: it counts if it has one elsewhere too.
        firsts = corpus.sentence_offsets[:-1]
        flags[firsts] = False
        flags[firsts] = np.isin(corpus.spelled[firsts], corpus.spelled[flags])
    return flags


def _given_tags(corpus: Corpus, is_word: Flags) -> list[str]:
    """Return the documents' tags, one for each word of the corpus.

    A document with too few or many is refused.
    """
    tags: list[str] = []
    for number, document in enumerate(corpus.documents):
        own = (document.tags or "").split()
        words = np.count_nonzero(is_word[slice(*corpus.document_offsets[number : number + 2])])
        if len(own) != words:
            raise InputError(
                f"{document.place}: {len(own):,} tags for {words:,} words. "
                "Give 'tags' one for each word of the text."
            )
        tags += own
    return tags
