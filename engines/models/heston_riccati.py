"""Heston's (1993) cumulant function ψ(ξ) = ln E[exp(ξ x)], x = ln(S / F), and its gradient.

ψ = C + v0 D, where backwards in time D' = σ² D² / 2 - b D + c and C' = κ θ D, with b = κ - ρ σ ξ
and c = ξ (ξ - 1) / 2. Each period is solved exactly, in a form that never divides by σ or κ.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from engines.models.variance import VarianceProcess
from engines.numerics.arrays import FloatArray, floats
from engines.numerics.jit import lean_inner_kernel

UNTIL, KAPPA, THETA, SIGMA, RHO = range(5)
_LEAST_KAPPA = 1e-60  # makes σ = κ = 0 a limit and not 0 / 0


class HestonTerms(NamedTuple):
    """A gradient runs over v0, and then κ, θ, σ and ρ of each period."""

    v0: float
    periods: FloatArray  # (periods, 5), with the mixing applied


def heston_terms(variance: VarianceProcess) -> HestonTerms:
    periods = floats([variance.at(period.until)[:5] for period in variance.periods])
    periods[-1, UNTIL] = math.inf
    return HestonTerms(float(variance.v0), periods)


@lean_inner_kernel
def _root(z: complex) -> complex:
    larger = math.sqrt(0.5 * (math.sqrt(z.real * z.real + z.imag * z.imag) + abs(z.real))) + 1e-150
    if z.real >= 0.0:
        return complex(larger, 0.5 * z.imag / larger)
    return complex(0.5 * abs(z.imag) / larger, math.copysign(larger, z.imag))


@lean_inner_kernel
def squared_modulus(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@lean_inner_kernel
def _inverse(z: complex) -> complex:
    scale = 1.0 / squared_modulus(z)
    return complex(z.real * scale, -z.imag * scale)


@lean_inner_kernel
def _log_one_less(z: complex) -> complex:
    """ln(1 - z), precise near 0."""
    size = math.log1p(z.real * (z.real - 2.0) + z.imag * z.imag)
    return complex(0.5 * size, math.atan2(-z.imag, 1.0 - z.real))


@lean_inner_kernel
def _turns(y: complex, d: complex, time: float, principal: complex) -> float:
    """How often 1 - y (1 - exp(-d t)) / d has wound round 0 by `time`.

    It is (1 - g exp(-d t)) / (1 - g), with g = y / (y - d), and winds only while the second term
    is the larger. That takes a term structure, in practice.
    """
    if squared_modulus(y) <= squared_modulus(y - d):
        return 0.0
    inverse = (y - d) * _inverse(y)
    excess = max(-0.5 * math.log(squared_modulus(inverse) + 1e-300), 0.0)
    crossing = min(time, excess / (d.real + 1e-300))
    late = inverse * cmath.exp(d * crossing)
    angle = _log_one_less(late).imag - _log_one_less(inverse).imag - d.imag * crossing
    if crossing < time:
        angle += _log_one_less(_inverse(late) * cmath.exp(d * (crossing - time))).imag
        angle -= _log_one_less(_inverse(late)).imag
    return np.floor((angle - principal.imag) / (2.0 * math.pi) + 0.5)


@lean_inner_kernel
def _period(
    terms: FloatArray, xi: complex, time: float, start: complex, tangents: np.ndarray
) -> tuple[complex, complex]:
    """D after `time` from D = `start`, and its integral.

    The rows of `tangents`, if it has any, get the derivatives of both in b, σ² and `start`.
    """
    s, c = terms[SIGMA] * terms[SIGMA], 0.5 * xi * (xi - 1.0)
    b = max(terms[KAPPA], _LEAST_KAPPA) - terms[RHO] * terms[SIGMA] * xi
    d = _root(b * b - 2.0 * s * c)
    if squared_modulus(b + d) >= squared_modulus(b - d):
        limit = 2.0 * c * _inverse(b + d)
    else:
        limit = (b - d) * (1.0 / s)
    over_d, z = _inverse(d), d * time
    decay = cmath.exp(-z)
    if squared_modulus(z) < 1e-2:
        series = complex(0.0)  # (exp(-z) - 1 + z) / z²
        for n in range(11, 1, -1):
            series = (1.0 - z * series) * (1.0 / n)
        span, span_d = time * (1.0 - z * series), time * time * (series * (1.0 + z) - 1.0)
    else:
        span = (1.0 - decay) * over_d
        span_d = (time * decay - span) * over_d
    m = 0.5 * s * limit
    y = 0.5 * s * start - m
    x = y * span
    scale = _inverse(1.0 - x)
    end = (start * (decay - m * span) + c * span) * scale
    logarithm = _log_one_less(x)
    turns = _turns(y, d, time, logarithm)
    if squared_modulus(x) < 1e-12 and turns == 0.0:
        ratio, ratio_x = 1.0 + x * (0.5 + x * (1.0 / 3.0)), 0.5 + x * (2.0 / 3.0)
    else:
        ratio = -(logarithm + complex(0.0, 2.0 * math.pi * turns)) * _inverse(x)
        ratio_x = (scale - ratio) * _inverse(x)
    for i in range(tangents.shape[0]):
        db, ds, d_start = 1.0 * (i == 0), 1.0 * (i == 1), 1.0 * (i == 2)
        dd = (b * db - c * ds) * over_d
        d_limit = (0.5 * ds * limit - db) * limit * over_d
        dm, d_span = 0.5 * (ds * limit + s * d_limit), span_d * dd
        dx = (0.5 * (ds * start + s * d_start) - dm) * span + y * d_span
        change = c * d_span - start * (time * decay * dd + dm * span + m * d_span)
        tangents[i, 0] = (d_start * (decay - m * span) + change + end * dx) * scale
        tangents[i, 1] = d_limit * time + (d_start - d_limit) * span * ratio
        tangents[i, 1] += (start - limit) * (d_span * ratio + span * ratio_x * dx)
    return end, limit * (time - span * ratio) + start * span * ratio


@lean_inner_kernel
def _explodes(terms: FloatArray, xi: float, time: float, start: float) -> bool:
    """Whether a real moment becomes infinite within `time`."""
    s, b = terms[SIGMA] * terms[SIGMA], terms[KAPPA] - terms[RHO] * terms[SIGMA] * xi
    square, push = b * b - s * xi * (xi - 1.0), s * start - b
    root = math.sqrt(abs(square)) + 1e-100
    if square >= 0.0:
        return push * math.tanh(0.5 * root * time) >= root
    return 0.5 * root * time >= math.atan2(root, push)


@lean_inner_kernel
def cumulant(
    model: HestonTerms, xi: complex, start: float, expiry: float, work: np.ndarray
) -> tuple[complex, complex]:
    """ψ and D, for the return from `start` to `expiry` with the spot at `start` as numeraire.

    ψ is infinite where a real moment is. Unless `work` is empty it has shape (3 + 4 periods, 2),
    and its later rows get the derivatives of D and C in the parameters of each period.
    """
    tangents, periods = work[:3], model.periods
    for row in range(work.shape[0]):
        work[row, 0] = work[row, 1] = 0.0
    total, slope, late = complex(0.0), complex(0.0), expiry
    index = periods.shape[0] - 1
    while late > 0.0:
        while index > 0 and periods[index - 1, UNTIL] >= late:
            index -= 1
        early = max(periods[index - 1, UNTIL] if index else 0.0, start if late > start else 0.0)
        terms, power = periods[index], xi if late > start else complex(1.0)
        if xi.imag == 0.0 and _explodes(terms, power.real, late - early, slope.real):
            return complex(math.inf), slope
        slope, integral = _period(terms, power, late - early, slope, tangents)
        pull, first = terms[KAPPA] * terms[THETA], 3 + 4 * index
        total += pull * integral
        if work.shape[0]:
            for row in range(first, work.shape[0]):
                work[row, 1] += pull * tangents[2, 1] * work[row, 0]
                work[row, 0] *= tangents[2, 0]
            for part in range(2):
                weight = pull if part else 1.0
                by_b, by_s = weight * tangents[0, part], weight * tangents[1, part]
                work[first, part] += by_b
                work[first + 2, part] += 2.0 * terms[SIGMA] * by_s - terms[RHO] * power * by_b
                work[first + 3, part] -= terms[SIGMA] * power * by_b
            work[first, 1] += terms[THETA] * integral
            work[first + 1, 1] += terms[KAPPA] * integral
        late = early
    return total + model.v0 * slope, slope
