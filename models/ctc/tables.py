"""The arrays that the compiled search reads, and the records that it writes."""

from typing import Any, NamedTuple, Self

import numpy as np

from mixgram.data.index import BOUNDARY, ROOT
from mixgram.models.ngram.predictor import NgramModel
from mixgram.runtime.arrays import Flags, Floats, Ints

GAP = 1  # the symbol between words. 0 ends a spelling, and the letters count from 2
NOWHERE = -1  # for a node, an entry or a step that there is not
UNKNOWN_ENTRY = 0
LEAST_PROBABILITY = 1e-20  # so that even a closed vocabulary leaves every word possible


class CtcWeights(NamedTuple):
    """What a text gains, beside its CTC log probability, for each unit of a feature.

    Attributes:
        lm: The language model's natural log probability, with `</s>`.
        words: The number of words.
        unknown_words: The number of those that the model lacks.
        spelling: Their log probability under a character n-gram model of the vocabulary.
        hotwords: The number of hot words and phrases.
    """

    lm: float
    words: float
    unknown_words: float
    spelling: float
    hotwords: float


class Pruning(NamedTuple):
    """Which prefixes a frame keeps. Those in one state differ only in words that are long past.

    Attributes:
        states: How many states at most.
        variants: How many prefixes of each at most.
        margin: How far below the best prefix's score one may be.
        label_margin: How far below the frame's best log probability a label is still tried.
    """

    states: int
    variants: int
    margin: float
    label_margin: float


class BackoffTables(NamedTuple):
    """A back-off model whose context is one node: the longest history that its index holds.

    The arrays are those of `NgramModel` and its index. `start` is the context after `<s>`.
    """

    words: Ints
    first_child: Ints
    suffixes: Ints
    listed: Floats
    backoffs: Floats
    start: int

    @classmethod
    def of(cls, model: NgramModel) -> Self:
        index = model.index
        arrays = [index.words, index.first_child, index.suffixes]
        arrays += [np.asarray(table, float) for table in (model.listed, model.backoffs)]
        views: Any = [np.ascontiguousarray(array).view() for array in arrays]
        for view in views:  # as a loaded model's are, so that the kernel is compiled once
            view.flags.writeable = False
        return cls._make([*views, BOUNDARY + 1 if model.order > 1 else ROOT])


class Trie(NamedTuple):
    """The spellings of a lexicon's entries. An entry is one token of the model, or a hot phrase.

    Attributes:
        symbols: Each node's last symbol. The last node stands for every spelling outside the trie.
        first_child: The children of node n are those from first_child[n] up to first_child[n + 1].
        entries: The entry that ends at each node: perhaps `UNKNOWN_ENTRY`, or `NOWHERE` if no
            token can end there.
        may_leave: By node, whether an unknown token can go on from there, outside the trie.
        offsets, tokens: Entry e is the model's tokens from offsets[e] up to offsets[e + 1].
        is_hot: By entry.
        hot_spelling: What the spelling of a hot word counts as, if the model lacks the word.
        most_readings: In how many ways at most one label is divided among tokens.
        within_words: Whether a token can end between two letters, as characters and pieces do.
        gap_before_first, gap_before_others: Whether the tokens spell a gap before such a word.
        is_unspaced: Whether each token counts as a word.
    """

    symbols: Ints
    first_child: Ints
    entries: Ints
    may_leave: Flags
    offsets: Ints
    tokens: Ints
    is_hot: Flags
    hot_spelling: float
    most_readings: int
    within_words: bool
    gap_before_first: bool
    gap_before_others: bool
    is_unspaced: bool


class SpellingTables(NamedTuple):
    """A character n-gram `model`, with its log probability and context at each node of the trie."""

    model: BackoffTables
    pending: Floats
    letters: Ints


class LabelTables(NamedTuple):
    """Label l spells the `symbols` from offsets[l] up to offsets[l + 1].

    Symbols may ignore case, so `codes` has the code point behind each, to tell texts apart.
    """

    offsets: Ints
    symbols: Ints
    codes: Ints
    blank: int


class Outlook(NamedTuple):
    """What the search expects of the next words, given the weights and the recording so far.

    Attributes:
        extra: By token, the probability that topics and caches add to the back-off model's.
        ahead: By node of the trie, the most that an entry below it would gain as a unigram.
        unknown: What an unknown word would gain as a unigram, apart from its spelling.
    """

    extra: Floats
    ahead: Floats
    unknown: float


class SearchTables(NamedTuple):
    """All that the search reads besides the frames."""

    labels: LabelTables
    trie: Trie
    ngrams: BackoffTables
    spellings: SpellingTables
    weights: CtcWeights
    outlook: Outlook


def _record(fields: list[tuple[str, str]]) -> np.dtype:
    return np.dtype((np.record, np.dtype(fields, align=True)))


#: A text in the beam. It also has a count for each of `CtcWeights`, over its finished tokens.
PREFIX = _record(
    [
        ("blank", "f8"),  # log probability of the alignments that end in a blank
        ("label", "f8"),  # and of those that end in its last label
        ("gain", "f8"),  # the weighted counts, and the look-ahead for its unfinished token
        ("score", "f8"),  # all three together
        *((name, "f8") for name in CtcWeights._fields),
        ("pending", "f8"),  # log probability of the unfinished token's spelling
        ("stem_lm", "f8"),  # `lm` as it was at the stem
        ("text", "u8"),  # a hash of the letters and of where tokens end
        ("stem", "u8"),  # `text` as it was at the last place where the text could be cut
        ("last", "i4"),  # its last label
        ("step", "i4"),  # that label's `STEP`, or the one before if `is_new`
        ("node", "i4"),  # in the trie
        ("context", "i4"),  # of the back-off model
        ("letters", "i4"),  # the context of the model of spellings
        ("in_word", "?"),
        ("is_new", "?"),
    ]
)
#: One label on a prefix's likeliest alignment. Prefixes share their earlier steps.
STEP = _record(
    [
        ("stem", "u8"),  # the prefix's, once the label was read
        ("peak", "f8"),  # the label's highest log probability
        ("previous", "i4"),
        ("label", "i4"),
        ("start", "i4"),  # its first frame
        ("end", "i4"),  # the frame after its last
    ]
)
