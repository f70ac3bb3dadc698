"""The published settings of weights that follow the text."""

import numpy as np

from mixgram.models.interpolation.trackers import PAPER_PHI, Filter, Static, Tracker, Window
from mixgram.runtime.arrays import Floats

PAPER_WINDOW = 20  # tokens


def untuned_trackers(weights: Floats) -> dict[str, Tracker]:
    """Return every way of following the text, by name, with the paper's settings.

    `weights` are the static weights and the filter's prior.
    """
    phi = np.full(len(weights), PAPER_PHI)
    return {
        "static": Static(weights),
        "em": Window(phi, PAPER_WINDOW, bayesian=False),
        "bayes": Window(phi, PAPER_WINDOW, bayesian=True),
        "filter": Filter(weights, 0.01, np.array([0, len(weights)])),
    }
