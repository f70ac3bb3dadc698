"""Adaptation in Pyro. This is the definition of the model; tests hold the kernel to it."""

from typing import NamedTuple, Self

import numpy as np
import pyro
import torch
from torch import Tensor

from mixgram.models.core.polya import UrnDraws
from mixgram.models.ragged import RaggedDirichlet, Rows
from mixgram.models.sites import LogNormalSite, across_plates, log_polya


class AdaptationData(NamedTuple):
    """The `data` of `Adaptation`.

    Attributes:
        strength: The site of log alpha and log s.
        rows: A row for each history: its recent successors, and one cell for the rest.
        background: p0(w | h), by cell.
        background_counts: N0(h), by row.
        draws: Sequences of draws from the rows: each history's successors in the recent text, or
            the sentences of new text, which follow the recent text's draws.
        constant: The log probability of the histories left out, which no strength changes.
        documents: Each sequence's document. The recent text's counts are pooled into one.
        document_count: How many documents there are.
    """

    strength: LogNormalSite
    rows: Rows
    background: Tensor
    background_counts: Tensor
    draws: UrnDraws
    constant: float
    documents: Tensor
    document_count: int

    @property
    def sequences(self) -> int:
        return len(self.documents)

    def alternatives(self) -> Self:
        """Return a document of one draw for each cell of the first row."""
        count = int(self.rows.offsets[1])
        draws = UrnDraws.of(np.arange(count), np.arange(count + 1))
        return self._replace(
            draws=draws, constant=0.0, documents=torch.arange(count), document_count=count
        )


def model(data: AdaptationData, batch: Tensor | None = None, integrate: bool = True) -> None:
    """Draw alpha and s, then score the recent counts. There are no minibatches.

    The tables are integrated out, unless `integrate` is off.
    """
    alpha, s = across_plates(pyro.sample("strength", data.strength.prior)).exp().unbind(-1)
    strengths = alpha * data.background_counts + s
    prior = data.rows.spread(strengths) * data.background
    pyro.factor("other histories", torch.tensor(data.constant, dtype=torch.float64))
    if integrate:
        with pyro.plate("sequences", data.sequences):
            pyro.factor("words", log_polya(data.draws, prior, strengths))
    else:
        log_tables = pyro.sample("tables", RaggedDirichlet(prior, data.rows))
        pyro.factor("words", log_tables[..., data.draws.cells.slots].sum(-1))


def em_guide(data: AdaptationData, batch: Tensor | None = None, labels: bool = True) -> None:
    """A point mass on alpha and s."""
    data.strength.point("strength")


def variational_guide(
    data: AdaptationData, batch: Tensor | None = None, labels: bool = True
) -> None:
    """Independent log-normals for alpha and s."""
    data.strength.posterior("strength")
