"""An explicit seating, and the compiled Gibbs steps that change it.

A cell (an n-gram in the shared column or in a topic's) keeps how many tables it has of each size
and way, as in Blunsom, Cohn, Goldwater and Johnson (2009). A table's *way* is where it sent its
customer: to the shorter history in its own column, or to the shared cell of its n-gram. Tables of
one customer are counted in the cell itself, and the others in a linked list.

An n-gram that occurs n times can be in n topics at most, so it has only so many slots for them.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from mixgram.models.hierarchical.tree import SHARED, SuffixTree
from mixgram.runtime.arrays import Flags, Floats, Ints, offsets_of
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import bare, int64, prefetch_row

CUSTOMERS, TABLES, COLUMN, _LIST, _SINGLES = range(5)  # of a cell; a history has the first three
KIND, NUMBER, _NEXT, GROUP = range(4)  # of a list's entry. A kind is 2 * size + way
_CELL, _ROW = range(2)  # of a rung
_TOPIC = 1  # a rung's side, beside SHARED
_ALWAYS_RESEATED, _REROUTED = 3, 2  # of a cell's customers, and of its tables, in each sweep
_AHEAD = 8


class Restaurants(NamedTuple):
    """Every restaurant's seating, with working space.

    Attributes:
        cells: [slot, 6] See above. `cell_offsets` cuts them up by n-gram, the shared one first.
        rows: [slot, 3] The same by history, cut up by `row_offsets`.
        lists: [entry, 4] Entry 0 holds how many were ever used, and the first free one.
        routes: [group, way] How many tables there are.
        by_group: [group, 3] As `seating.by_group` gives it.
        ladder: [level, side, 2] The slots of one n-gram and its suffixes, shared and in one topic.
        chances: [level + 1, side] Their probabilities, above the uniform one.
        journal: The changes since it was opened, if `journal[0, 0]`, their number, is not -1.
        random: The state of a random number generator.
    """

    tree: SuffixTree
    cells: Ints
    cell_offsets: Ints
    rows: Ints
    row_offsets: Ints
    lists: Ints
    routes: Ints
    by_group: Floats
    ladder: Ints
    chances: Floats
    journal: Ints
    random: Ints
    topics: int

    @classmethod
    def empty(cls, tree: SuffixTree, topics: int, by_group: Floats, seed: int) -> Self:
        """With nobody seated. Memory that is never used is never touched, and so costs nothing."""
        followers = np.bincount(tree.histories[:-1], tree.counts[:-1], len(tree.history_levels))
        cell_offsets, row_offsets = (
            offsets_of(1 + np.minimum(counts.astype(int), topics))
            for counts in (tree.counts, followers)
        )
        longest = np.diff(tree.sentence_offsets).max()
        journal = np.zeros((1 + 4 * (tree.order + 2) * longest, 6), np.int64)
        journal[0, 0] = -1
        return cls(
            tree=tree,
            cells=np.zeros((cell_offsets[-1], 6), np.int32),
            cell_offsets=cell_offsets,
            rows=np.zeros((row_offsets[-1], 3), np.int32),
            row_offsets=row_offsets,
            lists=np.zeros((len(tree.leaves) + 4, 4), np.int32),
            routes=np.zeros((len(by_group), 2), np.int64),
            by_group=by_group,
            ladder=np.zeros((tree.order, 2, 2), np.int64),
            chances=np.full((tree.order + 1, 2), 1 / tree.vocabulary_size),
            journal=journal,
            random=np.array([seed], np.uint64),
            topics=topics,
        )


@kernel
def seat_text(r: Restaurants, columns: Ints) -> None:
    """Seat every sentence in its column, in the order of the text."""
    for sentence in range(len(columns)):
        seat_sentence(r, sentence, columns[sentence])


@kernel
def reseat_cells(r: Restaurants) -> None:
    """In every cell, reseat some customers and redraw the way of some tables.

    How many depends only on counts that those steps cannot change, so each keeps the posterior.
    """
    for ngram in range(len(r.tree.levels) - 1):
        later = min(ngram + _AHEAD, len(r.tree.levels) - 1)
        prefetch_row(r.rows, r.row_offsets[r.tree.histories[later]])
        top = int64(r.tree.levels[ngram])
        for cell in range(r.cell_offsets[ngram + 1] - 1, r.cell_offsets[ngram] - 1, -1):
            customers, column = r.cells[cell, CUSTOMERS], int64(r.cells[cell, COLUMN])
            side = min(column, _TOPIC)
            has_ways = side == _TOPIC and top > 0
            if customers > 1 or (customers == 1 and has_ways):
                _find_ladder(r, ngram, column)
                for _ in range(min(customers, _ALWAYS_RESEATED + customers // 4)):
                    _remove(r, top, side)
                    _climb(r, top, side)
                    _add(r, top, side)
                if has_ways and customers > 1:
                    for _ in range(min(r.cells[cell, TABLES], _REROUTED)):
                        _reroute(r, top)


@kernel
def relabel(
    r: Restaurants,
    columns: Ints,
    hidden: Ints,
    opens: Flags,
    guesses: Floats,
    weights: Floats,
    redraw: float,
) -> None:
    """One Metropolis-Hastings step for the column of each of the `hidden` sentences.

    A topic is proposed in proportion to the chain's prior times `guesses`, [sentence, topic]. The
    sentence is unseated and seated there word by word. Its probabilities on the way out and in
    stand for its likelihoods, and what is accepted has the exact posterior.
    """
    odds = np.empty(len(weights))
    for s in hidden:
        old = int64(columns[s])
        total = 0.0
        for k in range(len(odds)):
            prior = weights[k]
            if not opens[s]:
                prior = redraw * prior + (1 - redraw) * (columns[s - 1] == k + 1)
            if s + 1 < len(opens) and not opens[s + 1]:
                after = columns[s + 1] - 1
                prior *= redraw * weights[after] + (1 - redraw) * (after == k)
            total += prior * guesses[s, k]
            odds[k] = total
        new = 1 + min(int64(np.searchsorted(odds, uniform(r) * total, "right")), len(odds) - 1)
        if new != old:
            r.journal[0, 0] = 0
            before = unseat_sentence(r, s, old) - math.log(guesses[s, old - 1])
            after_ = seat_sentence(r, s, new) - math.log(guesses[s, new - 1])
            if uniform(r) < math.exp(after_ - before):
                columns[s], r.journal[0, 0] = new, -1
            else:
                undo(r)


@kernel
def left_out_log_likelihoods(r: Restaurants, columns: Ints, sentences: Ints) -> Floats:
    """Each sentence's log probability in its column, given the seating of all the others."""
    logs = np.empty(len(sentences))
    for i in range(len(sentences)):
        r.journal[0, 0] = 0
        logs[i] = unseat_sentence(r, sentences[i], columns[sentences[i]])
        undo(r)
    return logs


