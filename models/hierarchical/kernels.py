"""Collapsed variational updates of the seating and of the sentences' topics.

A *cell* is an n-gram in one column: the shared model's, or a topic's. It holds its expected
customers and tables, the chance that it has none, and the share of its tables that went to the
shorter history in the same column. A topic's other tables went to the shared cell of its n-gram.

A cell is updated from its *cavity*: the probabilities that its two parents would give to its word
if its own tables had sent them nothing, all the way down to the unigrams. This is the zero-order
update of Asuncion, Welling, Smyth and Teh (2009), with the chance of no customers kept apart as in
Teh, Kurihara and Welling (2008). It is a fixed-point iteration, and climbs no bound.

Callers allocate the large arrays, since NumPy asks for huge pages and Numba does not.
"""

from typing import NamedTuple

import numpy as np

from mixgram.models.hierarchical.expected_tables import TableLaw, expected_tables
from mixgram.models.hierarchical.tree import SHARED, SuffixTree
from mixgram.runtime.arrays import Floats, Ints, Singles
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import bare, int64, log, prefetch_row

CUSTOMERS, TABLES, EMPTY, SHORTER_SHARE = range(4)  # of a cell; a history has the first three
HISTORY, COLUMN, SHORTER, SHARED_CELL = range(4)  # a cell's links
_KEPT, _LEFT = range(2)  # of a rung: p(w | h) = kept + left base(w)
_FEWER, _EMPTIER = range(2)  # of a withdrawal: customers lost, and the factor on the chance of none
_SURE = 1e-6  # no chance is taken for less, so that it can be divided out again
_NEGLIGIBLE = 1e-20  # smaller numbers turn denormal, which is slow
_AHEAD = 12


class CellLayout(NamedTuple):
    """The cells that some responsibilities can reach, n-gram by n-gram in the tree's order.

    Attributes:
        offsets: Where each n-gram's cells start. Its shared cell is the first.
        links: [cell, 4] Its history's node, its column, and its two parents' cells.
        words: [cell, 2] The text's own customers: their mean, and the chance of none.
    """

    offsets: Ints
    links: Ints
    words: Singles


class Franchise(NamedTuple):
    """A seating with its hyperparameters.

    Attributes:
        cells: [cell, 4] See above.
        rows: [history * columns + column, 3] The same, summed over a history's cells.
        by_group: [group, 3] The discount, the strength, and the prior share of the shorter history.
    """

    links: Ints
    cells: Singles
    rows: Singles
    by_group: Floats
    columns: int
    order: int
    uniform: float


@kernel
def lay_out(tree: SuffixTree, shares: Floats, offsets: Ints, links: Ints, words: Singles) -> int:
    """Fill a `CellLayout`'s arrays for [sentence, topic] `shares`. Returns the number of cells."""
    topics = shares.shape[1]
    cell_of = np.full(topics + 1, -1)  # the latest cell of each column
    end = child = 0
    for ngram in range(len(tree.suffixes)):
        first = end
        end = _open_cell(links, words, cell_of, SHARED, first, end)
        while child < ngram and tree.suffixes[child] == ngram:
            for cell in range(offsets[child], offsets[child + 1]):
                column = links[cell, COLUMN] if tree.levels[ngram] >= 0 else SHARED
                end = _open_cell(links, words, cell_of, column, first, end)
                links[cell, SHORTER] = cell_of[column]
            child += 1
        for use in range(tree.use_offsets[ngram], tree.use_offsets[ngram + 1]):
            prefetch_row(shares, tree.uses[min(use + _AHEAD, len(tree.uses) - 1)])
            for column in range(min(topics, 1), topics + 1):
                share = shares[tree.uses[use], column - 1] if topics else 1.0
                if share > 0:
                    end = _open_cell(links, words, cell_of, column, first, end)
                    cell = cell_of[column]
                    words[cell, 0] += share
                    words[cell, 1] = _flushed(words[cell, 1] * max(1 - share, _SURE))
        for cell in range(first, end):
            links[cell, HISTORY] = tree.histories[ngram]
        offsets[ngram + 1] = end
    return end


@bare
def _open_cell(
    links: Ints, words: Singles, cell_of: Ints, column: int, first: int, end: int
) -> int:
    """Give the n-gram whose cells start at `first` one in this column. Returns their new end."""
    if cell_of[column] >= first:
        return end
    cell_of[column] = links[end, SHORTER] = end
    links[end, COLUMN], links[end, SHARED_CELL] = column, first
    words[end, 0], words[end, 1] = 0, 1
    return end + 1


