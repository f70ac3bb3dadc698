"""The topic mixture in Pyro. This is the definition of the model; tests hold the kernels to it."""

from typing import Any, NamedTuple

import pyro
import pyro.distributions as dist
import torch
from pyro.ops.indexing import Vindex
from torch import Tensor

from mixgram.models.ragged import RaggedDirichlet
from mixgram.models.sites import ENUMERATE, Site, choice, point_site, posterior_site, sparse_product


class TopicData(NamedTuple):
    """The priors and the text, as the program and its guides take them."""

    weights: Site
    tables: Site  # its prior is strength * centre
    strength: float
    bags: Any  # a sparse matrix: how often each sentence uses each cell of a table
    labels: Tensor  # each sentence's topic, or -1 where it is hidden

    @property
    def topics(self) -> int:
        return len(self.weights.prior)

    @property
    def sentences(self) -> int:
        return len(self.labels)

    def log_likelihoods(self, log_tables: Tensor, batch: Tensor) -> Tensor:
        """log p(sentence | topic), as [sentence, topic]. A label rules the other topics out."""
        everything = torch.equal(batch, torch.arange(self.sentences))
        scores = sparse_product(self.bags if everything else self.bags[batch.numpy()], log_tables.T)
        labels = self.labels[batch, None]
        return scores.masked_fill((labels >= 0) & (labels != torch.arange(self.topics)), -1e30)


def model(data: TopicData, batch: Tensor | None = None) -> None:
    """Draw the weights and tables, and then a topic and words for each sentence in `batch`."""
    log_weights = pyro.sample("weights", RaggedDirichlet(data.weights.prior))
    with pyro.plate("topics", data.topics):
        log_tables = pyro.sample("tables", RaggedDirichlet(data.tables.prior, data.tables.rows))
    with pyro.plate("sentences", data.sentences, subsample=batch) as sentences:
        topic = pyro.sample("topic", choice(log_weights), infer=ENUMERATE)
        scores = data.log_likelihoods(log_tables, sentences)
        pyro.factor("words", Vindex(scores)[..., topic])


def em_guide(data: TopicData, batch: Tensor | None = None, labels: bool = True) -> None:
    """Point masses on the parameters, and the exact posterior on the topics."""
    log_weights = point_site("weights", data.weights)
    with pyro.plate("topics", data.topics):
        log_tables = point_site("tables", data.tables)
    if labels:
        _topics_given(data, batch, log_weights, log_tables)


def variational_guide(data: TopicData, batch: Tensor | None = None, labels: bool = True) -> None:
    """Dirichlet posteriors on the parameters, and the topics that are best given those."""
    weights = posterior_site("weights", data.weights)
    with pyro.plate("topics", data.topics):
        tables = posterior_site("tables", data.tables)
    if labels:
        _topics_given(data, batch, weights.mean, tables.mean)


def _topics_given(
    data: TopicData, batch: Tensor | None, log_weights: Tensor, log_tables: Tensor
) -> None:
    """Sample each sentence's topic from its posterior under these log parameters."""
    with pyro.plate("sentences", data.sentences, subsample=batch) as sentences:
        logits = log_weights + data.log_likelihoods(log_tables, sentences)
        pyro.sample("topic", dist.Categorical(logits=logits), infer=ENUMERATE)