@kernel
def seat_sentence(r: Restaurants, sentence: int, column: int) -> float:
    """Returns the sum of its tokens' log probabilities, each given those before it."""
    total, side = 0.0, min(int64(column), _TOPIC)
    for t in range(r.tree.sentence_offsets[sentence], r.tree.sentence_offsets[sentence + 1]):
        prefetch_row(r.cells, r.cell_offsets[r.tree.leaves[min(t + 4, len(r.tree.leaves) - 1)]])
        top = _find_ladder(r, r.tree.leaves[t], column)
        total += math.log(_climb(r, top, side))
        _add(r, top, side)
    return total


@kernel
def unseat_sentence(r: Restaurants, sentence: int, column: int) -> float:
    """Returns the sum of its tokens' log probabilities, each given those before it.

    The last goes first, so that this retraces the steps by which `seat_sentence` would come back.
    """
    total, side, offsets = 0.0, min(int64(column), _TOPIC), r.tree.sentence_offsets
    for t in range(offsets[sentence + 1] - 1, offsets[sentence] - 1, -1):
        top = _find_ladder(r, r.tree.leaves[t], column)
        _remove(r, top, side)
        total += math.log(_climb(r, top, side))
    return total


@bare
def _find_ladder(r: Restaurants, ngram: int, column: int) -> int:
    """Put the slots of an n-gram and its suffixes into `r.ladder`. Returns its level."""
    top = int64(r.tree.levels[ngram])
    for level in range(top, -1, -1):
        history = r.tree.histories[ngram]
        r.ladder[level, SHARED, _CELL] = r.cell_offsets[ngram]
        r.ladder[level, SHARED, _ROW] = r.row_offsets[history]
        if column != SHARED:
            r.ladder[level, _TOPIC, _CELL] = _slot(r.cells, r.cell_offsets, ngram, column, r.topics)
            r.ladder[level, _TOPIC, _ROW] = _slot(r.rows, r.row_offsets, history, column, r.topics)
        ngram = r.tree.suffixes[ngram]
    return top


