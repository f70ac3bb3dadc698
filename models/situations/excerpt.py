"""The part of the situation HMM's parameters that is exported."""

from functools import partial

import numpy as np

from mixgram.data.vocabulary import Vocabulary
from mixgram.models.core.chain import Steps
from mixgram.models.core.excerpts import Excerpt, Variables, WordCells
from mixgram.models.core.problem import Sites
from mixgram.models.situations.bag_chain import BagChain
from mixgram.runtime.arrays import Floats, evenly_spaced, gather_segments

_MOST_UTTERANCES = 5000
_MOST_FOR_MATRIX, _MOST_MOVES = 10, 100


def situation_excerpt(problem: BagChain, vocabulary: Vocabulary, units: int) -> Excerpt:
    """Show the transitions, some frequent and rare words, and up to `units` sequences' scores."""
    rules, count = problem.rules, len(problem.offsets) - 1
    affordable = max(1, count * _MOST_UTTERANCES // problem.offsets[-1])
    chosen = evenly_spaced(count, min(units, affordable))
    rows, _ = gather_segments(problem.offsets, chosen)
    words = WordCells(problem.tables["words"], len(rules.events), problem.bags, rows)
    tables = problem.tables | {"words": words.table}
    barred = None if problem.barred is None else problem.barred[rows]
    some = BagChain(
        rules, words.bags[rows], Steps(*(a[rows] for a in problem.steps)), tables, barred
    )
    axis = "state" if problem.symmetry else "situation" if rules.is_free else "event"
    shown_moves = evenly_spaced(len(rules.kinds), _MOST_MOVES)

    def variables(logs: Sites) -> Variables:
        """Return one draw's word probabilities, and its transitions for an unchanged speaker."""
        moves = np.exp(logs["transitions"][: len(rules.kinds)])
        found: Variables = {"words": ((axis, "word"), words.probabilities(logs["words"]))}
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

    coordinates = {
        "sequence": chosen,
        axis: list(rules.events),
        f"next_{axis}": list(rules.events),
        "word": words.names(vocabulary),
        "move": [f"{move}: {rules.name_of(move)}" for move in shown_moves],
    }
    counts_of = partial(problem.counts_of, bags=words.bags)
    return Excerpt(tables, "sequence", coordinates, variables, log_likelihood, counts_of)
