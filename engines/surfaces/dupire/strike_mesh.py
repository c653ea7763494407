"""The mesh in log-moneyness on which Dupire's forward equation is solved."""

import math

import numpy as np

from engines.numerics.arrays import FloatArray, floats
from engines.numerics.jit import kernel

_WIDEST_GAP = 0.6
_FURTHEST = 80.0


def reach(variance: float, std_devs: float) -> float:
    """The log-moneyness at which Black's d1 is `-std_devs`, for a total variance."""
    return min(std_devs * math.sqrt(variance) + 0.5 * variance, _FURTHEST)


def round_down(spacing: float) -> float:
    """To a power of two, so that a small bump of the vols leaves the mesh where it is."""
    return 2.0 ** (math.floor(math.log2(spacing) - 0.37) + 0.37)


def graded_mesh(
    points: FloatArray, spacings: FloatArray, growth: float, low: float, high: float
) -> tuple[FloatArray, int]:
    """Nodes from `low` to `high` or just beyond, and the index of the one at 0.

    At a distance d from any of `points`, they are at most its spacing plus `growth` d apart.
    """
    order = np.argsort(points)
    points, spacings = points[order], spacings[order]
    slopes = growth * points
    spacings = np.minimum(
        np.minimum.accumulate(spacings - slopes) + slopes,
        np.minimum.accumulate((spacings + slopes)[::-1])[::-1] - slopes,
    )
    left = _march(floats(-points[::-1]), floats(spacings[::-1]), growth, -float(low))
    right = _march(points, spacings, growth, float(high))
    return np.concatenate((-left[:0:-1], right)), left.size - 1


@kernel
def _march(points: FloatArray, spacings: FloatArray, growth: float, end: float) -> FloatArray:
    nodes = np.empty(0)
    for _ in range(2):  # count, then fill
        node, count, after = 0.0, 0, 0
        while True:
            if nodes.size:
                nodes[count] = node
            count += 1
            if node >= end and count > 6:
                break
            while after < points.size and points[after] < node:
                after += 1
            gap = _WIDEST_GAP
            for k in range(max(after - 1, 0), min(after + 1, points.size)):
                gap = min(gap, spacings[k] + growth * abs(node - points[k]))
            node += gap
        if not nodes.size:
            nodes = np.empty(count)
    return nodes
