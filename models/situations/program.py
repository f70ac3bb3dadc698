"""The situation HMM in Pyro. This is the definition of the model; tests hold the kernels to it.

`stepwise_model` draws one move at a time, and suits a short chain. `model` is the same
distribution with the moves summed out by the forward algorithm, and is what the engines run.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from mixgram.models.core.chain import HIDDEN, Steps
from mixgram.models.ragged import RaggedDirichlet
from mixgram.models.rules.rules import Rules
from mixgram.models.sites import ENUMERATE, Site, choice, point_site, posterior_site, sparse_product
from mixgram.models.situations.torch_forward import MoveLattice

_NEVER = -1e30


@dataclass(frozen=True)
class SituationData:
    """What the model and its guides are given: the two tables' sites, the rules and the data."""

    transitions: Site  # a cell for each context and allowed move
    words: Site
    rules: Rules
    bags: Any  # a sparse matrix: how often each utterance has each word
    steps: Steps

    @cached_property
    def _whole_lattice(self) -> MoveLattice:
        return MoveLattice(self.rules, self.steps, None)

    def lattice(self, batch: Tensor | None) -> MoveLattice:
        """Return the lattice of the sequences in `batch`, or of them all if it is None."""
        return (
            self._whole_lattice
            if batch is None
            else MoveLattice(self.rules, self.steps, batch.numpy())
        )

    def log_moves(self, u: int, state: Tensor, log_transitions: Tensor) -> Tensor:
        """Return the log probability of every move at utterance `u`, from the `state` before it."""
        in_context = log_transitions.reshape(-1, len(self.rules.sources))[self.steps.contexts[u]]
        state = torch.tensor(self.rules.start) if self.steps.opens[u] else state
        return torch.where(
            torch.from_numpy(self.rules.sources) == state[..., None], in_context, _NEVER
        )

    def evidence(self, log_words: Tensor) -> Tensor:
        """Return, by utterance and move, the log probability of the words and of any label."""
        known = self.steps.known[:, None]
        excluded = torch.from_numpy((known != HIDDEN) & (known != self.rules.targets))
        scores = sparse_product(self.bags, log_words.T)[:, self.rules.kinds]
        return scores.masked_fill(excluded, _NEVER)


def _tables(data: SituationData) -> tuple[Tensor, Tensor]:
    """Sample the log transitions, and the log word probabilities by event, from their priors."""
    prior = RaggedDirichlet(data.transitions.prior, data.transitions.rows)
    log_transitions = pyro.sample("transitions", prior)
    with pyro.plate("events", len(data.rules.events)):
        log_words = pyro.sample("words", RaggedDirichlet(data.words.prior))
    return log_transitions, log_words.reshape(len(data.rules.events), -1)


def stepwise_model(data: SituationData, batch: None = None) -> None:
    """The generative story, with a sample site for each utterance's move."""
    log_transitions, log_words = _tables(data)
    state = torch.tensor(data.rules.start)
    evidence = data.evidence(log_words)
    for u in pyro.markov(range(len(evidence))):
        move = pyro.sample(f"move {u}", choice(data.log_moves(u, state, log_transitions)))
        pyro.factor(f"utterance {u}", evidence[u, move])
        state = torch.from_numpy(data.rules.targets)[move]


def model(data: SituationData, batch: Tensor | None = None) -> None:
    """The model with the moves summed out, for all the sequences or for a `batch` of them."""
    log_transitions, log_words = _tables(data)
    with pyro.plate("sequences", int(data.steps.opens.sum()), subsample=batch):
        lattice = data.lattice(batch)
        scores = sparse_product(data.bags[lattice.utterances], log_words.T)
        pyro.factor("utterances", lattice.log_evidence(log_transitions, scores))


def em_guide(data: SituationData, batch: Tensor | None = None, labels: bool = False) -> None:
    """Point masses on the tables. With `labels`, the exact posterior on the moves too."""
    log_transitions = point_site("transitions", data.transitions)
    with pyro.plate("events", len(data.rules.events)):
        log_words = point_site("words", data.words)
    if labels:
        _moves_given(data, log_transitions, log_words)


def variational_guide(
    data: SituationData, batch: Tensor | None = None, labels: bool = False
) -> None:
    """Dirichlet posteriors on the tables. With `labels`, the chain that is best given those."""
    transitions = posterior_site("transitions", data.transitions)
    with pyro.plate("events", len(data.rules.events)):
        words = posterior_site("words", data.words)
    if labels:
        _moves_given(data, transitions.mean, words.mean)


def _moves_given(data: SituationData, log_transitions: Tensor, log_words: Tensor) -> None:
    """Sample each utterance's move from its exact posterior given the tables.

    Given the words the moves are still a chain, in which each looks ahead by backward messages.
    """
    ahead = list(data.evidence(log_words))
    targets = torch.from_numpy(data.rules.targets)
    for u in np.flatnonzero(~data.steps.opens)[::-1]:
        onward = data.log_moves(u, targets, log_transitions) + ahead[u]
        ahead[u - 1] = ahead[u - 1] + onward.logsumexp(-1)
    state = torch.tensor(data.rules.start)
    for u in pyro.markov(range(len(ahead))):
        logits = data.log_moves(u, state, log_transitions) + ahead[u]
        state = targets[pyro.sample(f"move {u}", dist.Categorical(logits=logits), infer=ENUMERATE)]
