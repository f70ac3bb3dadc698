"""Turning the shares of a list's candidates into their probabilities of being right.

    P(candidate is right) = P(the list holds a right one) * softmax(sharpness * log shares)
    P(the list holds a right one) = sigmoid(intercept + slope * the entropy of the shares)

So a list's probabilities add up to less than 1, and its order stays the same.
"""

from dataclasses import astuple, dataclass

import numpy as np

from mixgram.runtime.arrays import Flags, Floats, Ints
from mixgram.runtime.errors import check_stored

_PRIOR_PRECISION = np.array([10.0, 1.0, 2.0])  # of log sharpness, the intercept and the slope
_LEAST = 1e-6  # so that one freak pair cannot decide a fit


def log_shares(scores: Floats, owners: Ints) -> Floats:
    """Return each score's log softmax within its list. `owners` numbers the list of each."""
    peaks = np.full(owners.max(initial=0) + 1, -1e300)
    np.maximum.at(peaks, owners, scores)
    logs = scores - peaks[owners]
    return logs - np.log(np.bincount(owners, np.exp(logs)).clip(min=1))[owners]


@dataclass(frozen=True)
class ConfidenceScale:
    """The three numbers that make shares into probabilities. The defaults suit `best`."""

    sharpness: float = 1.0
    intercept: float = 4.5
    slope: float = -1.6

    def __post_init__(self) -> None:
        check_stored(np.isfinite(astuple(self)).all() and self.sharpness > 0, "the calibration")

    def log_probabilities(self, logs: Floats, owners: Ints) -> Floats:
        """Return each candidate's log probability of being right, given its log share."""
        logs = log_shares(self.sharpness * logs, owners)
        entropies = np.bincount(owners, -np.exp(logs) * logs.clip(min=-1e3))
        return logs - np.logaddexp(0, -self.intercept - self.slope * entropies)[owners]

    def fitted(self, logs: Floats, owners: Ints, is_right: Flags) -> "ConfidenceScale":
        """Return the calibration that best predicts which candidates are right, near this one.

        Each candidate is an event of its own, since a source may have several right targets.
        """
        from scipy.optimize import minimize

        usual = np.array([np.log(self.sharpness), self.intercept, self.slope])

        def at(point: Floats) -> ConfidenceScale:
            return ConfidenceScale(float(np.exp(point[0])), float(point[1]), float(point[2]))

        def loss(point: Floats) -> float:
            chances = np.exp(at(point).log_probabilities(logs, owners))
            fit = -np.log(np.where(is_right, chances, 1 - chances) + _LEAST).sum()
            return float(fit + _PRIOR_PRECISION @ (point - usual) ** 2 / 2)

        return at(minimize(loss, usual, bounds=[(-4, 4), (-20, 20), (-20, 20)]).x)
