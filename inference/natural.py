"""A mean-field guide for any program, with natural gradients read off the Pyro trace.

Where the log joint is linear in log theta, its mean under a Dirichlet is its value at E[log theta],
and its gradient there is the prior plus the (scaled) expected counts. The natural gradient of the
ELBO is that minus the current concentration (Hoffman et al., "Stochastic variational inference",
2013). Where it is convex, as when labels are summed out, that value is still a lower bound.

Every other site gets independent normals in unconstrained coordinates. Their natural gradient is
Newton's step, so one rate suits a site of any scale.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from torch import Tensor
from torch.distributions import biject_to

from mixgram.inference.pyro_runs import Latent, Latents, log_joint
from mixgram.inference.settling import GainingAdam, log_stretch
from mixgram.models.ragged import RaggedDirichlet
from mixgram.runtime.errors import InputError

_FIRST_SCALE = 0.05
_POINT_NOISE = 1e-3  # a point keeps this much of a normal's noise, to measure the curvature


class DirichletFactor:
    """A conjugate site's Dirichlet. It stands at its mean, in place of a draw, and has no noise."""

    def __init__(self, name: str, site: Latent, is_point: bool) -> None:
        assert site.concentration is not None
        self.name, self.site, self.is_point = name, site, is_point
        self.concentration = site.concentration.clone()
        self.parameters = [self.concentration]
        self._logs: Tensor | None = None

    def particle(self) -> tuple[Tensor, Tensor]:
        """Return the site's value, and what it adds to the objective."""
        if self._logs is None:
            q = RaggedDirichlet(self.concentration, self.site.rows)
            logs = q.mode if self.is_point else q.mean
            self._entropy = 0.0 if self.is_point else -q.log_prob(logs).sum()
            self._logs = logs.detach().requires_grad_()
        jacobian = self._logs.sum() if self.site.is_simplex else torch.zeros(())
        return self.site.from_logs(self._logs), self._entropy + jacobian

    def forget(self) -> None:
        """Drop the particles that were drawn since the last step."""
        self._logs = None

    def step(self, rate: float) -> None:
        """Go the share `rate` of the way to the prior plus expected counts."""
        gradient = None if self._logs is None else self._logs.grad
        assert gradient is not None  # the prior, at least, depends on it
        target = gradient.neg_()
        if _has_negatives(target):
            raise InputError(
                f"The program implies negative counts for {self.name!r}, so that site is not "
                "conjugate after all. Pass guide='normal', or a Pyro autoguide."
            )
        self.concentration.lerp_(target.clamp_(min=1e-30), rate)
        self.forget()

    def draw(self, count: int, widening: float = 1.0) -> Tensor:
        """Draw values of the site, as [draw, ...]."""
        if self.is_point:
            return self.site.mean_of(self.concentration).expand(count, *self.concentration.shape)
        return self.site.from_logs(self._widened(widening).sample((count,)).clamp(min=-700))

    def log_density(self, value: Tensor, widening: float = 1.0) -> Tensor:
        """Return the log density of a value that `draw` might give, as [..., row]."""
        logs = self.site.to_logs(value)
        density = self._widened(widening).log_prob_by_row(logs)
        return density - logs.sum(-1, keepdim=True) if self.site.is_simplex else density

    def _widened(self, widening: float) -> RaggedDirichlet:
        a = self.concentration
        return RaggedDirichlet(a.minimum(1 + (a - 1).abs() / widening**2), self.site.rows)


