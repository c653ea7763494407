"""Prices of the pure process at one time, from their values on a mesh."""

import copy
import math

import numpy as np

from engines.market.black import log_otm_price, scalar_std_dev
from engines.numerics.arrays import FloatArray, floats
from engines.numerics.jit import inner_kernel, kernel
from engines.numerics.normal import normal_pdf
from engines.numerics.tridiagonal import factor, solve

# Under this price over min(K, 1), some 7.5 standard deviations out, the wing takes over.
_LOG_SMALLEST = -33.0


class MeshSmile:
    """A cubic in the strike between nodes, convex because its curvature is the nodes' density.

    In the far wings z = |y| / s - s / 2, with s the implied standard deviation, goes on with the
    slope 1 / sqrt(W), W(y) being the local variance summed over time. That is exact for a flat
    vol, has the short-time limit of Berestycki, Busca and Florent, and lets s rise with time.
    """

    def __init__(
        self, nodes: FloatArray, stencil: FloatArray, prices: FloatArray, summed: FloatArray
    ) -> None:
        """`stencil` and `prices` are those of `forward_step`, and `summed` is W at the nodes."""
        self.nodes, self.summed = nodes, summed
        money = int(np.searchsorted(nodes, 0.0))
        self._curve = _curve(nodes, stencil, prices, money)
        self.edges = _edges(nodes, self._curve, money)

    def with_summed(self, summed: FloatArray) -> "MeshSmile":
        smile = copy.copy(self)
        smile.summed = summed
        return smile

    def log_prices(self, log_moneyness: FloatArray) -> FloatArray:
        """The logarithms of the out-of-the-money prices, on a forward of 1."""
        inside = np.clip(log_moneyness, *self.edges[0])
        logs = _log_prices(self.nodes, self._curve, inside)
        if (far := inside != log_moneyness).any():
            logs[far] = log_otm_price(log_moneyness[far], self._wing(log_moneyness[far])[0])
        return logs

    def density(self, log_moneyness: FloatArray) -> FloatArray:
        strikes = np.exp(log_moneyness)
        values = np.exp(np.interp(log_moneyness, self.nodes, np.log(self._curve[2] + 1e-300)))
        if (far := np.clip(log_moneyness, *self.edges[0]) != log_moneyness).any():
            _, z, slope = self._wing(log_moneyness[far])
            values[far] = normal_pdf(z) * slope / strikes[far] / np.maximum(strikes[far], 1.0)
        return values

    def _wing(self, points: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """s, z and the slope of z."""
        edges, edge_z = self.edges[:, (points > 0).astype(int)]
        slopes = np.interp(points, self.nodes, self.summed) ** -0.5
        beyond = points - np.clip(points, self.nodes[0], self.nodes[-1])
        nodal = self.summed**-0.5
        sums = np.append(0.0, np.cumsum(np.diff(self.nodes) * 0.5 * (nodal[1:] + nodal[:-1])))
        ends, starts = np.interp((points, edges), self.nodes, sums)
        z = edge_z + np.abs(ends + slopes * beyond - starts)
        twice = 2 * np.abs(points)
        return floats(twice / (z + np.sqrt(z * z + twice))), z, slopes


@kernel
def _curve(nodes: FloatArray, stencil: FloatArray, prices: FloatArray, money: int) -> FloatArray:
    """Rows of strikes, out-of-the-money prices and densities."""
    n = nodes.size
    bands, lu, curve = np.empty((3, n)), np.empty((3, n)), np.empty((3, n))
    for i in range(n):
        bands[0, i], bands[1, i], bands[2, i] = stencil[i, 0], stencil[i, 1], stencil[i, 2]
        below, above = prices[i - 1] if i else 0.0, prices[i + 1] if i < n - 1 else 0.0
        curve[2, i] = stencil[i, 3] * below + stencil[i, 4] * prices[i] + stencil[i, 5] * above
    curve[2, money] += 1.0
    factor(bands[0], bands[1], bands[2], lu)
    solve(lu, curve[2])
    for i in range(n):
        root = math.exp(0.5 * nodes[i])
        curve[0, i], curve[1, i] = root * root, prices[i] * root
        curve[2, i] = max(curve[2, i], 0.0) / (root * root * root)  # rounding can leave it under 0
    return curve


@inner_kernel
def _log_price(curve: FloatArray, cell: int, point: float) -> float:
    width = curve[0, cell + 1] - curve[0, cell]
    right = (math.exp(point) - curve[0, cell]) / width
    left = 1.0 - right
    bend = (1.0 + left) * curve[2, cell] + (1.0 + right) * curve[2, cell + 1]
    chord = left * curve[1, cell] + right * curve[1, cell + 1]
    return math.log(chord - left * right * bend * width * width / 6.0)


@kernel
def _log_prices(nodes: FloatArray, curve: FloatArray, points: FloatArray) -> FloatArray:
    logs = np.empty(points.size)
    for k in range(points.size):
        low, high = 0, nodes.size - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if nodes[middle] < points[k] else (low, middle)
        logs[k] = _log_price(curve, low, points[k])
    return logs


@kernel
def _edges(nodes: FloatArray, curve: FloatArray, money: int) -> FloatArray:
    """Rows of y and z where the wings start, left and right.

    That is at the smallest price, or earlier where prices fall too fast for the mesh.
    """
    edges, smallest = np.empty((2, 2)), math.exp(_LOG_SMALLEST)
    for side in range(2):
        way = 2 * side - 1
        i, inner, share = money, curve[1, money], 0.0
        while 1 < i < nodes.size - 2:
            outer = curve[1, i + way] / min(curve[0, i + way], 1.0)
            if not 0.2 * inner < outer:
                break
            if outer < smallest:
                share = math.log(smallest / inner) / math.log(outer / inner)
                break
            i, inner = i + way, outer
        y = nodes[i] + max(share, 0.0) * (nodes[i + way] - nodes[i])
        std_dev = scalar_std_dev(abs(y), _log_price(curve, i + side - 1, y) - min(y, 0.0))
        edges[0, side], edges[1, side] = y, abs(y) / std_dev - 0.5 * std_dev
    return edges
