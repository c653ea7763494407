"""A mesh that resolves the prices that a LocalTable implies."""

import math

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import kernel, lean_inner_kernel, lean_kernel
from engines.numerics.local_table import LocalTable
from engines.surfaces.dupire.strike_mesh import graded_mesh, reach, round_down

_GROWTH = 0.018
# Around the places that need them, finer nodes give way to the others at this rate.
_DETAIL_GROWTH = 0.06
_MOST_REFINEMENT = 64.0
# Prices matter out to this many standard deviations.
_EXTENT = 8.0
_NOTHING_BEYOND = 14.0


def table_mesh(table: LocalTable, start: float, end: float) -> tuple[FloatArray, int]:
    """For the times from `start` to `end`: the nodes, and the index of the one at the money."""
    money = np.zeros(1)
    at_the_money = min(table.at(money, time)[0] for time in (start, 8 * start))
    spacing = round_down(0.3 * math.sqrt(at_the_money * start))
    times = np.minimum(np.concatenate(([0.0], table.times, [end])), end)
    peaks = table.values.max(axis=1)
    variance = np.diff(times) @ np.maximum(np.append(peaks[0], peaks), np.append(peaks, peaks[-1]))
    # The wings, beyond all prices that matter, still follow the table.
    limit = max(reach(variance, 10.0), min(np.abs(table.nodes[:2]).max(), 20.0))
    # A short span of times needs few nodes, so it can afford finer ones.
    fineness = 0.4 if end <= 100 * start else 1.0
    mesh, middle = graded_mesh(money, money + fineness * spacing, fineness * _GROWTH, -limit, limit)
    gaps = np.gradient(mesh)
    needs = np.maximum(_needs(table, mesh, middle, start, end), gaps / _MOST_REFINEMENT)
    if (needs >= gaps).all():
        return mesh, middle
    return graded_mesh(mesh, np.minimum(needs, gaps), _DETAIL_GROWTH, -limit, limit)


@lean_kernel
def reached_nodes(nodes: FloatArray, money: int, summed: FloatArray) -> tuple[int, int]:
    """The range outside which prices are nothing, for a local variance `summed` over time."""
    largest = 0.0
    for variance in summed:
        largest = max(largest, variance)
    low = high = money
    for way in -1, 1:
        i, std_devs = money, _NOTHING_BEYOND + 0.5 * math.sqrt(largest)
        while std_devs > 0.0 and 0 <= i + way < nodes.size:
            i += way
            std_devs -= abs(nodes[i] - nodes[i - way]) / math.sqrt(summed[i])
        low, high = min(low, i), max(high, i)
    return max(low - 3, 0), high + 4


@kernel
def _needs(table: LocalTable, mesh: FloatArray, money: int, start: float, end: float) -> FloatArray:
    """The spacing that each node needs for the rows' shapes, and for cliffs in the prices."""
    n, rows = mesh.size, table.times.size
    needs, summed, variances = np.empty(n), np.zeros(n), np.empty(n)
    for i in range(n):
        needs[i] = math.inf
    time, due = 0.0, start
    for row in range(rows):
        until = end if row == rows - 1 else 0.5 * (table.times[row] + table.times[row + 1])
        if min(until, end) <= time:
            continue
        _read_row(table.nodes[row], table.values[row], mesh, variances, needs)
        while time < min(until, end):
            step = min(until, end, due) - time
            for i in range(n):
                summed[i] += step * variances[i]
            time = min(until, end, due)
            if time == due:
                _resolve_cliffs(mesh, money, summed, needs)
                due *= 2.0
    return needs


@lean_inner_kernel
def _read_row(
    knots: FloatArray,
    values: FloatArray,
    mesh: FloatArray,
    variances: FloatArray,
    needs: FloatArray,
) -> None:
    """Roughly the row at the nodes. From node to node it should change by under a third."""
    k = 0
    for i in range(mesh.size - 1):
        while k < knots.size - 1 and knots[k + 1] <= mesh[i]:
            k += 1
        variances[i] = variances[i + 1] = min(values[k], values[min(k + 1, knots.size - 1)])
        piece = k
        while piece < knots.size - 1 and knots[piece] < mesh[i + 1]:
            rise = abs(values[piece + 1] - values[piece])
            room = 0.15 * (values[piece + 1] + values[piece]) * (knots[piece + 1] - knots[piece])
            if room < needs[i] * rise:
                needs[i] = room / rise
            piece += 1


@lean_inner_kernel
def _resolve_cliffs(mesh: FloatArray, money: int, summed: FloatArray, needs: FloatArray) -> None:
    """At z standard deviations, prices fall by a factor of e over sqrt(summed variance) / z."""
    for way in -1, 1:
        i, z = money, 0.0
        while 0 < i < mesh.size - 1 and z < _EXTENT:
            width = math.sqrt(summed[i])
            needs[i] = min(needs[i], 1.2 * width / max(z, 4.0))
            z += abs(mesh[i + way] - mesh[i]) / width
            i += way
