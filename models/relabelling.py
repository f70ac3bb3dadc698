"""Matching the components of one fit to those of another, since their order means nothing."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mixgram.data.arrays import Floats, Ints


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


def restart_summary(elbos: Sequence[float], labels: Sequence[Ints], count: int) -> dict[str, Any]:
    """Each restart's ELBO, and the share of the data that it labels as the best one does."""
    best = labels[int(np.argmax(elbos))]
    agreement = [float(np.mean(relabelled(other, best, count) == best)) for other in labels]
    return {"restarts": list(elbos), "restart_agreement": agreement}
