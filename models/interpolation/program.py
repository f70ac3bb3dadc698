"""Interpolation in Pyro. This is the definition of the model; tests hold the kernels to it."""

from typing import NamedTuple

import pyro
import pyro.distributions as dist
from pyro.ops.indexing import Vindex
from torch import Tensor

from mixgram.models.ragged import RaggedDirichlet
from mixgram.models.sites import ENUMERATE, Site, choice, point_site, posterior_site


class InterpolationData(NamedTuple):
    """The weights' site, and the log probability that each component gave to each token."""

    weights: Site
    log_probabilities: Tensor  # by token and component


def model(data: InterpolationData, batch: Tensor | None = None) -> None:
    """Draw the weights, then a component for each token in `batch` (by default, for all)."""
    log_weights = pyro.sample("weights", RaggedDirichlet(data.weights.prior))
    with pyro.plate("tokens", len(data.log_probabilities), subsample=batch) as tokens:
        component = pyro.sample("component", choice(log_weights), infer=ENUMERATE)
        pyro.factor("words", Vindex(data.log_probabilities[tokens])[..., component])


def em_guide(data: InterpolationData, batch: Tensor | None = None, labels: bool = True) -> None:
    """A point mass on the weights, and the exact posterior on the components."""
    log_weights = point_site("weights", data.weights)
    if labels:
        _components_given(data, batch, log_weights)


def variational_guide(
    data: InterpolationData, batch: Tensor | None = None, labels: bool = True
) -> None:
    """Mean-field: a Dirichlet as narrow as if each token's component had been seen."""
    weights = posterior_site("weights", data.weights)
    if labels:
        _components_given(data, batch, weights.mean)


def _components_given(data: InterpolationData, batch: Tensor | None, log_weights: Tensor) -> None:
    """Draw each token's component from its exact posterior under these log weights."""
    with pyro.plate("tokens", len(data.log_probabilities), subsample=batch) as tokens:
        logits = log_weights + data.log_probabilities[tokens]
        pyro.sample("component", dist.Categorical(logits=logits), infer=ENUMERATE)
