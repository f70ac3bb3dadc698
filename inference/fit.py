"""`fit` and `prepare`, and `Fit`, the one result that every engine returns."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mixgram.data.io.files import PathLike
from mixgram.inference.arguments import check_model, check_own_data
from mixgram.inference.closed_form import ascend
from mixgram.inference.collapsed import choose_collapsed_engine
from mixgram.inference.engines import ENGINES as ENGINES
from mixgram.inference.engines import check_options, choose_engine
from mixgram.inference.held_out import held_out
from mixgram.inference.importance import judge_guide
from mixgram.inference.posterior import Draws, draw_excerpt, labelled_draws, to_arviz
from mixgram.inference.record import bounded_draws, component_summary, describe_components
from mixgram.inference.trace import ALIKE, CONVERGED, OUT_OF_ITERATIONS, Outcome
from mixgram.models.core.collapsed import CollapsedProblem, Solution
from mixgram.models.core.dirichlet import Estimate
from mixgram.models.core.priors import given_priors, warn_of_idle
from mixgram.models.core.problem import FullProblem, HeldOut, Model, Sites
from mixgram.runtime.arrays import Floats
from mixgram.runtime.errors import InputError, check_count, warn

_INDEPENDENT_DRAWS = 50  # they say nothing of mixing, and only give rough intervals
_OBJECTIVES = {"ml": "log likelihood", "map": "log posterior", "posterior": "ELBO"}


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model: its parameters or their posterior, and how the engine got there.

    Attributes:
        engine: "em", "vb", "svi" or "mcmc".
        estimate: "ml" or "map" for a point, and "posterior" otherwise.
        seconds: The engine's time, without that of finding the start.
        settings: The model's settings and the engine's, with the defaults filled in.
        seed: The seed of the run.
        problem: The model bound to its data.
        outcome: The engine's raw result, with a sampler's draws.

    Example:
        >>> import mixgram
        >>> text = ["the cat sat", "the dog sat", "shares fell today", "shares rose today"]
        >>> model = mixgram.TopicMixture(order=1, topics=2)
        >>> fitted = mixgram.fit(model, text, "em")
        >>> fitted.estimate, fitted.objective_name
        ('map', 'log posterior')
    """

    engine: str
    estimate: Estimate
    seconds: float
    settings: dict[str, Any]
    seed: int
    problem: FullProblem = field(repr=False)
    outcome: Outcome = field(repr=False)

    @property
    def concentrations(self) -> Sites:
        """Prior plus expected counts for each Dirichlet site: under `vb`, the posterior itself."""
        return self.outcome.concentrations

    @property
    def parameters(self) -> Sites:
        """The point estimate, or the posterior's mean: an array for each site, by its name."""
        return self.problem.means(self.concentrations)

    @property
    def objective(self) -> Floats:
        """The objective in nats a token, at the start and after each iteration."""
        return np.array(self.outcome.trace.objectives)

    @property
    def objective_name(self) -> str:
        """What `objective` is, such as "log posterior", "ELBO" or a sampler's "log joint"."""
        return "log joint" if self.engine == "mcmc" else _OBJECTIVES[self.estimate]

    @property
    def converged(self) -> bool:
        """Whether the objective settled or the chains mixed. If not, see `stop_reason`."""
        return self.stop_reason == CONVERGED

    @property
    def stop_reason(self) -> str:
        """Why the engine stopped: "converged", or else what went wrong, in words."""
        return self.outcome.trace.stop

    @property
    def predicts_as_stock(self) -> bool:
        """False if a program of your own changes more than priors, so `predictor` is not it."""
        return True

    def __repr__(self) -> str:
        return (
            f"Fit({self.engine}: {self.objective_name} {self.objective[-1]:.4f} nats a token, "
            f"{self.seconds:.1f} s, {self.stop_reason})"
        )

    def predictor(self, dev: Any = None) -> Any:
        """Build the model that predicts and can be saved.

        Args:
            dev: Held-out data on which to tune it. Without any, a model that needs tuning holds
                out a part of its training data.

        Returns:
            The family's predictor: for a topic mixture, a `LanguageModel`.

        Example:
            >>> import mixgram
            >>> text = ["the cat sat", "the dog sat", "shares fell today", "shares rose today"]
            >>> model = mixgram.TopicMixture(order=1, topics=2)
            >>> predictor = mixgram.fit(model, text).predictor()
            >>> mixgram.score(predictor, ["the cat sat"]).sentences
            1
        """
        return deferred_predictor(self, dev)()

    def record(self) -> dict[str, Any]:
        """Return what `diagnose` reads: the trace, summaries and a bounded set of draws.

        Nothing in it depends on the clock, so that the same seed gives the same model file.
        """
        most_draws = None if self.engine == "mcmc" else _INDEPENDENT_DRAWS
        return {
            "engine": self.engine,
            "estimate": self.estimate,
            "stop": self.stop_reason,
            "objective_name": self.objective_name,
            "trace": self.objective,
            "restarts": list(self.settings.get("restarts", ())),
            "restart_agreement": list(self.settings.get("restart_agreement", ())),
            "mixing": (mixing := self.outcome.trace.mixing) and mixing._asdict(),
            "sample_stats": dict(self.outcome.sample_stats or {}),
            **self._summaries(),
            "draws": bounded_draws(self.draws(_INDEPENDENT_DRAWS, units=0), most_draws),
        }

    def _summaries(self) -> dict[str, Any]:
        """Return the record's description of the components, and its judgement of the guide."""
        is_ours = self.outcome.program is None  # a user's has its own priors and density
        guide = None
        if self.engine in ("vb", "svi") and self.estimate == "posterior":
            guide = judge_guide(self.problem, self.outcome, self.seed) if is_ours else {}
        has_prior = is_ours and self.estimate != "ml"
        components = component_summary(self.problem, self.concentrations, has_prior)
        return {"components": components, "guide": guide}

    def log_predictive(self, data: Any) -> HeldOut:
        """Return the program's own log probability for each unit of new data, such as a sentence.

        A point is plugged in, and a posterior is averaged over. A program of your own is scored
        through itself, with the sites of each new document integrated out.

        Args:
            data: New data, of the kind that the model was fitted to.

        Returns:
            `log_probabilities` in nats, `tokens`, and `groups` of units that are not independent.

        Raises:
            InputError: With the reason, if your program cannot be scored.

        Example:
            >>> import mixgram
            >>> text = ["the cat sat", "the dog sat", "shares fell today", "shares rose today"]
            >>> fitted = mixgram.fit(mixgram.TopicMixture(order=1, topics=2), text)
            >>> fitted.log_predictive(["the cat", "shares fell today"]).tokens.tolist()
            [3, 4]
        """
        return held_out(self.problem, self.outcome, self.estimate, self.seed, data)

    def _builder(self, dev: Any) -> Callable[[], Any]:
        """Return a function that builds the predictor, without what it says about the fit."""
        return self.problem.deferred_predictor(self.concentrations, self.estimate, dev)

    def _has_twins(self) -> bool:
        return self.problem.has_twins(self.concentrations)

    def draws(self, draws: int = 400, units: int = 200) -> Draws:
        """Draw the exported part of the parameters: the arrays that `to_arviz` wraps."""
        check_count("draws", draws, 1)
        check_count("units", units, 0)
        is_point = self.estimate != "posterior"
        return draw_excerpt(self.problem, self.outcome, is_point, draws, units, self.seed)

    def to_arviz(self, draws: int = 400, units: int = 200) -> Any:
        """Export a bounded part of the posterior for ArviZ.

        Args:
            draws: How many independent draws to take from a variational posterior. A sampler gives
                its own draws, and a point estimate gives one.
            units: The most sentences, or other units of the data, that get a log likelihood.

        Returns:
            `InferenceData` under ArviZ 0.x, and an `xarray.DataTree` under 1.x.

        Example:
            >>> import mixgram
            >>> text = ["the cat sat", "the dog sat", "shares fell today", "shares rose today"]
            >>> model = mixgram.TopicMixture(order=1, topics=2)
            >>> mixgram.fit(model, text).to_arviz(draws=10).posterior["weights"].shape
            (1, 10, 2)
        """
        about = _about(self) | {"trace": self.objective.tolist()}
        return to_arviz(self.draws(draws, units), self.outcome.sample_stats, about)


