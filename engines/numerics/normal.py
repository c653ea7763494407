"""The standard normal distribution, for arrays and (the `scalar_` functions) for kernels."""

import math

import numpy as np
from numpy.typing import ArrayLike

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import lean_kernel

ROOT_TWO = math.sqrt(2.0)
ROOT_TWO_PI = math.sqrt(2.0 * math.pi)
LOG_ROOT_TWO_PI = math.log(ROOT_TWO_PI)

# From here on, `FRACTION_DEPTH` terms of Laplace's continued fraction give every digit.
FRACTION_START = 8.0
FRACTION_DEPTH = 20


def normal_pdf(x: ArrayLike) -> FloatArray:
    return np.exp(-0.5 * np.square(x)) / ROOT_TWO_PI


def normal_cdf(x: ArrayLike) -> FloatArray:
    from scipy.special import ndtr

    return ndtr(x)


def normal_quantile(probability: ArrayLike) -> FloatArray:
    from scipy.special import ndtri

    return ndtri(probability)


@lean_kernel
def scalar_mills_ratio(x: float) -> float:
    """N(-x) / n(x), to full precision however large x is."""
    if x >= FRACTION_START:
        tail = 0.0
        for n in range(FRACTION_DEPTH, 0, -1):
            tail = n / (x + tail)
        return 1.0 / (x + tail)
    z = x / ROOT_TWO
    head = np.floor(z * 4096.0) / 4096.0  # its square is exact, so exp(z²) keeps every digit
    scale = math.exp(head * head) * math.exp((z - head) * (z + head))
    return 0.5 * ROOT_TWO_PI * math.erfc(z) * scale