@kernel
def carry_over(
    cells: Singles, old: CellLayout, new: CellLayout, columns: int, carried: Singles
) -> None:
    """Copy cells into `carried`, which is zeros in another layout. Those that it adds are empty."""
    cell_of = np.full(columns, -1)
    for ngram in range(len(old.offsets) - 1):
        for cell in range(old.offsets[ngram], old.offsets[ngram + 1]):
            cell_of[old.links[cell, COLUMN]] = cell
        for cell in range(new.offsets[ngram], new.offsets[ngram + 1]):
            before = cell_of[new.links[cell, COLUMN]]
            carried[cell, EMPTY] = 1
            for field in range(4 * (before >= old.offsets[ngram])):
                carried[cell, field] = cells[before, field]


@kernel
def sum_rows(links: Ints, cells: Singles, columns: int, rows: Singles) -> None:
    """Fill `rows` with each history's customers, tables and chance of none."""
    for row in range(len(rows)):
        rows[row, CUSTOMERS], rows[row, TABLES], rows[row, EMPTY] = 0, 0, 1
    for cell in range(len(cells) - 1):
        later = min(cell + _AHEAD, len(cells) - 1)
        prefetch_row(rows, links[later, HISTORY] * columns + links[later, COLUMN])
        row = links[cell, HISTORY] * columns + links[cell, COLUMN]
        rows[row, CUSTOMERS] += cells[cell, CUSTOMERS]
        rows[row, TABLES] += cells[cell, TABLES]
        rows[row, EMPTY] = _flushed(rows[row, EMPTY] * cells[cell, EMPTY])


@kernel
def reseat(
    old: Franchise,
    layout: CellLayout,
    levels: Ints,
    law: TableLaw,
    one_table: bool,
    new: Singles,
    votes: Singles,
) -> Floats:
    """Update every cell, longest n-grams first, so that each has its new customers when it is due.

    With `one_table`, `old` is not consulted: a word has one table at most, as in Kneser-Ney.
    The cells go into `new`, and `votes` is [cell, 2] working space. Returns
    [group, 2] the tables sent to the shorter and to the shared history.
    """
    for cell in range(len(new)):
        new[cell, CUSTOMERS], new[cell, EMPTY] = layout.words[cell, 0], layout.words[cell, 1]
        new[cell, TABLES] = new[cell, SHORTER_SHARE] = votes[cell, 0] = votes[cell, 1] = 0
    routes = np.zeros((len(old.by_group), 2))
    rungs, withdrawn = np.empty((old.order, 2, 2)), np.empty((old.order, 2))
    for ngram in range(len(levels) - 1):
        level = int64(levels[ngram])
        for cell in range(layout.offsets[ngram + 1] - 1, layout.offsets[ngram] - 1, -1):
            prefetch_row(old.rows, _row(old, min(cell + _AHEAD, len(new) - 1)))
            group = _group(old, cell, level)
            customers = np.float64(new[cell, CUSTOMERS])
            occupied = min(1 - np.float64(new[cell, EMPTY]), customers)
            each, share = 1.0, old.by_group[group, 2]
            if occupied > _SURE and not one_table:
                crowd = customers / occupied
                each, share = _divide(
                    old, cell, level, crowd, occupied, law, votes, rungs, withdrawn
                )
            tables = occupied * each
            new[cell, TABLES], new[cell, EMPTY] = tables, 1 - occupied
            new[cell, SHORTER_SHARE] = share
            for side, part in ((0, share), (1, 1 - share)):
                parent = old.links[cell, SHORTER + side]
                routes[group, side] += tables * part
                new[parent, CUSTOMERS] += tables * part
                new[parent, EMPTY] = _flushed(new[parent, EMPTY] * _none(occupied, tables, part))
    return routes


@bare
def _divide(
    old: Franchise,
    cell: int,
    level: int,
    crowd: float,
    occupied: float,
    law: TableLaw,
    votes: Singles,
    rungs: Floats,
    withdrawn: Floats,
) -> tuple[float, float]:
    """For a cell with `crowd` customers if it has any: its tables, and the shorter history's share.

    A token that reaches a lower cell did not also go the shared way, which that cell's own cavity
    cannot know. So the way of its first table is voted on by the leaves above it, from theirs.
    """
    group = _group(old, cell, level)
    share = old.by_group[group, 2]
    if votes[cell, 1] > 0:
        share = votes[cell, 0] / votes[cell, 1]
    elif 0 < share < 1:
        shorter, shared = _cavity(old, cell, level, 0.0, 0.0, rungs, withdrawn)
        share = shorter / (shorter + shared)
        flow, lower = occupied * share, cell
        for below in range(level - 1, 0, -1):
            lower = old.links[lower, SHORTER]
            shorter, shared = _bases(old, rungs, below, 1)
            left = rungs[below, 1, _LEFT]
            flow *= left / (rungs[below, 1, _KEPT] + left * (shorter + shared))
            votes[lower, 0] += flow * shorter
            votes[lower, 1] += flow * (shorter + shared)
            flow *= shorter
    if crowd < 1.001:
        return 1.0, share
    before = old.cells[cell, TABLES]
    earlier = max(1.0, min(before / max(1 - old.cells[cell, EMPTY], _SURE) - 0.5, crowd - 1))
    shorter, shared = _cavity(old, cell, level, 1.0, earlier, rungs, withdrawn)
    discount, strength = old.by_group[group, 0], old.by_group[group, 1]
    others = max(old.rows[_row(old, cell), TABLES] - before, 0.0)
    pull = (strength + discount * (others + earlier)) * (shorter + shared)
    tables = expected_tables(law, group, discount, crowd, pull, occupied)
    return tables, (share + (tables - 1) * shorter / (shorter + shared)) / tables