@bare
def _slot(slots: Ints, offsets: Ints, owner: int, column: int, topics: int) -> int:
    """The slot of a topic's column among the owner's. If it has none, it takes an empty one."""
    found = offsets[owner] + column
    if offsets[owner + 1] - offsets[owner] <= topics:
        for slot in range(offsets[owner] + 1, offsets[owner + 1]):
            if slots[slot, CUSTOMERS] == 0:
                found = slot
            elif slots[slot, COLUMN] == column:
                return slot
    slots[found, COLUMN] = column
    return found


@bare
def _climb(r: Restaurants, top: int, top_side: int) -> float:
    """Fill `r.chances` from the ladder's foot: p = (c - d t + (s + d T) base) / (s + C)."""
    for level in range(top + 1):
        for side in range(top_side + 1):
            cell, row = r.ladder[level, side, _CELL], r.ladder[level, side, _ROW]
            group = side * r.tree.order + level
            d, s, own = r.by_group[group, 0], r.by_group[group, 1], r.by_group[group, 2]
            base = own * r.chances[level, side] + (1 - own) * r.chances[level + 1, SHARED]
            kept = r.cells[cell, CUSTOMERS] - d * r.cells[cell, TABLES]
            total = s + r.rows[row, CUSTOMERS]
            r.chances[level + 1, side] = (kept + (s + d * r.rows[row, TABLES]) * base) / total
    return r.chances[top + 1, top_side]


@bare
def _add(r: Restaurants, level: int, side: int) -> None:
    """Seat a customer on a rung, after `_climb`. A new table seats one on the next."""
    while level >= 0:
        cell, row = r.ladder[level, side, _CELL], r.ladder[level, side, _ROW]
        group = side * r.tree.order + level
        d, s = r.by_group[group, 0], r.by_group[group, 1]
        mass = uniform(r) * r.chances[level + 1, side] * (s + r.rows[row, CUSTOMERS])
        if mass < r.cells[cell, CUSTOMERS] - d * r.cells[cell, TABLES]:
            kind = _pick(r, cell, mass, 1.0, -d)
            _change(r, cell, row, group, kind, kind + 2)
            return
        way = _draw_way(r, level, side)
        _change(r, cell, row, group, 0, 2 + way)
        level, side = level - 1 + way, side - way


@bare
def _remove(r: Restaurants, level: int, side: int) -> None:
    """Unseat a random customer from a rung. A table that empties unseats one from the next."""
    while level >= 0:
        cell, row = r.ladder[level, side, _CELL], r.ladder[level, side, _ROW]
        kind = _pick(r, cell, uniform(r) * r.cells[cell, CUSTOMERS], 1.0, 0.0)
        _change(r, cell, row, side * r.tree.order + level, kind, kind - 2)
        if kind >= 4:
            return
        level, side = level - 1 + (kind & 1), side - (kind & 1)


@bare
def _reroute(r: Restaurants, level: int) -> None:
    """Redraw the way of a random table on a topic's rung, which a large one seldom does alone."""
    cell, row = r.ladder[level, _TOPIC, _CELL], r.ladder[level, _TOPIC, _ROW]
    kind = _pick(r, cell, uniform(r) * r.cells[cell, TABLES], 0.0, 1.0)
    _remove(r, level - 1 + (kind & 1), _TOPIC - (kind & 1))
    _climb(r, level, _TOPIC)
    way = _draw_way(r, level, _TOPIC)
    _add(r, level - 1 + way, _TOPIC - way)
    _change(r, cell, row, r.tree.order + level, kind, (kind & -2) + way)


