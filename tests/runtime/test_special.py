"""The vectorised special functions and row operations, against SciPy and NumPy."""

import numpy as np
from scipy import special

from mixgram.runtime import intrinsics
from mixgram.runtime.special import digammas_and_lgammas

EVERY_SIZE = np.concatenate(
    [np.geomspace(1e-120, 1e12, 4001), np.linspace(0.5, 12, 1001), np.nextafter(10, [0, 11])]
)


def test_digamma_and_lgamma_match_scipy():
    digammas, lgammas = np.empty((2, len(EVERY_SIZE)))
    digammas_and_lgammas(EVERY_SIZE, digammas, lgammas)
    np.testing.assert_allclose(digammas, special.digamma(EVERY_SIZE), rtol=1e-13, atol=1e-13)
    np.testing.assert_allclose(lgammas, special.gammaln(EVERY_SIZE), rtol=1e-13, atol=1e-13)


def test_the_logarithm_is_right_to_rounding():
    values = np.concatenate([np.geomspace(1e-306, 1e306, 501), np.linspace(0.7, 1.42, 500)])
    np.testing.assert_allclose([intrinsics.log(x) for x in values], np.log(values), rtol=1e-15)
