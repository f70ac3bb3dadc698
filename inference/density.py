"""A program's log joint as a function of one unconstrained vector, with the labels summed out.

Running a Pyro program costs milliseconds in handlers however small the data. So the density is
evaluated by a stand-in, if there is one that agrees with the program in value and in gradient.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import torch
from pyro.infer.autoguide import init_to_value
from pyro.infer.mcmc.util import initialize_model
from scipy.optimize import minimize
from torch import Tensor

from mixgram.inference.closed_form import concentrations_around
from mixgram.inference.own_program import OwnProgram
from mixgram.inference.pyro_runs import check_small, find_latents, with_model
from mixgram.inference.trace import Outcome, Trace
from mixgram.models.core.problem import FullProblem, Sites
from mixgram.models.sites import to_tensor
from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import InputError, warn

#: From a point to the log density there and its gradient.
Evaluate: TypeAlias = Callable[[Floats], tuple[float, Floats]]

_CHECKED_POINTS = 10
_HELD_SCALE = 0.5
_SEARCH = {"maxiter": 300}
_STEP = 1e-4  # of the differences that give curvatures


class Density:
    """A problem's log joint density over one flat vector of unconstrained coordinates.

    Make and use it inside `isolated`. A `model` is a user's Pyro program, to replace the problem's.
    `limit` is the most parameters, the method that takes no more, and what to use instead.

    Attributes:
        latents: The program's hidden sites.
        start: The point at which the problem starts.
        by_program: Evaluates the density by running the program, which is slow but always right.
    """

    def __init__(
        self, problem: FullProblem, model: Callable[..., Any] | None, limit: tuple[int, str, str]
    ) -> None:
        self.problem, self._is_ours = problem, model is None
        self._program = program = with_model(problem.program(problem.start), model)
        self.latents = latents = find_latents(problem, program)
        check_small(latents, *limit)
        if not latents.sites:
            raise InputError("The program has no continuous site to draw. Use guide='conjugate'.")
        if latents.parameters:
            warn(
                f"The parameter {latents.parameters[0]!r} stays at its first value. To learn it, "
                "sample it from a prior, or use svi with guide='conjugate'."
            )
        try:
            self._first, self._potential, self._transforms, _ = initialize_model(
                program.model,
                (program.data,),
                max_plate_nesting=latents.plate_nesting,
                init_strategy=init_to_value(values=latents.starts),
            )
        except ValueError as error:
            if "valid initial params" not in str(error):
                raise
            raise InputError(
                "The program's density or its gradient is not finite at the start. Check it."
            ) from None
        self._sizes = [values.numel() for values in self._first.values()]
        self.start = self.point({})
        self.by_program: Evaluate = partial(_with_gradient, self._log_joint)

    def point(self, logs: Sites) -> Floats:
        """Return the coordinates of these log parameters, with any other site at its start."""
        given = {
            name: self._transforms[name](site.from_logs(to_tensor(logs[name])))
            for name, site in self.latents.sites.items()
            if site.is_table and name in logs
        }
        return torch.cat([v.detach().reshape(-1) for v in (self._first | given).values()]).numpy()

    def outcome(self, points: Floats, trace: Trace, align: bool = False) -> Outcome:
        """Turn points by chain and draw into an engine's outcome.

        With `align`, hidden components are put in one order, unless an added site may follow them.
        """
        parts = self._split(torch.from_numpy(points))
        draws = {name: self._transforms[name].inv(values) for name, values in parts.items()}
        if self._is_ours:
            logs = {name: draws[name].movedim(-1, 2).numpy().copy() for name in self.problem.tables}
            outcome = Outcome({}, trace, logs)
        else:
            own = OwnProgram(self.problem, self._program, self.latents)
            outcome = own.from_draws(draws, trace)
            added = (site.start for site in self.latents.sites.values() if not site.is_table)
            align = align and own.predicts_as_stock and all(each.numel() == 1 for each in added)
        if outcome.draws is None:
            return outcome
        logs = self.problem.align(outcome.draws) if align else outcome.draws
        return outcome._replace(
            concentrations=concentrations_around(self.problem, logs), draws=logs
        )

    def agrees(self, evaluate: Evaluate, points: Floats) -> bool:
        """Whether a stand-in equals the program at some of these points."""
        return evaluate is self.by_program or all(
            np.allclose(np.append(*evaluate(point)), np.append(*self.by_program(point)), 1e-7, 1e-7)
            for point in points[:: -(-len(points) // _CHECKED_POINTS)]
        )

    def evaluators(self, kernels: bool) -> Iterator[Evaluate]:
        """Yield the ways to evaluate the density that match the program near the start.

        The fastest comes first: the E-step if `kernels` allows, a recording of the program, and
        the program itself. Use the next if one does not also agree where it has led.
        """
        probes = self.start + np.random.default_rng(0).standard_normal((2, len(self.start)))
        if kernels and not self.problem.not_conjugate and self.agrees(self._by_kernels, probes):
            yield self._by_kernels
        if recorded := self._recorded(probes):
            yield recorded
        yield self.by_program

    def laplace(self, evaluate: Evaluate, flattest: float) -> tuple[Floats, Floats]:
        """Return a centre, and the Cholesky factor of a rough covariance around it.

        The tables go to their mode and get the curvature there, or `flattest` if that is more. A
        site that a user added stays at its start: a hierarchical prior's joint mode lies in a
        funnel's neck, far from its mass.
        """
        moving = np.repeat([self.latents.sites[name].is_table for name in self._first], self._sizes)
        centre = self.start.copy()
        factor = _HELD_SCALE * np.eye(len(self.start))
        if not moving.any():
            return centre, factor

        def loss(part: Floats) -> tuple[float, Floats]:
            centre[moving] = part
            value, gradient = evaluate(centre)
            return -value, -gradient[moving]

        mode = minimize(loss, centre[moving], jac=True, method="L-BFGS-B", options=_SEARCH).x
        steps = _STEP * np.eye(len(mode))
        slopes = np.array([loss(mode + step)[1] - loss(mode - step)[1] for step in steps])
        curvatures, axes = np.linalg.eigh(np.nan_to_num(slopes + slopes.T) / (4 * _STEP))
        covariance = axes / curvatures.clip(flattest) @ axes.T
        centre[moving] = mode
        factor[np.ix_(moving, moving)] = np.linalg.cholesky(covariance)
        return centre, factor

    def _recorded(self, probes: Floats) -> Evaluate | None:
        """Record the program with `torch.jit`, or return None if that is wrong at the `probes`.

        A recording fails, or is wrong, if the program branches on a value or leaves torch.
        """
        with suppress(RuntimeError, TypeError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            start = torch.tensor(self.start, requires_grad=True)
            recording = torch.jit.trace(self._log_joint, start, check_trace=False)
            if self.agrees(recorded := partial(_with_gradient, recording), probes):
                return recorded
        return None

    def _split(self, points: Tensor) -> dict[str, Tensor]:
        """Cut flat points into each site's unconstrained values."""
        parts = zip(self._first.items(), points.split(self._sizes, -1), strict=True)
        return {name: v.reshape((*points.shape[:-1], *like.shape)) for (name, like), v in parts}

    def _log_joint(self, point: Tensor) -> Tensor:
        return -self._potential(self._split(point))

    def _by_kernels(self, point: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient at a point, from the compiled E-step.

        By Fisher's identity, the gradient in log theta is the prior plus the expected counts.
        """
        tables, logs, offset = self.problem.conjugate, {}, 0
        for (name, like), size in zip(self._first.items(), self._sizes, strict=True):
            table = tables[name]
            ratios = point[offset : offset + size].reshape(like.shape).T
            scores = np.zeros((len(table.prior), *ratios.shape[1:]))
            scores[table.free], offset = ratios, offset + size
            logs[name] = table.log_softmax(scores)
        counts, value = self.problem.expect_all(logs)
        slopes = []
        for name in logs:
            table = tables[name]
            a = table.with_prior(counts[name])
            value += table.log_prior(logs[name])
            slopes.append((a - np.exp(logs[name]) * table.totals(a)[table.rows])[table.free].T)
        return value, np.concatenate(slopes, axis=None)


def whitened(evaluate: Evaluate, centre: Floats, factor: Floats) -> Evaluate:
    """Return the same log density at centre + factor z, as a function of z."""

    def at(z: Floats) -> tuple[float, Floats]:
        value, gradient = evaluate(centre + factor @ z)
        return value, gradient @ factor

    return at


def differentiable(evaluate: Evaluate, point: Tensor) -> Tensor:
    """Return the log density at a point as a tensor through which torch can differentiate."""
    value, gradient = evaluate(point.detach().numpy())
    return (point - point.detach()) @ torch.from_numpy(gradient) + value


def _with_gradient(function: Callable[[Tensor], Tensor], point: Floats) -> tuple[float, Floats]:
    """Return the value and the gradient of a torch function at a NumPy point."""
    with torch.enable_grad(), torch.jit.optimized_execution(False):  # which never repays its cost
        value = function(tensor := torch.from_numpy(point).requires_grad_())
        return value.item(), torch.autograd.grad(value, tensor)[0].numpy()
