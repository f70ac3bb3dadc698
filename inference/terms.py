"""A program's log probability of some data, taken apart by unit and by document."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import torch
from pyro import poutine
from pyro.ops.contract import einsum
from pyro.poutine.util import prune_subsample_sites
from torch import Tensor

from mixgram.inference.pyro_runs import Latents
from mixgram.runtime.errors import InputError

UNITS, DOCUMENTS = "units", "documents"


class Terms(NamedTuple):
    """One run of a program, with its labels summed out.

    Attributes:
        likelihoods: For `UNITS`, `DOCUMENTS` or both, each one's log probability.
        local: The trace's entry for each site that belongs to the data.
    """

    likelihoods: dict[str, Tensor]
    local: dict[str, Any]


def refusal(reason: str) -> InputError:
    """Return the error by which a program's score on new data is refused."""
    return InputError(f"Your program cannot be scored on new data: {reason}")


def sizes_of(data: Any) -> dict[str, int]:
    """Return how many `UNITS` and `DOCUMENTS` a program's data has."""
    return {UNITS: len(data.documents), DOCUMENTS: data.document_count}


def levels_of(runs: list[tuple[Any, Latents]]) -> dict[str, str]:
    """Tell, from runs on several sets of data, which plates count the units or the documents."""
    levels = {}
    for plate in runs[0][1].plate_sizes:
        for level in (UNITS,) * (plate != DOCUMENTS) + (DOCUMENTS,):
            if all(run.plate_sizes.get(plate) == sizes_of(data)[level] for data, run in runs):
                levels[plate] = level
                break
    if DOCUMENTS in runs[0][1].plate_sizes and DOCUMENTS not in levels:
        raise refusal(
            "its plate 'documents' does not follow the data. Size it by data.document_count, and "
            "index it by data.documents."
        )
    return levels


class Splitter(NamedTuple):
    """Runs a program and sorts its terms.

    Attributes:
        levels: `UNITS` or `DOCUMENTS`, for each plate that counts them.
        local: The continuous sites that belong to the data.
        ignored: The shared sites, and the observations that are not of the data.
    """

    model: Callable[..., Any]
    plate_nesting: int
    levels: dict[str, str]
    local: Collection[str]
    ignored: Collection[str]

    def __call__(self, data: Any, values: Mapping[str, Tensor]) -> Terms:
        """Run the program at these values. A local site that they lack is drawn from its prior."""
        model = poutine.enum(poutine.condition(self.model, dict(values)), -1 - self.plate_nesting)
        trace = prune_subsample_sites(poutine.trace(model).get_trace(data))
        local = {name: trace.nodes[name] for name in self.local}
        for name in (*self.local, *self.ignored):
            trace.remove_node(name)
        trace.compute_log_prob()
        sizes = sizes_of(data)
        found: dict[str, Tensor] = {}
        plated: dict[str, list[Any]] = {}
        for site in [site for site in trace.nodes.values() if site["type"] == "sample"]:
            if plate := self.plate_of(site["cond_indep_stack"]):
                plated.setdefault(plate.name, []).append(site)
            elif site["is_observed"] and site["log_prob"].any():
                raise refusal(
                    f"{site['name']!r} does not give each unit of the data its own term. Leave it "
                    "unsummed, in a plate over the units or the documents."
                )
        trace.pack_tensors()
        for name, sites in plated.items():
            level = self.levels[name]
            logs = _labels_summed_out(sites, trace.plate_to_symbol, name)
            found[level] = found.get(level, 0) + logs.expand(sizes[level])
        return Terms(found, local)

    def plate_of(self, plates: Any) -> Any:
        """Return the one of a site's plates that counts the units or documents, if there is one."""
        return next((plate for plate in plates if plate.name in self.levels), None)


def _labels_summed_out(sites: list[Any], symbols: dict[str, str], plate: str) -> Tensor:
    """Multiply sites' factors and sum over their labels, within each entry of a plate."""
    factors = [site["packed"]["log_prob"] for site in sites]
    plates = "".join(symbols.values())
    known = set(plates) | {site["infer"].get("_enumerate_symbol") for site in sites}
    for site, factor in zip(sites, factors, strict=True):
        if set(factor._pyro_dims) - known:
            raise refusal(
                f"{site['name']!r} depends on a discrete site outside the plate {plate!r}. Sum "
                "that site out yourself, or fit a program for each of its values."
            )
    inputs = ",".join(factor._pyro_dims for factor in factors)
    equation = f"{inputs}->{symbols[plate] if symbols[plate] in inputs else ''}"
    backend = "pyro.ops.einsum.torch_log"
    (logs,) = einsum(equation, *factors, plates=plates, backend=backend, modulo_total=True)
    return torch.as_tensor(logs)
