"""The part of the situation HMM's parameters that is exported."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mixgram.data.vocabulary import Vocabulary
from mixgram.models.core.cell_names import Axes
from mixgram.models.core.chain import Steps
from mixgram.models.core.excerpts import Excerpt, Statistic, Variables, WordCells
from mixgram.models.core.problem import Sites
from mixgram.models.situations.bag_chain import BagChain
from mixgram.runtime.arrays import Floats, Ints, evenly_spaced, gather_segments

_MOST_UTTERANCES = 5000
_MOST_FOR_MATRIX, _MOST_MOVES = 10, 100


def situation_axes(problem: BagChain, vocabulary: Vocabulary, site: str) -> Axes:
    """Return the axes of "words" or "transitions", with their labels."""
    rules = problem.rules
    if site == "words":
        return {"word": vocabulary.words[1:], _axis_of(problem): list(rules.events)}
    if rules.is_free:
        sources = [*rules.events, "<start>"]
        moves = [f"{source} -> {target}" for source in sources for target in rules.events]
    else:
        moves = [f"{move}: {rules.name_of(move)}" for move in range(len(rules.kinds))]
    has_speakers = len(problem.tables["transitions"].prior) > len(moves)
    return {"move": moves + [f"{move} (new speaker)" for move in moves] * has_speakers}


def simulated_events(
    problem: BagChain, units: int
) -> tuple[Ints, Callable[[Floats, np.random.Generator], Ints]]:
    """Choose up to `units` utterances. Return them, and what draws their events by log transitions.

    The draws heed any labels, and no words.
    """
    rows = _some_sequences(problem, units)[1]
    some = _part_of(problem, rows, problem.bags[rows][:, :1], problem.tables)
    chosen, silence = evenly_spaced(len(rows), units), np.zeros((1, len(problem.rules.events)))

    def draw(transitions: Floats, rng: np.random.Generator) -> Ints:
        logs = {"transitions": transitions.clip(-100), "words": silence}
        return problem.rules.kinds[some.drawn_moves(logs, rng)[chosen]]

    return rows[chosen], draw


def situation_excerpt(
    problem: BagChain, vocabulary: Vocabulary, units: int, asked: Sequence[str] = ()
) -> Excerpt:
    """Show the transitions, some words, and up to `units` sequences' scores.

    The words are a few frequent and rare ones, and those that were `asked` for.
    """
    rules, axis, (chosen, rows) = problem.rules, _axis_of(problem), _some_sequences(problem, units)
    table = problem.tables["words"]
    words = WordCells(table, len(rules.events), problem.bags, rows, vocabulary, asked)
    tables = problem.tables | {"words": words.table}
    some = _part_of(problem, rows, words.bags[rows], tables)
    shown_moves = evenly_spaced(len(rules.kinds), _MOST_MOVES)

    def variables(logs: Sites) -> Variables:
        """Return one draw's word probabilities, and its transitions for an unchanged speaker."""
        moves = np.exp(logs["transitions"][: len(rules.kinds)])
        found = words.variables(logs["words"], axis)
        if not rules.is_free:
            return found | {"transitions": (("move",), moves[shown_moves])}
        square = moves.reshape(len(rules.states), -1)
        found["start"] = (axis,), square[-1]
        if len(rules.events) > _MOST_FOR_MATRIX:
            return found | {"stays": ((axis,), square.diagonal())}
        return found | {"transitions": ((axis, f"next_{axis}"), square[:-1])}

    def log_likelihood(logs: Sites) -> Floats:
        if not some.shards:
            return np.zeros(0)
        logs = logs | {"transitions": logs["transitions"].clip(-100)}
        parts = [some.chain(logs, shard).filtered()[1] for shard in some.shards]
        return np.add.reduceat(np.concatenate(parts), some.offsets[:-1])

    def statistic() -> Statistic:
        utterances, draw_events = simulated_events(problem, units)
        observed, lengths = words.uses(utterances)

        def simulate(logs: Sites, rng: np.random.Generator) -> Ints:
            events = draw_events(logs["transitions"], rng)
            return rng.binomial(lengths, words.chances(logs["words"])[events])

        return Statistic("utterance", utterances, observed, simulate)

    coordinates = words.coordinates | {
        "sequence": chosen,
        axis: list(rules.events),
        f"next_{axis}": list(rules.events),
        "move": [f"{move}: {rules.name_of(move)}" for move in shown_moves],
    }
    counts_of = partial(problem.counts_of, bags=words.bags)
    return Excerpt(tables, "sequence", coordinates, variables, log_likelihood, statistic, counts_of)


def _axis_of(problem: BagChain) -> str:
    """Return what the copies of the words' table are called."""
    return "state" if problem.symmetry else "situation" if problem.rules.is_free else "event"


def _some_sequences(problem: BagChain, most: int) -> tuple[Ints, Ints]:
    """Choose sequences that are few enough to run for every draw. Return them and their rows."""
    count = len(problem.offsets) - 1
    affordable = max(1, count * _MOST_UTTERANCES // problem.offsets[-1])
    chosen = evenly_spaced(count, min(most, affordable))
    return chosen, gather_segments(problem.offsets, chosen)[0]


def _part_of(problem: BagChain, rows: Ints, bags: Any, tables: dict[str, Any]) -> BagChain:
    """Return the chain over these rows alone, with other bags and tables."""
    barred = None if problem.barred is None else problem.barred[rows]
    return BagChain(problem.rules, bags, Steps(*(a[rows] for a in problem.steps)), tables, barred)
