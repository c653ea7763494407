"""Prices of the pure process at one time, from their values on a mesh."""

import copy
import math

import numpy as np

from engines.market.black import log_otm_price, scalar_std_dev
from engines.numerics.arrays import FloatArray, floats
from engines.numerics.jit import kernel, lean_inner_kernel
from engines.numerics.normal import normal_pdf
from engines.numerics.tridiagonal import factor, solve

# Under this price over min(K, 1), some 7.5 standard deviations out, the wing takes over.
WING_PRICE = 5e-15
# From node to node a price falls to no less than this share. Where the local vol collapses it would
# fall faster than the mesh resolves. The floor keeps it positive, convex and rising with time.
_STEEPEST = 0.2


class MeshSmile:
    """A convex cubic in the strike between each two nodes.

    In the far wings z = |y| / s - s / 2, with s the implied standard deviation, goes on with the
    slope 1 / sqrt(W), W(y) being the local variance summed over time. That is exact for a flat
    vol, has the short-time limit of Berestycki, Busca and Florent, and lets s rise with time.
    """

    def __init__(
        self, nodes: FloatArray, stencil: FloatArray, prices: FloatArray, summed: FloatArray
    ) -> None:
        """`stencil` and `prices` are those of `forward_step`, and `summed` is W at the nodes."""
        self.nodes, self.summed, self._mesh = nodes, summed, nodes
        money = int(nodes.searchsorted(0.0))
        self._curve = _curve(nodes, stencil, prices, money)
        self.edges = _edges(nodes, self._curve, money)

    def with_wings(self, nodes: FloatArray, summed: FloatArray) -> "MeshSmile":
        """The same prices, with another W for the wings."""
        smile = copy.copy(self)
        smile.nodes, smile.summed = nodes, summed
        return smile

    def log_prices(self, log_moneyness: FloatArray) -> FloatArray:
        """The logarithms of the out-of-the-money prices, on a forward of 1."""
        inside = np.minimum(np.maximum(log_moneyness, self.edges[0, 0]), self.edges[0, 1])
        logs = _log_prices(self._mesh, self._curve, inside)
        if (far := inside != log_moneyness).any():
            logs[far] = log_otm_price(log_moneyness[far], self._wing(log_moneyness[far])[0])
        return logs

    def density(self, log_moneyness: FloatArray) -> FloatArray:
        """Between nodes, its logarithm is a parabola."""
        strikes = np.exp(log_moneyness)
        logs, cells = np.log(self._curve[2]), np.arange(self._mesh.size)
        places, gaps = np.interp(log_moneyness, self._mesh, cells), np.diff(self._mesh)
        bends = (np.diff(np.diff(logs) / gaps) * 0.5 * (gaps[1:] + gaps[:-1])).clip(-0.5, 0.5)
        sag = 0.5 * (places % 1) * (1 - places % 1) * np.interp(places, cells[1:-1], bends)
        values = np.exp(np.interp(places, cells, logs) - sag)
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
def _curve(nodes: FloatArray, stencil: FloatArray, solved: FloatArray, money: int) -> FloatArray:
    """Rows of strikes, prices, densities, and each cell's curvature at its start and its end."""
    n = nodes.size
    bands, lu, curve = np.empty((3, n)), np.empty((3, n)), np.zeros((5, n))
    strikes, prices, densities = curve[0], curve[1], curve[2]
    roots, kinks, scaled = np.empty(n), np.empty(n), np.zeros(n + 2)
    for i in range(n):
        roots[i] = math.exp(0.5 * nodes[i])
        strikes[i], prices[i] = roots[i] * roots[i], solved[i] * roots[i]
    for i in range(money + 1, n):
        prices[i] = max(prices[i], _STEEPEST * prices[i - 1])
    for i in range(money - 1, -1, -1):
        prices[i] = max(prices[i], _STEEPEST * prices[i + 1] * strikes[i] / strikes[i + 1])
    for i in range(n):
        scaled[i + 1] = prices[i] / roots[i]
    for i in range(n):
        bands[0, i], bands[1, i], bands[2, i] = stencil[i, 0], stencil[i, 1], stencil[i, 2]
        kink = (
            stencil[i, 3] * scaled[i]
            + stencil[i, 4] * scaled[i + 1]
            + stencil[i, 5] * scaled[i + 2]
        )
        densities[i] = max(kink + 1.0 if i == money else kink, 0.0)
        kinks[i] = densities[i] / roots[i]
    factor(bands[0], bands[1], bands[2], lu)
    solve(lu, densities)
    for i in range(n):
        densities[i] = max(densities[i] / (roots[i] * strikes[i]), 1e-300)

    # Each kink of the chords is shared between the cells on its two sides, as the density is.
    for i in range(1, n - 1):
        left = (strikes[i] - strikes[i - 1]) * (2.0 * densities[i] + densities[i - 1])
        right = (strikes[i + 1] - strikes[i]) * (2.0 * densities[i] + densities[i + 1])
        share = left / (left + right + 1e-300)
        curve[4, i - 1], curve[3, i] = kinks[i] * share, kinks[i] * (1.0 - share)
    for i in range(n - 1):
        start, end = min(curve[3, i], 2.0 * curve[4, i]), min(curve[4, i], 2.0 * curve[3, i])
        width = strikes[i + 1] - strikes[i]
        curve[3, i], curve[4, i] = (4 * start - 2 * end) / width, (4 * end - 2 * start) / width
    return curve


@lean_inner_kernel
def _log_price(curve: FloatArray, cell: int, point: float) -> float:
    width = curve[0, cell + 1] - curve[0, cell]
    right = (math.exp(point) - curve[0, cell]) / width
    left = 1.0 - right
    bend = (1.0 + left) * curve[3, cell] + (1.0 + right) * curve[4, cell]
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
    """Rows of y and z where the wings start, left and right."""
    edges = np.empty((2, 2))
    for side in range(2):
        way = 2 * side - 1
        i, inner, share = money, curve[1, money], 0.0
        while 2 < i < nodes.size - 3:
            outer = curve[1, i + way] / min(curve[0, i + way], 1.0)
            if outer < WING_PRICE:
                share = math.log(WING_PRICE / inner) / math.log(outer / inner)
                break
            i, inner = i + way, outer
        y = nodes[i] + max(share, 0.0) * (nodes[i + way] - nodes[i])
        std_dev = scalar_std_dev(abs(y), _log_price(curve, i + side - 1, y) - min(y, 0.0))
        edges[0, side], edges[1, side] = y, abs(y) / std_dev - 0.5 * std_dev
    return edges
