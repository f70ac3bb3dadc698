"""What the engines that run Pyro programs have in common."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyro
import torch
from pyro import poutine
from pyro.infer import TraceEnum_ELBO, config_enumerate
from pyro.poutine.messenger import Messenger
from pyro.poutine.util import prune_subsample_sites, site_is_subsample
from torch import Tensor
from torch.distributions import biject_to, constraints

from mixgram.models.core.problem import FullProblem, Program
from mixgram.models.ragged import LogSimplices, Rows
from mixgram.models.sites import to_tensor
from mixgram.runtime.errors import InputError

_MEDIAN_OF, _MOST_DRAWN = 101, 1_000_000
_FARTHEST_START = 3.0  # of scores that stand for a table, under a prior that we do not know


@contextmanager
def isolated(seed: int) -> Iterator[None]:
    """Run a block with its own Pyro parameter store, random state and torch settings.

    The caller's come back afterwards. Torch gets one thread: with more, its sums depend on their
    number, and they spin while idle.
    """
    threads = torch.get_num_threads()
    dtype = torch.get_default_dtype()
    with pyro.get_param_store().scope(), torch.random.fork_rng([]), pyro.validation_enabled(False):
        try:
            torch.manual_seed(seed)
            torch.set_num_threads(1)
            torch.set_default_dtype(torch.float64)
            yield
        finally:
            torch.set_num_threads(threads)
            torch.set_default_dtype(dtype)


class Latent(NamedTuple):
    """A continuous hidden site of a program.

    Attributes:
        start: The value from which engines set out.
        support: Its constraint.
        plates: The frames of the plates that it is in.
        is_table: Whether it is one of the model's own tables, with that name and shape.
        rows: For probabilities or their logarithms, the rows that sum to one.
        concentration: For those, a Dirichlet whose mean is the start.
    """

    start: Tensor
    support: Any
    plates: tuple[Any, ...]
    is_table: bool = False
    rows: Rows | None = None
    concentration: Tensor | None = None

    @property
    def is_simplex(self) -> bool:
        """Whether its values are probabilities, as a `Dirichlet`'s are, and not logarithms."""
        return self.rows is not None and not isinstance(_bare(self.support), LogSimplices)

    def from_logs(self, logs: Tensor) -> Tensor:
        """Turn a table's log parameters into the site's value."""
        return logs.exp() if self.is_simplex else logs

    def to_logs(self, value: Tensor) -> Tensor:
        """Turn the site's value into a table's log parameters."""
        return value.log() if self.is_simplex else value

    def mean_of(self, concentration: Tensor) -> Tensor:
        """Return the site's value at the mean probabilities of a Dirichlet."""
        assert self.rows is not None
        totals = self.rows.spread(self.rows.sum(concentration))
        return self.from_logs(concentration.log() - totals.log())


class Latents(NamedTuple):
    """A program's hidden sites, by name."""

    labels: list[str]  # discrete, and summed out
    sites: dict[str, Latent]  # continuous
    parameters: list[str]  # of `pyro.param`
    plate_sizes: dict[str, int]
    plate_nesting: int

    @property
    def starts(self) -> dict[str, Tensor]:
        return {name: site.start for name, site in self.sites.items()}

    def elbo(self, particles: int = 1) -> TraceEnum_ELBO:
        """Return the ELBO that sums the labels out."""
        return TraceEnum_ELBO(particles, self.plate_nesting, strict_enumeration_warning=False)


