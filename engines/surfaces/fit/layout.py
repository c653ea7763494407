"""Where the fit puts its knots, and the ceilings from later quotes.

The number of knots depends only on that of the quotes, and their places smoothly on the strikes.
So a bump of the quotes changes the numbers of the problem and not its shape.
"""

import math

import numpy as np

from engines.numerics.arrays import FloatArray, IntArray
from engines.numerics.jit import kernel

_MOST_KNOTS = 48
_CEILINGS = 10  # on each side, and in the gaps
_WIDE_GAP = 0.03  # of the span of the quotes
_OUTER = 4  # knots beyond the quotes, on each side


@kernel
def quoted_knots(points: FloatArray, expiry: float, split: int) -> FloatArray:
    """The rising `points`, thinned where they crowd, with each gap cut into `split`."""
    gaps, span = points.size - 1, points[-1] - points[0]
    count = min(gaps * split, _MOST_KNOTS) if span >= 1e-3 * math.sqrt(expiry) else 0
    knots, shares = np.empty(count + 1), np.empty(gaps)
    knots[0] = points[0]
    if not count:
        return knots
    # A gap counts as one, or as less if it is under the least gap, which is wider in the wings.
    size = total = 0.0
    for i in range(gaps):
        scale = 0.15 * span + 0.5 * abs(points[i + 1] + points[i])
        shares[i] = (points[i + 1] - points[i]) / scale
        size += shares[i]
    for i in range(gaps):
        shares[i] = min(shares[i] * 2 * _MOST_KNOTS / size, 1.0)
        total += shares[i]
    i, passed = 0, 0.0
    for k in range(1, count):  # at equal steps of the summed shares
        while passed + shares[i] < total * k / count:
            i, passed = i + 1, passed + shares[i]
        fraction = (total * k / count - passed) / shares[i]
        knots[k] = points[i] + fraction * (points[i + 1] - points[i])
    knots[count] = points[-1]
    return knots


@kernel
def with_wings(knots: FloatArray, expiry: float, low: float, high: float) -> FloatArray:
    """Add a knot on each side, at least half way to `low` and `high`; then the splines' three."""
    least = max(0.15 * (knots[-1] - knots[0]), 0.02 * math.sqrt(expiry))
    below, above = max(least, 0.5 * (knots[0] - low)), max(least, 0.5 * (high - knots[-1]))
    extended, last = np.empty(knots.size + 2 * _OUTER), knots.size - 1
    for k in range(-_OUTER, knots.size + _OUTER):
        beyond = min(k, 0) * below + max(k - last, 0) * above
        extended[k + _OUTER] = knots[min(max(k, 0), last)] + beyond
    return extended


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
