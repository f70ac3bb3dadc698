"""Problems that are Dirichlet tables and hidden labels, and nothing else."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from mixgram.models.core.problem import FullProblem, Sites, Step
from mixgram.runtime.arrays import Floats, Ints


class LabelledProblem(FullProblem):
    """A problem whose labels can be sampled under any priors, with the tables integrated out.

    Its sweep sees the priors only through the concentrations. So one sweep serves the Gibbs
    sampler, and the stronger priors by which it is tempered and its evidence is found.
    """

    @abstractmethod
    def drawn_labels(self, logs: Sites, rng: np.random.Generator) -> np.ndarray:
        """Draw a Gibbs state from the labels' posterior under these log parameters."""

    @abstractmethod
    def sweep(self, state: np.ndarray, a: Sites, rng: np.random.Generator) -> None:
        """Redraw a state in place, and keep `a`, which is priors plus its counts, up to date."""

    @abstractmethod
    def sizes(self, a: Sites) -> Floats:
        """Return how large the components are under these concentrations."""

    def first_labels(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a Gibbs state near the problem's start."""
        return self.drawn_labels(self.log_means(self.first_concentrations("posterior")), rng)

    def gibbs(self, rng: np.random.Generator) -> Iterator[Step]:
        state = self.first_labels(rng)
        a = self.update(self.counts_of(state), "posterior")
        while True:
            self.sweep(state, a, rng)
            yield Step(state.copy(), self.log_marginal(a), np.sort(self.sizes(a))[-10:])


def drawn_columns(odds: Floats, rng: np.random.Generator) -> Ints:
    """Draw a column for each row, in proportion to its `odds`."""
    sums = odds.cumsum(axis=1)
    return (sums[:, :-1] <= sums[:, -1:] * rng.random((len(odds), 1))).sum(axis=1)
