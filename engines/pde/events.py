"""What happens to the values at an instant. Each event returns them with its own transpose."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray, IntArray, floats
from engines.numerics.jit import kernel
from engines.numerics.lagrange import lagrange_weights
from engines.pde.smoothing import where_positive
from engines.products.contract import Payoff, State
from engines.products.payoffs import Basket, Contingent

# From the weights on an event's result to the weights on its input.
Transpose = Callable[[FloatArray], FloatArray]
Outcome = tuple[FloatArray, Transpose]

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


def _stencils(nodes: FloatArray, points: FloatArray) -> tuple[IntArray, FloatArray]:
    """Indices and weights. Far out, where each gap is a multiple of the last, a polynomial would
    magnify errors, and the values are linear anyway."""
    nodes, places = floats(nodes), floats(points).ravel()
    starts, (weights, _, _) = lagrange_weights(nodes, places, _STENCIL)
    count = weights.shape[1]
    wild = np.flatnonzero(np.abs(weights) @ np.ones(count) > _LARGEST_GAIN)
    if wild.size:
        first, (linear, _, _) = lagrange_weights(nodes, places[wild], 2)
        weights[wild] = 0.0
        weights[wild[:, None], (first - starts[wild])[:, None] + [0, 1]] = linear
    indices = starts[:, None] + np.arange(count)
    return indices.reshape(*points.shape, count), weights.reshape(*points.shape, count)


def spot_jump(nodes: FloatArray, landings: FloatArray, ranges: list[tuple[int, int]]) -> Gather:
    """Each node takes the value where it lands, read from each layer's range of live nodes."""
    stencils = {}
    for first, last in set(ranges):
        indices, weights = _stencils(nodes[first : last + 1], landings)
        padding = ((0, 0), (0, _STENCIL - weights.shape[1]))
        stencils[first, last] = first + np.pad(indices, padding), np.pad(weights, padding)
    sources = np.array([stencils[r][0] + layer * nodes.size for layer, r in enumerate(ranges)])
    return Gather(sources, np.array([stencils[r][1] for r in ranges]), len(ranges))


def state_update(states: FloatArray, updated: FloatArray) -> Gather:
    """Layer l, node i takes the value at the state `updated[l, i]`, between the layers `states`."""
    layers, weights = _stencils(states, updated)
    n = updated.shape[1]
    return Gather(layers * n + np.arange(n)[:, None], weights, states.size)


def state_reset(chosen: IntArray, units: FloatArray) -> Gather:
    """The state becomes the spot. Layer l has that of node `chosen[l]`, where it is read.

    What is interpolated is the value in the payoff's `units` at each node, which hardly varies.
    """
    layers, weights = _stencils(floats(chosen), floats([np.arange(units.size)]))
    weights *= units[:, None] / units[chosen[layers]]
    return Gather(layers * units.size + chosen[layers], weights, chosen.size)


def payoff_values(
    nodes: FloatArray, payoff: Payoff, spots: FloatArray, state: State = ()
) -> FloatArray:
    """The smoothed payoff, with one row for each row of the state."""
    if isinstance(payoff, Basket):
        rows = [amount * payoff_values(nodes, part, spots) for amount, part in payoff.parts]
        return np.sum(rows, axis=0)
    if not isinstance(payoff, Contingent):
        return np.atleast_2d(payoff.value(spots, state))
    gain = np.atleast_2d(payoff.gain(spots, state))
    return where_positive(nodes, gain, np.ones(gain.shape) if payoff.binary else gain)


def exercise(nodes: FloatArray, values: FloatArray, proceeds: FloatArray) -> Outcome:
    """The first layer becomes the larger of itself and `proceeds`."""
    excess = values[0] - proceeds
    values[0] = proceeds + where_positive(nodes, excess, excess)

    def transpose(weights: FloatArray) -> FloatArray:
        weights[0] = where_positive(nodes, excess, weights[0], transposed=True)
        return weights

    return values, transpose


def knock(
    nodes: FloatArray, values: FloatArray, room: FloatArray, rebate: FloatArray | None
) -> Outcome:
    """Where `room` is not positive, the last layer becomes the rebate, or else the first layer."""
    hit = values[0] if rebate is None else rebate
    values[-1] = hit + where_positive(nodes, room, values[-1] - hit)

    def transpose(weights: FloatArray) -> FloatArray:
        alive = where_positive(nodes, room, weights[-1], transposed=True)
        if rebate is None:
            weights[0] += weights[-1] - alive
        weights[-1] = alive
        return weights

    return values, transpose
