"""Black's formula and its inverse, undiscounted, with every digit far into the wings.

`std_dev` is vol times the root of time, and `sign` is +1 for a call and -1 for a put. All rests on
c(k, s), the call on a forward of 1 at log-strike k >= 0. With R Mills's ratio, h = k / s and
t = s / 2, it is n(h - t) (R(h - t) - R(h + t)): its logarithm needs no number that underflows.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import lean_kernel
from engines.numerics.normal import (
    FRACTION_DEPTH,
    FRACTION_START,
    LOG_ROOT_TWO_PI,
    ROOT_TWO_PI,
    normal_pdf,
    scalar_mills_ratio,
)

_LOG_HALF = math.log(0.5)
# Below this t / max(h, 1), R(h - t) - R(h + t) cancels, and its Taylor series in t takes over.
_SERIES_LIMIT = 0.1
# A price this close to its intrinsic value, relative to the larger of forward and strike, is on it.
_ROUNDING = 4 * float(np.finfo(np.float64).eps)


def black_price(
    sign: ArrayLike, forward: ArrayLike, strike: ArrayLike, std_dev: ArrayLike
) -> FloatArray:
    """A strike that is not positive, or a `std_dev` of 0, gives the intrinsic value."""
    forward, strike = np.asarray(forward, np.float64), np.asarray(strike, np.float64)
    log_call = _elementwise(_distance(forward, strike), std_dev, inverse=False)
    time_value = np.maximum(np.minimum(forward, strike), 0.0) * np.exp(log_call)
    return np.maximum(np.multiply(sign, forward - strike), 0.0) + time_value


def black_vega(forward: ArrayLike, strike: ArrayLike, std_dev: ArrayLike) -> FloatArray:
    """The price's derivative in `std_dev`."""
    forward, strike = np.asarray(forward, np.float64), np.asarray(strike, np.float64)
    std_dev = np.maximum(std_dev, 1e-100)
    d1 = 0.5 * std_dev - _distance(forward, strike) / std_dev
    return np.maximum(np.minimum(forward, strike), 0.0) * normal_pdf(d1)


def implied_std_dev(
    sign: ArrayLike, forward: ArrayLike, strike: ArrayLike, price: ArrayLike
) -> FloatArray:
    """0 at the intrinsic value, to rounding; NaN below it, and at or above the upper bound."""
    forward, strike = np.asarray(forward, np.float64), np.asarray(strike, np.float64)
    intrinsic = np.maximum(np.multiply(sign, forward - strike), 0.0)
    time_value = np.asarray(price, np.float64) - intrinsic
    on_bound = (intrinsic > 0) & (np.abs(time_value) <= _ROUNDING * np.maximum(forward, strike))
    with np.errstate(divide="ignore", invalid="ignore"):
        log_call = np.log(np.where(on_bound, 0.0, time_value) / np.minimum(forward, strike))
    return _elementwise(_distance(forward, strike), log_call, inverse=True)


def log_otm_price(log_moneyness: ArrayLike, std_dev: ArrayLike) -> FloatArray:
    """The logarithm of the out-of-the-money price on a forward of 1, at ln(K / F)."""
    log_call = _elementwise(np.abs(log_moneyness), std_dev, inverse=False)
    return log_call + np.minimum(log_moneyness, 0.0)


def std_dev_from_log_otm_price(log_moneyness: ArrayLike, log_price: ArrayLike) -> FloatArray:
    """The inverse of `log_otm_price`; NaN at or above the upper bound."""
    log_call = np.asarray(log_price, np.float64) - np.minimum(log_moneyness, 0.0)
    return _elementwise(np.abs(log_moneyness), log_call, inverse=True)