class NormalFactor:
    """Independent normals for a site, drawn in mirrored pairs that cancel most of the noise."""

    def __init__(self, name: str, site: Latent, is_point: bool) -> None:
        self.name, self.site, self.is_point = name, site, is_point
        self._link = biject_to(site.support)
        self.location = self._link.inv(site.start).detach().clone()
        self.log_scale = torch.full_like(self.location, _FIRST_SCALE).log()
        self.parameters = [self.location, self.log_scale]
        self._reach, self._last = torch.ones_like(self.location), torch.zeros_like(self.location)
        self._pair: list[Tensor] = []
        self._adam: GainingAdam | None = None

    def use_adam(self) -> None:
        """Step a point by Adam, where other sites' noise would drown its measure of curvature."""
        self._adam = self._adam or GainingAdam(self.location)

    def particle(self) -> tuple[Tensor, Tensor]:
        """Return a value of the site, and what it adds to the objective."""
        self._noise: Tensor = -self._noise if self._pair else torch.randn_like(self.location)
        free = (self.location + self._spread() * self._noise).requires_grad_()
        self._pair.append(free)
        value = self._link(free)
        entropy = -dist.Normal(0.0, 1.0).log_prob(self._noise).sum() + self.log_scale.sum()
        jacobian = self._link.log_abs_det_jacobian(free, value).sum()
        return value, jacobian if self.is_point else jacobian + entropy

    def forget(self) -> None:
        """Drop the particles that were drawn since the last step."""
        self._pair = []

    def step(self, rate: float) -> Tensor:
        """Take the share `rate` of a natural step. Return its slopes, in standard deviations."""
        first, last = (torch.zeros_like(x) if x.grad is None else -x.grad for x in self._pair)
        if self._adam is not None:
            self.location.grad = -(first + last)
            self.forget()
            return self._adam.step(rate)
        scale = self.log_scale.exp()
        shift = (scale * (first + last)).nan_to_num(0.0, 0.0, 0.0)
        bend = scale.square() * self._noise * (last - first) / self._spread()
        stretch = (bend + self._noise.square()).nan_to_num(-1.0, -1.0, -1.0)
        # A step may be longer than a standard deviation only after others that went the same way.
        is_onward = (rate * shift.abs() > self._reach) & (shift * self._last > 0)
        self._reach = torch.where(is_onward, 2 * self._reach, (self._reach / 4).clamp(min=1))
        self._last = shift
        self.location += scale * (rate * shift).clamp(-self._reach, self._reach)
        self.log_scale += log_stretch(rate * stretch)
        self.forget()
        return shift if self.is_point else torch.stack([shift, stretch])

    def draw(self, count: int, widening: float = 1.0) -> Tensor:
        """Draw values of the site, as [draw, ...]. Mirrored pairs, shuffled, keep the mean true."""
        half = torch.randn(-(-count // 2), *self.location.shape) * (not self.is_point)
        noise = torch.cat([half, -half])[torch.randperm(count)]
        return self._link(self.location + widening * self.log_scale.exp() * noise)

    def log_density(self, value: Tensor, widening: float = 1.0) -> Tensor:
        """Return the log density of a value that `draw` might give, with its plates' axes first."""
        normal = dist.Normal(self.location, widening * self.log_scale.exp())
        return dist.TransformedDistribution(normal, self._link).log_prob(value)

    def _spread(self) -> Tensor:
        return self.log_scale.exp() * (_POINT_NOISE if self.is_point else 1)


class MeanField:
    """A factor for each of some sites: a Dirichlet if it is `conjugate`, and otherwise normals.

    The sites in `points` get point masses.
    """

    def __init__(
        self, sites: Mapping[str, Latent], conjugate: Collection[str], points: Collection[str] = ()
    ) -> None:
        self.dirichlets = {
            n: DirichletFactor(n, site, n in points) for n, site in sites.items() if n in conjugate
        }
        self.normals = {
            n: NormalFactor(n, site, n in points) for n, site in sites.items() if n not in conjugate
        }
        self.factors: dict[str, DirichletFactor | NormalFactor] = {
            **self.dirichlets,
            **self.normals,
        }

    def guiding(self, model: Callable[..., Any]) -> Callable[..., Any]:
        """Return the model with these sites at a particle, and their entropy in its density."""

        def guided(*arguments: Any) -> Any:
            particles = {name: factor.particle() for name, factor in self.factors.items()}
            pyro.factor(
                "_entropy", sum((extra for _, extra in particles.values()), torch.zeros(()))
            )
            values = {name: value for name, (value, _) in particles.items()}
            return poutine.condition(model, values)(*arguments)

        return guided

    def forget(self) -> None:
        """Drop the particles that were drawn since the last step."""
        for factor in self.factors.values():
            factor.forget()


def conjugate_sites(model: Callable[..., Any], data: Any, latents: Latents) -> list[str]:
    """Return the Dirichlet sites in whose logarithms the log joint is convex and rising.

    That is tried at the start, along a few lines. A `Categorical` fails, since it normalises.
    """

    def is_conjugate(name: str, site: Latent) -> bool:
        def at(logs: Tensor) -> float:
            value = log_joint(model, data, latents, latents.starts | {name: site.from_logs(logs)})
            return float(value)

        logs = site.to_logs(site.start)
        if _has_negatives(
            implied_concentrations(model, data, latents, latents.starts, [name])[name]
        ):
            return False
        here, lines = at(logs), [torch.ones_like(logs), *torch.randn(2, *logs.shape)]
        bends = (at(logs + 0.3 * line) + at(logs - 0.3 * line) - 2 * here for line in lines)
        return all(bend >= -1e-10 * (1 + abs(here)) for bend in bends)

    return [n for n, site in latents.sites.items() if site.rows and is_conjugate(n, site)]


def implied_concentrations(
    model: Callable[..., Any],
    data: Any,
    latents: Latents,
    values: Mapping[str, Tensor],
    names: Collection[str],
) -> dict[str, Tensor]:
    """Return the prior plus expected counts of some conjugate sites, given every site's value."""
    if not names:
        return {}
    sites = {name: latents.sites[name] for name in names}
    logs = {n: site.to_logs(values[n]).detach().requires_grad_() for n, site in sites.items()}
    given = {name: site.from_logs(logs[name]) for name, site in sites.items()}
    slopes = torch.autograd.grad(
        log_joint(model, data, latents, {**values, **given}), [*logs.values()]
    )
    return {name: slope + sites[name].is_simplex for name, slope in zip(logs, slopes, strict=True)}


def _has_negatives(counts: Tensor) -> bool:
    least = counts.amin()
    return bool(least.isnan() or (least < 0 and least < -1e-9 * counts.amax()))
