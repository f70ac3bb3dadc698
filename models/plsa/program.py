"""PLSA in Pyro. This is the definition of the model; tests hold the kernels to it."""

from typing import NamedTuple

import pyro
import pyro.distributions as dist
from pyro.ops.indexing import Vindex
from torch import Tensor

from mixgram.models.ragged import RaggedDirichlet
from mixgram.models.sites import ENUMERATE, Site, choice, point_site, posterior_site


class PlsaData(NamedTuple):
    """The priors and the text, as the program and its guides take them."""

    words: Site
    mixtures: Site  # a row for each utterance
    tokens: Tensor
    owners: Tensor  # each token's utterance

    @property
    def topics(self) -> int:
        return len(self.words.start)

    def by_token(self, log_mixtures: Tensor, log_words: Tensor, t: Tensor) -> tuple[Tensor, Tensor]:
        """Return log P(z | d) and log P(w | z), as [token, topic], for the tokens `t`."""
        return log_mixtures.reshape(-1, self.topics)[self.owners[t]], log_words.T[self.tokens[t]]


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
