"""The published recipe for adaptation: one weight for the background, whatever the history."""

import numpy as np

from mixgram.data.corpus import Corpus
from mixgram.models.adaptation.histories import Frequencies
from mixgram.models.adaptation.tuning import recent_model, rehearsal_texts
from mixgram.models.interpolation.components import ModelList
from mixgram.models.interpolation.paper import untuned_trackers
from mixgram.models.interpolation.predictor import Mixture, probability_matrix
from mixgram.models.interpolation.tuning import best_static_weights
from mixgram.models.interpolation.widening import Widened

PAPER_ALPHA = 0.02


def paper_adaptation(
    background: Widened, recent: Corpus, dev: Corpus | None, smoothing: str, alpha: float | None
) -> Mixture:
    """Return the fixed mixture of the background p0 and a model p1 of the recent text.

        p(w | h) = (alpha N0 p0(w | h) + N1 p1(w | h)) / (alpha N0 + N1)

    N0 and N1 are the texts' sizes. Unless it is given, alpha is tuned on `dev` or the end of
    `recent`.
    """

    def both(text: Corpus) -> ModelList:
        return ModelList(text.vocabulary, (background, recent_model(text, background, smoothing)))

    tokens = Frequencies.behind(background).tokens
    counted, tuning = rehearsal_texts(background, recent, dev)
    if alpha is None and tuning:
        old, new = best_static_weights(probability_matrix(both(counted), tuning))
        alpha = float(old / new * len(counted) / tokens)
    sizes = np.array([(alpha or PAPER_ALPHA) * tokens, len(recent)])
    trackers = untuned_trackers(sizes / sizes.sum())
    return Mixture(both(recent), trackers, "static", {"alpha": alpha or PAPER_ALPHA})
