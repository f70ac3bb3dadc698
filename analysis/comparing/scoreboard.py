"""Testing fits one at a time, so that no two need be in memory, and gathering the results."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from mixgram.analysis.comparing import bayes_factors, ranking
from mixgram.analysis.comparing.contenders import Contender, gather, remarks_on_seeds, same_start
from mixgram.analysis.comparing.distances import Distance, Width, distances, widths
from mixgram.analysis.comparing.engine_answers import Matchup, does_bayes_beat_em, matchups
from mixgram.analysis.comparing.families.base import ComparedFamily
from mixgram.analysis.comparing.findings import Comparison
from mixgram.analysis.comparing.loo import with_loo
from mixgram.analysis.comparing.rows import FitRow, unused_name
from mixgram.analysis.comparing.trials import Trial, log_density_of, perplexity_of, preference
from mixgram.analysis.comparing.verdicts import contrast
from mixgram.analysis.diagnostics.fits import check_fit
from mixgram.analysis.reports.sheets import show_share
from mixgram.inference.evidence import Evidence, evidence
from mixgram.inference.result import Fit
from mixgram.inference.variables import exported_variables, matched
from mixgram.models.core.problem import HeldOut
from mixgram.runtime import progress
from mixgram.runtime.display import counted, printable
from mixgram.runtime.errors import InputError

_FEW_GROUPS = 10


class Scoreboard:
    """Collects the test results of fits of one family, and turns them into a `Comparison`.

    Attributes:
        folds: The number of folds in the cross-validated predictions, if there are any.
        weighed: Each model's evidence, by its settings, or None if evidence is not wanted.
    """

    def __init__(self, family: ComparedFamily, folds: int | None, with_evidence: bool) -> None:
        self.family, self.folds = family, folds
        self.trials: list[Trial] = []
        self._programs: dict[Hashable, str] = {}
        self.weighed: dict[Hashable, bayes_factors.Weighed] | None = {} if with_evidence else None

    def add(
        self, name: str, fitted: Fit, group: str | None = None, folded: HeldOut | None = None
    ) -> None:
        """Test a fit and keep its results, but not the fit itself.

        `group` is the name that it shares with its other seeds, where that is known, and `folded`
        has its cross-validated predictions.
        """
        with progress.task(f"Testing {printable(name)}"):
            trial = _try_fit(name, fitted, group, self._program_of(fitted), self.family)
        self.trials.append(trial._replace(folded=folded))
        if not np.array_equal(trial.own.tokens, (first := self.trials[0]).own.tokens):
            raise InputError(
                f"{first.row.name!r} and {name!r} cut the test data into different tokens, so "
                "their figures do not compare. Fit both with the same units and seed."
            )
        if self.weighed is not None:
            if (model := _settings_of(fitted)) not in self.weighed:
                basis = self.family.evidence_basis(fitted.problem)
                self.weighed[model] = bayes_factors.Weighed([], _evidence_of(fitted), basis)
            self.weighed[model].rows.append(trial.row)

    def _program_of(self, fitted: Fit) -> str | None:
        """Name a fit's program, if it is a user's. Different programs never share a name."""
        if (name := fitted.settings.get("program")) is None:
            return None
        unused = unused_name(name, self._programs.values())
        return self._programs.setdefault(fitted.fingerprints.get("program", name), unused)

    def comparison(self) -> Comparison:
        """Rank the fits that were added, and return all that is found of them."""
        family, trials = self.family, self.trials
        contenders = gather(ranking.with_stacking(trials))
        family.set_against_baselines(contenders)
        ranking.rank(contenders, self.folds)
        met = matchups(contenders)
        pairs = [(each.posterior, point) for each in met for point in each.points]
        verdict, believed = ranking.which_to_believe(contenders, family.component)
        rows = {row.name: row for each in contenders for row in each.rows}
        factors = bayes_factors.bayes_factors([*(self.weighed or {}).values()], family.component)
        favoured = [bayes_factors.what_the_evidence_favours(factors)] if factors else []
        comparison = Comparison(
            kind=family.name,
            component=family.component,
            unit=family.unit,
            test_tokens=int(trials[0].own.tokens.sum()),
            fits=[rows[trial.row.name] for trial in trials],
            groups=[each.row for each in contenders],
            answers=[does_bayes_beat_em(met), *favoured, believed],
            verdict=verdict,
            best=min((trial.row for trial in trials), key=preference).name,
            distances=[distance for pair in pairs for distance in _distances(*pair)],
            widths=[width for matchup in met for width in _widths(matchup)],
            plug_ins=[contrast(ours.scores(), theirs.scores()) for ours, theirs in pairs],
            evidence=factors,
            checks={trial.row.name: trial.checks for trial in trials},
            notes=[*self._remarks(contenders, met), *bayes_factors.remarks_on_evidence(factors)],
            texts={"train": family.sizes(family.train), "test": family.sizes(family.test)},
            posteriors={t.row.name: t.posterior for t in trials if t.posterior is not None},
        )
        return family.add_findings(comparison, contenders)

    def _remarks(self, contenders: list[Contender], met: list[Matchup]) -> Iterator[str]:
        """Yield what a reader must know before trusting the tables, a sentence at a time."""
        family = self.family
        rows = [each.row for each in contenders]
        if family.mismatch(family.test) is None:
            yield "The test text is the training text, so these figures reward overfitting."
        yield from remarks_on_seeds(contenders)
        for each, row in zip(contenders, rows, strict=True):
            if stopped := [trial.row.name for trial in each.trials if not trial.row.converged]:
                yield f"{', '.join(stopped)} did not converge: {row.stop_reason}."
            if row.impossible:
                yield (
                    f"{row.name} gives probability zero to {show_share(row.impossible)} of the "
                    f"test {family.unit}s, for what it never saw in training."
                )
        if unsound := {row.name: row.loo.unsound for row in rows if row.loo and row.loo.unsound}:
            name, cause = next(iter(unsound.items()))
            which = name if len(unsound) > 1 else "it"
            remedy = "" if self.folds else " Give --folds 5, or folds=5 to compare_engines."
            yield f"LOO is unsound for {', '.join(unsound)}: {which} has {cause}.{remedy}"
        for sampler in dict.fromkeys(each.sampler for each in met if each.sampler):
            if any(c.warns and c.name == "R-hat" for t in sampler.trials for c in t.checks):
                name = sampler.name
                yield f"The chains of {name} disagree, so its widths are a doubtful yardstick."
        if (count := len(np.unique(self.trials[0].own.groups))) < _FEW_GROUPS:
            errors = "there are no standard errors" if count == 1 else "standard errors are rough"
            yield f"The test data has only {counted(count, 'independent part')}, so {errors}."


def _try_fit(
    name: str, fit: Fit, group: str | None, program: str | None, family: ComparedFamily
) -> Trial:
    """Score a fit on the family's test data, run its diagnostics, and return the results."""
    own, usable = _predictions(name, fit, family.model_input(family.test))
    chosen, model = family.hyperparameters(fit.problem), family.name_of(fit.problem)
    row = FitRow(
        name=name,
        model=model,
        engine=fit.engine,
        estimate=fit.estimate,
        order=chosen.order,
        topics=chosen.topics,
        prior=chosen.prior,
        perplexity=perplexity_of(usable),
        objective=float(fit.objective[-1]),
        objective_name=fit.objective_name,
        seconds=fit.seconds,
        stop_reason=fit.stop_reason,
        seed=fit.seed,
        group=group,
        program=program,
        posterior_predictive_perplexity=perplexity_of(own),
        log_density=log_density_of(own),
        log_density_is="estimate" if fit.estimate == "posterior" else family.exactness,
        impossible=float(np.isinf(own.log_probabilities).mean()),
        trace={"seconds": list(fit.outcome.trace.seconds), "objective": fit.objective.tolist()},
    )
    is_posterior = fit.estimate == "posterior"
    exported = fit.to_arviz(predictive=False) if is_posterior else fit.to_arviz(units=0)
    variables = exported_variables(exported)
    _, seed = fit.problem.origin or (None, fit.seed)
    options = {key: value for key, value in fit.settings.items() if key not in fit.problem.settings}
    options |= fit.fingerprints
    shape = model, chosen.topics, chosen.order
    trial = Trial(
        row,
        own,
        usable,
        model_key=(*shape, row.program),
        recipe=group or (_settings_of(fit), fit.engine, fit.estimate, _frozen(options)),
        start=(*shape, seed) if family.depends_on_start(fit.problem) else None,
        variables=matched(variables, variables),
        checks=check_fit(fit.record()),
        posterior=exported if is_posterior else None,
    )
    return family.score_predictor(with_loo(trial, family.loo_fault(fit.problem)), fit)


