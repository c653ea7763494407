"""What the fit prefers where the quotes leave it a choice."""

import math

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import kernel

# How far the log local vol may stray from the log of the quoted vols before it meets a wall. Only
# a narrow spike, where the quotes leave no density, may be high: the far wings are held lower.
_WALLS, _ABOVE_IN_WINGS = np.array([[-1.8], [3.2]]), 1.5
# Beyond the quotes a slope costs more. Else the outermost quote, which hardly feels the wing, would
# swing it from wall to wall for a fraction of a basis point.
_SLOPE_WEIGHT, _SLOPE_WEIGHT_IN_WINGS = 2.0, 32.0
_WING_GROWTH = 0.3


def bounds(reference: FloatArray) -> FloatArray:
    """Rows of the lower and the upper walls."""
    limits = reference + _WALLS
    for end in 0, -1:
        limits[1, end] = reference[end] + _ABOVE_IN_WINGS
    return limits


@kernel
def roughness(
    centres: FloatArray, quoted: tuple[float, float], variance: float, inherited: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """P and b such that θ'Pθ - 2 b'θ is, but for a constant,

        ∫ L³ θ''(y)² + w L (θ'(y) - inherited'(y))² dy,

    by differences of the coefficients at their `centres`. The length L is the standard deviation
    at the money, and grows in the wings. The second term levels the wings off, towards the skew
    that they had in the period before. Its weight w rises outside the `quoted` range.
    """
    count = centres.size
    matrix, pull, row = np.zeros((count, count)), np.zeros(count), np.empty(3)
    for a in range(count - 1):
        gap, middle = centres[a + 1] - centres[a], 0.5 * (centres[a + 1] + centres[a])
        inside = max(min(centres[a + 1], quoted[1]) - max(centres[a], quoted[0]), 0.0) / gap
        weight = _SLOPE_WEIGHT * inside + _SLOPE_WEIGHT_IN_WINGS * (1.0 - inside)
        weight *= math.sqrt(variance + (_WING_GROWTH * middle) ** 2) / gap
        for b in range(2):
            matrix[a + b, a + b] += weight
            matrix[a + b, a + 1 - b] -= weight
            pull[a + b] += weight * (inherited[a + b] - inherited[a + 1 - b])
        if a:
            before = centres[a] - centres[a - 1]
            square = variance + (_WING_GROWTH * centres[a]) ** 2
            weight = 2.0 * square * math.sqrt(square) / (before + gap)
            row[0], row[1], row[2] = 1.0 / before, -1.0 / before - 1.0 / gap, 1.0 / gap
            for b in range(3):
                for c in range(3):
                    matrix[a - 1 + b, a - 1 + c] += weight * row[b] * row[c]
    return matrix, pull
