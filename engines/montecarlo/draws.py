"""Uniform draws, in independent batches whose spread measures the error."""

from typing import Protocol

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.sobol import MAX_DIMENSIONS, directions, fill_sobol, scramble_keys
from engines.numerics.vector_math import SMALLEST_PROBABILITY


class Draws(Protocol):
    """One batch. The first dimensions are the most evenly spread."""

    def __init__(self, generator: np.random.Generator, dimensions: int) -> None: ...

    def fill(self, first: int, out: FloatArray) -> None:
        """Fill out[dimension, i] for path first + i. Blocks come in order, each from a multiple
        of a power of two that is not below its size."""


class PseudoDraws:
    def __init__(self, generator: np.random.Generator, dimensions: int) -> None:
        self._generator = generator

    def fill(self, first: int, out: FloatArray) -> None:
        self._generator.random(out=out)
        np.clip(out, SMALLEST_PROBABILITY, 1.0 - SMALLEST_PROBABILITY, out=out)


class AntitheticDraws(PseudoDraws):
    """The second half of each block mirrors the first."""

    def fill(self, first: int, out: FloatArray) -> None:
        pairs = out.shape[1] // 2
        drawn = np.empty((out.shape[0], out.shape[1] - pairs))
        super().fill(first, drawn)
        out[:, pairs:] = drawn
        np.subtract(1.0, drawn[:, :pairs], out=out[:, :pairs])


class SobolDraws(PseudoDraws):
    """One scramble. Dimensions past the end of Sobol's table are pseudo-random."""

    def __init__(self, generator: np.random.Generator, dimensions: int) -> None:
        super().__init__(generator, dimensions)
        self._directions = directions(dimensions)
        self._keys = scramble_keys(generator, len(self._directions))

    def fill(self, first: int, out: FloatArray) -> None:
        fill_sobol(self._directions, self._keys, first, out[:MAX_DIMENSIONS])
        if len(out) > MAX_DIMENSIONS:
            super().fill(first, out[MAX_DIMENSIONS:])


DRAWS: dict[str, type[Draws]] = {
    "sobol": SobolDraws,
    "pseudo random": PseudoDraws,
    "antithetic": AntitheticDraws,
}
