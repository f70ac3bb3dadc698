"""Questions about the engines that fitted one model: does Bayes beat EM, and at what price?"""

from collections.abc import Sequence
from typing import NamedTuple

from mixgram.analysis.comparing.answers import (
    BETTER,
    UNCLEAR,
    UNTESTED,
    WORSE,
    Answer,
    Contrast,
    listed,
)
from mixgram.analysis.comparing.contenders import Contender
from mixgram.analysis.comparing.rows import show_difference
from mixgram.analysis.comparing.verdicts import contrast
from mixgram.inference.engines import ENGINES
from mixgram.tasks.scoring import Difference

BAYES, ENGINE_COSTS = "Does the Bayesian fit beat EM?", "What does each engine buy for its time?"


class Matchup(NamedTuple):
    """A posterior, with the EM estimates and any sampler of the same model to hold it against."""

    posterior: Contender
    points: list[Contender]
    sampler: Contender | None


def matchups(contenders: Sequence[Contender]) -> list[Matchup]:
    """Pair each posterior with the EM estimates and the sampler of the same model.

    Models go from the best in own predictions down, and within one the matchups go by engine.
    """
    rows = {each: each.row for each in contenders}
    found = []
    for key in dict.fromkeys(c.model_key for c in sorted(contenders, key=_loss)):
        members = [each for each in contenders if each.model_key == key]
        members.sort(key=lambda c: (ENGINES.index(rows[c].engine), _loss(c)))
        for ours in (each for each in members if rows[each].estimate == "posterior"):
            # Where several priors were tried, each fit meets those with its own.
            prior = rows[ours].prior or 0
            nearest = sorted(members, key=lambda c: abs((rows[c].prior or 0) - prior))
            points = [
                next((c for c in nearest if rows[c].estimate == estimate), None)
                for estimate in ("ml", "map")
            ]
            samplers = (c for c in nearest if rows[c].engine == "mcmc" != rows[ours].engine)
            found.append(Matchup(ours, list(filter(None, points)), next(samplers, None)))
    return found


def does_bayes_beat_em(every: Sequence[Matchup]) -> Answer:
    """Answer whether any Bayesian engine's own predictions beat those of EM's best estimate.

    The model is the best that has both, and each engine is judged by its best fit of it.
    """
    if not (usable := [each for each in every if each.points]):
        need = "That takes em and one of vb, svi and mcmc, on the same model."
        return Answer(BAYES, UNTESTED, "Not tested.", need)
    judged: dict[str, tuple[Contender, Contender]] = {}
    for ours, points, _ in usable:
        if ours.model_key == usable[0].posterior.model_key:
            judged.setdefault(ours.row.engine, (ours, min(points, key=_loss)))
    found = {
        engine: contrast(ours.scores(), theirs.scores(), len(judged))
        for engine, (ours, theirs) in judged.items()
    }
    contrasts = list(found.values())
    is_one_point = len({each.against for each in contrasts}) == 1
    later = (each._replace(against="it") if is_one_point else each for each in contrasts[1:])
    said = "; ".join(f"{each.fit} {each}" for each in (contrasts[0], *later))
    detail = f"By their own predictions, {said}."
    ours, theirs = min(judged.values(), key=lambda pair: pair[0].row.perplexity)
    if ours.row.is_rebuilt:
        rebuilt = contrast(ours.scores("shipped"), theirs.scores("shipped"), len(judged))
        detail += f" With their predictors rebuilt, {ours.name} {rebuilt}."
    outcomes = {each.outcome for each in contrasts}
    outcome = BETTER if BETTER in outcomes else WORSE if outcomes == {WORSE} else UNCLEAR
    if any(each.one_seed and each.outcome != UNCLEAR for each in contrasts):
        detail += " That is from one start, and another may differ."
    return Answer(BAYES, outcome, _by_engine(found), detail, contrasts)


def what_engines_buy(members: Sequence[Contender]) -> Answer:
    """Answer what each engine's fit of one model gains, and costs, beside EM's or the quickest."""
    best = {each.row.engine: each for each in sorted(members, key=_loss, reverse=True)}
    if len(best) < 2:
        return Answer(ENGINE_COSTS, UNTESTED, "Not tested.", "That takes two engines or more.")
    yardstick = "em" if "em" in best else min(best, key=lambda engine: best[engine].row.seconds)
    base = best.pop(yardstick)
    found = {
        engine: contrast(best[engine].scores(), base.scores(), len(best))
        for engine in ENGINES
        if engine in best
    }
    trades = [
        f"{engine} {show_difference(Difference(each.difference, each.standard_error))} in "
        f"{best[engine].row.seconds / base.row.seconds:.1f} times as long"
        for engine, each in found.items()
    ]
    detail = f"In perplexity against {yardstick}: {'; '.join(trades)}."
    if stopped := [engine for engine in found if not best[engine].row.converged]:
        detail += f" {listed(stopped)} did not converge."
    gains = [f"{each.share} by {engine}" for engine, each in found.items() if each.counts]
    headline = f"Over {yardstick}, {listed(gains) if gains else 'nothing that counts'}."
    outcome = BETTER if gains else UNCLEAR
    return Answer(ENGINE_COSTS, outcome, headline, detail, list(found.values()))


def _by_engine(found: dict[str, Contrast]) -> str:
    """Return the short answer that the engines share, or else each one's."""
    engines: dict[str, list[str]] = {}
    for engine, each in sorted(found.items(), key=lambda item: item[1].difference):
        engines.setdefault(each.headline, []).append(engine)
    if len(engines) == 1:
        return next(iter(engines))
    return " ".join(f"By {listed(names)}: {said.lower()}" for said, names in engines.items())


def _loss(contender: Contender) -> float:
    """Return a sort key that puts the best own predictions first."""
    return -(contender.row.log_density or 0)
