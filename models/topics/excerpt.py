"""Which part of a topic mixture's posterior is drawn and exported."""

from functools import cache

import numpy as np

from mixgram.models.core.dirichlet import DirichletTable
from mixgram.models.core.excerpts import Excerpt, MergedTable, Variables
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
    unit: str = "sentence",
) -> Excerpt:
    """Show the weights, some frequent and rare n-grams, and the likelihood of some `sentences`."""
    topics = len(names)
    shown = frequent_and_rare(cells.occurrences())
    chosen = evenly_spaced(len(labels), sentences)
    positions, offsets = gather_segments(cells.corpus.sentence_offsets, chosen)
    used = cells.of_token[positions]
    merged = MergedTable.keeping(tables["tables"], np.concatenate([*shown.values(), used]))
    tokens = merged.targets[used]

    def variables(logs: Sites) -> Variables:
        return {"weights": (("topic",), np.exp(logs["weights"]))} | {
            kind: ((f"{kind}_ngram", "topic"), np.exp(logs["tables"][merged.targets[some]]))
            for kind, some in shown.items()
        }

    def log_likelihood(logs: Sites) -> Floats:
        scores = sum_by_sentence(tokens, offsets, logs["tables"])
        return normalise(scores, logs["weights"], labels[chosen])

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

    spelled = {f"{kind}_ngram": list(map(cells.name, some)) for kind, some in shown.items()}
    coordinates = {"topic": list(names), unit: chosen} | spelled
    kept = tables | {"tables": merged}
    return Excerpt(kept, unit, coordinates, variables, log_likelihood, counts_of)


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
