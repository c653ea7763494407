"""Smiles at given times: Hagan's between two edges, and power wings beyond them.

After the last pillar the smile stops changing shape, and every strike gains total variance at the
rate that keeps the at-the-money vol.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.market.black import scalar_log_call, scalar_std_dev
from engines.numerics.arrays import FloatArray
from engines.numerics.jit import kernel, lean_inner_kernel
from engines.surfaces.sabr.hagan import hagan_jet
from engines.surfaces.sabr.wings import TIME_STEP, call_over_vega_and_decay, later_decay


class Slices(NamedTuple):
    """One row per time. Rates are per unit of the shapes' clock."""

    times: FloatArray
    clocks: FloatArray
    speeds: FloatArray  # of the clock
    shapes: FloatArray
    rates: FloatArray
    edges: FloatArray  # |ln(K / F)|, left and right
    edge_rates: FloatArray

    def local_variances(self, points: FloatArray) -> FloatArray:
        """At each row's own log-moneynesses. NaN where there is arbitrage."""
        results = np.empty((1, *points.shape))
        _fill(self, points, results)
        return results[0]

    def smiles(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Total implied variance, and the density over its lognormal counterpart."""
        results = np.empty((3, *points.shape))
        _fill(self, points, results)
        return results[1], results[2]


class _Wing(NamedTuple):
    edge: float
    log_call: float  # ln c at the edge
    growth: float  # its derivative in time, at a fixed moneyness
    decay: float
    fall: float  # -d(decay)/dt along the edge


@lean_inner_kernel
def _wing(slices: Slices, row: int, sign: float, scratch: FloatArray) -> _Wing:
    shape, rates, step = slices.shapes[row], slices.rates[row], TIME_STEP * slices.clocks[row]
    side = 1 if sign > 0.0 else 0
    edge = slices.edges[row, side]
    y, move = sign * edge, sign * slices.edge_rates[row, side] * step
    s, slope, _, growth = hagan_jet(shape, rates, y)
    over_vega, decay, _ = call_over_vega_and_decay(y, s, slope)
    drop = later_decay(shape, rates, y - move, -step, scratch)
    drop -= later_decay(shape, rates, y + move, step, scratch)
    fall = drop / (2.0 * step) if drop > 0.0 and decay > 0.0 else math.nan
    return _Wing(edge, scalar_log_call(edge, s), s * growth / over_vega, decay, fall)


@lean_inner_kernel
def _wing_jet(wing: _Wing, y: float) -> tuple[float, float, float, float]:
    """As `hagan_jet`."""
    beyond = abs(y) - wing.edge
    s = scalar_std_dev(abs(y), wing.log_call - wing.decay * beyond)
    over_vega, _, flat = call_over_vega_and_decay(y, s, 0.0)
    slope = math.copysign(over_vega / s, y) * (flat - wing.decay)
    density = wing.decay * (wing.decay + 1.0) * over_vega * s
    return s, slope, density, (wing.growth + wing.fall * beyond) * over_vega / s


@kernel
def _fill(slices: Slices, points: FloatArray, results: FloatArray) -> None:
    """Dupire's variance from total implied variance w: Gatheral (2006), eq. 1.10."""
    scratch, variance_only = np.empty(4), results.shape[0] == 1
    for row in range(points.shape[0]):
        shape, rates = slices.shapes[row], slices.rates[row]
        left, right = _wing(slices, row, -1.0, scratch), _wing(slices, row, 1.0, scratch)
        clock, speed = slices.clocks[row], slices.speeds[row]
        s, _, _, growth = hagan_jet(shape, rates, 0.0)
        added = (slices.times[row] - clock) * s * s / clock
        adding = added * speed * (2.0 * growth - 1.0 / clock) + (1.0 - speed) * s * s / clock
        for i in range(points.shape[1]):
            y = points[row, i]
            wing = left if y < 0.0 else right
            if abs(y) <= wing.edge:
                s, slope, density, growth = hagan_jet(shape, rates, y)
            elif variance_only and speed == 1.0:  # Dupire in prices, which needs no inversion
                growth = wing.growth + wing.fall * (abs(y) - wing.edge)
                results[0, row, i] = 2.0 * growth / (wing.decay * (wing.decay + 1.0))
                continue
            else:
                s, slope, density, growth = _wing_jet(wing, y)
            w = s * s
            lost = added / (w + added)
            density += lost * slope * (y * (2.0 - y * slope * (2.0 - lost)) + w * slope)
            valid = s > 0.0 and density > 0.0
            results[0, row, i] = (2 * w * growth * speed + adding) / density if valid else math.nan
            if not variance_only:
                results[1, row, i], results[2, row, i] = w + added, density
