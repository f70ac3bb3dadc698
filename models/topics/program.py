"""The topic mixture in Pyro. This is the definition of the model; tests hold the kernels to it."""

from typing import Any, NamedTuple, Self

import pyro
import pyro.distributions as dist
import torch
from pyro.ops.indexing import Vindex
from scipy.sparse import eye_array
from torch import Tensor

from mixgram.models.ragged import RaggedDirichlet
from mixgram.models.sites import (
    ENUMERATE,
    Site,
    across_plates,
    bag_scores,
    choice,
    point_site,
    posterior_site,
)


class TopicData(NamedTuple):
    """The `data` of `TopicMixture` and `LatentClasses`, whose sentences are pairs.

    Attributes:
        weights: The site of the topics' weights.
        tables: The site of one topic's table, with a row for each history. Its prior is
            `strength` times the centre.
        strength: That of the tables' prior.
        bags: A SciPy sparse matrix: how often each sentence uses each cell of a table.
        labels: Each sentence's topic, or -1 where it is hidden.
        documents: Each sentence's document.
        document_count: How many documents there are.
        integrated: For new text, the log of the tables' posterior mean, and the log likelihoods
            with the tables integrated out, which stand in for those at that mean.
    """

    weights: Site
    tables: Site
    strength: float
    bags: Any
    labels: Tensor
    documents: Tensor
    document_count: int
    integrated: tuple[Tensor, Tensor] | None = None

    @property
    def topics(self) -> int:
        return len(self.weights.prior)

    @property
    def sentences(self) -> int:
        return len(self.labels)

    def log_likelihoods(self, log_tables: Tensor, batch: Tensor | None = None) -> Tensor:
        """log p(sentence | topic), as [..., sentence, topic]. A label rules the others out."""
        whole = torch.arange(self.sentences)
        batch = whole if batch is None else batch
        if self.integrated and _are_close(log_tables, self.integrated[0]):
            return self.integrated[1][batch]
        bags = self.bags if torch.equal(batch, whole) else self.bags[batch.numpy()]
        scores, labels = bag_scores(bags, log_tables), self.labels[batch, None]
        if log_tables.shape[-2:-1] != (self.topics,):  # other tables, of which labels say nothing
            return scores
        return scores.masked_fill((labels >= 0) & (labels != torch.arange(self.topics)), -1e30)

    def alternatives(self) -> Self:
        """Return a document of one word for each cell of the tables' first row."""
        count = int(self.tables.rows.offsets[1])
        return self._replace(
            bags=eye_array(count, len(self.tables.prior), format="csr"),
            labels=torch.full((count,), -1),
            documents=torch.arange(count),
            document_count=count,
        )


def _are_close(first: Tensor, second: Tensor) -> bool:
    return first.shape == second.shape and (first.equal(second) or first.allclose(second, 1e-12))


def model(data: TopicData, batch: Tensor | None = None) -> None:
    """Draw the weights and tables, and then a topic and words for each sentence in `batch`."""
    log_weights = pyro.sample("weights", RaggedDirichlet(data.weights.prior))
    with pyro.plate("topics", data.topics):
        log_tables = pyro.sample("tables", RaggedDirichlet(data.tables.prior, data.tables.rows))
    with pyro.plate("sentences", data.sentences, subsample=batch) as sentences:
        topic = pyro.sample("topic", choice(across_plates(log_weights)), infer=ENUMERATE)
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
