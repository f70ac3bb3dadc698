"""The ragged Dirichlet distribution for Pyro."""

from functools import cached_property
from typing import Any, ClassVar, Self

import pyro.distributions as dist
import torch
from pyro.distributions.util import broadcast_shape
from torch import Tensor
from torch.distributions import biject_to, constraints, register_kl, transform_to
from torch.distributions.transforms import Transform

from mixgram.models.core.dirichlet import moments

_LARGE = 20_000


class Rows:
    """The rows into which offsets cut the last axis of a tensor."""

    def __init__(self, offsets: Any) -> None:
        self.offsets = torch.as_tensor(offsets, dtype=torch.int64)
        self.count = len(self.offsets) - 1
        self.of_cell = torch.repeat_interleave(self.offsets.diff())

    # Cells lead in memory, as they do for the kernels, and indexing is fastest along that axis.
    def sum(self, values: Tensor) -> Tensor:
        """Sum [..., cell] within each row, to give [..., row]."""
        cells_first = values.movedim(-1, 0)
        totals = values.new_zeros(self.count, *values.shape[:-1])
        return totals.index_add(0, self.of_cell, cells_first).movedim(0, -1)

    def spread(self, by_row: Tensor) -> Tensor:
        """Repeat each row's value for its cells: from [..., row] to [..., cell]."""
        return by_row.movedim(-1, 0).index_select(0, self.of_cell).movedim(0, -1)

    def log_softmax(self, scores: Tensor) -> Tensor:
        """Normalise scores into log probabilities within each row."""
        peaks = scores.new_full((*scores.shape[:-1], self.count), -torch.inf)
        peaks.scatter_reduce_(-1, self.of_cell.expand(scores.shape), scores.detach(), "amax")
        shifted = scores - self.spread(peaks)
        return shifted - self.spread(self.sum(shifted.exp()).log())


class LogSimplices(constraints.Constraint):
    """Log probabilities whose exponentials sum to one in each row."""

    event_dim = 1

    def __init__(self, rows: Rows) -> None:
        super().__init__()
        self.rows = rows

    def check(self, value: Tensor) -> Tensor:
        return ((self.rows.sum(value.exp()) - 1).abs() < 1e-6).all(-1)


