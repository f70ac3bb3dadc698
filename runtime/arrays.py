"""Array types, and helpers for ragged arrays: one flat array cut up by offsets."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[Any]
Flags: TypeAlias = NDArray[np.bool_]


def offsets_of(sizes: ArrayLike) -> Ints:
    """Return where each segment of these sizes starts, and then where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def owners_of(offsets: Ints) -> Ints:
    """Return, for each element, the number of the segment that it belongs to."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def gather_segments(offsets: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """Return the positions of the chosen segments' elements, and the offsets that cut those up."""
    sizes = offsets[chosen + 1] - offsets[chosen]
    packed = offsets_of(sizes)
    return np.repeat(offsets[chosen] - packed[:-1], sizes) + np.arange(packed[-1]), packed


def evenly_spaced(length: int, most: int) -> Ints:
    """Return at most `most` evenly spaced numbers of `range(length)`, from first to last."""
    return np.linspace(0, length - 1, min(most, length)).astype(int)


def distinct(keys: Ints) -> Ints:
    """Return the distinct keys, sorted. For millions, `np.unique` takes several times as long."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=keys[:1] - 1) > 0]


def spans(length: int, size: int) -> Iterator[slice]:
    """Yield consecutive slices of at most `size` that cover `range(length)`."""
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def segment_spans(offsets: Ints, size: int) -> list[slice]:
    """Return slices of segment numbers that cover all, each holding about `size` elements."""
    cuts = np.searchsorted(offsets[:-1], np.arange(offsets[0], offsets[-1], size))
    edges = sorted({0, *cuts.tolist(), len(offsets) - 1})
    return [slice(start, stop) for start, stop in pairwise(edges)]
