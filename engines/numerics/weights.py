"""Sparse linear maps with a few entries a row, and the cubic B-splines that make one."""

from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray, IntArray
from engines.numerics.jit import kernel


class Weights(NamedTuple):
    """Result i is the sum over j of `values[i, j]` times the input at `columns[i, j]`."""

    columns: IntArray
    values: FloatArray


@kernel
def combine(weights: Weights, inputs: FloatArray) -> FloatArray:
    results = np.empty(weights.columns.shape[0])
    for i in range(results.size):
        total = 0.0
        for j in range(weights.columns.shape[1]):
            total += weights.values[i, j] * inputs[weights.columns[i, j]]
        results[i] = total
    return results


@kernel
def scatter(weights: Weights, results: FloatArray, size: int) -> FloatArray:
    """The transpose of `combine`."""
    inputs = np.zeros(size)
    for i in range(results.size):
        for j in range(weights.columns.shape[1]):
            inputs[weights.columns[i, j]] += weights.values[i, j] * results[i]
    return inputs


def spline_weights(knots: FloatArray, points: FloatArray) -> Weights:
    """Cubic B-splines at rising `points`, one centred on each knot but the outer three each side.

    The first and last coefficients also serve the splines beyond them. So the curve levels off,
    with two continuous derivatives, and is constant outside `knots[2]` and `knots[-3]`.
    """
    weights = Weights(np.empty((points.size, 4), np.int64), np.empty((points.size, 4)))
    _fill_splines(knots, points, weights.columns, weights.values)
    return weights


@kernel
def _fill_splines(
    knots: FloatArray, points: FloatArray, columns: IntArray, values: FloatArray
) -> None:
    """The recurrence of Cox and de Boor."""
    span, last = 2, knots.size - 3
    for i in range(points.size):
        x = min(max(points[i], knots[2]), knots[last])
        while span < last - 1 and knots[span + 1] <= x:
            span += 1
        values[i, 0] = 1.0
        for degree in range(1, 4):
            carried = 0.0
            for j in range(degree):
                left, right = knots[span + j + 1 - degree], knots[span + j + 1]
                share = values[i, j] / (right - left)
                values[i, j] = carried + (right - x) * share
                carried = (x - left) * share
            values[i, degree] = carried
        for j in range(4):
            columns[i, j] = min(max(span + j - 4, 0), last - 4)