@bare
def _cavity(
    f: Franchise, cell: int, level: int, occupied: float, tables: float, rungs: Floats, out: Floats
) -> tuple[float, float]:
    """The two terms of a cell's base probability, if it had these tables in place of its own."""
    _reset_withdrawals(out)
    fewer, emptier = _pass_on(f, cell, level, occupied, tables, out)
    if f.links[cell, COLUMN] == SHARED:
        _withdraw(f, f.links[cell, SHORTER], level - 1, fewer, emptier, rungs, SHARED, out)
        return _bases(f, rungs, level, SHARED)
    _withdraw(f, f.links[cell, SHORTER], level - 1, fewer, emptier, rungs, 1, out)
    _withdraw(f, f.links[cell, SHARED_CELL], level, 0.0, 1.0, rungs, SHARED, out)
    return _bases(f, rungs, level, 1)


@bare
def _withdraw(
    f: Franchise,
    cell: int,
    top: int,
    fewer: float,
    emptier: float,
    rungs: Floats,
    slot: int,
    withdrawn: Floats,
) -> None:
    """Fill `rungs[:, slot]` from a cell down its column, as if it had `fewer` customers.

    What a topic's cells would no longer send to the shared column is added to `withdrawn`, which
    is [level, 2], and the shared column takes it from there.
    """
    for level in range(top, -1, -1):
        if slot == SHARED:
            fewer += withdrawn[level, _FEWER]
            emptier *= withdrawn[level, _EMPTIER]
        had, had_tables = np.float64(f.cells[cell, CUSTOMERS]), np.float64(f.cells[cell, TABLES])
        was_occupied = 1 - np.float64(f.cells[cell, EMPTY])
        customers = max(had - fewer, 0.0)
        occupied = min(1 - min(f.cells[cell, EMPTY] * emptier, 1.0), customers)
        # Tables beyond the first come and go with the customers beyond the first.
        scale = min((customers - occupied) / (max(had - was_occupied, 0.0) + 1e-4), 2.0)
        tables = min(occupied + max(had_tables - was_occupied, 0.0) * scale, customers)

        row, group = _row(f, cell), _group(f, cell, level)
        discount, strength = f.by_group[group, 0], f.by_group[group, 1]
        inverse = 1 / (strength + max(f.rows[row, CUSTOMERS] - had, 0.0) + customers)
        all_tables = max(f.rows[row, TABLES] - had_tables, 0.0) + tables
        rungs[level, slot, _KEPT] = (customers - discount * tables) * inverse
        rungs[level, slot, _LEFT] = (strength + discount * all_tables) * inverse
        fewer, emptier = _pass_on(f, cell, level, occupied, tables, withdrawn)
        cell = f.links[cell, SHORTER]


@bare
def _pass_on(
    f: Franchise, cell: int, level: int, occupied: float, tables: float, withdrawn: Floats
) -> tuple[float, float]:
    """What a cell's parents lose if it has these tables: the shorter one's loss is returned."""
    share, had = np.float64(f.cells[cell, SHORTER_SHARE]), np.float64(f.cells[cell, TABLES])
    was_occupied = 1 - np.float64(f.cells[cell, EMPTY])
    if f.links[cell, COLUMN] == SHARED:
        return had - tables, max(1 - occupied, _SURE) / max(1 - was_occupied, _SURE)
    withdrawn[level, _FEWER] += (had - tables) * (1 - share)
    emptier = _none(occupied, tables, 1 - share) / _none(was_occupied, had, 1 - share)
    withdrawn[level, _EMPTIER] *= emptier
    return (had - tables) * share, _none(occupied, tables, share) / _none(was_occupied, had, share)


