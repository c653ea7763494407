"""The fitted splines as a table that is linear between its nodes."""

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.chords import chord_weights
from engines.numerics.local_table import LocalTable
from engines.numerics.weights import combine, spline_weights
from engines.surfaces.fit.periods import Solved

_NODES_PER_KNOT = 8
_FEWEST_NODES = 192


def make_table(pillars: FloatArray, periods: list[Solved]) -> LocalTable:
    """Two equal rows a period."""
    size = max(_NODES_PER_KNOT * max(period.theta.size + 1 for period in periods), _FEWEST_NODES)
    nodes, marks = np.empty((len(periods), size)), np.linspace(0.0, 1.0, size)
    for row, period in zip(nodes, periods, strict=True):
        knots = period.shape.knots[2:-2]
        row[:] = np.interp(marks * (knots.size - 1), np.arange(knots.size), knots)
    logs, (below, above) = _log_variances(nodes, periods), chord_weights(nodes)
    values = np.exp(logs)
    values[:, 1:-1] *= np.exp(-_chord_excess(logs, below, above))
    times = np.repeat(np.append(0.0, pillars), 2)[1:-1]
    return LocalTable(times, np.repeat(nodes, 2, axis=0), np.repeat(values, 2, axis=0))


def pull_back_table(table: LocalTable, periods: list[Solved], gradient: FloatArray) -> FloatArray:
    """From a gradient in the table's values to one in each period's log local vol at its nodes."""
    nodes = table.nodes[::2]
    logs, (below, above) = _log_variances(nodes, periods), chord_weights(nodes)
    results = (gradient[::2] + gradient[1::2]) * table.values[::2]
    left = results[:, 1:-1] * below * (1 + logs[:, :-2] - logs[:, 1:-1])
    right = results[:, 1:-1] * above * (1 + logs[:, 2:] - logs[:, 1:-1])
    results[:, 1:-1] += left + right
    results[:, :-2] -= left
    results[:, 2:] -= right
    return 2 * results


def _log_variances(nodes: FloatArray, periods: list[Solved]) -> FloatArray:
    rows = zip(periods, nodes, strict=True)
    return 2 * np.array(
        [combine(spline_weights(each.shape.knots, row), each.theta) for each, row in rows]
    )


def _chord_excess(logs: FloatArray, below: FloatArray, above: FloatArray) -> FloatArray:
    """By what share the chords lie above the curve, on average. The nodes are lowered by it."""
    left, right = logs[:, :-2] - logs[:, 1:-1], logs[:, 2:] - logs[:, 1:-1]
    return below * left * (1 + 0.5 * left) + above * right * (1 + 0.5 * right)