class ProgramFit(Fit):
    """The `Fit` of a user's own program or guide.

    Where the program has dropped a table, its `concentrations` there are only the start's.
    """

    @property
    def parameters(self) -> Sites:
        own = self.outcome.program
        return own.means | {name: v for name, v in super().parameters.items() if name in own.tables}

    @property
    def predicts_as_stock(self) -> bool:
        return self.outcome.program.predicts_as_stock

    def log_predictive(self, data: Any) -> HeldOut:
        from mixgram.inference.predictive import log_predictive

        if self.predicts_as_stock:
            return super().log_predictive(data)
        return log_predictive(self.outcome.program, data, self.seed)

    def draws(self, draws: int = 400, units: int = 200) -> Draws:
        """Leave out what would be the stock model's: dropped tables, and a changed likelihood."""
        check_count("units", units, 0)
        found = super().draws(draws, units if self.predicts_as_stock else 0)
        if dropped := self.outcome.program.dropped:
            excerpt = self.problem.excerpt(0)
            logs = {
                name: np.full(values.shape, np.nan if name in dropped else 0.0)
                for name, values in excerpt.reduce(self.concentrations).items()
            }
            for name, (_, values) in excerpt.variables(logs).items():
                if np.isnan(values).any() and name not in (self.outcome.extra_draws or {}):
                    del found.posterior[name]
        return found

    def _summaries(self) -> dict[str, Any]:
        is_lost = any(self.concentrations[name].ndim > 1 for name in self.outcome.program.dropped)
        return super()._summaries() | ({"components": None} if is_lost else {})

    def _builder(self, dev: Any) -> Callable[[], Any]:
        remedy = "Score new data through your program with fit.log_predictive or mixgram.compare."
        if dropped := self.outcome.program.dropped:
            raise InputError(
                f"A predictor is the stock model, which needs the site {dropped[0]!r} that your "
                f"program does not have. {remedy}"
            )
        if not self.predicts_as_stock:
            warn(
                "This predictor is the stock model with your fit's tables. It does not predict as "
                f"your program does. {remedy}"
            )
        return super()._builder(dev)

    def _has_twins(self) -> bool:
        symmetry = self.problem.symmetry
        return bool(
            symmetry and symmetry.table in self.outcome.program.tables and super()._has_twins()
        )


