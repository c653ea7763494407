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
from engines.numerics.jit import inner_kernel, kernel
from engines.numerics.normal import scalar_mills_ratio
from engines.surfaces.hagan import LEVEL, hagan_jet
from engines.surfaces.sabr_term import ShapeCurve

SIDES = (-1.0, 1.0)
RUNG = math.log(2.0) / 8  # of the lattice, in ln k
_NEAREST, _FARTHEST = 0.5, 24.0  # the range of an edge, in at-the-money standard deviations
_LARGEST_DISTANCE = 12.0
_CHECKS = 4  # in each span of time
_MOST_INWARD, _MOST_OUTWARD = 4, 6  # rungs in a span
# Margins, which bound the local vol and cover the points between those that are checked.
_LEAST_DECAY = 0.04  # over that of a flat smile
_LEAST_GROWTH = 0.01  # d(ln s) / d(ln t)
_LEAST_FALL = 0.03  # -d(ln λ) / d(ln t)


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
    steps = knots[:-1, None] + np.diff(knots)[:, None] * (np.arange(count) / count)
    times = np.append(steps, knots[-1])
    times[0] = 1e-6 * knots[1]
    return times


def widest_edges(curve: ShapeCurve, knots: FloatArray, last_pillar: float) -> Edges | None:
    """None where no path exists: the formula has arbitrage near the money."""
    times = subdivide(knots, _CHECKS)
    shapes, rates = curve.at(times)
    scales = np.maximum(shapes[:, LEVEL], shapes[_CHECKS, LEVEL])
    # A wide smile leaves Hagan's formula little room, in standard deviations.
    nearest = _NEAREST * np.minimum(scales, 1.0)
    farthest = np.minimum(_FARTHEST * scales, _LARGEST_DISTANCE)
    lowest, highest = np.floor(np.log([nearest.min(), farthest.max()]) / RUNG)
    logs = np.arange(lowest, highest + 1) * RUNG
    ranges = np.searchsorted(logs, np.log(np.column_stack([nearest, farthest])))
    # Room counts most where there is little, and hardly at all after the last pillar.
    weights = scales[::_CHECKS] * np.where(knots > last_pillar, 1e-3, 1.0)
    costs = weights[:, None] * np.exp(-logs)
    paths = np.empty((2, knots.size), np.int64)
    for side, path in zip(SIDES, paths, strict=True):
        decays = np.full((times.size, logs.size + 1), np.nan)
        _scan(times, shapes, rates, side * np.exp(logs), ranges, decays)
        if not _cheapest_path(np.log(decays) + _LEAST_FALL * np.log(times)[:, None], costs, path):
            return None
    return Edges(knots, logs[paths.T])


@inner_kernel
def decay_at(y: float, s: float, slope: float) -> tuple[float, float, float]:
    """From Hagan's jet at y: the decay, that of a flat smile, and c over its vega."""
    h, t = abs(y) / s, 0.5 * s
    over_vega = scalar_call_over_vega(h, t)
    flat = scalar_mills_ratio(h + t) / over_vega
    return flat - math.copysign(s, y) * slope / over_vega, flat, over_vega


@kernel
def _scan(
    times: FloatArray,
    shapes: FloatArray,
    rates: FloatArray,
    points: FloatArray,
    ranges: IntArray,
    decays: FloatArray,
) -> None:
    """Fill each row of `decays` outwards, as far as the formula is valid."""
    for row in range(times.size):
        for rung in range(ranges[row, 0], ranges[row, 1]):
            s, slope, density, growth = hagan_jet(shapes[row], rates[row], points[rung])
            if not (s > 0.0 and density > 0.0 and growth * times[row] > _LEAST_GROWTH):
                break
            decay, flat, _ = decay_at(points[rung], s, slope)
            if not decay > _LEAST_DECAY * flat:
                break
            decays[row, rung] = decay


@kernel
def _cheapest_path(falling: FloatArray, costs: FloatArray, path: IntArray) -> bool:
    """Fill `path` with a rung for each knot, such that `falling` falls along it."""
    knots, rungs = costs.shape
    totals = np.zeros((knots, rungs))
    best = np.zeros((knots, rungs), np.int64)
    for knot in range(knots - 2, -1, -1):
        for start in range(rungs):
            totals[knot, start] = math.inf
            for end in range(max(start - _MOST_INWARD, 0), min(start + _MOST_OUTWARD + 1, rungs)):
                total = totals[knot + 1, end] + costs[knot + 1, end] * (1 + 0.02 * abs(end - start))
                if total >= totals[knot, start] or (knot == 0 and end != start):
                    continue
                previous = math.inf
                for check in range(_CHECKS + 1):
                    u = check / _CHECKS
                    place = start + (end - start) * u * u * (3.0 - 2.0 * u)
                    row, rung = knot * _CHECKS + check, int(place)
                    value = falling[row, rung]
                    if place > rung:
                        value += (place - rung) * (falling[row, rung + 1] - value)
                    if not value < previous:
                        total = math.inf
                        break
                    previous = value
                if total < totals[knot, start]:
                    totals[knot, start], best[knot, start] = total, end
    path[0] = 0
    for rung in range(rungs):
        if totals[0, rung] < totals[0, path[0]]:
            path[0] = rung
    for knot in range(1, knots):
        path[knot] = best[knot - 1, path[knot - 1]]
    return totals[0, path[0]] < math.inf