def _distance(forward: FloatArray, strike: FloatArray) -> FloatArray:
    """|ln(K / F)|, with its relative precision kept near the money."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.log1p(np.abs(strike - forward) / np.maximum(np.minimum(forward, strike), 0.0))


def _elementwise(distance: ArrayLike, given: ArrayLike, inverse: bool) -> FloatArray:
    shape = np.broadcast(distance, given).shape
    distances, values = np.empty(shape), np.empty(shape)
    distances[...], values[...] = distance, given
    _overwrite(distances.reshape(-1), values.reshape(-1), inverse)
    return values[()]


@lean_kernel
def _overwrite(distances: FloatArray, values: FloatArray, inverse: bool) -> None:
    for i in range(values.size):
        if inverse:
            values[i] = scalar_std_dev(distances[i], values[i])
        else:
            values[i] = scalar_log_call(distances[i], values[i])


@lean_kernel
def scalar_call_over_vega(h: float, t: float) -> float:
    """R(h - t) - R(h + t) = 2 Σ M(n) tⁿ / n! over odd n, M(n) = ∫ uⁿ exp(-h u - u² / 2) du."""
    if t > _SERIES_LIMIT * max(h, 1.0):
        return scalar_mills_ratio(h - t) - scalar_mills_ratio(h + t)
    if h >= FRACTION_START:
        # M(n) / M(n - 1) = n / (h + M(n + 1) / M(n)), which is stable downwards.
        ratio, total = 0.0, 0.0
        for n in range(FRACTION_DEPTH + 10, 0, -1):
            ratio = n / (h + ratio)
            total = (total + n % 2) * ratio * t / n
        return 2.0 * total / (h + ratio)
    previous = scalar_mills_ratio(h)
    term = t * (1.0 - h * previous)
    total = term
    for n in range(2, 18):
        previous, term = term, t * (t * previous - h * term) / n
        total += term * (n % 2)
    return 2.0 * total


@lean_kernel
def scalar_log_call(k: float, s: float) -> float:
    """ln c(k, s) for k >= 0."""
    if s == 0.0 or k == math.inf:
        return -math.inf
    if not s > 0.0:
        return math.nan
    h, t = k / s, 0.5 * s
    log_vega = -0.5 * (h - t) * (h - t) - LOG_ROOT_TWO_PI
    if t - h < 0.7:
        return log_vega + math.log(scalar_call_over_vega(h, t))
    return math.log1p(-math.exp(log_vega) * (scalar_mills_ratio(t - h) + scalar_mills_ratio(t + h)))


@lean_kernel
def scalar_std_dev(k: float, log_call: float) -> float:
    """The s at which ln c(k, s) is `log_call`.

    The vega is log-concave in s, and so are c and 1 - c. Halley's method runs on the logarithm of
    the smaller, from a bound on the side from which Newton's could not overshoot.
    """
    if log_call == -math.inf:
        return 0.0
    if not (log_call < 0.0 and k < math.inf):
        return math.nan
    small = log_call < _LOG_HALF
    if small:  # c <= exp(-d1² / 2) / 2, and c <= s / sqrt(2 π)
        target = log_call
        d = math.sqrt(2.0 * (_LOG_HALF - target))
        s = max(2.0 * k / (d + math.sqrt(d * d + 2.0 * k)), ROOT_TWO_PI * math.exp(target))
        if s < 1e-150:
            return s
    else:  # 1 - c <= exp(-d1² / 2)
        target = math.log(-math.expm1(log_call))
        d = math.sqrt(-2.0 * target)
        s = d + math.sqrt(d * d + 2.0 * k)
    for _ in range(60):
        h, t = k / s, 0.5 * s
        if small:
            ratio = scalar_call_over_vega(h, t)
        else:
            ratio = -scalar_mills_ratio(t - h) - scalar_mills_ratio(t + h)
        excess = math.log(abs(ratio)) - 0.5 * (h - t) * (h - t) - LOG_ROOT_TWO_PI - target
        newton = -excess * ratio
        step = newton / max(1.0 + 0.5 * newton * ((h * h - t * t) / s - 1.0 / ratio), 0.5)
        s += step
        if abs(step) < 1e-7 * s:
            break
    return s
