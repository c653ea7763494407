"""Refinement of a list of points."""

import numpy as np
from numpy.typing import ArrayLike

from engines.numerics.arrays import FloatArray


def split_steps(points: FloatArray, counts: ArrayLike) -> FloatArray:
    """Each step cut into equal parts: `counts` of them, rounded up, and one at least."""
    parts = np.broadcast_to(np.maximum(np.ceil(counts), 1), points.size - 1)
    places = np.append(0.0, np.cumsum(parts))
    return np.interp(np.arange(places[-1] + 1), places, points)
