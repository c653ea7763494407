"""Events that read the values between the nodes: a dividend's drop, and a fixing."""

from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray, IntArray, floats
from engines.numerics.jit import kernel, lean_inner_kernel
from engines.pde.stepping import Outcome

# Nodes in an interpolation: with six, its error stays under the grid's after hundreds of fixings.
_STENCIL = 6
_LARGEST_GAIN = 4.0


class Gather(NamedTuple):
    """A linear map: result[l, :, i] is the sum over c of weights[l, i, c] times the value at
    `sources[l, i, c]`, which counts along the layers and then the spot nodes."""

    sources: IntArray
    weights: FloatArray
    layers: int  # of the input

    def apply(self, values: FloatArray) -> Outcome:
        result = np.zeros((len(self.sources), *values.shape[1:]))
        _gather(self.sources, self.weights, values, result, False)
        return result, self.transpose

    def transpose(self, weights: FloatArray) -> FloatArray:
        result = np.zeros((self.layers, *weights.shape[1:]))
        _gather(self.sources, self.weights, result, weights, True)
        return result


@kernel
def _gather(
    sources: IntArray, weights: FloatArray, values: FloatArray, result: FloatArray, transposed: bool
) -> None:
    layers, n, count = sources.shape
    for layer in range(layers):
        for i in range(n):
            for c in range(count):
                source, node = divmod(sources[layer, i, c], n)
                weight = weights[layer, i, c]
                for v in range(values.shape[1]):
                    if transposed:
                        values[source, v, node] += weight * result[layer, v, i]
                    else:
                        result[layer, v, i] += weight * values[source, v, node]


@lean_inner_kernel
def _polynomial(nodes: FloatArray, scales: FloatArray, x: float, weights: FloatArray) -> float:
    """Lagrange's weights, given their denominators' inverses. Returns the sum of their sizes."""
    product = 1.0
    for j in range(nodes.size):
        weights[j] = product * scales[j]
        product *= x - nodes[j]
    product, gain = 1.0, 0.0
    for j in range(nodes.size - 1, -1, -1):
        weights[j] *= product
        product *= x - nodes[j]
        gain += abs(weights[j])
    return gain


@kernel
def _stencils(nodes: FloatArray, points: FloatArray) -> tuple[IntArray, FloatArray]:
    """Indices and weights, each (rows, columns, _STENCIL) for `points` of (rows, columns).

    Beyond the nodes, and far out where each gap is a multiple of the last, a polynomial would
    magnify errors. The values are linear there anyway.
    """
    n = nodes.size
    count = min(_STENCIL, n)
    scales = np.ones((n - count + 1, count))
    for start in range(n - count + 1):
        for j in range(count):
            for k in range(count):
                if k != j:
                    scales[start, j] /= nodes[start + j] - nodes[start + k]
    rows, columns = points.shape
    indices = np.empty((rows, columns, _STENCIL), np.int64)
    weights = np.zeros((rows, columns, _STENCIL))
    above = 1
    for row in range(rows):
        for column in range(columns):
            x, out = points[row, column], weights[row, column]
            while above < n - 1 and nodes[above] < x:
                above += 1
            while above > 1 and nodes[above - 1] >= x:
                above -= 1
            start = max(min(above - count // 2, n - count), 0)
            for j in range(_STENCIL):
                indices[row, column, j] = min(start + j, n - 1)
            gain = _polynomial(nodes[start : start + count], scales[start], x, out)
            if gain > _LARGEST_GAIN or not nodes[0] <= x <= nodes[n - 1]:
                share = (x - nodes[above - 1]) / (nodes[above] - nodes[above - 1])
                for j in range(count):
                    out[j] = 0.0
                out[above - 1 - start], out[above - start] = 1.0 - share, share
    return indices, weights


def spot_jump(nodes: FloatArray, landings: FloatArray, ranges: list[tuple[int, int]]) -> Gather:
    """Each node takes the value where it lands, read from each layer's range of live nodes."""
    stencils = {
        (first, last): _stencils(nodes[first : last + 1], landings[None])
        for first, last in set(ranges)
    }
    sources = np.concatenate([stencils[live][0] for live in ranges])
    weights = np.concatenate([stencils[live][1] for live in ranges])
    for layer, (first, _) in enumerate(ranges):
        sources[layer] += layer * nodes.size + first
    return Gather(sources, weights, len(ranges))


def state_update(states: FloatArray, updated: FloatArray) -> Gather:
    """Layer l, node i takes the value at the state `updated[l, i]`, between the layers `states`."""
    sources, weights = _stencils(floats(states), floats(updated))
    sources *= updated.shape[1]
    sources += np.arange(updated.shape[1])[:, None]
    return Gather(sources, weights, states.size)


def state_reset(chosen: IntArray, units: FloatArray) -> Gather:
    """The state becomes the spot. Layer l has that of node `chosen[l]`, where it is read.

    What is interpolated is the value in the payoff's `units` at each node, which hardly varies.
    """
    layers, weights = _stencils(floats(chosen), floats([np.arange(units.size)]))
    weights *= units[:, None] / units[chosen[layers]]
    return Gather(layers * units.size + chosen[layers], weights, chosen.size)
