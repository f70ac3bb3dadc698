"""Matching the components of one fit to those of another, since their order means nothing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mixgram.runtime.arrays import Floats, Ints

_MOST_CELLS, _FEWEST_COUNTS = 2000, 100
_CHANCE = 2.0  # standard deviations


class Symmetry(NamedTuple):
    """Which tables carry a model's hidden components, whose order means nothing.

    Attributes:
        components: How many there are.
        table: The table with a copy for each component, as [cell, component]. Components are
            recognised by it.
        weights: Tables whose every row has one cell for each component, such as mixture weights.
        transitions: A Markov chain's table, laid out as [context, source, target]. Its sources
            are the components and then the start.
    """

    components: int
    table: str
    weights: tuple[str, ...] = ()
    transitions: str | None = None

    def reordered(self, values: dict[str, Floats], order: Ints) -> dict[str, Floats]:
        """Return the tables' values with the old component `order[k]` as component k."""
        count, moved = len(order), dict(values)
        for name in (self.table, *self.weights):
            moved[name] = values[name].reshape(-1, count).take(order, 1).reshape(values[name].shape)
        if self.transitions:
            square = values[self.transitions].reshape(-1, count + 1, count)
            moved[self.transitions] = square[:, np.append(order, count)][:, :, order].ravel()
        return moved

    def align_draws(self, draws: dict[str, Floats]) -> None:
        """Reorder, in place, the components of every draw to match those of the first draw.

        The draws are log parameters that lead with chain and draw. Two components match as well
        as their distributions over the cells overlap, by the Bhattacharyya coefficient.
        """
        logs = draws[self.table]
        roots = np.exp((logs - logs.max(axis=2, keepdims=True)) / 2)
        roots /= np.linalg.norm(roots, axis=2, keepdims=True)
        for at in np.ndindex(logs.shape[:2]):
            order = best_permutation(roots[0, 0].T @ roots[at])
            for name, moved in self.reordered({n: v[at] for n, v in draws.items()}, order).items():
                draws[name][at] = moved

    def align_states(self, states: Ints) -> None:
        """Renumber, in place, the components in each Gibbs state to match the first state.

        `states` is [draw, unit]. An entry is a component, or for a Markov chain the move
        source * components + target.
        """
        count = self.components
        reference = states[0].astype(np.int64) % count
        for state in states:
            if self.transitions:
                sources, targets = np.divmod(state.astype(np.int64), count)
                new = np.append(matching(reference, targets, count), count)
                state[:] = new[sources] * count + new[targets]
            else:
                state[:] = relabelled(state, reference, count)


def best_permutation(similarity: Floats | Ints) -> Ints:
    """Pair rows with columns for the greatest total similarity. Return the column of each row."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(similarity, maximize=True)[1]


def matching(reference: Ints, labels: Ints, count: int) -> Ints:
    """Return the new number for each of `count` labels that best agrees with the reference."""
    agreement = np.bincount(reference.astype(np.int64) * count + labels, minlength=count**2)
    return np.argsort(best_permutation(agreement.reshape(count, count)))


def relabelled(labels: Ints, reference: Ints, count: int) -> Ints:
    """Return the labels, renumbered to agree with the reference as often as they can."""
    return matching(reference, labels, count)[labels]


def commonest_cells(concentrations: Floats, prior: Floats, most: int) -> tuple[Ints, Floats]:
    """Return the `most` cells with the greatest counts over all copies, and every cell's count."""
    totals = np.einsum("ck->c", concentrations) - prior * concentrations.shape[1]
    rank = max(len(totals) - most, 0)
    return np.sort(np.argpartition(totals, rank)[rank:]), totals


def any_alike(concentrations: Floats, prior: Floats) -> bool:
    """Whether two columns' counts could be samples of one distribution, on the commonest cells.

    For samples of sizes m and n, 8 m n / (m + n) times the square of Hellinger's distance is
    chi-squared. Columns with few counts are left out, since nothing could tell them apart.
    """
    cells, _ = commonest_cells(concentrations, prior, _MOST_CELLS)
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
    """Return each restart's ELBO, and the share of the data that it labels as the best does."""
    best = labels[int(np.argmax(elbos))]
    agreement = [float(np.mean(relabelled(other, best, count) == best)) for other in labels]
    return {"restarts": list(elbos), "restart_agreement": agreement}
