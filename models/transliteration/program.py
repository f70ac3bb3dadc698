"""The Dirichlet mixture in Pyro. This defines the model; tests hold the kernels to it."""

from typing import NamedTuple

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.ops.indexing import Vindex
from torch import Tensor

from mixgram.models.ragged import RaggedDirichlet
from mixgram.models.sites import ENUMERATE, LogNormalSite, Site, choice, point_site, posterior_site
from mixgram.models.transliteration.kernels import Bags
from mixgram.runtime.arrays import gather_segments, owners_of


class MixtureData(NamedTuple):
    weights: Site
    alpha: LogNormalSite
    bags: Bags

    @property
    def classes(self) -> int:
        return len(self.weights.prior)

    @property
    def pairs(self) -> int:
        return len(self.bags.offsets) - 1

    def log_polya(self, log_alpha: Tensor, batch: Tensor) -> Tensor:
        """log p(units | class), as [pair, class], with each pair's own probabilities summed out."""
        tokens, offsets = gather_segments(self.bags.offsets, batch.numpy())
        pairs = owners_of(offsets)
        units = self.bags.units[tokens]
        earlier = self.bags.earlier[tokens, None]
        positions = (np.arange(len(tokens)) - offsets[pairs])[:, None]
        alpha = log_alpha.exp().T
        above = alpha.index_select(0, torch.from_numpy(units)) + torch.from_numpy(earlier)
        below = alpha.sum(0) + torch.from_numpy(positions)
        scores = alpha.new_zeros(len(batch), self.classes)
        return scores.index_add(0, torch.from_numpy(pairs).long(), (above / below).log())


def model(data: MixtureData, batch: Tensor | None = None) -> None:
    log_weights = pyro.sample("weights", RaggedDirichlet(data.weights.prior))
    with pyro.plate("classes", data.classes):
        log_alpha = pyro.sample("alpha", data.alpha.prior)
    with pyro.plate("pairs", data.pairs, subsample=batch) as pairs:
        origin = pyro.sample("class", choice(log_weights), infer=ENUMERATE)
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
    with pyro.plate("pairs", data.pairs, subsample=batch) as pairs:
        logits = log_weights + data.log_polya(log_alpha, pairs)
        pyro.sample("class", dist.Categorical(logits=logits), infer=ENUMERATE)
