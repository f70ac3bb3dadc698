"""Adaptation in Pyro. This is the definition of the model; tests hold the kernel to it."""

from typing import NamedTuple

import pyro
from torch import Tensor

from mixgram.models.core.polya import UrnDraws
from mixgram.models.ragged import RaggedDirichlet, Rows
from mixgram.models.sites import LogNormalSite, log_polya


class AdaptationData(NamedTuple):
    """The recent counts and the background, as tensors over the histories' cells and rows."""

    strength: LogNormalSite  # alpha and s
    rows: Rows  # a row for each history: its recent successors, and one cell for the rest
    background: Tensor  # p0(w | h), by cell
    background_counts: Tensor  # N0(h), by row
    draws: UrnDraws  # each history's successors in the recent text
    constant: float  # the log probability of the histories left out, which no strength changes


def model(data: AdaptationData, batch: Tensor | None = None, integrate: bool = True) -> None:
    """Draw alpha and s, then score the recent counts. There are no minibatches.

    The tables are integrated out, unless `integrate` is off.
    """
    alpha, s = pyro.sample("strength", data.strength.prior).exp()
    strengths = alpha * data.background_counts + s
    prior = data.rows.spread(strengths) * data.background
    if integrate:
        log_likelihood = log_polya(data.draws, prior, strengths).sum(-1)
    else:
        log_tables = pyro.sample("tables", RaggedDirichlet(prior, data.rows))
        log_likelihood = log_tables[data.draws.cells.slots].sum()
    pyro.factor("words", log_likelihood + data.constant)


def em_guide(data: AdaptationData, batch: Tensor | None = None, labels: bool = True) -> None:
    """A point mass on alpha and s."""
    data.strength.point("strength")


def variational_guide(
    data: AdaptationData, batch: Tensor | None = None, labels: bool = True
) -> None:
    """Independent log-normals for alpha and s."""
    data.strength.posterior("strength")
