"""Local polynomial interpolation, as weights on nodes, so that it can also be transposed."""

import numpy as np

from engines.numerics.arrays import FloatArray, IntArray
from engines.numerics.jit import kernel


@kernel
def lagrange_weights(
    nodes: FloatArray, points: FloatArray, count: int
) -> tuple[IntArray, FloatArray]:
    """For each point, the first of its `count` nearest nodes, and the weights on them.

    The weights have the shape (3, points, count): for the value, the slope and the curvature.
    Beyond the nodes the last two are extended in a straight line.
    """
    n = nodes.size
    count = min(count, n)
    starts = np.empty(points.size, np.int64)
    weights = np.zeros((3, points.size, count))
    above = 1
    for p in range(points.size):
        x = points[p]
        while above < n - 1 and nodes[above] < x:
            above += 1
        while above > 1 and nodes[above - 1] >= x:
            above -= 1
        start = max(min(above - count // 2, n - count), 0)
        starts[p] = start
        low, high = start, start + count
        if n > 1 and not nodes[0] <= x <= nodes[n - 1]:
            low, high = above - 1, above + 1
        for j in range(low, high):
            value, slope, curvature, scale = 1.0, 0.0, 0.0, 1.0
            for k in range(low, high):
                if k != j:
                    gap = x - nodes[k]
                    curvature = curvature * gap + 2.0 * slope
                    slope = slope * gap + value
                    value *= gap
                    scale *= nodes[j] - nodes[k]
            weights[0, p, j - start] = value / scale
            weights[1, p, j - start] = slope / scale
            weights[2, p, j - start] = curvature / scale
    return starts, weights
