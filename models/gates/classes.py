"""Word classes by the exchange algorithm (Kneser and Ney, 1993).

Each word moves in turn to the class that most raises the likelihood of a class bigram model, which
up to a constant is  sum f(N[c, d]) - 2 sum f(N[c]),  with f(n) = n log n.
"""

import numpy as np

from mixgram.data.counting import count_ngrams
from mixgram.data.vocabulary import RESERVED
from mixgram.runtime.arrays import Floats, Ints, offsets_of
from mixgram.runtime.compiled import kernel

_PASSES = 4
_TABULATED = 1 << 16


def find_classes(tokens: Ints, vocabulary_size: int, classes: int) -> Ints:
    """Return each word's class. `</s>` and `<unk>` are alone in classes 0 and 1.

    The other words fall into at most `classes` more.
    """
    index, tally = count_ngrams(tokens, vocabulary_size, 2)
    frequencies = tally.means[index.nodes(1)]
    bigrams = index.nodes(2)
    firsts = index.parents[bigrams] - 1
    seconds = index.words[bigrams]
    counts = tally.means[bigrams]
    reserved = len(RESERVED)
    movable = reserved + np.argsort(-frequencies[reserved:], kind="stable")
    class_of = np.arange(vocabulary_size, dtype=np.int32)
    class_of[movable] = reserved + np.arange(len(movable)) % classes
    size = int(class_of.max()) + 1
    pairs = np.zeros((size, size), np.int32)
    np.add.at(pairs, (class_of[firsts], class_of[seconds]), counts)
    after, before = (
        _neighbours(words, others, counts, vocabulary_size)
        for words, others in ((firsts, seconds), (seconds, firsts))
    )
    small = np.arange(_TABULATED, dtype=np.float64)
    table = small * np.log(small.clip(1))
    for _ in range(_PASSES):
        _exchange(movable, frequencies, after, before, class_of, pairs, pairs.T.copy(), table)
    return np.unique(class_of, return_inverse=True)[1].astype(np.int32)


def _neighbours(words: Ints, others: Ints, counts: Ints, size: int) -> tuple[Ints, Ints, Ints]:
    """Group bigrams by `words`, and return each word's offsets, the other words and the counts."""
    order = np.argsort(words, kind="stable")
    return offsets_of(np.bincount(words, minlength=size)), others[order], counts[order]


@kernel
def _nlogn(n: int, table: Floats) -> float:
    """Return n log n, from `table` if n is small enough."""
    return table[np.uint32(n)] if n < len(table) else n * np.log(n)


@kernel
def _sum_by_class(word: int, neighbours: tuple[Ints, Ints, Ints], class_of: Ints, out: Ints) -> int:
    """Sum a word's neighbours into `out` by class, and return how often it neighbours itself."""
    offsets, others, counts = neighbours
    out[:], itself = 0, 0
    for i in range(offsets[word], offsets[word + 1]):
        if others[i] == word:
            itself = counts[i]
        else:
            out[class_of[others[i]]] += counts[i]
    return itself


@kernel
def _move_bigrams(
    c: int, sign: int, right: Ints, left: Ints, itself: int, pairs: Ints, transposed: Ints
) -> None:
    """Put a word's bigrams into class c (`sign` 1) or take them out (-1), in both matrices.

    `right` and `left` count the word's neighbours by class, and `itself` its bigrams with itself.
    """
    for d in range(len(right)):
        if right[d] or left[d]:
            pairs[c, d] += sign * right[d]
            pairs[d, c] += sign * left[d]
            transposed[d, c], transposed[c, d] = pairs[c, d], pairs[d, c]
    pairs[c, c] += sign * itself
    transposed[c, c] = pairs[c, c]


@kernel
def _exchange(
    words: Ints,
    frequencies: Ints,
    after: tuple[Ints, Ints, Ints],
    before: tuple[Ints, Ints, Ints],
    class_of: Ints,
    pairs: Ints,
    transposed: Ints,
    table: Floats,
) -> None:
    """Move each of `words` in turn to its best class, updating `class_of` and the counts in place.

    `frequencies` and `class_of` are by word, and `after` and `before` come from `_neighbours`.
    `pairs` is N[c, d], and is also kept `transposed` so that both are read along rows. `table`
    holds n log n.
    """
    size = len(pairs)
    right = np.zeros(size, np.int64)
    left = np.zeros(size, np.int64)
    totals = np.zeros(size, np.int64)
    gains = np.empty(size)
    for word in range(len(class_of)):
        totals[class_of[word]] += frequencies[word]
    for word in words:
        itself = _sum_by_class(word, after, class_of, right)
        best = int(class_of[word])
        _sum_by_class(word, before, class_of, left)
        _move_bigrams(best, -1, right, left, itself, pairs, transposed)
        totals[best] -= frequencies[word]
        for c in range(size):
            gains[c] = -2 * (
                _nlogn(totals[c] + frequencies[word], table) - _nlogn(totals[c], table)
            )
            # The loops below add each side to the diagonal alone, but they arrive together.
            own = pairs[c, c]
            merged = own + right[c] + left[c] + itself
            gains[c] += _nlogn(merged, table) + _nlogn(own, table)
            gains[c] -= _nlogn(own + right[c], table) + _nlogn(own + left[c], table)
        for side, matrix in ((right, transposed), (left, pairs)):
            for d in range(size):
                if side[d]:
                    for c in range(size):
                        gains[c] += _nlogn(matrix[d, c] + side[d], table) - _nlogn(
                            matrix[d, c], table
                        )
        for c in range(2, size):
            if gains[c] > gains[best] + 1e-9:
                best = c
        class_of[word] = best
        totals[best] += frequencies[word]
        _move_bigrams(best, 1, right, left, itself, pairs, transposed)
