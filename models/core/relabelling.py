"""Matching the components of one fit to those of another, since their order means nothing."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mixgram.runtime.arrays import Floats, Ints

_MOST_CELLS, _FEWEST_COUNTS = 2000, 100
_CHANCE = 2.0  # standard deviations


def best_permutation(similarity: Floats | Ints) -> Ints:
    """For each reference component (a row), the other fit's component that it is matched with."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(similarity, maximize=True)[1]


def matching(reference: Ints, labels: Ints, count: int) -> Ints:
    """The new number for each label with which the labels agree best with the reference."""
    agreement = np.bincount(reference.astype(np.int64) * count + labels, minlength=count**2)
    return np.argsort(best_permutation(agreement.reshape(count, count)))


def relabelled(labels: Ints, reference: Ints, count: int) -> Ints:
    return matching(reference, labels, count)[labels]


def alignments(logs: Floats) -> Iterator[tuple[tuple[int, ...], Ints]]:
    """Each draw's place, and the order in which its components best match the first draw's.

    `logs` are log probabilities by chain, draw, cell and component.
    """
    reference = np.exp(logs[0, 0] / 2)
    for at in np.ndindex(logs.shape[:2]):
        yield at, best_permutation(reference.T @ np.exp(logs[at] / 2))


def any_alike(concentrations: Floats, prior: Floats) -> bool:
    """Whether two columns' counts could be samples of one distribution, on the commonest cells.

    For samples of sizes m and n, 8 m n / (m + n) times the square of Hellinger's distance is
    chi-squared. Columns with few counts are left out, since nothing could tell them apart.
    """
    totals = np.einsum("ck->c", concentrations) - prior * concentrations.shape[1]
    rank = max(len(totals) - _MOST_CELLS, 0)
    cells = np.argpartition(totals, rank)[rank:]
    counts = concentrations[cells] - prior[cells, None]
    counts *= counts >= 0.5
    counts = counts[:, counts.sum(axis=0) >= _FEWEST_COUNTS]
    sizes, present = counts.sum(axis=0), (counts > 0).astype(float)
    roots = np.sqrt(counts / sizes)
    statistics = 8 * (1 - roots.T @ roots) / (1 / sizes + 1 / sizes[:, None])
    freedom = (present.T @ present - 1).clip(0)
    alike = statistics < freedom + _CHANCE * np.sqrt(2 * freedom)
    return bool(np.triu(alike, 1).any())


def restart_summary(elbos: Sequence[float], labels: Sequence[Ints], count: int) -> dict[str, Any]:
    """Each restart's ELBO, and the share of the data that it labels as the best one does."""
    best = labels[int(np.argmax(elbos))]
    agreement = [float(np.mean(relabelled(other, best, count) == best)) for other in labels]
    return {"restarts": list(elbos), "restart_agreement": agreement}
