"""The gate: mixture weights as a function of what each expert knows about the history.

weights = normalised(presence * exp(bias + W [x, relu(H x + b)]))       for the features x
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import check_stored
from mixgram.runtime.optimisers import QUICK, THOROUGH, Schedule, tune_by_adam

_HIDDEN_UNITS = 48
_TOKENS_FOR_EACH_UNIT = 500
_PRIOR_PRECISION = 10.0


class Opinions(NamedTuple):
    """What experts say about some tokens. Each array has a column for each token.

    Attributes:
        probabilities: A row for each distribution. Only these may depend on the token itself.
        presence: A factor on each distribution's weight: 0 where it does not exist, at most 1.
        features: A row for each thing that the gate may know about the history.
    """

    probabilities: Floats  # a row for each distribution
    presence: Floats  # 0 where that distribution does not exist, and at most 1
    features: Floats

    @classmethod
    def of(cls, probabilities: list[Floats], features: list[Floats]) -> Self:
        """Stack rows of probabilities and of features, with every distribution fully present."""
        stacked = np.array(probabilities)
        return cls(stacked, np.ones(stacked.shape), np.reshape(features, (-1, stacked.shape[1])))

    @classmethod
    def joined(cls, parts: "list[Opinions]", axis: int) -> Self:
        """Join several experts on the same tokens (axis 0), or several passages (axis 1)."""
        return cls(*(np.concatenate(arrays, axis) for arrays in zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Gate:
    """A network with at most one hidden layer, which turns features into mixture weights.

    Attributes:
        hidden: A row for each hidden unit: its bias, then a weight for each feature.
        output: A row for each distribution: its bias, then weights for the features and the units.
    """

    hidden: Floats
    output: Floats

    def __post_init__(self) -> None:
        check_stored(self.output.shape[1] == sum(self.hidden.shape), "the gate")

    @classmethod
    def linear(cls, output: Floats) -> Self:
        """Make a gate with no hidden units."""
        return cls(np.zeros((0, output.shape[1])), output)

    def weights(self, opinions: Opinions) -> Floats:
        """Return the mixture weights by distribution and token. Each column sums to one."""
        return self._forward(opinions)[0]

    def gradients(self, opinions: Opinions) -> list[Floats]:
        """Return the gradients of the mean negative log likelihood in `hidden` and `output`.

        The gradient at a distribution's logit is its weight minus its posterior probability.
        """
        weights, inputs = self._forward(opinions)
        width = self.hidden.shape[1]
        joint = weights * opinions.probabilities
        at_logits = (weights - joint / joint.sum(axis=0).clip(1e-30)) / weights.shape[1]
        at_units = (self.output[:, width:].T @ at_logits) * (inputs[width:] > 0)
        return [at_units @ inputs[:width].T, at_logits @ inputs.T]

    def _forward(self, opinions: Opinions) -> tuple[Floats, Floats]:
        """Return the mixture weights, and the output layer's inputs: 1, features and units."""
        width = self.hidden.shape[1]
        inputs = np.empty((self.output.shape[1], opinions.features.shape[1]), self.output.dtype)
        inputs[0], inputs[1:width] = 1, opinions.features
        np.maximum(self.hidden @ inputs[:width], 0, out=inputs[width:])
        weights = self.output @ inputs
        weights -= weights.max(axis=0)
        np.exp(np.maximum(weights, -30, out=weights), out=weights)  # nobody is ever quite shut out
        weights *= opinions.presence
        weights /= weights.sum(axis=0)
        return weights, inputs

    @classmethod
    def neutral(cls, opinions: Opinions) -> Self:
        """Make the gate whose weights are just in proportion to `presence`."""
        return cls.linear(np.zeros((len(opinions.presence), 1 + len(opinions.features))))

    @classmethod
    def fit(cls, opinions: Opinions, seed: int) -> Self:
        """Maximise the likelihood of development text, with as many units as that can support."""
        units = min(_HIDDEN_UNITS, opinions.features.shape[1] // _TOKENS_FOR_EACH_UNIT)
        return cls._tuned(opinions, units, slice(1, None), THOROUGH, seed)

    @classmethod
    def fit_correction(cls, opinions: Opinions) -> Self:
        """Quickly fit a linear gate near the neutral one, for when `presence` is nearly right."""
        return cls._tuned(opinions, 0, slice(None), QUICK, 0)

    @classmethod
    def _tuned(
        cls, opinions: Opinions, units: int, shrunk: slice, schedule: Schedule, seed: int
    ) -> Self:
        """Fit a gate with this many hidden `units` by Adam, on standardised features.

        The columns `shrunk` of both layers have a normal prior around zero.
        """
        rng = np.random.default_rng(seed)
        count, tokens = opinions.features.shape
        centre = opinions.features.mean(axis=1)
        scale = opinions.features.std(axis=1) + 0.05
        standard = (opinions.features - centre[:, None]) / scale[:, None]
        relative = opinions.probabilities / opinions.probabilities.max(axis=0).clip(1e-300)
        rows = np.concatenate([relative, opinions.presence, standard], dtype=np.float32).T.copy()
        cuts = len(relative) * np.array([1, 2])

        def gradients(layers: list[NDArray[Any]], batch: NDArray[Any]) -> list[NDArray[Any]]:
            slopes = cls(*layers).gradients(Opinions(*np.split(rows[batch].T, cuts)))
            for slope, layer in zip(slopes, layers, strict=True):
                slope[:, shrunk] += _PRIOR_PRECISION / tokens * layer[:, shrunk]
            return slopes

        first = rng.normal(0, (count + 1) ** -0.5, (units, 1 + count))
        layers = [first, np.zeros((len(relative), 1 + count + units))]
        hidden, output = tune_by_adam(gradients, layers, tokens, rng, schedule)
        for layer in (hidden, output):  # so that the gate takes features as they come
            layer[:, 1 : 1 + count] /= scale
            layer[:, 0] -= layer[:, 1 : 1 + count] @ centre
        return cls(hidden, output)