@bare
def _draw_way(r: Restaurants, level: int, side: int) -> int:
    """0 for the shorter history, or 1 for the shared cell."""
    if side == SHARED:
        return 0
    own = r.by_group[r.tree.order + level, 2]
    shorter, shared = own * r.chances[level, side], (1 - own) * r.chances[level + 1, SHARED]
    return int64(uniform(r) * (shorter + shared) >= shorter)


@bare
def _pick(r: Restaurants, cell: int, mass: float, by_size: float, by_table: float) -> int:
    """The kind of the table at `mass`, where each has the mass by_size * size + by_table."""
    kind = 2
    for way in range(2):
        if r.cells[cell, _SINGLES + way]:
            kind = 2 + way
            mass -= r.cells[cell, _SINGLES + way] * (by_size + by_table)
            if mass < 0:
                return kind
    entry = r.cells[cell, _LIST]
    while entry and mass >= 0:
        kind = int64(r.lists[entry, KIND])
        mass -= r.lists[entry, NUMBER] * (by_size * (kind >> 1) + by_table)
        entry = r.lists[entry, _NEXT]
    return kind


@bare
def _change(r: Restaurants, cell: int, row: int, group: int, old: int, new: int) -> None:
    """Turn a table of one kind into one of another. A size of zero stands for no table."""
    if r.journal[0, 0] >= 0:
        r.journal[0, 0] += 1
        for i, value in enumerate((cell, row, group, old, new, int64(r.cells[cell, COLUMN]))):
            r.journal[r.journal[0, 0], i] = value
    for kind, step in ((new, 1), (old, -1)):
        if kind < 2:
            continue
        r.cells[cell, CUSTOMERS] += step * (kind >> 1)
        r.rows[row, CUSTOMERS] += step * (kind >> 1)
        r.cells[cell, TABLES] += step
        r.rows[row, TABLES] += step
        r.routes[group, kind & 1] += step
        if kind < 4:
            r.cells[cell, _SINGLES + (kind & 1)] += step
        else:
            _count_in_list(r.cells, r.lists, cell, group, kind, step)


@bare
def _count_in_list(cells: Ints, lists: Ints, cell: int, group: int, kind: int, step: int) -> None:
    """Add `step` to a cell's number of tables of one kind. Only kinds that it has are listed."""
    previous, entry = 0, int64(cells[cell, _LIST])
    while entry and lists[entry, KIND] != kind:
        previous, entry = entry, lists[entry, _NEXT]
    if not entry:
        entry = lists[0, _NEXT]
        if entry:
            lists[0, _NEXT] = lists[entry, _NEXT]
        else:
            lists[0, NUMBER] += 1
            entry = lists[0, NUMBER]
        lists[entry, KIND], lists[entry, GROUP] = kind, group
        lists[entry, _NEXT] = cells[cell, _LIST]
        previous, cells[cell, _LIST] = 0, entry
    lists[entry, NUMBER] += step
    if lists[entry, NUMBER] == 0:
        if previous:
            lists[previous, _NEXT] = lists[entry, _NEXT]
        else:
            cells[cell, _LIST] = lists[entry, _NEXT]
        lists[entry, _NEXT], lists[0, _NEXT] = lists[0, _NEXT], entry


@bare
def undo(r: Restaurants) -> None:
    """Take back the journal's changes, and close it."""
    changes, r.journal[0, 0] = r.journal[0, 0], -1
    for i in range(changes, 0, -1):
        cell, row = r.journal[i, 0], r.journal[i, 1]
        _change(r, cell, row, r.journal[i, 2], r.journal[i, 4], r.journal[i, 3])
        r.cells[cell, COLUMN] = r.rows[row, COLUMN] = r.journal[i, 5]


@bare
def uniform(r: Restaurants) -> float:
    """A number in [0, 1), by SplitMix64. Each chain has its own state, whatever thread runs it."""
    x = r.random[0] = r.random[0] + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int64((x ^ (x >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
