"""Natural gradients for Dirichlet sites, read off the Pyro trace.

The log joint is linear in log theta, so its mean under the guide is its value at E[log theta], and
its gradient there is the prior plus the (scaled) expected counts. The natural gradient of the ELBO
is that minus the current concentration (Hoffman et al., "Stochastic variational inference", 2013).
"""

import weakref
from typing import Any

import pyro.distributions as dist
import torch
from pyro.optim import PyroOptim
from pyro.poutine.messenger import Messenger
from torch import Tensor

from mixgram.models.ragged import RaggedDirichlet
from mixgram.models.sites import concentration_name
from mixgram.runtime.errors import InputError

_ADAM_RATE = 0.1


class AtMeans(Messenger):
    """Puts a guide's Dirichlet sites at their means in place of draws, which removes all noise.

    It also keeps their concentrations, which the parameter store would hold as logarithms.
    """

    def __init__(self, concentrations: dict[str, Tensor]) -> None:
        super().__init__()
        self.concentrations = concentrations
        self.means: dict[str, Tensor] = {}
        self._site_of = {concentration_name(name): name for name in concentrations}

    def _pyro_sample(self, message: Any) -> None:
        """Replace a Dirichlet site by a point at its mean, whose gradient will be kept."""
        name, site = message["name"], message["fn"]
        if name in self.concentrations:
            mean = site.mean.detach()
            log_density = site.log_prob(mean) if isinstance(site, RaggedDirichlet) else 0.0
            self.means[name] = mean.requires_grad_()
            message["fn"] = _Point(self.means[name], log_density, event_dim=1)

    def _pyro_param(self, message: Any) -> None:
        """Answer a request for a concentration with ours, and not with the store's."""
        if name := self._site_of.get(message["name"]):
            value: Any = self.concentrations[name]
            value.unconstrained = weakref.ref(value)  # SVI asks this of every parameter
            message["value"] = value


class _Point(dist.Delta):
    """A point mass that is only scored at its own value, so it skips comparing whole tables."""

    def log_prob(self, value: Tensor) -> Tensor:
        return self.log_density


class NaturalGradient(PyroOptim):
    """An optimiser that moves each concentration towards its prior plus expected counts.

    It goes the share `rate` of the way at each step. Adam takes any other parameter.
    """

    def __init__(self, at_means: AtMeans) -> None:
        super().__init__(torch.optim.Adam, {"lr": _ADAM_RATE})
        self.at_means = at_means
        self.rate = 1.0

    def __call__(self, parameters: Any, *args: Any, **kwargs: Any) -> None:
        while self.at_means.means:
            name, mean = self.at_means.means.popitem()
            assert mean.grad is not None  # the prior, at least, depends on it
            current = self.at_means.concentrations[name]
            target = mean.grad.neg_()
            _check_counts(name, target, current)
            current.lerp_(target.clamp_(min=1e-30), self.rate)
        super().__call__([p for p in parameters if p.grad is not None], *args, **kwargs)

    def cool(self, share: float) -> None:
        """Lower Adam's rate to this share of its first value."""
        for adam in self.optim_objs.values():
            adam.param_groups[0]["lr"] = _ADAM_RATE * share


def _check_counts(name: str, target: Tensor, current: Tensor) -> None:
    """Raise an InputError if a site's target is negative, which shows that it is not conjugate."""
    if (least := target.amin()) < 0 and least < -1e-6 * current.amax():
        raise InputError(
            f"The program implies negative counts for {name!r}, so that site is not conjugate. "
            "Draw labels with mixgram.models.sites.choice, not Categorical, or pass guide='normal'."
        )
