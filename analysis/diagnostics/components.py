"""Checks for mixture components that explain nothing, or nothing that another does not."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from mixgram.analysis.diagnostics.checks import Check
from mixgram.runtime.arrays import Floats
from mixgram.runtime.display import abridged

DUPLICATES = "duplicate components"
_EMPTY = 0.05  # of an even share
_ALIKE = 0.01  # nats a token
_LISTED = 5


def check_weights(sizes: Floats, names: Sequence[Any]) -> Check:
    """Warn of components that hold almost none of the data, given how much each one holds."""
    shares = sizes / max(sizes.sum(), 1e-300)
    empty = [str(names[k]) for k in np.flatnonzero(shares < _EMPTY / len(shares)).tolist()]
    finding = f"The smallest of {len(shares)} holds {shares.min():.1%} of the data."
    if empty:
        finding = (
            f"{len(empty)} of {len(shares)} explain almost nothing: {abridged(empty, _LISTED)}."
        )
    advice = f"The data supports {len(shares) - len(empty)}. Fit again without the others."
    figures = {"empty": len(empty), "smallest_share": float(shares.min())}
    return Check.judged("empty components", empty, finding, advice, **figures)


def check_components(described: Mapping[str, Floats], names: Sequence[Any]) -> list[Check]:
    """Check learned components for empty ones and for duplicates.

    `described` has their "sizes" and the matrix of "distances" between them. Learned components are
    named 1, 2, ...; those that come from labels or rules are not checked.
    """
    sizes, distances = described["sizes"], described["distances"]
    if len(sizes) < 2 or list(map(str, names)) != [str(k + 1) for k in range(len(sizes))]:
        return []
    used = np.flatnonzero(sizes >= _EMPTY * sizes.mean()).tolist()
    apart = {(names[a], names[b]): float(distances[a, b]) for a, b in combinations(used, 2)}
    return [check_weights(sizes, names), *check_distances(apart, _ALIKE)]


def check_distances(apart: Mapping[tuple[Any, Any], float], alike: float) -> list[Check]:
    """Warn of pairs of components that are less than `alike` nats a token apart.

    `apart` has the distance of each pair, by their names. With no pairs there is no check.
    """
    if not apart:
        return []
    (first, second), least = min(apart.items(), key=lambda pair: pair[1])
    twins = [f"{a} and {b}" for (a, b), distance in apart.items() if distance < alike]
    finding = f"The closest, {first} and {second}, are {least:.3f} nats a token apart."
    if twins:
        finding = f"The data hardly tells these apart: {abridged(twins, _LISTED, '; ')}."
    advice = "Only their joint weight means anything. Fit again with fewer components."
    return [Check.judged(DUPLICATES, twins, finding, advice, pairs=len(twins), least=least)]
