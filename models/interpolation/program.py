"""Interpolation in Pyro. This is the definition of the model; tests hold the kernels to it."""

from typing import NamedTuple, Self

import pyro
import pyro.distributions as dist
import torch
from pyro.ops.indexing import Vindex
from torch import Tensor

from mixgram.models.ragged import RaggedDirichlet
from mixgram.models.sites import ENUMERATE, Site, across_plates, choice, point_site, posterior_site


class InterpolationData(NamedTuple):
    """The `data` of `Interpolation`.

    Attributes:
        weights: The site of the components' weights.
        log_probabilities: What each component gave to each token, as [token, component].
        documents: Each token's document. A matrix of probabilities is one document.
        document_count: How many documents there are.
    """

    weights: Site
    log_probabilities: Tensor
    documents: Tensor
    document_count: int

    def alternatives(self) -> Self:
        """Return a document for each word of a made-up vocabulary of three."""
        chances = torch.linspace(0.1, 0.7, len(self.weights.prior), dtype=torch.float64)
        p = torch.stack([chances, (1 - chances) / 3, 2 * (1 - chances) / 3])
        return type(self)(self.weights, p.log(), torch.arange(3), 3)


def model(data: InterpolationData, batch: Tensor | None = None) -> None:
    """Draw the weights, then a component for each token in `batch` (by default, for all)."""
    log_weights = pyro.sample("weights", RaggedDirichlet(data.weights.prior))
    with pyro.plate("tokens", len(data.log_probabilities), subsample=batch) as tokens:
        component = pyro.sample("component", choice(across_plates(log_weights)), infer=ENUMERATE)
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
