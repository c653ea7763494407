"""Where the fit puts its knots, and the ceilings from later quotes.

The number of knots depends only on that of the quotes, and their places smoothly on the strikes.
So a bump of the quotes changes the numbers of the problem and not its shape.
"""

import math

import numpy as np

from engines.numerics.arrays import FloatArray, IntArray

_MOST_KNOTS = 48
_CEILINGS = 10  # on each side, and in the gaps
_WIDE_GAP = 0.03  # of the span of the quotes
_OUTER = np.arange(1.0, 5.0)


def quoted_knots(points: FloatArray, expiry: float, split: int) -> FloatArray:
    """The rising `points`, thinned where they crowd, with each gap cut into `split`."""
    gaps = points[1:] - points[:-1]
    span = points[-1] - points[0]
    if span < 1e-3 * math.sqrt(expiry):
        return points[:1]
    # A gap counts as one, or as less if it is under the least gap, which is wider in the wings.
    sizes = gaps / (0.15 * span + 0.5 * np.abs(points[1:] + points[:-1]))
    shares = np.minimum(sizes * (2 * _MOST_KNOTS / sizes.sum()), 1.0)
    marks = np.concatenate(([0.0], shares.cumsum()))
    count = min(gaps.size * split, _MOST_KNOTS)
    return np.interp(np.arange(count + 1) * (marks[-1] / count), marks, points)


def with_wings(knots: FloatArray, expiry: float, low: float, high: float) -> FloatArray:
    """Add a knot on each side, at least half way to `low` and `high`; then the splines' three."""
    least = max(0.15 * (knots[-1] - knots[0]), 0.02 * math.sqrt(expiry))
    below, above = max(least, 0.5 * (knots[0] - low)), max(least, 0.5 * (high - knots[-1]))
    return np.concatenate((knots[0] - below * _OUTER[::-1], knots, knots[-1] + above * _OUTER))


def later_quotes(points: FloatArray, groups: list[IntArray]) -> list[IntArray]:
    """For each expiry's quotes, by rising point, some later ones beyond them or in their gaps."""
    chosen = []
    ahead = groups[-1][:0]
    for group in reversed(groups):
        own, later = points[group], points[ahead]
        after = own.searchsorted(later)
        gaps = np.minimum(later - own[after - 1], own[after % own.size] - later)
        inside = ahead[gaps > _WIDE_GAP * (own[-1] - own[0])]
        parts = ahead[after == 0], inside, ahead[after == own.size]
        chosen.append(np.concatenate([_thin(part) for part in parts]))
        ahead = np.concatenate((group, chosen[-1]))
        ahead = ahead[points[ahead].argsort()]
    return chosen[::-1]


def _thin(indices: IntArray) -> IntArray:
    if indices.size <= _CEILINGS:
        return indices
    return indices[np.arange(_CEILINGS) * (indices.size - 1) // (_CEILINGS - 1)]
