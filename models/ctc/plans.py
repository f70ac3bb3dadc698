"""How wide to search, from the one number that users give."""

import math
from typing import NamedTuple, Self

from mixgram.models.ctc.scorer import TextScorer
from mixgram.models.ctc.tables import Pruning, SearchTables

USUAL_BEAM = 64
_JUDGED_SHARE = 0.25  # of the beam
_PERIOD, _PERIOD_FOR_LISTS = 500, 3000  # frames. An N-best list varies only what is not settled


class SearchPlan(NamedTuple):
    """How wide a search is.

    Attributes:
        pruning: What each frame keeps.
        judged: How many texts are scored in full, when words are settled and at the end.
        period: The frames between one settling and the next.
    """

    pruning: Pruning
    judged: int
    period: int

    @classmethod
    def of(
        cls, scorer: TextScorer, tables: SearchTables, beam: int, nbest: int, margin: float | None
    ) -> Self:
        """Plan a search of `beam` states for `nbest` texts. An infinite `margin` prunes no more."""
        judged = nbest if scorer.is_exact else max(nbest, math.ceil(_JUDGED_SHARE * beam))
        period = _PERIOD if nbest == 1 else _PERIOD_FOR_LISTS
        if margin == math.inf:
            return cls(Pruning(beam, max(beam, nbest), margin, margin), max(beam, nbest), period)
        if margin is None:
            # The more say the model has, the further behind a prefix can be and still win.
            margin = 6 + 3 * abs(tables.weights.lm) + math.log(nbest)
            margin *= max(0.8, math.log(beam, USUAL_BEAM))
            margin += max(tables.weights.hotwords, 0) / 2 * tables.trie.is_hot.any()
        variants = max(judged, beam // USUAL_BEAM)
        return cls(Pruning(beam, variants, float(margin), 0.8 * float(margin)), judged, period)
