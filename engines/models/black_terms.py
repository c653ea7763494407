"""Every closed form of Black's model is a sum of terms of one kind, in x = ln(spot / today's spot):

    size exp(log_size + power x) N(argument + slope x).

So one routine gives all their Greeks exactly. It works in logarithms: at a vol near zero an image's
weight overflows while its probability underflows.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.normal import LOG_ROOT_TWO_PI

_CERTAIN = 40.0  # an argument at which N is 1
# With a standard deviation of this many corridor widths, under exp(-60) of the paths survive.
_NO_SURVIVORS = 3.5
_IMAGE_REACH = 9.0  # standard deviations
# The lookback's formula divides by the carry. Within this many s / T of 0, it is interpolated.
_LEAST_CARRY = 1e-5


class Term(NamedTuple):
    size: float
    log_size: complex = 0.0
    power: complex = 0.0
    argument: complex = _CERTAIN
    slope: float = 0.0


Terms = Iterator[Term]


def sum_terms(sums: Sequence[Sequence[Term]]) -> FloatArray:
    """Each sum with its first and second derivatives in x: (sums, 3)."""
    from scipy.special import log_ndtr

    table = np.array([term for terms in sums for term in terms]).reshape(-1, 5)
    size, log_size, power, argument, slope = table.T
    with np.errstate(over="ignore", invalid="ignore"):
        value = size * np.exp(log_size + log_ndtr(argument))
        edge = size * slope * np.exp(log_size - 0.5 * argument**2 - LOG_ROOT_TWO_PI)
        first = power * value + edge
        second = power * first + (power - slope * argument) * edge
    owners = np.repeat(np.arange(len(sums)), [len(terms) for terms in sums])
    totals = [np.bincount(owners, part.real, len(sums)) for part in (value, first, second)]
    return np.column_stack(totals)


def option_terms(
    size: float, sign: float, forward: float, strike: float, std_dev: float, power: float = 1.0
) -> Terms:
    """Black's formula, for a forward that varies as the spot to `power`."""
    if strike <= 0 or std_dev == 0:
        if sign * (forward - strike) > 0:
            yield Term(size * sign * forward, power=power)
            yield Term(-size * sign * strike)
        return
    d1, slope = math.log(forward / strike) / std_dev + 0.5 * std_dev, sign * power / std_dev
    yield Term(size * sign * forward, 0.0, power, sign * d1, slope)
    yield Term(-size * sign * strike, 0.0, 0.0, sign * (d1 - std_dev), slope)


class Walk(NamedTuple):
    """The change of x up to the expiry, under constant rates."""

    mean: float
    std_dev: float

    @property
    def tilt(self) -> float:
        """Girsanov's weight is exp(tilt x)."""
        return self.mean / self.std_dev**2


def _periods(walk: Walk, low: float, high: float) -> list[float]:
    """The shifts by which images repeat. A single barrier has no repeats."""
    width = high - low
    if width == math.inf:
        return [0.0]
    count = math.ceil(0.5 * _IMAGE_REACH * walk.std_dev / width)
    return [2 * n * width for n in range(-count, count + 1)]


def survival_terms(
    size: float, power: float, walk: Walk, corridor: tuple[float, float], start: float, end: float
) -> Terms:
    """E[exp(power x); start < x < end, and the path stays in the corridor], by images.

    For one barrier these are Reiner and Rubinstein's terms, and for two Ikeda and Kunitomo's.
    """
    low, high = corridor
    start, end, s = max(start, low), min(end, high), walk.std_dev
    if start >= end or s > _NO_SURVIVORS * (high - low):
        return
    shifts = _periods(walk, low, high)
    mirrors = [2 * barrier for barrier in corridor if math.isfinite(barrier)]
    images = [(1, shift) for shift in shifts] + [(-1, mirrors[-1] + shift) for shift in shifts]
    for parity, source in images:
        centre = source + walk.mean + power * s * s
        log_size = walk.tilt * source + power * (centre - 0.5 * power * s * s)
        growth = walk.tilt * (parity - 1) + power * parity
        side = 1 if centre > 0.5 * (start + end) else -1  # take the difference of the small tails
        for weight, level in (side, end), (-side, start):
            argument = side * (level - centre) / s
            if argument > -math.inf:
                yield Term(size * parity * weight, log_size, growth, argument, -side * parity / s)


def hit_terms(size: float, walk: Walk, corridor: tuple[float, float], interest: float) -> Terms:
    """`size` paid on leaving the corridor, where `interest` is the rate times the expiry.

    With a negative rate the root may be imaginary, and the terms come in conjugate pairs.
    """
    low, high = corridor
    share = min(1.0, _NO_SURVIVORS * (high - low) / walk.std_dev) ** 2
    walk, interest = Walk(share * walk.mean, math.sqrt(share) * walk.std_dev), share * interest
    s, shifts = walk.std_dev, _periods(walk, low, high)
    square = walk.tilt**2 + 2 * interest / s**2
    root = math.sqrt(square) if square >= 0 else cmath.sqrt(square)
    for side, distance in (-1, -low), (1, high):
        tilt = side * walk.tilt
        for rate in (root, -root) if distance < math.inf else ():
            cancels = tilt * rate.real < 0
            exponent = -2 * interest / s**2 / (tilt - rate) if cancels else tilt + rate
            for shift in shifts:
                sign = 1 if shift >= 0 else -1
                argument = -sign * ((distance + shift) / s + rate * s)
                log_size = exponent * distance + rate * shift
                yield Term(size * sign, log_size, -side * exponent, argument, side * sign / s)


def excess_terms(size: float, direction: int, walk: Walk, level: float) -> Terms:
    """By how much the extreme of exp(x) passes exp(level), less what the final value does.

    A lookback is a vanilla and these terms.
    """
    s = walk.std_dev
    carry, least = walk.mean + 0.5 * s * s, _LEAST_CARRY * s
    mix = [(1.0, carry)]
    if abs(carry) < least:
        mix = [(0.5 + 0.5 * carry / least, least), (0.5 - 0.5 * carry / least, -least)]
    for weight, growth in mix:
        exponent, slope = 2 * growth / s**2, direction / s
        factor, middle = size * weight * direction / exponent, 0.5 * s * s - level
        yield Term(factor, growth, 1.0, slope * (middle + growth), slope)
        yield Term(-factor, exponent * level, 1.0 - exponent, slope * (middle - growth), slope)
