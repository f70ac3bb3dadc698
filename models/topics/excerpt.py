"""Which part of a topic mixture's posterior is drawn and exported."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from mixgram.data.vocabulary import BOUNDARY
from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.core.excerpts import Excerpt, MergedTable, Statistic, Variables
from mixgram.models.core.labelled import drawn_columns
from mixgram.models.core.problem import Sites
from mixgram.models.topics.cells import Cells
from mixgram.models.topics.kernels import normalise, sum_by_sentence
from mixgram.runtime.arrays import Floats, Ints, evenly_spaced, gather_segments, owners_of

SHOWN_CELLS = 20
RARE_COUNT = 3


def topic_excerpt(
    cells: Cells,
    tables: dict[str, DirichletTable],
    names: tuple[str, ...],
    labels: Ints,
    sentences: int,
    unit: str,
    asked: Ints,
    spell: Callable[[Ints], list[str]],
) -> Excerpt:
    """Show the weights, some n-grams, and the likelihood of some `sentences`.

    The n-grams are a few frequent and rare ones, and the cells that were `asked` for.
    """
    topics = len(names)
    shown = frequent_and_rare(cells.occurrences())
    axes = {kind: f"{kind}_ngram" for kind in shown} | {"cells": "cell"}
    shown |= {"cells": asked} if len(asked) else {}
    chosen = evenly_spaced(len(labels), sentences)
    positions, offsets = gather_segments(cells.corpus.sentence_offsets, chosen)
    used = cells.of_token[positions]
    merged = MergedTable.keeping(tables["tables"], np.concatenate([*shown.values(), used]))
    tokens = merged.targets[used]

    def variables(logs: Sites) -> Variables:
        return {"weights": (("topic",), np.exp(logs["weights"]))} | {
            kind: ((axes[kind], "topic"), np.exp(logs["tables"][merged.targets[some]]))
            for kind, some in shown.items()
        }

    def log_likelihood(logs: Sites) -> Floats:
        scores = sum_by_sentence(tokens, offsets, logs["tables"])
        return normalise(scores, logs["weights"], labels[chosen])

    def statistic() -> Statistic:
        is_inner = cells.index.words[cells.nodes[shown["frequent"]]] != BOUNDARY
        counted = asked if len(asked) else shown["frequent"][is_inner]
        uses = NgramUses(counted, used, offsets, cells.centre.rows_of)

        def simulate(logs: Sites, rng: np.random.Generator, heeds_text: bool = True) -> Ints:
            # Histories stay as they are, so a posterior must keep the topics that go with them.
            odds = sum_by_sentence(tokens, offsets, logs["tables"]) * heeds_text
            normalise(odds, logs["weights"], labels[chosen])
            chances = np.exp(logs["tables"][merged.targets[counted]])
            return uses.simulate(chances, drawn_columns(odds, rng), rng)

        blind = partial(simulate, heeds_text=False)
        return Statistic(unit, chosen, uses.observed, simulate, simulate_prior=blind)

    @cache
    def kept_tokens() -> tuple[Ints, Ints]:
        """Return, for each token of the kept rows, its cell's flat position and its sentence."""
        targets = merged.targets[cells.of_token]
        owners = owners_of(cells.corpus.sentence_offsets)
        return targets[targets >= 0].astype(np.int64) * topics, owners[targets >= 0]

    def counts_of(topic_of_sentence: Ints) -> Sites:
        starts, owners = kept_tokens()
        words = np.bincount(starts + topic_of_sentence[owners], None, len(merged.prior) * topics)
        sizes = np.bincount(topic_of_sentence, minlength=topics)
        return {"weights": sizes.astype(float), "tables": words.reshape(-1, topics).astype(float)}

    spelled = {axes[kind]: spell(some) for kind, some in shown.items()}
    coordinates = {"topic": list(names), unit: chosen} | spelled
    kept = tables | {"tables": merged}
    return Excerpt(kept, unit, coordinates, variables, log_likelihood, statistic, counts_of)


class NgramUses:
    """How often each of some sentences uses the `counted` n-grams, and how often it might have.

    Args:
        used: The n-gram of each of the sentences' tokens, which `offsets` cut into sentences.
        history_of: From n-grams to the numbers of their histories.
    """

    def __init__(
        self, counted: Ints, used: Ints, offsets: Ints, history_of: Callable[[Ints], Ints]
    ) -> None:
        owners, self._count = owners_of(offsets), len(offsets) - 1
        self.observed = np.bincount(owners[np.isin(used, counted)], minlength=self._count)
        histories, self._row_of_counted = np.unique(history_of(counted), return_inverse=True)
        may_count = np.isin(history_of(used), histories)
        self._owners = owners[may_count]
        self._rows = np.searchsorted(histories, history_of(used)[may_count])

    def simulate(self, probabilities: Floats, topics: Ints, rng: np.random.Generator) -> Ints:
        """Redraw each token after its real history, under its sentence's topic, and count again.

        `probabilities` are those of the counted n-grams, as [n-gram, topic].
        """
        by_history = np.zeros(probabilities.shape)
        np.add.at(by_history, self._row_of_counted, probabilities)
        hits = rng.random(len(self._rows)) < by_history[self._rows, topics[self._owners]]
        return np.bincount(self._owners[hits], minlength=self._count)


def frequent_and_rare(occurrences: Ints) -> dict[str, Ints]:
    """Choose the commonest cells, and a spread of the others that occur only a few times."""
    counts = occurrences[occurrences > 0]
    shown = min(SHOWN_CELLS, -(-len(counts) // 2))
    most = max(RARE_COUNT, counts.min())
    common = np.flatnonzero(occurrences >= np.sort(counts)[-shown])
    frequent = common[np.argsort(-occurrences[common], kind="stable")[:shown]]
    is_scarce = (occurrences > 0) & (occurrences <= most)
    is_scarce[frequent] = False
    scarce = np.flatnonzero(is_scarce)
    return {"frequent": frequent, "rare": scarce[evenly_spaced(len(scarce), SHOWN_CELLS)]}
