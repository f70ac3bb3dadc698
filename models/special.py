"""Special functions for kernels, which cannot call SciPy's."""

import math

from mixgram.data.compiled import kernel

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


@kernel
def digamma_and_lgamma(x: float) -> tuple[float, float]:
    """Both at once for x > 0, to about 1e-14: they share the recurrence and Stirling's logarithm."""
    product, derivative = 1.0, 0.0  # of x (x + 1) ..., for the factors that lift x above 10
    if x < 10:
        for _ in range(10):
            derivative = derivative * x + product
            product *= x
            x += 1
    log_x, r = math.log(x), 1 / x
    s = r * r
    series = 1 / 12 - s * (
        1 / 120 - s * (1 / 252 - s * (1 / 240 - s * (1 / 132 - s * 691 / 32760)))
    )
    digamma = log_x - 0.5 * r - s * series - derivative / product
    series = 1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188 - s / 521.5))))
    lgamma = (x - 0.5) * log_x - x + _HALF_LOG_TWO_PI + r * series
    return digamma, lgamma if derivative == 0 else lgamma - math.log(product)
