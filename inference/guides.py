"""A user's Pyro guide or autoguide, made ready for `svi`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from pyro import poutine
from pyro.infer.autoguide import AutoLaplaceApproximation, init_to_value
from pyro.poutine.guide import GuideMessenger
from pyro.poutine.util import site_is_subsample
from torch import Tensor

from mixgram.inference.pyro_runs import Latents, with_batch
from mixgram.runtime.errors import InputError, warn


class UsersGuide:
    """A guide for all of a program's continuous sites, or for some.

    Args:
        guide: A function of the program's arguments, an autoguide, or an autoguide's class. That is
            built on the program, with the labels hidden and the sites at their starts.

    Attributes:
        sites: The continuous sites that it samples.
    """

    def __init__(self, guide: Any, model: Callable[..., Any], data: Any, latents: Latents) -> None:
        if isinstance(guide.func if isinstance(guide, partial) else guide, type):
            start = {"init_loc_fn": init_to_value(values=latents.starts)}
            given = guide.keywords if isinstance(guide, partial) else {}
            guide = guide(poutine.block(model, hide=latents.labels), **start | given)
        self._guide = guide
        self._is_laplace = isinstance(guide, AutoLaplaceApproximation) and not latents.labels
        if isinstance(guide, AutoLaplaceApproximation) and latents.labels:
            warn(
                "Pyro's Laplace approximation cannot sum labels out, so this fit is only its mode. "
                "Use guide='normal', or sum them out in the program."
            )
        drawn = _sites(self, data)
        self.sites = [name for name in latents.sites if name in drawn]
        known = {*latents.sites, *latents.labels}
        if unknown := [n for n, site in drawn.items() if n not in known and not _is_aside(site)]:
            raise InputError(
                f"The guide samples {unknown[0]!r}, which the program does not. Check its name."
            )
        for name in self.sites:
            if (shape := drawn[name]["value"].shape) != latents.sites[name].start.shape:
                raise InputError(
                    f"The guide gives {name!r} the shape {tuple(shape)}, and the program "
                    f"{tuple(latents.sites[name].start.shape)}. Put it in the same plates."
                )

    def __call__(self, data: Any, batch: Tensor | None = None) -> None:
        guide = with_batch(self._guide)
        if isinstance(self._guide, GuideMessenger):  # which runs the model, observations and all
            guide = poutine.block(guide, hide_fn=lambda site: site.get("is_observed", False))
        poutine.block(guide, hide_fn=site_is_subsample)(data, batch)

    def draw(self, data: Any, count: int) -> dict[str, Tensor]:
        """Draw the guide's sites, each as [draw, ...]."""
        guide = self._guide.laplace_approximation(data) if self._is_laplace else self
        with torch.no_grad():
            runs = [_sites(guide, data) for _ in range(count)]
            return {n: torch.stack([run[n]["value"] for run in runs]).double() for n in self.sites}


def _sites(guide: Callable[..., Any], data: Any) -> dict[str, Any]:
    """Run a guide once, and return its sample sites."""
    nodes = poutine.trace(guide).get_trace(data).nodes
    return {name: site for name, site in nodes.items() if site["type"] == "sample"}


def _is_aside(site: Any) -> bool:
    """Whether a guide's site is its own affair, and stands for none of the model's."""
    return site["is_observed"] or site["infer"].get("is_auxiliary", False)
