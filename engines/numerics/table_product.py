"""The product of two LocalTables, on the rows and nodes of both, and its adjoint."""

import math

import numpy as np

from engines.numerics.arrays import FloatArray, floats
from engines.numerics.jit import inner_kernel, kernel
from engines.numerics.local_table import LocalTable, bracket

_NODE_GAP = 1e-11  # closer nodes are one node


def multiply(rough: LocalTable, smooth: LocalTable) -> LocalTable:
    """Up to the last time of `smooth`, which must have no jumps. Those of `rough` are kept.

    A row of `smooth` may repeat its last node.
    """
    kept = rough.times[rough.times < smooth.times[-1]]
    times = np.sort(np.concatenate([kept, np.setdiff1d(smooth.times, kept)]))
    nodes = np.empty((times.size, 2 * (rough.nodes.shape[1] + smooth.nodes.shape[1])))
    nodes = floats(nodes[:, : _merge_nodes(rough, smooth, times, nodes)])
    product = LocalTable(times, nodes, np.empty_like(nodes))
    nothing = np.empty((0, 0))
    _sweep(rough, smooth, product, nothing, nothing)
    return product


def multiply_adjoint(
    rough: LocalTable, smooth: LocalTable, product: LocalTable, gradient: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """From a gradient in the product's values to those in the values of its two factors."""
    gradients = np.zeros_like(rough.values), np.zeros_like(smooth.values)
    _sweep(rough, smooth, product._replace(values=floats(gradient)), *gradients)
    return gradients


@inner_kernel
def _rows(table: LocalTable, times: FloatArray, row: int) -> tuple[int, int, float]:
    """The rows of `table` around a row of the product, and the weight of the later one."""
    after_jump = row > 0 and times[row] == times[row - 1]
    early, weight = bracket(
        table.times, np.nextafter(times[row], np.inf if after_jump else times[row])
    )
    if weight > 1.0 - 1e-12:
        return early + 1, early + 1, 0.0
    return (early, early + 1, weight) if weight > 1e-12 else (early, early, 0.0)


@kernel
def _merge_nodes(rough: LocalTable, smooth: LocalTable, times: FloatArray, out: FloatArray) -> int:
    """Fill each row of `out` with the nodes of the rows around it. Returns the most in a row."""
    width, m, n = 0, rough.nodes.shape[1], smooth.nodes.shape[1]
    for row in range(times.size):
        first, second, _ = _rows(rough, times, row)
        third, fourth, _ = _rows(smooth, times, row)
        i = j = k = q = count = 0
        while True:
            a = rough.nodes[first, i] if i < m else math.inf
            b = rough.nodes[second, j] if j < m else math.inf
            c = smooth.nodes[third, k] if k < n else math.inf
            d = smooth.nodes[fourth, q] if q < n else math.inf
            node = min(min(a, b), min(c, d))
            if not node < math.inf:
                break
            i, j, k, q = i + (a == node), j + (b == node), k + (c == node), q + (d == node)
            if count == 0 or node > out[row, count - 1] + _NODE_GAP:
                out[row, count] = node
                count += 1
        width = max(width, count)
        for spare in range(count, out.shape[1]):
            out[row, spare] = out[row, spare - 1] + 1e-6
    return width


@inner_kernel
def _sample(
    table: LocalTable, row: int, share: float, at: FloatArray, out: FloatArray, gradient: FloatArray
) -> None:
    """Add `share` of one row at increasing points to `out`; or pull `out` back to `gradient`."""
    knots, values, k = table.nodes[row], table.values[row], 1
    for i in range(at.size):
        while k < knots.size - 1 and knots[k] < at[i]:
            k += 1
        far = share * min(max((at[i] - knots[k - 1]) / (knots[k] - knots[k - 1]), 0.0), 1.0)
        if gradient.size:
            gradient[row, k - 1] += (share - far) * out[i]
            gradient[row, k] += far * out[i]
        else:
            out[i] += (share - far) * values[k - 1] + far * values[k]


@inner_kernel
def _sample_between(
    table: LocalTable, product: LocalTable, row: int, out: FloatArray, gradient: FloatArray
) -> None:
    early, late, weight = _rows(table, product.times, row)
    for source in range(early, late + 1):
        share = 1.0 - weight if source == early else weight
        _sample(table, source, share, product.nodes[row], out, gradient)


@kernel
def _sweep(
    rough: LocalTable,
    smooth: LocalTable,
    product: LocalTable,
    rough_gradient: FloatArray,
    smooth_gradient: FloatArray,
) -> None:
    """Fill the product's values; or, given gradients, pull those values back to them."""
    width, nothing = product.nodes.shape[1], np.empty((0, 0))
    for row in range(product.times.size):
        first, second, values = np.zeros(width), np.zeros(width), product.values[row]
        _sample_between(rough, product, row, first, nothing)
        _sample_between(smooth, product, row, second, nothing)
        for i in range(width):
            if rough_gradient.size:
                first[i] *= values[i]
                second[i] *= values[i]
            else:
                values[i] = first[i] * second[i]
        if rough_gradient.size:
            _sample_between(rough, product, row, second, rough_gradient)
            _sample_between(smooth, product, row, first, smooth_gradient)
