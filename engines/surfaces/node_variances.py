"""A row of a LocalTable as the fourth-order forward equation needs it."""

import math

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import kernel


@kernel
def node_variances(knots: FloatArray, values: FloatArray, mesh: FloatArray) -> FloatArray:
    """The variances at the inner nodes of `mesh`.

    The exact means of 1 / variance over the cells see every feature of the row, however narrow.
    Taking off their second-order error, as a flux between cells, leaves the values at the nodes
    wherever the row is smooth.
    """
    n, after = mesh.size, 0
    means, left = np.empty(n), mesh[0]
    for i in range(n):
        right = 0.5 * (mesh[i] + mesh[min(i + 1, n - 1)])
        length, integral = right - left, 0.0
        while left < right:
            while after < knots.size and knots[after] <= left:
                after += 1
            end = min(right, knots[after]) if after < knots.size else right
            start, slope = values[max(after - 1, 0)], 0.0
            if 0 < after < knots.size:
                slope = (values[after] - start) / (knots[after] - knots[after - 1])
            middle = start + slope * (0.5 * (left + end) - knots[max(after - 1, 0)])
            x = 0.5 * slope * (end - left) / middle
            excess = 1.0 + x * x * (1 / 3 + x * x / 5) if abs(x) < 0.05 else math.atanh(x) / x
            integral += excess * (end - left) / middle
            left = end
        means[i] = integral / length
    variances = np.empty(n - 2)
    for i in range(1, n - 1):
        below, above = mesh[i] - mesh[i - 1], mesh[i + 1] - mesh[i]
        fall, rise = (means[i] - means[i - 1]) / below, (means[i + 1] - means[i]) / above
        error = (above - below) * (rise + fall) / 8 + (rise - fall) * (above + below) / 48
        variances[i - 1] = 1.0 / (means[i] - min(error, 0.9 * means[i]))
    return variances