class CollapsedFit(Fit):
    """The `Fit` of a model whose tables are integrated out. Its sites are the hyperparameters."""

    problem: Any

    @property
    def solution(self) -> Solution:
        """The hyperparameters with the hidden state that goes with them."""
        assert self.outcome.solution is not None
        return self.outcome.solution

    @property
    def parameters(self) -> Sites:
        added = self.outcome.extra_draws or {}
        return {name: v.mean(axis=(0, 1)) for name, v in added.items()} | self.solution.parameters

    @property
    def objective_name(self) -> str:
        return "log joint" if self.engine == "mcmc" else "leave-one-out log likelihood"

    def log_predictive(self, data: Any) -> HeldOut:
        return self.solution.log_predictive(data)

    def draws(self, draws: int = 400, units: int = 200) -> Draws:
        check_count("draws", draws, 1)
        check_count("units", units, 0)
        return labelled_draws(
            *self.solution.export(draws, units, self.seed), self.outcome.extra_draws
        )

    def _summaries(self) -> dict[str, Any]:
        counts = self.solution.component_counts()
        components = None if counts is None else describe_components(counts, np.zeros(len(counts)))
        return {"components": components, "guide": None}

    def _builder(self, dev: Any) -> Callable[[], Any]:
        return self.solution.deferred_predictor(dev)

    def _has_twins(self) -> bool:
        return self.solution.has_twins()


def _about(fitted: Fit) -> dict[str, Any]:
    """Return the settings and the outcome of a run, as saved models and exports state them."""
    run = {"engine": fitted.engine, "estimate": fitted.estimate, "seed": fitted.seed}
    return fitted.settings | run | {"stop": fitted.stop_reason}


def deferred_predictor(fitted: Fit, dev: Any) -> Callable[[], Any]:
    """Return a function that builds `fitted.predictor(dev)` when it is called.

    Where it can, the function holds none of the fit's tables, so that they can be freed first.
    """
    if fitted.stop_reason == ALIKE:
        warn(
            "The fit has not converged: two of its hidden components differ by no more than "
            "chance. Ask for fewer, or try another seed."
        )
    about = _about(fitted) | {"records": {"fit": fitted.record()}}
    make = fitted._builder(dev)

    def finish() -> Any:
        model: Any = make()
        return replace(model, about=model.about | about)

    return finish


