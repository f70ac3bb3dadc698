"""Special functions for kernels, which cannot call SciPy's."""

import math

from mixgram.runtime.arrays import Floats
from mixgram.runtime.compiled import kernel
from mixgram.runtime.intrinsics import inlined, log

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


@inlined
def digamma_and_lgamma(x: float) -> tuple[float, float]:
    """Return digamma(x) and log Gamma(x) for x > 0, to about 1e-14.

    The two share the recurrence that raises a small x, and the logarithm in Stirling's series.
    """
    product, derivative = 1.0, 0.0  # of x (x + 1) ... (x + 9), which lifts x above 10
    if x < 10:
        ends = x * (x + 9)
        for excess in (0.0, 8.0, 14.0, 18.0, 20.0):  # (x + i) (x + 9 - i) - ends
            derivative = derivative * (ends + excess) + product
            product *= ends + excess
        derivative *= 2 * x + 9
        x += 10
    log_x, r = log(x), 1 / x
    s = r * r
    tail = 1 / 240 - s * (1 / 132 - s * (691 / 32760))
    series = 1 / 12 - s * (1 / 120 - s * (1 / 252 - s * tail))
    digamma = log_x - 0.5 * r - s * series - derivative / product
    tail = 1 / 1680 - s * (1 / 1188 - s * (691 / 360360))
    series = 1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * tail))
    return digamma, (x - 0.5) * log_x - x + _HALF_LOG_TWO_PI + r * series - log(product)


@kernel
def digammas_and_lgammas(x: Floats, digammas: Floats, lgammas: Floats) -> None:
    """Fill `digammas` and `lgammas` with those functions of each element of the vector `x`."""
    for i in range(len(x)):
        digammas[i], lgammas[i] = digamma_and_lgamma(x[i])