def _predictions(name: str, fit: Fit, test: Any) -> tuple[HeldOut, HeldOut]:
    """Return a fit's own predictions of the test data, and the same kept finite.

    Where maximum likelihood gives some data probability zero, the latter have the prior added.
    """
    try:
        own = fit.log_predictive(test)
    except InputError as error:
        if "program" not in fit.settings:
            raise
        raise InputError(f"There can be no verdict on {name!r}. {error}") from None
    if fit.estimate != "ml" or np.isfinite(own.log_probabilities).all():
        return own, own
    tables, counts = fit.problem.tables, fit.concentrations
    smoothed = {site: tables[site].with_prior(counts[site].copy()) for site in counts}
    outcome = fit.outcome._replace(concentrations=smoothed)
    return own, replace(fit, estimate="map", outcome=outcome).log_predictive(test)


def _evidence_of(fit: Fit) -> Evidence | str:
    """Return the evidence of a fit's model, or else the reason why there is none."""
    try:
        return evidence(fit, seed=fit.seed)
    except InputError as error:
        return str(error)


def _settings_of(fit: Fit) -> Hashable:
    """Return what is equal for fits of one model with one set of priors, whatever their seeds."""
    if fit.problem.origin is None:
        return id(fit.problem), fit.fingerprints.get("program")
    model, _ = fit.problem.origin
    return type(model).__name__, _frozen(vars(model)), fit.fingerprints.get("program")


def _frozen(value: Any) -> Hashable:
    """Return settings in a form that compares by value. A model in them goes by identity."""
    if isinstance(value, Mapping):
        return frozenset((key, _frozen(item)) for key, item in value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return tuple(map(_frozen, value)) if np.iterable(value) else float(value)
    return value if isinstance(value, Hashable) and not is_dataclass(value) else id(value)


def _distances(posterior: Contender, point: Contender) -> list[Distance]:
    """Return how far a point estimate lies from a posterior, for each kind of parameter.

    Exact figures for n-grams, where there are any, replace those estimated from draws.
    """
    ours, theirs = same_start(posterior, point)
    names = ours.row.name, theirs.row.name
    found = {each.kind: each for each in distances(names, ours.variables, theirs.variables)}
    if ours.ngrams and theirs.ngrams:
        found |= {each.kind: each for each in ours.ngrams.distances(names, theirs.ngrams)}
    return list(found.values())


def _widths(matchup: Matchup) -> Iterator[Width]:
    """Yield a posterior's widths relative to the sampler's, if there is a sampler."""
    if matchup.sampler is not None:
        ours, theirs = same_start(matchup.posterior, matchup.sampler)
        yield from widths((ours.row.name, theirs.row.name), ours.variables, theirs.variables)
