"""The small optimiser behind whatever is tuned on development text and is no engine's job."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mixgram.data.arrays import Floats


def perplexity_loss(probabilities: Floats) -> float:
    """Mean negative log probability."""
    return -float(np.log(np.maximum(probabilities, 1e-300)).mean())


def tune_on_log_scale(loss: Callable[[float], float], low: float, high: float) -> float:
    """The value between two positive bounds with the least loss, to about 3%."""
    from scipy.optimize import minimize_scalar

    bounds, options = np.log([low, high]), {"xatol": 0.03}
    found = minimize_scalar(lambda x: loss(np.exp(x)), bounds=bounds, options=options)
    return float(np.exp(found.x))


def tune_on_ladder(loss: Callable[[Any], float], rungs: Sequence[Any], first: int) -> Any:
    """For costly losses: from `rungs[first]`, step along while the loss falls."""
    best, least = first, loss(rungs[first])
    for step in (1, -1):
        while 0 <= best + step < len(rungs) and (value := loss(rungs[best + step])) < least:
            best, least = best + step, value
        if best != first:
            break
    return rungs[best]


def tune_by_gradient(
    loss_and_gradient: Callable[[Floats], tuple[float, Floats]], start: Floats, steps: int
) -> Floats:
    """L-BFGS."""
    from scipy.optimize import minimize

    options = {"maxiter": steps, "maxcor": 30}
    return minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options=options).x
