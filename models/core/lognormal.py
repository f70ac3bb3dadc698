"""Positive parameters that have no conjugate form, such as a Dirichlet's own concentration."""

from dataclasses import dataclass

import numpy as np

from mixgram.models.core.dirichlet import Estimate
from mixgram.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class LogNormalTable:
    """log value ~ Normal(location, scale), for each cell and each copy.

    It stands beside `DirichletTable`, with the values themselves in place of concentrations. As
    there, the Pyro site holds logarithms, and densities and modes are in those coordinates.
    """

    location: Floats
    scale: Floats | float

    def mean(self, values: Floats) -> Floats:
        """Return the values as they are: they are the point estimate, or the medians."""
        return values

    def with_prior(self, values: Floats, estimate: Estimate = "posterior") -> Floats:
        """Return the values as they are, since the problem's `update` has applied the prior."""
        return values

    def mode(self, draws: Floats, exposures: Floats, estimate: Estimate) -> Floats:
        """Return the x that maximise draws log x - exposures x, plus the log prior unless "ml"."""
        if estimate == "ml":
            return (draws + 1e-12) / (exposures + 1e-12)
        precision = np.broadcast_to(self.scale, draws.T.shape).T ** -2.0
        location = np.broadcast_to(self.location, draws.T.shape).T
        # Newton's method falls steadily to the root from above, where the likelier part's mode is.
        logs = np.maximum(location, np.log((draws + 1e-12) / (exposures + 1e-12)))
        for _ in range(100):
            expected = exposures * np.exp(logs)
            step = (draws - expected - precision * (logs - location)) / (expected + precision)
            logs += step
            if np.abs(step).max() < 1e-12:
                break
        return np.exp(logs)

    def log_parameters(
        self, values: Floats, estimate: Estimate, out: Floats | None = None
    ) -> tuple[Floats, float]:
        """Return the logarithms, and their log prior density, or 0 under maximum likelihood."""
        logs = np.log(values, out=out)
        if estimate == "ml":
            return logs, 0.0
        squares = np.square((logs.T - self.location) / self.scale)
        return logs, float(-(squares / 2 + np.log(self.scale * np.sqrt(2 * np.pi))).sum())

    def draw(
        self, medians: Floats, rng: np.random.Generator, spread: Floats | float = 0.1
    ) -> Floats:
        """Draw log values from normals around log `medians`, with deviation `spread`."""
        return np.log(medians) + spread * rng.standard_normal(medians.shape)
