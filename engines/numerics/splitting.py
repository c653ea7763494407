"""Splitting steps into parts, and lists into groups."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from engines.numerics.arrays import FloatArray, IntArray


def split_steps(points: FloatArray, counts: ArrayLike) -> FloatArray:
    """Each step cut into equal parts: `counts` of them, rounded up, and one at least."""
    parts = np.broadcast_to(np.maximum(np.ceil(counts), 1), points.size - 1)
    places = np.append(0.0, np.cumsum(parts))
    return np.interp(np.arange(places[-1] + 1), places, points)


def split_groups(order: IntArray, keys: FloatArray) -> list[IntArray]:
    """The indices in `order`, cut wherever their key changes. No group is empty."""
    sorted_keys = keys[order]
    cuts = (np.flatnonzero(sorted_keys[1:] != sorted_keys[:-1]) + 1).tolist()
    return [order[start:end] for start, end in pairwise([0, *cuts, order.size]) if end > start]