def prepare(model: Any, data: Any, *, seed: int = 0, checkpoint: PathLike | None = None) -> Any:
    """Bind a model to its data and find its start, once, for several calls of `fit`.

    Args:
        model: A model, such as `TopicMixture()`.
        data: What the model is fitted to: a file, a corpus, or Python objects.
        seed: The seed of the search for a start.
        checkpoint: A folder into which that search saves as it goes. The same call resumes there.

    Returns:
        The problem, which `fit` takes in place of a model and its data.

    Example:
        >>> import mixgram
        >>> text = ["the cat sat", "the dog sat", "shares fell today", "shares rose today"]
        >>> model = mixgram.TopicMixture(order=1, topics=2)
        >>> problem = mixgram.prepare(model, text)
        >>> [mixgram.fit(problem, engine=engine).estimate for engine in ("em", "vb")]
        ['map', 'posterior']
    """
    check_count("seed", seed, 0)
    check_model(model, data)
    priors = given_priors(model)
    problem = model.prepare(data, seed, partial(ascend, checkpoint=checkpoint))
    problem.source, problem.origin = data, (model, seed)
    problem.given_priors = priors
    return problem


def fit(
    model: Model | FullProblem | CollapsedProblem,
    data: Any = None,
    engine: str = "vb",
    *,
    seed: int = 0,
    **options: Any,
) -> Fit:
    """Fit a model to data with one of the four engines.

    Args:
        model: A model, such as `TopicMixture()`, or the problem that `prepare` returned.
        data: What the model is fitted to. A prepared problem needs none.
        engine: "em", "vb" (variational Bayes), "svi" (Pyro's stochastic version) or "mcmc".
        seed: The seed of the start and of the engine.
        **options: The engine's options, which follow.

    Other Args:
        estimate (str): For em, "map" or "ml". For svi, "posterior" or "map" (the EM guide).
        iterations (int): The most sweeps or passes of em, vb or svi.
        tolerance (float): They stop once their gains, in nats a token, are below this and shrink.
        checkpoint (PathLike): For em and vb, a folder to save into. The same call resumes there.
        batch_size (int): The first minibatch of svi, which doubles after each pass.
        guide (str | Callable): For svi, "conjugate", "normal" (one joint normal, for small
            models), or any Pyro guide, autoguide or autoguide's class.
        program (Callable): For svi and mcmc, a Pyro program to use in place of the model's own.
        sampler (str): For mcmc, "gibbs" or "nuts". A `program` implies NUTS.
        chains (int): For mcmc, the number of chains.
        warmup (int): For mcmc, the steps that each chain discards first.
        draws (int): For mcmc, the draws that each chain keeps.

    Returns:
        The `Fit`. Its `predictor()` is the model to score with and to save.

    Example:
        >>> import mixgram
        >>> text = ["the cat sat", "the dog sat", "shares fell today", "shares rose today"]
        >>> model = mixgram.TopicMixture(order=1, topics=2)
        >>> mixgram.fit(model, text, engine="vb").parameters["weights"].shape
        (2,)
    """
    options = {name: value for name, value in options.items() if value is not None}
    problem: Any = model if isinstance(model, FullProblem | CollapsedProblem) else None
    if problem is not None:
        check_own_data(problem, data)
    else:
        check_model(model, data)
    check_options(engine, options)
    check_count("seed", seed, 0)
    saving = {"checkpoint": options.pop("checkpoint")} if "checkpoint" in options else {}
    problem = problem or prepare(model, data, seed=seed, **saving)
    point = problem.defaults.point_estimate
    estimate = options.pop("estimate", point if engine == "em" else "posterior")
    program = options.pop("program", None)
    is_collapsed = isinstance(problem, CollapsedProblem)
    choose = choose_collapsed_engine if is_collapsed else choose_engine
    run, settings = choose(problem, engine, estimate, program, seed, options)
    if estimate == "ml":
        warn_of_idle(problem.given_priors, "on maximum likelihood. Fit by map, vb, svi or mcmc")
    began = time.perf_counter()
    outcome = run(**settings, **saving)
    seconds = time.perf_counter() - began
    if program is not None:
        options["program"] = _name_of(program)
    if callable(options.get("guide")):
        options["guide"] = _name_of(options["guide"])
    kind = CollapsedFit if is_collapsed else Fit if outcome.program is None else ProgramFit
    if kind is ProgramFit:
        estimate = "map" if outcome.program.is_point else estimate
        idle = (n for n, site in problem.given_priors.items() if site in outcome.program.dropped)
        warn_of_idle(idle, "on your program, which does not have that site")
    settings = problem.settings | options | settings
    fitted = kind(engine, estimate, seconds, settings, seed, problem, outcome)
    if fitted.stop_reason in (CONVERGED, OUT_OF_ITERATIONS) and fitted._has_twins():
        outcome.trace.stop = ALIKE
    return fitted


def _name_of(function: Any) -> str:
    """Name a user's program or guide, for the settings."""
    function = function.func if isinstance(function, partial) else function
    return getattr(function, "__name__", type(function).__name__)
