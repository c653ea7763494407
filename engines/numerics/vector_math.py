"""Elementary functions that vectorise inside a kernel's loop, to about seven digits or more.

A call to the C library stops the compiler from vectorising, so these are polynomials with no
branch. Their coefficients are interpolated on import, from the standard library's functions.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import TypeVar

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import inline_kernel, kernel

Real = TypeVar("Real", float, np.float32)

_LOG_TWO = math.log(2.0)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SINGLE_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_EXPONENT_LIMIT = 700.0

# The quantile holds for probabilities this far from 0 and 1: 6.3 standard deviations.
SMALLEST_PROBABILITY = 2.0**-33


def _interpolate(
    function: Callable[[float], float], low: float, high: float, degree: int
) -> tuple[float, ...]:
    """The polynomial through Chebyshev's nodes, in powers of x less the middle, highest first."""
    half = 0.5 * (high - low)
    nodes = np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))
    values = [function(low + half * (1.0 + node)) for node in nodes]
    scaled = np.linalg.solve(np.vander(nodes), values)
    return tuple(float(c) for c in scaled / half ** np.arange(degree, -1, -1))


def _quantile_ratio(root: float) -> float:
    """The quantile of u over 2u - 1, where root² = 1 - ln 4u(1 - u). Smooth, as Giles found."""
    product = math.exp(1.0 - root * root)
    centred = math.sqrt(1.0 - product)
    return -NormalDist().inv_cdf(0.5 * product / (1.0 + centred)) / centred


def _tail_excess(inverse: float) -> float:
    """ln N(-z) + z²/2, where inverse = 1 / (z + 5)."""
    z = 1.0 / inverse - 5.0
    return math.log(0.5 * math.erfc(z / math.sqrt(2.0))) + 0.5 * z * z


_EXP = _interpolate(math.exp, -0.35, 0.35, 7)
_ATANH = _interpolate(lambda s: 2.0 * math.atanh(math.sqrt(s)) / math.sqrt(s), 0.0, 0.03, 3)
_SINGLE_ATANH = tuple(np.float32(c) for c in _ATANH)
_QUANTILE = tuple(np.float32(c) for c in _interpolate(_quantile_ratio, 1.0, 4.8, 17))
_TAIL = _interpolate(_tail_excess, 0.06, 0.25, 13)


@inline_kernel
def _horner(coefficients: tuple[Real, ...], x: Real) -> Real:
    """An odd-degree polynomial, as two chains in x² that the processor runs side by side."""
    square = x * x
    odd, even = coefficients[0], coefficients[1]
    for k in range(1, len(coefficients) // 2):
        odd = odd * square + coefficients[2 * k]
        even = even * square + coefficients[2 * k + 1]
    return odd * x + even


@inline_kernel
def fast_exp(x: float) -> float:
    """Flat beyond ±700."""
    x = min(max(x, -_EXPONENT_LIMIT), _EXPONENT_LIMIT)
    rounded = x * (1.0 / _LOG_TWO) + _ROUNDER
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return _horner(_EXP, x - (rounded - _ROUNDER) * _LOG_TWO) * power


@inline_kernel
def fast_log(x: float) -> float:
    """For a positive, finite x."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return np.int32(exponent) * _LOG_TWO + ratio * _horner(_ATANH, ratio * ratio - 0.015)


@kernel
def to_normals(draws: FloatArray) -> None:
    """Replace uniform draws by their standard normal quantiles.

    The middle loops are in single precision, for twice the lanes. Their rounding, under 1e-6 and of
    either sign, is far below any sampling error.
    """
    one, ratios = np.float32(1.0), np.empty(draws.shape[1], dtype=np.float32)
    for d in range(draws.shape[0]):
        row = draws[d]
        for i in range(row.size):
            ratios[i] = 4.0 * row[i] * (1.0 - row[i])
        for i in range(row.size):
            bits = np.float32(ratios[i]).view(np.int32)
            exponent = np.int32(np.int32(bits - _SINGLE_ROOT_HALF_BITS) >> 23)
            mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
            s = (mantissa - one) / (mantissa + one)
            log = np.float32(exponent) * np.float32(_LOG_TWO)
            ratios[i] = (one - log) - s * _horner(_SINGLE_ATANH, s * s - np.float32(0.015))
        for i in range(row.size):
            ratios[i] = _horner(_QUANTILE, np.sqrt(ratios[i]) - np.float32(2.9))
        for i in range(row.size):
            row[i] = (2.0 * row[i] - 1.0) * ratios[i]


@inline_kernel
def fast_log_tail(z: float) -> float:
    """ln N(-z) for z from -1 to 11, and roughly above."""
    return _horner(_TAIL, 1.0 / (z + 5.0) - 0.155) - 0.5 * z * z
