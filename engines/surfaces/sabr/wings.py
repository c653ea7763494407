"""Where Hagan's formula hands over to a wing that is free of arbitrage.

Let c be the out-of-the-money price over the smaller of strike and forward, k = |ln(K / F)|, and
call -d(ln c)/dk its decay. Beyond an edge, the wing keeps the edge's decay λ: the price is a power
of the strike. Its density is positive if λ is, and it has no calendar arbitrage if the edge has
none and λ falls with time. So each edge is a path in time, along which Hagan's decay falls, and
inside which his formula is valid. Dynamic programming finds the widest one.

Edges and times lie on a fixed lattice, so a small change of the parameters does not move them.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.market.black import scalar_call_over_vega
from engines.numerics.arrays import FloatArray, IntArray
from engines.numerics.jit import kernel, lean_inner_kernel
from engines.numerics.normal import scalar_mills_ratio
from engines.numerics.splitting import split_steps
from engines.surfaces.sabr.hagan import LEVEL, hagan_jet
from engines.surfaces.sabr.term import ShapeCurve

SIDES = (-1.0, 1.0)
_RUNG = math.log(2.0) / 8  # of the lattice, in ln k
_NEAREST = 0.5  # of an edge, in at-the-money standard deviations
_LARGEST_DISTANCE = 12.0
_CHECKS = 4  # in each span of time
_MOST_INWARD, _MOST_OUTWARD = 4, 6  # rungs in a span
# Margins, which bound the local vol and cover the points between those that are checked.
_LEAST_DECAY = 0.012  # over a flat smile's; up to 6 times this far out, where little is lost
_LEAST_GROWTH = 0.01  # d(ln s) / d(ln t)
_LEAST_FALL = 0.02  # -d(ln λ) / d(ln t)
_CAUTION = 1.3  # on the effect of a move
TIME_STEP = 1e-4  # relative, of the differences that give the decay's change in time


class Edges(NamedTuple):
    """ln k of both edges at each knot. Between knots an edge moves along a smooth step."""

    knots: FloatArray  # times, from 0
    logs: FloatArray  # (knots, 2)

    def at(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The edges' k, and their derivatives in time: (times, 2)."""
        left = np.clip(np.searchsorted(self.knots, times), 1, self.knots.size - 1) - 1
        width = (self.knots[left + 1] - self.knots[left])[:, None]
        u = (times - self.knots[left])[:, None] / width
        move = self.logs[left + 1] - self.logs[left]
        distances = np.exp(self.logs[left] + move * u * u * (3 - 2 * u))
        return distances, distances * move * 6 * u * (1 - u) / width


def subdivide(knots: FloatArray, count: int) -> FloatArray:
    """`count` equal steps in each span. Time 0, where shapes are singular, is moved a hair."""
    times = split_steps(knots, count)
    times[0] = 1e-6 * knots[1]
    return times


def widest_edges(curve: ShapeCurve, knots: FloatArray, reach: float) -> Edges | None:
    """Within `reach` standard deviations.

    None where no path exists: the formula has arbitrage near the money.
    """
    times = subdivide(knots, _CHECKS)
    shapes, rates = curve.at(times)
    scales = np.maximum(shapes[:, LEVEL], shapes[_CHECKS, LEVEL])
    nearest = _NEAREST * np.minimum(scales, 1.0)
    farthest = np.minimum(reach * scales, _LARGEST_DISTANCE)
    lowest, highest = np.floor(np.log([nearest.min(), farthest.max()]) / _RUNG)
    logs = np.arange(lowest, highest + 1) * _RUNG
    ranges = np.searchsorted(logs, np.log(np.column_stack([nearest, farthest])))
    costs = scales[::_CHECKS, None] * np.exp(-logs)  # room counts most where there is little
    paths = np.empty((2, knots.size), np.int64)
    for side, path in zip(SIDES, paths, strict=True):
        scan = np.full((2, times.size, logs.size + 1), np.nan)
        _scan(times, shapes, rates, side * np.exp(logs), ranges, scan)
        if not _cheapest_path(times, scan, costs, path):
            return None
    return Edges(knots, logs[paths.T])


