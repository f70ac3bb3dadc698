"""The pieces from which every model writes its Pyro program and guides."""

from typing import Any, NamedTuple, Protocol, Self

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.distributions import constraints

from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.core.lognormal import LogNormalTable
from mixgram.models.core.polya import UrnDraws
from mixgram.models.ragged import RaggedDirichlet, Rows
from mixgram.runtime.arrays import Floats, gather_segments, owners_of

ENUMERATE = {"enumerate": "parallel"}
_FIRST_SPREAD = 0.05


class ProgramData(Protocol):
    """What every model's `data` has, beside its own priors and observations.

    A unit is what the program's last plate counts, such as a sentence.
    """

    @property
    def documents(self) -> Tensor:
        """Each unit's document, numbered from 0 in order."""

    @property
    def document_count(self) -> int:
        """The size of a plate named "documents", whose sites are integrated out for new text."""

    def alternatives(self) -> Self:
        """Return data with a document for each possible outcome of one draw.

        Their probabilities sum to one under any program that is a distribution over the data.
        """


class Site(NamedTuple):
    """A `DirichletTable` as tensors, and the concentration at which its guides start.

    `RaggedDirichlet(site.prior, site.rows)` is its prior.
    """

    prior: Tensor
    rows: Rows
    start: Tensor

    @classmethod
    def of(cls, table: DirichletTable, start: Floats) -> Self:
        return cls(torch.from_numpy(table.prior), Rows(table.offsets), to_tensor(start))


class LogNormalSite(NamedTuple):
    """A `LogNormalTable` as tensors. Its Pyro site holds logarithms."""

    prior: dist.TorchDistribution
    start: Tensor

    @classmethod
    def of(cls, table: LogNormalTable, start: Floats) -> Self:
        prior = dist.Normal(
            torch.from_numpy(table.location), torch.tensor(table.scale, dtype=torch.float64)
        )
        return cls(prior.to_event(1), to_tensor(start))

    def point(self, name: str) -> Tensor:
        """Sample the site in an EM guide, as a learned point mass. Returns the log values."""
        return pyro.sample(name, dist.Delta(self._log_median(name), event_dim=1))

    def posterior(self, name: str) -> Tensor:
        """Sample the site in a variational guide, as a learned normal. Returns log values."""
        first = torch.full_like(self.start, _FIRST_SPREAD)
        spread = pyro.param(spread_name(name), first, constraints.positive)
        return pyro.sample(name, dist.Normal(self._log_median(name), spread).to_event(1))

    def _log_median(self, name: str) -> Tensor:
        return pyro.param(concentration_name(name), self.start.clone, constraints.positive).log()


def log_polya(draws: UrnDraws, a: Tensor, totals: Tensor, batch: Tensor | None = None) -> Tensor:
    """Return the log Polya product of each sequence in `batch`, or of all, as [..., sequence].

    This is `UrnDraws.log_probabilities` with gradients. `a` is [..., cell], `totals` [..., row].
    A ratio of Gamma functions would not do: for a huge `a` the difference of their logarithms is
    all rounding error, and a sampler will find that.
    """
    positions, offsets = (
        (slice(None), draws.offsets)
        if batch is None
        else gather_segments(draws.offsets, batch.numpy())
    )
    above, below = (
        values.index_select(-1, torch.from_numpy(uses.slots[positions]))
        + torch.from_numpy(uses.earlier[positions])
        for values, uses in ((a, draws.cells), (totals, draws.rows))
    )
    owners = torch.from_numpy(owners_of(offsets)).long()
    return a.new_zeros(*a.shape[:-1], len(offsets) - 1).index_add(-1, owners, (above / below).log())


def to_tensor(by_cell: Floats) -> Tensor:
    """View an array as a tensor with the cells last, where Pyro wants an event's axis."""
    return torch.from_numpy(by_cell).movedim(0, -1)


def to_array(cells_last: Tensor) -> Floats:
    """Turn a tensor with the cells last into an array with the cells first."""
    return cells_last.detach().movedim(-1, 0).contiguous().numpy()


def point_site(name: str, site: Site) -> Tensor:
    """Sample a Dirichlet site in an EM guide, as a point mass. Returns its log probabilities."""
    point = _posterior(name, site).mode
    return pyro.sample(name, dist.Delta(point, event_dim=1))


def posterior_site(name: str, site: Site) -> RaggedDirichlet:
    """Sample a Dirichlet site in a variational guide. Returns the posterior, for its `mean`."""
    pyro.sample(name, posterior := _posterior(name, site))
    return posterior


def concentration_name(site_name: str) -> str:
    """Name the Pyro parameter that holds a site's concentration, or its log-normal medians."""
    return f"{site_name}_concentration"


def spread_name(site_name: str) -> str:
    """Name the Pyro parameter that holds the standard deviations of a log-normal site's logs."""
    return f"{site_name}_spread"


def _posterior(name: str, site: Site) -> RaggedDirichlet:
    """Return the Dirichlet whose concentration is the site's learned Pyro parameter."""
    concentration = pyro.param(concentration_name(name), site.start.clone, constraints.positive)
    return RaggedDirichlet(concentration, site.rows)


def choice(log_probabilities: Tensor) -> dist.Categorical:
    """Make a categorical that takes its log probabilities as they are.

    Natural gradients evaluate a program at E[log theta], which sums to less than one. Torch would
    normalise that, and the gradient would no longer be the expected counts.

    Args:
        log_probabilities: A tensor with the categories along its last axis.

    Returns:
        The distribution from which a program should draw its labels.

    Example:
        >>> import torch
        >>> from mixgram.models.sites import choice
        >>> choice(torch.tensor([-1.0, -2.0])).log_prob(torch.tensor(1))
        tensor(-2.)
    """
    categorical = dist.Categorical(logits=log_probabilities)
    categorical.logits = log_probabilities
    return categorical


def outside_plates(values: Tensor) -> Tensor:
    """Drop the plates' axis from a vector site that is in no plate, as [..., 1, cell] or [cell].

    Pyro adds that axis when it draws many particles at once.
    """
    return values.squeeze(-2) if values.dim() > 1 else values


def across_plates(values: Tensor) -> Tensor:
    """Give particles of such a site the plates' axis, which `Predictive` may have left out."""
    return values.unsqueeze(-2) if values.dim() == 2 else values


def bag_scores(bags: Any, logs: Tensor) -> Tensor:
    """Sum logs, as [..., copy, cell], over each row of sparse counts, to give [..., row, copy].

    A single table, as [cell], gives [row].
    """
    sums = sparse_product(bags, logs.reshape(-1, logs.shape[-1]).T)
    return sums.reshape(len(sums), *logs.shape[:-1]).movedim(0, -min(logs.dim(), 2))


def sparse_product(matrix: Any, dense: Tensor) -> Tensor:
    """Multiply a SciPy sparse matrix by a tensor. Torch's own gradient is ten times slower."""
    return _SparseProduct.apply(matrix, dense)


class _SparseProduct(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, matrix: Any, dense: Tensor) -> Tensor:
        context.matrix = matrix
        return torch.from_numpy(matrix @ dense.detach().numpy())

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[None, Tensor]:
        return None, sparse_product(context.matrix.T, gradients[0])