@bare
def _bases(f: Franchise, rungs: Floats, top: int, slot: int) -> tuple[float, float]:
    """At level `top`: own p(w | shorter history) and (1 - own) shared(w | the same history)."""
    shared, topic = f.uniform, 0.0
    for level in range(top):
        shared = rungs[level, SHARED, _KEPT] + rungs[level, SHARED, _LEFT] * shared
        if slot != SHARED:
            own = f.by_group[f.order + level, 2]
            base = own * topic + (1 - own) * shared
            topic = rungs[level, slot, _KEPT] + rungs[level, slot, _LEFT] * base
    if slot == SHARED:
        return shared, 0.0
    own = f.by_group[f.order + top, 2]
    return own * topic, (1 - own) * (rungs[top, SHARED, _KEPT] + rungs[top, SHARED, _LEFT] * shared)


@kernel
def score_sentences(
    f: Franchise,
    layout: CellLayout,
    tree: SuffixTree,
    shares: Floats,
    leaves: Ints,
    sentences: Ints,
) -> Floats:
    """Return [sentence, topic] sums of log probabilities, each without the token's own customers.

    The tokens that count are given by their `leaves` and `sentences`. Without topics there is one
    column, the shared model's.
    """
    topics = shares.shape[1]
    scores = np.zeros((len(shares), max(topics, 1)))
    rungs, withdrawn = np.empty((f.order, f.columns, 2)), np.empty((f.order, 2))
    for token in range(len(leaves)):
        later = min(token + _AHEAD, len(leaves) - 1)
        prefetch_row(scores, sentences[later])
        prefetch_row(shares, sentences[later])
        prefetch_row(f.rows, tree.histories[leaves[later]] * f.columns)
        prefetch_row(f.rows, (tree.histories[leaves[later]] + 1) * f.columns - 1)
        ngram, sentence = int64(leaves[token]), sentences[token]
        top = int64(tree.levels[ngram])
        _fill_rungs(f, layout.offsets, tree, ngram, rungs)
        _reset_withdrawals(withdrawn)
        for cell in range(layout.offsets[ngram + 1] - 1, layout.offsets[ngram] - 1, -1):
            column = int64(f.links[cell, COLUMN])
            share = shares[sentence, column - 1] if column != SHARED else 1.0 * (topics == 0)
            if share > 0 or column == SHARED:
                _withdraw(f, cell, top, share, 1 / max(1 - share, _SURE), rungs, column, withdrawn)
        for column in range(min(topics, 1), f.columns):
            shorter, shared = _bases(f, rungs, top, column)
            chance = rungs[top, column, _KEPT] + rungs[top, column, _LEFT] * (shorter + shared)
            scores[sentence, max(column - 1, 0)] += log(max(chance, 1e-300))
    return scores


@bare
def _fill_rungs(f: Franchise, offsets: Ints, tree: SuffixTree, ngram: int, rungs: Floats) -> None:
    """The rungs of an n-gram and its suffixes in every column, with nothing withdrawn."""
    for level in range(tree.levels[ngram], -1, -1):
        rows = tree.histories[ngram] * f.columns
        discount, strength = f.by_group[-f.order + level, 0], f.by_group[-f.order + level, 1]
        for column in range(1, f.columns):
            released = strength + discount * f.rows[rows + column, TABLES]
            rungs[level, column, _LEFT] = released / (strength + f.rows[rows + column, CUSTOMERS])
            rungs[level, column, _KEPT] = 0.0
        for cell in range(offsets[ngram] + 1, offsets[ngram + 1]):
            column = f.links[cell, COLUMN]
            kept = f.cells[cell, CUSTOMERS] - discount * f.cells[cell, TABLES]
            rungs[level, column, _KEPT] = kept / (strength + f.rows[rows + column, CUSTOMERS])
        ngram = tree.suffixes[ngram]


@bare
def _none(occupied: float, tables: float, share: float) -> float:
    """Roughly, the chance that none of a cell's tables went a way that each goes with `share`."""
    return max(
        1 - occupied * share * tables / (occupied + share * (tables - occupied) + 1e-12), _SURE
    )


@bare
def _reset_withdrawals(withdrawn: Floats) -> None:
    """Withdraw nothing at any level: no customers lost, and no change in the chance of none."""
    for level in range(len(withdrawn)):
        withdrawn[level, _FEWER], withdrawn[level, _EMPTIER] = 0.0, 1.0


@bare
def _row(f: Franchise, cell: int) -> int:
    """Return the place in `f.rows` of a cell's history and column."""
    return f.links[cell, HISTORY] * f.columns + f.links[cell, COLUMN]


@bare
def _group(f: Franchise, cell: int, level: int) -> int:
    """Return the group whose discount and strength a cell at this level has."""
    return level + f.order * (f.links[cell, COLUMN] != SHARED)


@bare
def _flushed(chance: float) -> float:
    """Return the chance, or zero if it is negligible."""
    return chance * (chance > _NEGLIGIBLE)
