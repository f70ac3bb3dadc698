"""From the names by which a user asks for cells of a table to those cells."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from mixgram.data.index import ABSENT, NgramIndex
from mixgram.data.vocabulary import RESERVED, SENTENCE_START, Vocabulary
from mixgram.runtime.arrays import Ints
from mixgram.runtime.errors import InputError, quoted

#: The axes of an array in order, by name, each with the labels along it.
Axes: TypeAlias = dict[str, Sequence[Any]]


def positions_of(names: Sequence[str], labels: Sequence[str], kind: str) -> Ints:
    """Return where each name is among the labels, which are of a `kind`, such as "word"."""
    places = {label: place for place, label in enumerate(labels)}
    for name in names:
        if name not in places:
            raise InputError(
                f"cells: the model has no {kind} {quoted(name)}. Name one of its own, such as "
                f"{quoted(labels[-1])}."
            )
    return np.array([places[name] for name in names], np.int64)


def nodes_of(names: Sequence[str], index: NgramIndex, vocabulary: Vocabulary, seen: Ints) -> Ints:
    """Return the node of each n-gram, which must be among those `seen` with a whole history."""
    nodes = np.array([_node_of(name.split(), index, vocabulary) for name in names], np.int64)
    for name, node in zip(names, nodes, strict=True):
        if node == ABSENT or node not in seen:
            example = vocabulary.spell(index.spell(int(seen.max())))
            raise InputError(
                f"cells: {quoted(name)} is not a {index.order}-gram of the training text. Name one "
                f"that is, such as {quoted(example)}. A shorter one must open with <s>."
            )
    return nodes


def refuse_cells(names: Sequence[str]) -> None:
    """Raise an InputError if any cells are asked of a model that has no large table."""
    if names:
        raise InputError("cells: all of this model's parameters are exported. Leave that out.")


def _node_of(words: list[str], index: NgramIndex, vocabulary: Vocabulary) -> int:
    """Return an n-gram's node, or `ABSENT`."""
    if len(words) > 1 and words[0] == SENTENCE_START:
        words = [RESERVED[0], *words[1:]]
    if not 0 < len(words) <= index.order or not all(word in vocabulary for word in words):
        return ABSENT
    first, *rest = vocabulary.ids(words)[:, None]
    node = first + 1
    for word in rest:
        node = node if node[0] == ABSENT else index.find(node, word)
    return int(node[0])
