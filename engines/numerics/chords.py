"""Chords overstate the mean of a smooth function by h² f'' / 12. Taking that off the values at the
nodes makes a piecewise-linear table right on average to fourth order."""

from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import BoolArray, FloatArray, IntArray
from engines.numerics.jit import lean_kernel


def chord_weights(nodes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """At the inner nodes of the last axis: the excess per rise to the node before, and after."""
    gaps = nodes[..., 1:] - nodes[..., :-1]
    before, after = gaps[..., :-1], gaps[..., 1:]
    scale = (before * before - before * after + after * after) / (6 * (before + after))
    return scale / before, scale / after


class ChordExcess(NamedTuple):
    """A linear map from values to their excess, along axis 0. It is 0 at both ends."""

    weights: FloatArray  # (3, nodes, 1): of the value before, at and after each node
    kinks: IntArray  # no two are adjacent
    shares: FloatArray  # (kinks, 1): of the step before each kink, in the two around it

    @classmethod
    def on(cls, nodes: FloatArray, kinks: IntArray) -> "ChordExcess":
        """At a kink there is no second derivative, so the excess is that of its neighbours."""
        before, after = chord_weights(nodes)
        weights = np.zeros((3, nodes.size, 1))
        weights[:, 1:-1, 0] = before, -before - after, after
        weights[:, kinks] = 0.0
        return cls(weights, kinks, (after / (before + after))[kinks - 1, None])

    def of(self, neighbourhoods: FloatArray) -> FloatArray:
        """From the values before, at and after each node: (3, nodes, columns)."""
        excess, kinks = (self.weights * neighbourhoods).sum(axis=0), self.kinks
        excess[kinks] = self.shares * excess[kinks - 1] + (1 - self.shares) * excess[kinks + 1]
        return excess

    def transposed(self, gradient: FloatArray) -> FloatArray:
        """From a gradient in the excess to one in the values."""
        spread, kinks = gradient.copy(), self.kinks
        spread[kinks - 1] += self.shares * gradient[kinks]
        spread[kinks + 1] += (1 - self.shares) * gradient[kinks]
        before, own, after = self.weights * spread
        return np.roll(before, -1, axis=0) + own + np.roll(after, 1, axis=0)


@lean_kernel
def remove_chord_excess(nodes: FloatArray, values: FloatArray, skipped: BoolArray) -> None:
    """Along each row, which has its own nodes. Positive values stay so: a large excess is left."""
    for row in range(nodes.shape[0]):
        y, f = nodes[row], values[row]
        previous = f[0]
        for i in range(1, y.size - 1):
            a, b, value = y[i] - y[i - 1], y[i + 1] - y[i], f[i]
            turn = ((f[i + 1] - value) * a - (value - previous) * b) * (a * a - a * b + b * b)
            excess = turn / (6.0 * a * b * (a + b))
            previous = value
            if not skipped[i] and abs(excess) < 0.2 * value:
                f[i] = value - excess
