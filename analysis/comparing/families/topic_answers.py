"""The questions that only topic mixtures raise: do topics help, and does the hierarchy?"""

from collections.abc import Sequence

from mixgram.analysis.comparing.answers import BETTER, UNTESTED, Answer
from mixgram.analysis.comparing.contenders import Contender, Scores
from mixgram.analysis.comparing.rows import FitRow, show_perplexity
from mixgram.analysis.comparing.trials import log_density_of, preference
from mixgram.analysis.comparing.verdicts import contrast
from mixgram.analysis.reports.sheets import show_share

DIRICHLET, HIERARCHICAL = "topic mixture", "hierarchical mixture"
TOPICS, HIERARCHY = "Do topics help?", "Does the hierarchy help?"
_LITTLE_MOVED = 0.05


def do_topics_help(best: Contender, plain: Scores, contenders: Sequence[Contender]) -> Answer:
    """Answer whether the best mixture, as shipped, beats the best model without topics.

    That is the plain n-gram, or a hierarchical model of one topic and the same order.
    """
    row = best.row
    if row.topics == 1:
        return Answer(TOPICS, UNTESTED, "Not tested.", "That takes two topics or more.")
    shape = HIERARCHICAL, 1, row.order
    without = [plain, *(each.scores() for each in contenders if each.model_key[:3] == shape)]
    baseline = max(without, key=lambda scores: log_density_of(scores.mean))
    against = "the plain n-gram" if baseline is plain else "the hierarchy without topics"
    own, shipped = (contrast(best.scores(each), baseline) for each in ("own", "shipped"))
    figure = show_perplexity(row.posterior_predictive_perplexity)
    detail = f"With {row.topics} topics, {row.name} {own._replace(against=against)}"
    if not row.is_rebuilt:
        if row.model == HIERARCHICAL and len(without) == 1 and own.outcome == BETTER:
            detail += (
                ". Its smoothing may be the cause and not its topics: add 1 to --topics to tell"
            )
        return Answer(TOPICS, own.outcome, own.headline, f"{detail}.", [own])
    if row.impossible:
        detail = f"With {row.topics} topics, {row.name} rules out some of the test text"
    detail += (
        f": its own perplexity is {figure}. Its rebuilt predictor has "
        f"{show_perplexity(row.perplexity)} and {shipped._replace(against='it')}, or with static "
        f"weights has {show_perplexity(row.static_perplexity)}."
    )
    headline = shipped.headline
    if shipped.outcome == BETTER != own.outcome:
        headline = f"{headline[:-1]}, once the predictor is rebuilt."
    return Answer(TOPICS, shipped.outcome, headline, detail, [shipped, own])


def does_the_hierarchy_help(
    hierarchical: Sequence[Contender], dirichlet: Sequence[Contender]
) -> Answer:
    """Answer whether the best hierarchical mixture beats the Dirichlet one of the same size."""
    best = min(hierarchical, key=lambda each: preference(each.row))
    rivals = [each for each in dirichlet if each.model_key[1:3] == best.model_key[1:3]] or dirichlet
    rival = max(rivals, key=lambda each: log_density_of(each.scores().mean))
    found = [contrast(best.scores(), rival.scores())]
    detail = f"By their own predictions, {best.name} {found[0]}."
    if rebuilt := [each for each in rivals if each.row.is_rebuilt]:
        other = min(rebuilt, key=lambda each: each.row.perplexity)
        found.append(contrast(best.scores(), other.scores("shipped")))
        detail += f" It {found[1]._replace(against=f'the rebuilt predictor of {other.name}')}."
    return Answer(HIERARCHY, found[0].outcome, found[0].headline, detail, found)


def remarks_on_topics(contenders: Sequence[Contender]) -> list[str]:
    """Return notes on Dirichlet fits that owe more to their start or labels than to the engine."""
    starts: dict[object, list[FitRow]] = {}
    given = []
    for each in contenders:
        row, start = each.row, each.trials[0].start
        starts.setdefault((each.model_key, start), []).append(row)
        if row.is_rebuilt and row.topics > 1 and start is None:
            given.append(row.name)
    notes = list(filter(None, map(_movement, starts.values())))
    if given:
        notes.append(
            f"For {', '.join(given)}, labels fix every sentence's topic, so the engines ship one "
            "and the same predictor."
        )
    return notes


def _movement(rows: list[FitRow]) -> str | None:
    """Return a note on the fits from one start that hardly moved from it, or None if all moved."""
    still = {row.name: row.moved for row in rows if row.moved is not None}
    still = {name: moved for name, moved in still.items() if moved < _LITTLE_MOVED}
    if not still:
        return None
    most = max(still.values())
    bound = "at most " if len(still) > 1 else ""
    share = bound + show_share(most) if most else "none"
    start = "their shared start" if len(still) > 1 else "its start"
    note = f"{', '.join(still)} moved little from {start}: {share} of the sentences changed topic."
    if rows[0].order != 1:
        note += (
            " Above order 1 a sentence's own rare n-grams hold it in place, so these topics owe "
            "more to the start than to the engine."
        )
    return note
