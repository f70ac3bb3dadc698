"""Steps on a few hyperparameters through a Pyro program, which may be a user's own.

A corpus pins some of them to three decimals and says little of others. So both steps are free of
scale: Adam with a rate that falls a thousandfold, and slice sampling.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from pyro import poutine
from pyro.infer import SVI, Trace_ELBO
from pyro.infer.autoguide import AutoDelta, AutoNormal, init_to_median
from pyro.optim import ClippedAdam
from scipy.optimize import minimize_scalar
from torch.distributions import biject_to

from mixgram.models.core.dirichlet import Estimate
from mixgram.models.core.problem import Program, Sites
from mixgram.runtime.errors import InputError
from mixgram.runtime.slice_sampling import slice_sample

_STEPS, _FIRST_RATE, _LAST_RATE = 150, 0.2, 2e-4
_EXTRA_DRAWS = 400
_REACH = 6.0  # in unconstrained coordinates


class SviSteps:
    """Each call runs SVI on a program. The guide's parameters carry over from the call before.

    Args:
        model: Stands in for the program's own model. Any site that it adds gets an autoguide.
    """

    def __init__(self, model: Callable[..., Any] | None, estimate: Estimate) -> None:
        self._model, self._is_point = model, estimate != "posterior"
        self._extras: Any = None
        self._data: Any = None

    def __call__(self, program: Program) -> None:
        model, self._data = self._model or program.model, program.data
        own = program.em_guide if self._is_point else program.variational_guide
        if self._extras is None and (names := _added_sites(model, program)):
            automatic = AutoDelta if self._is_point else AutoNormal
            self._extras = automatic(poutine.block(model, expose=names), init_loc_fn=init_to_median)

        def guide(data: Any) -> None:
            if self._extras is not None:
                self._extras(data)
            own(data)

        decay = (_LAST_RATE / _FIRST_RATE) ** (1 / _STEPS)
        adam = {"lr": _FIRST_RATE, "lrd": decay, "betas": (0.7, 0.9), "clip_norm": float("inf")}
        svi = SVI(model, guide, ClippedAdam(adam), Trace_ELBO())
        for _ in range(_STEPS):
            svi.step(program.data)

    def extra_draws(self) -> Sites:
        """Return one chain of independent draws of the sites that the model added."""
        if self._extras is None:
            return {}
        with torch.no_grad():
            draws = [self._extras(self._data) for _ in range(_EXTRA_DRAWS)]
        return {name: np.array([[draw[name].numpy() for draw in draws]]) for name in draws[0]}


def redraw_sites(
    model: Callable[..., Any], program: Program, values: Sites, rng: np.random.Generator | None
) -> Sites:
    """Slice-sample each unconstrained coordinate of each of the model's sites once.

    `values` are the sites' present ones. A site that they lack starts at a draw from its prior.
    Without `rng`, each coordinate goes to its conditional mode instead.
    """
    _added_sites(model, program)
    given = {name: torch.tensor(value) for name, value in values.items()}
    sites = _hidden_sites(model, program.data)
    links = {name: biject_to(site["fn"].support) for name, site in sites.items()}
    free = {
        name: links[name].inv(given.get(name, site["value"])).clone()
        for name, site in sites.items()
    }

    def log_density() -> float:
        point = {name: links[name](x) for name, x in free.items()}
        trace = poutine.trace(poutine.condition(model, point)).get_trace(program.data)
        jacobians = (
            links[name].log_abs_det_jacobian(x, point[name]).sum() for name, x in free.items()
        )
        return float((trace.log_prob_sum() + sum(jacobians)).nan_to_num(-torch.inf))

    for coordinates in (x.view(-1) for x in free.values()):
        for i in range(len(coordinates)):

            def at(x: float, coordinates: Any = coordinates, i: int = i) -> float:
                coordinates[i] = x
                return log_density()

            now = float(coordinates[i])
            coordinates[i] = _highest(at, now) if rng is None else slice_sample(at, now, rng)
    return values | {name: links[name](x).numpy() for name, x in free.items()}


def _highest(log_density: Callable[[float], float], near: float) -> float:
    """Return where a density of one number is highest, within reach of `near`."""
    bounds = near - _REACH, near + _REACH
    return minimize_scalar(lambda x: -log_density(x), bounds=bounds, options={"xatol": 1e-3}).x


def _hidden_sites(model: Callable[..., Any], data: Any) -> dict[str, Any]:
    """Run a model once, and return the sample sites that it does not observe."""
    with torch.no_grad():
        trace = poutine.util.prune_subsample_sites(poutine.trace(model).get_trace(data))
    return dict(trace.iter_stochastic_nodes())


def _added_sites(model: Callable[..., Any], program: Program) -> list[str]:
    """Return the sites that a model adds to the program's own, after checking that it has those."""
    theirs, ours = (_hidden_sites(each, program.data) for each in (model, program.model))
    for name, site in ours.items():
        if name not in theirs or theirs[name]["value"].shape != site["value"].shape:
            raise InputError(
                f"The program must sample {name!r} with the shape {tuple(site['value'].shape)}, as "
                "ours does. To fix its value, give it a narrow prior."
            )
    if discrete := [name for name, site in theirs.items() if site["fn"].support.is_discrete]:
        raise InputError(f"The program's site {discrete[0]!r} is discrete. Sum it out in a factor.")
    return [name for name in theirs if name not in ours]