def with_batch(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let a user's program or guide be called with `data` and `batch`, whether it needs one or not.

    Pyro's wrappers hide a function's signature, so only a call can tell.
    """

    def call(data: Any, batch: Tensor | None = None) -> Any:
        if batch is None:
            try:
                return function(data)
            except TypeError as error:
                if "missing 1 required positional argument" not in str(error):
                    raise
        return function(data, batch)

    return call


def with_model(program: Program, model: Callable[..., Any] | None) -> Program:
    """Return the program with a user's model, if there is one, whose labels are all summed out."""
    return program if model is None else program._replace(model=config_enumerate(with_batch(model)))


def find_latents(problem: FullProblem, program: Program) -> Latents:
    """Run a program once to list its hidden sites, with the tables at the problem's start."""
    start = problem.first_concentrations("map")
    tables = {name: to_tensor(values) for name, values in start.items()}
    latents = survey(program.model, program.data, tables, problem.not_conjugate)
    if not latents.sites and not latents.parameters:
        raise InputError("The program has no continuous site or parameter to fit. Sample one.")
    return latents


def survey(
    model: Callable[..., Any],
    data: Any,
    tables: Mapping[str, Tensor] | None = None,
    log_normal: list[str] | None = None,
    batch: Tensor | None = None,
) -> Latents:
    """Run a model once to list its hidden sites, and choose where each starts.

    `tables` are the concentrations of our own tables, or the values of those that are `log_normal`.
    """
    with torch.no_grad(), _Starter(tables or {}, log_normal or []) as starter:
        trace = poutine.trace(model).get_trace(data, batch)
    nodes = prune_subsample_sites(trace).nodes.values()
    frames = [f for site in nodes for f in site.get("cond_indep_stack", ()) if f.vectorized]
    if batch is None and (sampled := [f for f in frames if f.size != (f.full_size or f.size)]):
        raise InputError(
            f"The plate {sampled[0].name!r} draws its own minibatch. Give it subsample=batch, the "
            "program's second argument, and pass batch_size to fit."
        )
    return Latents(
        starter.labels,
        starter.sites,
        [site["name"] for site in nodes if site["type"] == "param"],
        {frame.name: frame.size for frame in frames},
        max((-frame.dim for frame in frames), default=0),
    )


def log_joint(
    model: Callable[..., Any], data: Any, latents: Latents, values: Mapping[str, Tensor]
) -> Tensor:
    """Return a model's log density at these values of its continuous sites, labels summed out."""
    given, elbo = poutine.condition(model, dict(values)), latents.elbo()
    if any(value.requires_grad for value in values.values()):
        return -elbo.differentiable_loss(given, lambda _: None, data)
    with torch.no_grad():
        return torch.tensor(-elbo.loss(given, lambda _: None, data))


def check_small(latents: Latents, most: int, method: str, remedy: str) -> None:
    """Raise an InputError that suggests `remedy` if a program has over `most` parameters."""
    if (size := sum(site.start.numel() for site in latents.sites.values())) > most:
        raise InputError(
            f"This model has {size:,} parameters, and {method} takes up to {most:,}. Use {remedy}."
        )


class _Starter(Messenger):
    """Sets each continuous site to its start, and keeps a record of it."""

    def __init__(self, tables: Mapping[str, Tensor], log_normal: list[str]) -> None:
        super().__init__()
        self.tables, self.log_normal = tables, log_normal
        self.labels: list[str] = []
        self.sites: dict[str, Latent] = {}

    def _pyro_sample(self, message: Any) -> None:
        name, prior = message["name"], message["fn"]
        if message["is_observed"] or site_is_subsample(message):
            return
        if prior.has_enumerate_support:
            self.labels.append(name)
            return
        if prior.support.is_discrete:
            raise InputError(
                f"The site {name!r} is discrete and has no end of values, so it cannot be summed "
                "out. Make it a Categorical, or continuous."
            )
        plates = tuple(frame for frame in message["cond_indep_stack"] if frame.vectorized)
        self.sites[name] = self._latent(name, prior, Latent(torch.zeros(0), prior.support, plates))
        message["value"] = self.sites[name].start

    def _latent(self, name: str, prior: Any, site: Latent) -> Latent:
        """Start a table where the problem does, and any site shaped like one from there too.

        Components that set out alike would be slow to part, if they ever did.
        """
        shape, support = prior.shape(), _bare(prior.support)
        is_table = name in self.tables and self.tables[name].shape == shape
        dirichlets = [a for table, a in self.tables.items() if table not in self.log_normal]
        like = next((a for a in dirichlets if a.dim() > 1 and a.shape == shape), None)
        if isinstance(support, LogSimplices) or support is constraints.simplex:
            rows = getattr(support, "rows", None) or Rows([0, shape[-1]])
            is_table &= name not in self.log_normal
            a = self.tables[name] if is_table else like
            if a is None:
                a = _first_concentration(prior, dirichlets)
            site = site._replace(is_table=is_table, rows=rows, concentration=a)
            return site._replace(start=site.mean_of(a))
        if support is constraints.real and is_table and name in self.log_normal:
            return site._replace(start=self.tables[name].log(), is_table=True)
        if support is constraints.real and like is not None:
            scores = like.log() - like.log().mean(-1, keepdim=True)
            return site._replace(start=scores.clamp(-_FARTHEST_START, _FARTHEST_START))
        return site._replace(start=_median(prior))


def _first_concentration(prior: Any, tables: list[Tensor]) -> Tensor:
    """Start an added Dirichlet at the pooled copies of a table with its cells, or nearly even."""
    shape, noise = prior.shape(), 1 + 0.1 * torch.rand(prior.shape())
    for table in tables:
        if table.dim() > 1 and table.shape[-1] == shape[-1] != len(table):
            return table.mean(0) * noise
    while not hasattr(prior, "concentration") and hasattr(prior, "base_dist"):
        prior = prior.base_dist
    return getattr(prior, "concentration", 0.0) + noise


def _median(prior: Any) -> Tensor:
    """Return roughly a prior's median, taken in unconstrained coordinates."""
    link, shape = biject_to(prior.support), prior.shape()
    count = max(3, min(_MEDIAN_OF, _MOST_DRAWN // max(shape.numel(), 1)))
    try:
        free = link.inv(prior.sample((count,)).double()).median(0).values
    except NotImplementedError:  # an improper prior
        free = torch.zeros(link.inverse_shape(shape))
    return link(free.nan_to_num(0.0, 0.0, 0.0))


def _bare(support: Any) -> Any:
    """Return a constraint without the wrapping that `to_event` gives it."""
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    return support
