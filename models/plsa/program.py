"""PLSA in Pyro. This is the definition of the model; tests hold the kernels to it."""

from typing import NamedTuple, Self

import pyro
import pyro.distributions as dist
import torch
from pyro.ops.indexing import Vindex
from torch import Tensor

from mixgram.models.ragged import RaggedDirichlet, Rows
from mixgram.models.sites import ENUMERATE, Site, choice, outside_plates, point_site, posterior_site


class PlsaData(NamedTuple):
    """The `data` of `Plsa`, whose documents are its utterances.

    Attributes:
        words: The site of one topic's words.
        mixtures: The site of the topics' shares, with a row for each document.
        tokens: Each token's cell of `words`.
        documents: Each token's document.
    """

    words: Site
    mixtures: Site
    tokens: Tensor
    documents: Tensor

    @property
    def topics(self) -> int:
        return len(self.words.start)

    @property
    def document_count(self) -> int:
        return self.mixtures.rows.count

    @property
    def owners(self) -> Tensor:
        """Another name for `documents`."""
        return self.documents

    def by_token(self, log_mixtures: Tensor, log_words: Tensor, t: Tensor) -> tuple[Tensor, Tensor]:
        """Return log P(z | d) and log P(w | z), as [..., token, topic], for the tokens `t`."""
        if log_mixtures.shape[-2:] != (self.document_count, self.topics):
            log_mixtures = outside_plates(log_mixtures).unflatten(-1, (-1, self.topics))
        return log_mixtures[..., self.documents[t], :], log_words.mT[..., self.tokens[t], :]

    def with_text(self, tokens: Tensor, documents: Tensor, count: int) -> Self:
        """Return the same priors with the tokens of `count` other documents."""
        prior = self.mixtures.prior[: self.topics].repeat(count)
        mixtures = Site(prior, Rows(self.topics * torch.arange(count + 1)), prior)
        return type(self)(self.words, mixtures, tokens, documents)

    def alternatives(self) -> Self:
        """Return a document of one token for each word."""
        words = torch.arange(len(self.words.prior))
        return self.with_text(words, words, len(words))


def model(data: PlsaData, batch: Tensor | None = None) -> None:
    """Draw the tables, and then a topic and a word for each token in `batch`, or for all."""
    log_mixtures = pyro.sample("mixtures", RaggedDirichlet(data.mixtures.prior, data.mixtures.rows))
    with pyro.plate("topics", data.topics):
        log_words = pyro.sample("words", RaggedDirichlet(data.words.prior))
    with pyro.plate("tokens", len(data.tokens), subsample=batch) as tokens:
        mixture, likelihoods = data.by_token(log_mixtures, log_words, tokens)
        topic = pyro.sample("topic", choice(mixture), infer=ENUMERATE)
        pyro.factor("word", Vindex(likelihoods)[..., topic])


def em_guide(data: PlsaData, batch: Tensor | None = None, labels: bool = True) -> None:
    """Point masses on the tables, and the exact posterior on the topics."""
    log_mixtures = point_site("mixtures", data.mixtures)
    with pyro.plate("topics", data.topics):
        log_words = point_site("words", data.words)
    if labels:
        _topics_given(data, batch, log_mixtures, log_words)


def variational_guide(data: PlsaData, batch: Tensor | None = None, labels: bool = True) -> None:
    """Dirichlet posteriors on the tables, and the topics that are best given those."""
    mixtures = posterior_site("mixtures", data.mixtures)
    with pyro.plate("topics", data.topics):
        words = posterior_site("words", data.words)
    if labels:
        _topics_given(data, batch, mixtures.mean, words.mean)


def _topics_given(data: PlsaData, batch: Tensor | None, mixtures: Tensor, words: Tensor) -> None:
    """Sample each token's topic from its posterior under these log parameters."""
    with pyro.plate("tokens", len(data.tokens), subsample=batch) as tokens:
        logits = sum(data.by_token(mixtures, words, tokens))
        pyro.sample("topic", dist.Categorical(logits=logits), infer=ENUMERATE)
