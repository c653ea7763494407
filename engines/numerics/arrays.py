"""Array types."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

# Two times closer than this (0.03 s) are one time: 6M and a date may differ by rounding.
SAME_TIME = 1e-9


def floats(values: ArrayLike) -> FloatArray:
    """A contiguous array of at least one dimension, so that each kernel compiles once."""
    return np.ascontiguousarray(values, dtype=np.float64)