class RaggedDirichlet(dist.TorchDistribution):
    """Independent Dirichlet rows of any lengths, as a distribution over **log** probabilities.

        log p(x) = sum(concentration * x) - log B(concentration),      x = log theta

    This is the density in softmax coordinates (each row's log ratios to its last cell). Unlike the
    density of theta it has an interior mode at any concentration, and draws never underflow.

    Args:
        concentration: Positive numbers, with the cells of all the rows along the last axis.
        rows: How that axis is cut into rows. By default it is one row.
        batch_shape: Further leading axes, over which the concentration is shared.
        validate_args: Whether torch checks arguments and values.

    Example:
        >>> import torch
        >>> from mixgram.models.ragged import RaggedDirichlet, Rows
        >>> RaggedDirichlet(torch.ones(6), Rows([0, 2, 6])).mode.exp()
        tensor([0.5000, 0.5000, 0.2500, 0.2500, 0.2500, 0.2500])
    """

    arg_constraints: ClassVar = {"concentration": constraints.independent(constraints.positive, 1)}
    has_rsample = True

    def __init__(
        self,
        concentration: Tensor,
        rows: Rows | None = None,
        batch_shape: tuple[int, ...] = (),
        validate_args: bool | None = None,
    ) -> None:
        self.concentration = concentration  # never expanded, so that shared rows are worked on once
        self.rows = rows or Rows([0, concentration.shape[-1]])
        batch_shape = torch.Size(broadcast_shape(batch_shape, concentration.shape[:-1]))
        super().__init__(batch_shape, concentration.shape[-1:], validate_args)

    @property
    def support(self) -> LogSimplices:
        return LogSimplices(self.rows)

    @property
    def mean(self) -> Tensor:
        """E[log theta]."""
        if self._is_large_constant:
            return self._compiled_moments[0].expand(self.shape())
        totals = self.rows.sum(self.concentration)
        logs = self.concentration.digamma() - self.rows.spread(totals.digamma())
        return logs.expand(self.shape())

    @property
    def mode(self) -> Tensor:
        """The mode in softmax coordinates, which is log E[theta]."""
        totals = self.rows.sum(self.concentration)
        return (self.concentration.log() - self.rows.spread(totals.log())).expand(self.shape())

    @cached_property
    def log_beta(self) -> Tensor:
        """The log normalising constant, summed over the rows."""
        if self._is_large_constant:
            return self._compiled_moments[1]
        totals = self.rows.sum(self.concentration)
        return self.concentration.lgamma().sum(-1) - totals.lgamma().sum(-1)

    @property
    def _is_large_constant(self) -> bool:
        """Whether the compiled functions, which give no gradients, can be used and will pay."""
        a = self.concentration
        return a.numel() > _LARGE and a.dtype == torch.float64 and not a.requires_grad

    @cached_property
    def _compiled_moments(self) -> tuple[Tensor, Tensor]:
        """The mean and log B, by special functions that are several times as fast as torch's."""
        a = self.concentration
        by_cell = a.reshape(-1, a.shape[-1]).T.numpy()
        logs, log_betas, _ = moments(self.rows.offsets.numpy(), by_cell)
        return torch.from_numpy(logs).T.reshape(a.shape), torch.tensor(log_betas).view(a.shape[:-1])

    def expand(self, batch_shape: tuple[int, ...], _instance: Any = None) -> Self:
        return type(self)(self.concentration, self.rows, batch_shape, self._validate_args)

    def rsample(self, sample_shape: tuple[int, ...] = ()) -> Tensor:
        """Draw log probabilities, with Gamma(a) as Gamma(a + 1) U^(1/a) against underflow."""
        a = self.concentration.expand(self.shape(sample_shape))
        boosted = torch.distributions.Gamma(a + 1, 1.0).rsample()
        return self.rows.log_softmax(boosted.log() - torch.empty_like(boosted).exponential_() / a)

    def log_prob(self, value: Tensor) -> Tensor:
        if self._validate_args:
            self._validate_sample(value)
        density = _dot(self.concentration, value) - self.log_beta
        return density.expand(broadcast_shape(density.shape, self.batch_shape))

    def log_prob_by_row(self, value: Tensor) -> Tensor:
        """Return each row's own log density, as [..., row]."""
        a = self.concentration
        return self.rows.sum(a * value - a.lgamma()) + self.rows.sum(a).lgamma()


def _dot(a: Tensor, b: Tensor) -> Tensor:
    """Return the dot product over the last axis, with no large temporary if `a` is a vector."""
    return b @ a if a.dim() == 1 and a.dtype == b.dtype else (a * b).sum(-1)


@register_kl(RaggedDirichlet, RaggedDirichlet)
def _kl(q: RaggedDirichlet, p: RaggedDirichlet) -> Tensor:
    """Return KL(q || p) in closed form."""
    return ((q.concentration - p.concentration) * q.mean).sum(-1) - q.log_beta + p.log_beta


class _FromLogRatios(Transform):
    """Softmax coordinates to log probabilities. Densities are already stated in the former."""

    bijective = True
    domain = constraints.real_vector

    def __init__(self, support: LogSimplices, cache_size: int = 0) -> None:
        super().__init__(cache_size)
        self.codomain, self.rows = support, support.rows
        self.last = self.rows.offsets[1:] - 1
        self.free = torch.ones_like(self.rows.of_cell).index_fill(0, self.last, 0).nonzero()[:, 0]

    def with_cache(self, cache_size: int = 1) -> Self:
        return type(self)(LogSimplices(self.rows), cache_size)

    def _call(self, ratios: Tensor) -> Tensor:
        scores = ratios.new_zeros(self.forward_shape(ratios.shape))
        return self.rows.log_softmax(scores.index_copy(-1, self.free, ratios))

    def _inverse(self, logs: Tensor) -> Tensor:
        return (logs - self.rows.spread(logs[..., self.last]))[..., self.free]

    def log_abs_det_jacobian(self, ratios: Tensor, logs: Tensor) -> Tensor:
        return ratios.new_zeros(ratios.shape[:-1])

    def forward_shape(self, shape: Any) -> torch.Size:
        return torch.Size([*shape[:-1], len(self.rows.of_cell)])

    def inverse_shape(self, shape: Any) -> torch.Size:
        return torch.Size([*shape[:-1], len(self.free)])


biject_to.register(LogSimplices, _FromLogRatios)
transform_to.register(LogSimplices, _FromLogRatios)
