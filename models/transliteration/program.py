"""The Dirichlet mixture in Pyro. This defines the model; tests hold the kernels to it."""

from typing import NamedTuple, Self

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.ops.indexing import Vindex
from torch import Tensor

from mixgram.models.core.polya import UrnDraws
from mixgram.models.ragged import RaggedDirichlet
from mixgram.models.sites import (
    ENUMERATE,
    LogNormalSite,
    Site,
    across_plates,
    choice,
    log_polya,
    point_site,
    posterior_site,
)


class MixtureData(NamedTuple):
    """The `data` of `DirichletMixture`, whose documents are its pairs.

    Attributes:
        weights: The site of the classes' weights.
        alpha: The site of one class's log alpha.
        draws: Each pair's units.
    """

    weights: Site
    alpha: LogNormalSite
    draws: UrnDraws

    @property
    def documents(self) -> Tensor:
        """Each pair's document, which is itself."""
        return torch.arange(self.pairs)

    @property
    def document_count(self) -> int:
        return self.pairs

    @property
    def classes(self) -> int:
        return len(self.weights.prior)

    @property
    def pairs(self) -> int:
        return len(self.draws.offsets) - 1

    def log_polya(self, log_alpha: Tensor, batch: Tensor) -> Tensor:
        """log p(units | class), as [..., pair, class], with a pair's probabilities summed out."""
        alpha = log_alpha.exp()
        return log_polya(self.draws, alpha, alpha.sum(-1, keepdim=True), batch).mT

    def alternatives(self) -> Self:
        """Return a pair of one unit for each unit."""
        count = self.alpha.start.shape[-1]
        return self._replace(draws=UrnDraws.of(np.arange(count), np.arange(count + 1)))


def model(data: MixtureData, batch: Tensor | None = None) -> None:
    """Sample the weights, each class's log alpha and each pair's class, and observe its units."""
    log_weights = pyro.sample("weights", RaggedDirichlet(data.weights.prior))
    with pyro.plate("classes", data.classes):
        log_alpha = pyro.sample("alpha", data.alpha.prior)
    with pyro.plate("pairs", data.pairs, subsample=batch) as pairs:
        origin = pyro.sample("class", choice(across_plates(log_weights)), infer=ENUMERATE)
        pyro.factor("units", Vindex(data.log_polya(log_alpha, pairs))[..., origin])


def em_guide(data: MixtureData, batch: Tensor | None = None, labels: bool = True) -> None:
    """Point masses on the parameters, and the exact posterior on the classes."""
    log_weights = point_site("weights", data.weights)
    with pyro.plate("classes", data.classes):
        log_alpha = data.alpha.point("alpha")
    if labels:
        _classes_given(data, batch, log_weights, log_alpha)


def variational_guide(data: MixtureData, batch: Tensor | None = None, labels: bool = True) -> None:
    """A Dirichlet on the weights and a log-normal on alpha, which has no conjugate form."""
    weights = posterior_site("weights", data.weights)
    with pyro.plate("classes", data.classes):
        log_alpha = data.alpha.posterior("alpha")
    if labels:
        _classes_given(data, batch, weights.mean, log_alpha)


def _classes_given(
    data: MixtureData, batch: Tensor | None, log_weights: Tensor, log_alpha: Tensor
) -> None:
    """Sample each pair's class from its exact posterior, given the parameters."""
    with pyro.plate("pairs", data.pairs, subsample=batch) as pairs:
        logits = log_weights + data.log_polya(log_alpha, pairs)
        pyro.sample("class", dist.Categorical(logits=logits), infer=ENUMERATE)
