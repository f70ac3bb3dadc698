"""Steps on a few hyperparameters through a Pyro program, which may be a user's own.

A corpus pins some of them to three decimals and says little of others. So both steps are free of
scale: natural gradients, and slice sampling.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from pyro import poutine
from scipy.optimize import minimize_scalar
from torch import Tensor
from torch.distributions import biject_to

from mixgram.inference.guides import UsersGuide
from mixgram.inference.natural import MeanField
from mixgram.inference.pyro_runs import Latents, survey, with_model
from mixgram.inference.svi import climb_elbo
from mixgram.inference.trace import CONVERGED, Trace
from mixgram.models.core.dirichlet import Estimate
from mixgram.models.core.problem import Program, Sites
from mixgram.runtime.errors import InputError
from mixgram.runtime.slice_sampling import slice_sample

_MOST_STEPS, _LEVEL = 2000, 1e-3  # and the gain, in nats a step, that counts as none
_DRAWS, _RUNS = 1000, 200  # the second for sites that only a run of the program gives
_WIDTH, _WIDTH_DRAWS = 2.0, 20  # in unconstrained coordinates
_REACH = 3  # widths


class SviSteps:
    """Each call runs SVI on a program, and returns draws of the program's own sites.

    The guide carries over from the call before.

    Args:
        model: Stands in for the program's own model.
        guide: A user's, for some or all of the sites. The others get normals.

    Attributes:
        stop: Why the last run stopped.
        extra_draws: One chain of independent draws of the sites that the model added.
    """

    def __init__(self, model: Callable[..., Any] | None, guide: Any, estimate: Estimate) -> None:
        self._model, self._given, self._is_point = model, guide, estimate != "posterior"
        self._parts: tuple[Latents, MeanField, UsersGuide | None] | None = None
        self.stop = CONVERGED
        self.extra_draws: Sites = {}

    def __call__(self, stock: Program) -> Sites:
        program, ours = with_model(stock, self._model), _starts(stock)
        latents, field, guide = self._parts = self._parts or self._guides(stock, program, ours)
        climb_elbo(program, latents, field, guide, trace := Trace(1), _MOST_STEPS, _LEVEL)
        self.stop = trace.stop
        draws = {name: factor.draw(_DRAWS) for name, factor in field.factors.items()}
        draws |= guide.draw(program.data, _DRAWS) if guide else {}
        self.extra_draws = {n: v[None].numpy() for n, v in draws.items() if n not in ours}
        if derived := ours.keys() - draws.keys():
            draws = {name: values[:_RUNS] for name, values in draws.items()}
            runs = [_run(program, {n: v[i] for n, v in draws.items()}) for i in range(_RUNS)]
            draws |= {name: torch.stack([run[name]["value"] for run in runs]) for name in derived}
        return {name: draws[name].numpy() for name in ours}

    def _guides(
        self, stock: Program, program: Program, ours: dict[str, Tensor]
    ) -> tuple[Latents, MeanField, UsersGuide | None]:
        """Check the program, and make its guides, which start our sites where ours do."""
        latents = _checked_latents(stock, program)
        sites = {n: s._replace(start=ours.get(n, s.start)) for n, s in latents.sites.items()}
        latents, guide = latents._replace(sites=sites), None
        if self._given is not None:
            guide = UsersGuide(self._given, program.model, program.data, latents)
        rest = {name: site for name, site in sites.items() if not guide or name not in guide.sites}
        return latents, MeanField(rest, (), ours if self._is_point else ()), guide


def redraw_sites(
    model: Callable[..., Any], program: Program, values: Sites, rng: np.random.Generator | None
) -> Sites:
    """Slice-sample each unconstrained coordinate of each of the model's sites once.

    `values` are the sites' present ones. A site that they lack starts at its prior's median.
    Without `rng`, each coordinate goes to its conditional mode instead.
    """
    stock, program = program, with_model(program, model)
    sites = _checked_latents(stock, program).sites
    given = {name: torch.tensor(value) for name, value in values.items()}
    links = {name: biject_to(site.support) for name, site in sites.items()}
    free = {
        name: links[name].inv(given.get(name, site.start)).clone() for name, site in sites.items()
    }

    def log_density() -> float:
        point = {name: links[name](x) for name, x in free.items()}
        trace = poutine.trace(poutine.condition(program.model, point)).get_trace(program.data)
        jacobians = (
            links[name].log_abs_det_jacobian(x, point[name]).sum() for name, x in free.items()
        )
        return float((trace.log_prob_sum() + sum(jacobians)).nan_to_num(-torch.inf))

    priors = _run(program, {name: links[name](x) for name, x in free.items()})
    for name, coordinates in ((name, x.view(-1)) for name, x in free.items()):
        width = _width(priors[name]["fn"])
        for i in range(len(coordinates)):

            def at(x: float, coordinates: Any = coordinates, i: int = i) -> float:
                coordinates[i] = x
                return log_density()

            now = float(coordinates[i])
            coordinates[i] = (
                _highest(at, now, width) if rng is None else slice_sample(at, now, rng, width)
            )
    run = _run(program, {name: links[name](x) for name, x in free.items()})
    return values | {name: run[name]["value"].numpy() for name in run if name in values | free}


def _width(prior: Any) -> float:
    """Return a slice's first width: that of the prior, where it is wider than a logarithm's."""
    try:
        free = biject_to(prior.support).inv(prior.sample((_WIDTH_DRAWS,)))
    except NotImplementedError:  # an improper prior
        return _WIDTH
    return max(_WIDTH, float((free - free.median(0).values).abs().median().nan_to_num(0, 0)))


def _highest(log_density: Callable[[float], float], near: float, width: float) -> float:
    """Return where a density of one number is highest, within reach of `near`."""
    bounds = near - _REACH * width, near + _REACH * width
    return minimize_scalar(lambda x: -log_density(x), bounds=bounds, options={"xatol": 1e-3}).x


def _run(program: Program, values: dict[str, Tensor]) -> dict[str, Any]:
    """Run a program at these values, and return its sites, each with its log density."""
    with torch.no_grad():
        trace = poutine.trace(poutine.condition(program.model, values)).get_trace(program.data)
        trace.compute_log_prob()
    return {name: site for name, site in trace.nodes.items() if site["type"] == "sample"}


def _starts(stock: Program) -> dict[str, Tensor]:
    """Return the value at which the stock guide starts each of our own sites."""
    with torch.no_grad():
        trace = poutine.trace(stock.em_guide).get_trace(stock.data)
    return {name: site["value"] for name, site in trace.iter_stochastic_nodes()}


def _checked_latents(stock: Program, program: Program) -> Latents:
    """Return a program's sites, after checking that the kernels can stand for its likelihood.

    They seat the text and predict by the values of our own sites, and know of no others.
    """
    latents = survey(program.model, program.data)
    if latents.labels:
        raise InputError(f"The site {latents.labels[0]!r} is discrete. Sum it out in a factor.")
    theirs, ours = _run(program, latents.starts), survey(stock.model, stock.data).starts
    for name, start in ours.items():
        if name not in theirs or theirs[name]["value"].shape != start.shape:
            raise InputError(
                f"The program must sample {name!r} with the shape {tuple(start.shape)}, as ours "
                "does, or set it by pyro.deterministic."
            )
    expected = _run(stock, {name: theirs[name]["value"] for name in ours})
    for likelihood in (site["log_prob_sum"] for n, site in expected.items() if n not in ours):
        if not any(likelihood.isclose(site["log_prob_sum"], 1e-9) for site in theirs.values()):
            raise InputError(
                "This model's kernels fit and predict by the stock likelihood, so a program may "
                f"change only the priors. Give {', '.join(ours)} to data.log_probability as they "
                "are, in one pyro.factor."
            )
    return latents
