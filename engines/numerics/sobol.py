"""Sobol points under Owen's nested scramble.

The scramble is a hash (Laine and Karras; Burley) in which each digit depends on those before it.
A linear scramble is cheaper, but its errors have such heavy tails that a few replicates
understate them. Digits are held in reverse order, so that sums and products are nested maps.
"""

import functools
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import inline_kernel, kernel

Words = NDArray[np.uint32]

BITS = 32
MAX_DIMENSIONS = 21_201


@functools.cache
def _joe_kuo() -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """scipy's copy of Joe and Kuo's table, read as a file: importing scipy.stats takes a second."""
    spec = find_spec("scipy")
    assert spec is not None and spec.origin is not None
    with np.load(Path(spec.origin).parent / "stats" / "_sobol_direction_numbers.npz") as file:
        return file["poly"], file["vinit"]


@functools.cache
def _directions(dimensions: int) -> Words:
    polynomials, initial = (column[:dimensions] for column in _joe_kuo())
    degrees = np.frexp(polynomials)[1] - 1
    rows = np.arange(dimensions)
    numbers = np.zeros((dimensions, BITS), dtype=np.int64)
    numbers[:, : initial.shape[1]] = initial
    for j in range(1, BITS):  # Bratley and Fox's recurrence
        following = numbers[rows, np.maximum(j - degrees, 0)]
        for k in range(1, min(j, degrees.max()) + 1):
            tap = (k <= degrees) & (polynomials >> np.maximum(degrees - k, 0))
            following ^= tap * (numbers[:, j - k] << k)
        numbers[:, j] = np.where(j < degrees, numbers[:, j], following)
    numbers[0] = 1
    mirrored = np.zeros_like(numbers)
    for digit in range(BITS):
        mirrored[:, digit:] |= (numbers[:, digit:] >> np.arange(BITS - digit) & 1) << digit
    return mirrored.astype(np.uint32)


def directions(dimensions: int) -> Words:
    """The direction numbers of the first dimensions, one row each, with their digits reversed."""
    return _directions(min(max(2048, 1 << dimensions.bit_length()), MAX_DIMENSIONS))[:dimensions]


def scramble_keys(generator: np.random.Generator, dimensions: int) -> Words:
    """One random scramble. A dimension's keys do not depend on the number of dimensions."""
    return generator.bit_generator.random_raw((dimensions, 2)).view(np.uint32)


def _bit_reversal(context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitreverse(arguments[0])

    return types.uint32(types.uint32), generate


_reverse_bits: Any = intrinsic(_bit_reversal)


@inline_kernel
def _mix(word: np.uint32, shift: np.uint32, factor: np.uint32, even: np.uint32) -> np.uint32:
    word = np.uint32(np.uint32(word + shift) * factor)
    return np.uint32(word ^ np.uint32(word * even))


@kernel
def fill_sobol(numbers: Words, keys: Words, first: int, out: FloatArray) -> None:
    """Fill out[dimension, i] with point first + i.

    `first` is a multiple of a power of two that is not below the number of points.
    """
    dimensions, count = out.shape
    words = np.empty(count, dtype=np.uint32)
    for d in range(dimensions):
        base = 0
        for bit in range(BITS):
            base ^= numbers[d, bit] * (first >> bit & 1)
        words[0] = base
        filled, bit = 1, 0
        while filled < count:
            direction, later = numbers[d, bit], words[filled:]
            for i in range(min(filled, count - filled)):
                later[i] = words[i] ^ direction
            filled, bit = 2 * filled, bit + 1
        row, shift, other_shift = out[d], keys[d, 0], keys[d, 1]
        factor, other_factor = np.uint32(keys[d, 2] | 1), np.uint32(keys[d, 3] | 1)
        for i in range(count):
            word = np.uint32(words[i] ^ np.uint32(words[i] * np.uint32(0x9E3779BA)))
            word = _mix(word, shift, factor, np.uint32(0x6A09E666))
            word = _mix(word, other_shift, other_factor, np.uint32(0xBB67AE86))
            row[i] = (_reverse_bits(word) + 0.5) * 2.0**-BITS
