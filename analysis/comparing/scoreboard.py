"""Testing fits one at a time, so that no two need be in memory, and gathering the results."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mixgram.analysis.comparing import ranking, verdicts
from mixgram.analysis.comparing.distances import Distance, Width, distances, widths
from mixgram.analysis.comparing.families.base import ComparedFamily
from mixgram.analysis.comparing.findings import Comparison
from mixgram.analysis.comparing.rows import FitRow
from mixgram.analysis.comparing.trials import Trial, held_out, token_probabilities
from mixgram.analysis.diagnostics.fits import check_fit
from mixgram.analysis.diagnostics.variables import exported_variables, matched
from mixgram.analysis.reports.sheets import show_share
from mixgram.inference.fit import ENGINES, Fit
from mixgram.runtime import progress
from mixgram.runtime.display import counted, printable
from mixgram.runtime.errors import InputError
from mixgram.tasks.scoring import perplexity

_FEW_GROUPS = 10


class _Matchup(NamedTuple):
    """A posterior, with the EM estimates and any sampler of the same model to hold it against."""

    posterior: Trial
    points: list[Trial]
    sampler: Trial | None

    def widths(self) -> list[Width]:
        """Return the posterior's widths relative to the sampler's, if there is a sampler."""
        if self.sampler is None:
            return []
        names = self.posterior.row.name, self.sampler.row.name
        return list(widths(names, self.posterior.variables, self.sampler.variables))


class Scoreboard:
    """Collects the test results of fits of one family, and turns them into a `Comparison`."""

    def __init__(self, family: ComparedFamily) -> None:
        self.family = family
        self.trials: list[Trial] = []

    def add(self, name: str, fitted: Fit) -> None:
        """Test a fit and keep its results, but not the fit itself."""
        with progress.task(f"Testing {printable(name)}"):
            self.trials.append(trial := _try_fit(name, fitted, self.family))
        if not np.array_equal(trial.held_out.tokens, (first := self.trials[0]).held_out.tokens):
            raise InputError(
                f"{first.row.name!r} and {name!r} cut the test data into different tokens, so "
                "their figures do not compare. Fit both with the same units and seed."
            )

    def comparison(self) -> Comparison:
        """Rank the fits that were added, and return all that is found of them."""
        family = self.family
        trials = ranking.with_rankings(self.trials)
        matchups = _matchups(trials)
        bayes, points, _ = next((each for each in matchups if each.points), (None, [], None))
        pairs = [(each.posterior, point) for each in matchups for point in each.points]
        verdict, believed = ranking.which_to_believe(trials, family.component)
        comparison = Comparison(
            kind=family.name,
            component=family.component,
            unit=family.unit,
            test_tokens=int(trials[0].held_out.tokens.sum()),
            fits=[trial.row for trial in trials],
            answers=[verdicts.does_bayes_beat_em(bayes, points), believed],
            verdict=verdict,
            best=min(trials, key=verdicts.preference).row.name,
            distances=[distance for pair in pairs for distance in _distances(*pair)],
            widths=[width for matchup in matchups for width in matchup.widths()],
            plug_ins=[verdicts.program_contrast(*pair) for pair in pairs],
            checks={trial.row.name: trial.checks for trial in trials},
            notes=list(self._remarks(trials, matchups)),
            texts={"train": family.sizes(family.train), "test": family.sizes(family.test)},
            posteriors={t.row.name: t.posterior for t in trials if t.posterior is not None},
        )
        return family.add_findings(comparison, trials)

    def _remarks(self, trials: list[Trial], matchups: list[_Matchup]) -> Iterator[str]:
        """Yield what a reader must know before trusting the tables, a sentence at a time."""
        family = self.family
        rows = [trial.row for trial in trials]
        if family.mismatch(family.test) is None:
            yield "The test text is the training text, so these figures reward overfitting."
        for row in rows:
            if not row.converged:
                yield f"{row.name} did not converge: {row.stop_reason}."
            if row.impossible:
                yield (
                    f"{row.name} gives probability zero to {show_share(row.impossible)} of the "
                    f"test {family.unit}s, for what it never saw in training. Its perplexity is "
                    "that after smoothing."
                )
        if unsound := {row.name: row.loo.unsound for row in rows if row.loo and row.loo.unsound}:
            name, cause = next(iter(unsound.items()))
            which = name if len(unsound) > 1 else "it"
            yield f"LOO is unsound for {', '.join(unsound)}: {which} has {cause}."
        for name, sampler in {m.sampler.row.name: m.sampler for m in matchups if m.sampler}.items():
            if any(check.warns and check.name == "R-hat" for check in sampler.checks):
                yield f"The chains of {name} disagree, so its widths are a doubtful yardstick."
        if (count := len(np.unique(trials[0].held_out.groups))) < _FEW_GROUPS:
            errors = "there are no standard errors" if count == 1 else "standard errors are rough"
            yield f"The test data has only {counted(count, 'independent part')}, so {errors}."


def _try_fit(name: str, fit: Fit, family: ComparedFamily) -> Trial:
    """Score a fit on the family's test data, run its diagnostics, and return the results.

    Where maximum likelihood gives some test data probability zero, the perplexity is that of its
    counts with the prior added.
    """
    test = family.model_input(family.test)
    own = usable = held_out(fit, test)
    if fit.estimate == "ml" and np.isinf(own.log_probabilities).any():
        tables, counts = fit.problem.tables, fit.concentrations
        smoothed = {site: tables[site].with_prior(counts[site].copy()) for site in counts}
        usable = fit.problem.log_predictive(smoothed, "map", test)
    chosen = family.hyperparameters(fit.problem)
    probabilities = token_probabilities(usable)
    row = FitRow(
        name=name,
        model=family.name,
        engine=fit.engine,
        estimate=fit.estimate,
        **chosen._asdict(),
        perplexity=perplexity(probabilities),
        objective=float(fit.objective[-1]),
        objective_name=fit.objective_name,
        seconds=fit.seconds,
        stop_reason=fit.stop_reason,
        seed=fit.seed,
        program=fit.settings.get("program"),
        posterior_predictive_perplexity=perplexity(token_probabilities(own)),
        log_density=float(own.log_probabilities.sum()),
        log_density_is="estimate" if fit.estimate == "posterior" else family.exactness,
        impossible=float(np.isinf(own.log_probabilities).mean()),
        trace={"seconds": list(fit.outcome.trace.seconds), "objective": fit.objective.tolist()},
    )
    is_posterior = fit.estimate == "posterior"
    exported = fit.to_arviz() if is_posterior else fit.to_arviz(units=0)
    variables = exported_variables(exported)
    trial = Trial(
        row,
        probabilities,
        own,
        model_key=(chosen.topics, chosen.order, row.program),
        variables=matched(variables, variables),
        checks=check_fit(fit.record()),
        posterior=exported if is_posterior else None,
    )
    return family.score_predictor(trial, fit)


def _matchups(trials: list[Trial]) -> list[_Matchup]:
    """Pair each posterior with the EM estimates and the sampler of the same model.

    The best model's matchups come first. Within a model they go by engine, then by perplexity.
    """
    matchups = []
    for key in dict.fromkeys(trial.model_key for trial in sorted(trials, key=verdicts.preference)):
        members = [trial for trial in trials if trial.model_key == key]
        members.sort(key=lambda t: (ENGINES.index(t.row.engine), t.row.perplexity))
        for ours in (trial for trial in members if trial.row.estimate == "posterior"):
            # Where several priors were tried, each fit meets those with its own.
            nearest = sorted(members, key=lambda t: abs((t.row.prior or 0) - (ours.row.prior or 0)))
            points = [
                next((t for t in nearest if t.row.estimate == estimate), None)
                for estimate in ("ml", "map")
            ]
            samplers = (t for t in nearest if t.row.engine == "mcmc" != ours.row.engine)
            matchups.append(_Matchup(ours, list(filter(None, points)), next(samplers, None)))
    return matchups


def _distances(posterior: Trial, point: Trial) -> list[Distance]:
    """Return how far a point estimate lies from a posterior, for each kind of parameter.

    Exact figures for n-grams, where there are any, replace those estimated from draws.
    """
    names = posterior.row.name, point.row.name
    found = {each.kind: each for each in distances(names, posterior.variables, point.variables)}
    if posterior.ngrams and point.ngrams:
        found |= {each.kind: each for each in posterior.ngrams.distances(names, point.ngrams)}
    return list(found.values())
