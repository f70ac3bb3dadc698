"""The situation HMM in Pyro. This is the definition of the model; tests hold the kernels to it.

`stepwise_model` draws one move at a time, and suits a short chain. `model` is the same
distribution with the moves summed out by the forward algorithm, and is what the engines run.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.ops.indexing import Vindex
from scipy.sparse import eye_array
from torch import Tensor

from mixgram.models.core.chain import HIDDEN, Steps
from mixgram.models.ragged import RaggedDirichlet
from mixgram.models.rules.rules import Rules
from mixgram.models.sites import ENUMERATE, Site, bag_scores, choice, point_site, posterior_site
from mixgram.models.situations.torch_forward import MoveLattice
from mixgram.runtime.arrays import Flags

_NEVER = -1e30


@dataclass(frozen=True)
class SituationData:
    """The `data` of `SituationHMM`, whose documents are its sequences.

    Attributes:
        transitions: The site of the moves' probabilities: a cell for each context and move.
        words: The site of one event's words.
        rules: The states, the events, and the moves that join them.
        bags: A SciPy sparse matrix: how often each utterance has each word.
        steps: Each utterance's context and known state, and whether it opens a sequence.
        barred: Under rules with totals, the events that the labels rule out, by utterance.
    """

    transitions: Site
    words: Site
    rules: Rules
    bags: Any
    steps: Steps
    barred: Flags | None = None

    @property
    def document_count(self) -> int:
        return int(self.steps.opens.sum())

    @property
    def documents(self) -> Tensor:
        """Each sequence's document, which is itself."""
        return torch.arange(self.document_count)

    @property
    def utterance_documents(self) -> Tensor:
        """Each utterance's document."""
        return torch.from_numpy(self.steps.opens.cumsum() - 1)

    def alternatives(self) -> Self:
        """Return a sequence of one word for each word."""
        count = self.bags.shape[1]
        steps = Steps.of(np.ones(count, bool), np.zeros(count, int), np.full(count, HIDDEN))
        return replace(self, bags=eye_array(count, format="csr"), steps=steps, barred=None)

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
        by_context = log_transitions.unflatten(-1, (-1, len(self.rules.sources)))
        in_context = by_context[..., int(self.steps.contexts[u]), :]
        state = torch.tensor(self.rules.start) if self.steps.opens[u] else state
        return torch.where(
            torch.from_numpy(self.rules.sources) == state[..., None], in_context, _NEVER
        )

    def scores(self, log_words: Tensor, utterances: Any = slice(None)) -> Tensor:
        """Return the log probability of some utterances' words, as [..., utterance, event]."""
        scores = bag_scores(self.bags[utterances], log_words)
        if self.barred is None:
            return scores
        return scores.masked_fill(torch.from_numpy(self.barred[utterances]), _NEVER)

    def evidence(self, log_words: Tensor) -> Tensor:
        """Return the log probability of the words and of any label, as [utterance, ..., move]."""
        known = self.steps.known[:, None]
        excluded = torch.from_numpy((known != HIDDEN) & (known != self.rules.targets))
        scores = self.scores(log_words)[..., self.rules.kinds].masked_fill(excluded, _NEVER)
        # Many particles need the axis of the plate of events, which a move is not in.
        return scores if scores.dim() == 2 else scores.movedim(-2, 0).unsqueeze(-2)


def _tables(data: SituationData) -> tuple[Tensor, Tensor]:
    """Sample the log transitions, and the log word probabilities by event, from their priors."""
    prior = RaggedDirichlet(data.transitions.prior, data.transitions.rows)
    log_transitions = pyro.sample("transitions", prior)
    with pyro.plate("events", len(data.rules.events)):
        log_words = pyro.sample("words", RaggedDirichlet(data.words.prior))
    return log_transitions, log_words


def stepwise_model(data: SituationData, batch: None = None) -> None:
    """The generative story, with a sample site for each utterance's move."""
    log_transitions, log_words = _tables(data)
    state = torch.tensor(data.rules.start)
    evidence = data.evidence(log_words)
    for u in pyro.markov(range(len(evidence))):
        move = pyro.sample(f"move {u}", choice(data.log_moves(u, state, log_transitions)))
        pyro.factor(f"utterance {u}", Vindex(evidence[u])[..., move])
        state = torch.from_numpy(data.rules.targets)[move]


def model(data: SituationData, batch: Tensor | None = None) -> None:
    """The model with the moves summed out, for all the sequences or for a `batch` of them."""
    log_transitions, log_words = _tables(data)
    with pyro.plate("sequences", data.document_count, subsample=batch):
        lattice = data.lattice(batch)
        scores = data.scores(log_words, lattice.utterances)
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
        onward = data.log_moves(u, targets, log_transitions[..., None, :]) + ahead[u][..., None, :]
        ahead[u - 1] = ahead[u - 1] + onward.logsumexp(-1)
    state = torch.tensor(data.rules.start)
    for u in pyro.markov(range(len(ahead))):
        logits = data.log_moves(u, state, log_transitions) + ahead[u]
        state = targets[pyro.sample(f"move {u}", dist.Categorical(logits=logits), infer=ENUMERATE)]