@lean_inner_kernel
def call_over_vega_and_decay(y: float, s: float, slope: float) -> tuple[float, float, float]:
    """From the smile at y: c over its vega, the decay, and the decay of a flat smile."""
    h, t = abs(y) / s, 0.5 * s
    over_vega = scalar_call_over_vega(h, t)
    flat = scalar_mills_ratio(h + t) / over_vega
    return over_vega, flat - math.copysign(s, y) * slope / over_vega, flat


@lean_inner_kernel
def later_decay(
    shape: FloatArray, rates: FloatArray, y: float, step: float, scratch: FloatArray
) -> float:
    """The decay at y, a short time `step` later."""
    for i in range(shape.size):
        scratch[i] = shape[i] + step * rates[i]
    s, slope, _, _ = hagan_jet(scratch, rates, y)
    return call_over_vega_and_decay(y, s, slope)[1]


@kernel
def _scan(
    times: FloatArray,
    shapes: FloatArray,
    rates: FloatArray,
    points: FloatArray,
    ranges: IntArray,
    scan: FloatArray,
) -> None:
    """Fill `scan` outwards with ln(decay) and its slope in ln t, while the formula is valid."""
    scratch = np.empty(4)
    for row in range(times.size):
        shape, rate, time = shapes[row], rates[row], times[row]
        for rung in range(ranges[row, 0], ranges[row, 1]):
            y = points[rung]
            s, slope, density, growth = hagan_jet(shape, rate, y)
            if not (s > 0.0 and density > 0.0 and growth * time > _LEAST_GROWTH):
                break
            _, decay, flat = call_over_vega_and_decay(y, s, slope)
            if not decay > _LEAST_DECAY * flat * min(max(abs(y) / (3 * shape[LEVEL]), 1), 1.6) ** 4:
                break
            later = later_decay(shape, rate, y, TIME_STEP * time, scratch)
            scan[0, row, rung] = math.log(decay)
            scan[1, row, rung] = (later / decay - 1.0) / TIME_STEP


@lean_inner_kernel
def _decay_falls(times: FloatArray, scan: FloatArray, span: int, start: int, end: int) -> bool:
    """Whether an edge may move from rung `start` to rung `end`. NaN fails every comparison."""
    first = span * _CHECKS
    for check in range(_CHECKS + 1):
        u, row = check / _CHECKS, first + check
        place = start + (end - start) * u * u * (3.0 - 2.0 * u)
        speed = (end - start) * 6.0 * u * (1.0 - u) / (times[first + _CHECKS] - times[first])
        rung = int(place)
        change = scan[1, row, rung]
        if speed != 0.0:
            change += (place - rung) * (scan[1, row, rung + 1] - change)
            change += (scan[0, row, rung + 1] - scan[0, row, rung]) * speed * times[row] * _CAUTION
        if not change < -_LEAST_FALL:
            return False
    return True


@kernel
def _cheapest_path(times: FloatArray, scan: FloatArray, costs: FloatArray, path: IntArray) -> bool:
    """Fill `path` with a rung for each knot. It does not move in the first span."""
    knots, rungs = costs.shape
    totals = np.zeros((knots, rungs))
    best = np.zeros((knots, rungs), np.int64)
    for knot in range(knots - 2, -1, -1):
        for start in range(rungs):
            totals[knot, start] = math.inf
            for end in range(max(start - _MOST_INWARD, 0), min(start + _MOST_OUTWARD + 1, rungs)):
                # The table blurs a moving edge, which matters near the money.
                cost = costs[knot + 1, end]
                total = totals[knot + 1, end] + cost * (1.0 + 0.5 * cost * abs(end - start))
                cheaper = total < totals[knot, start] and (knot > 0 or end == start)
                if cheaper and _decay_falls(times, scan, knot, start, end):
                    totals[knot, start], best[knot, start] = total, end
    path[0] = 0
    for rung in range(rungs):
        if totals[0, rung] < totals[0, path[0]]:
            path[0] = rung
    for knot in range(1, knots):
        path[knot] = best[knot - 1, path[knot - 1]]
    return totals[0, path[0]] < math.inf
