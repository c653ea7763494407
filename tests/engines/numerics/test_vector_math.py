import numba
import numpy as np
from scipy.special import log_ndtr, ndtri

from engines.numerics import vector_math


def apply(function, values):
    compiled = numba.njit(lambda x: function(x))
    return np.array([compiled(value) for value in values])


def test_exp():
    x = np.linspace(-699, 699, 2001)
    np.testing.assert_allclose(apply(vector_math.fast_exp, x), np.exp(x), rtol=1e-9)


def test_log():
    x = np.geomspace(1e-300, 1e300, 2001)
    np.testing.assert_allclose(apply(vector_math.fast_log, x), np.log(x), rtol=0, atol=1e-9)


def test_log_tail():
    z = np.linspace(-1, 11, 2001)
    np.testing.assert_allclose(apply(vector_math.fast_log_tail, z), log_ndtr(-z), rtol=0, atol=2e-7)


def test_normals_hold_into_both_tails():
    low = np.geomspace(vector_math.SMALLEST_PROBABILITY, 0.5, 2001)
    draws = np.array([low, 1 - low])
    vector_math.to_normals(draws)
    np.testing.assert_allclose(draws, [ndtri(low), -ndtri(low)], rtol=0, atol=3e-6)
