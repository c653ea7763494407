"""A LocalTable averaged over the cells of a mesh.

The mean is harmonic. The diffusion equation reads V_t / a = -V_xx / 2, so it is 1 / a that is
integrated over a cell: a spike of local variance between two nodes then has its true, small
effect, and a price converges smoothly on a rough surface. A node's cell reaches half way to
each neighbour.
"""

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import kernel, lean_inner_kernel, lean_kernel
from engines.numerics.local_table import LocalTable, bracket


@lean_inner_kernel
def _walk_row(
    table: LocalTable, row: int, mesh: FloatArray, means: FloatArray, gradient: FloatArray
) -> None:
    """Fill `means`; or, given a non-empty `gradient` row, add to it the pull-back of `means`.

    In that case `means` holds d(result)/d(mean) times mean squared.
    """
    knots, values, n = table.nodes[row], table.values[row], mesh.size
    count = knots.size
    k = 0  # the first knot beyond `left`
    left = mesh[0]
    for i in range(n):
        right = 0.5 * (mesh[i] + mesh[i + 1]) if i < n - 1 else mesh[i]
        length = right - left
        if length <= 0.0:  # nodes under the dividend floor, where nothing diffuses
            if not gradient.size:
                means[i] = values[0]
            continue
        integral = 0.0
        while left < right:
            while k < count and knots[k] <= left:
                k += 1
            end = min(right, knots[k]) if k < count else right
            below, above = max(k - 1, 0), min(k, count - 1)
            if below == above:
                near, far = 1.0, 0.0
            else:
                middle = 0.5 * (left + end)
                near, far = knots[above] - middle, middle - knots[below]
            inverse = 1.0 / (near * values[below] + far * values[above])
            # The integral of 1 / (a straight line) is the midpoint rule times atanh(r) / r.
            half = 0.5 * (end - left)
            r = half * (values[above] - values[below]) * inverse
            midpoint = 2.0 * half * (near + far) * inverse
            series = 1.0 + r * r * (1.0 / 3.0 + r * r * 0.2)
            integral += midpoint * series
            if gradient.size:
                share, slope = means[i] * midpoint * inverse / length, r * (2.0 / 3.0 + r * r * 0.8)
                gradient[below] += share * (near * (series + r * slope) + half * slope)
                gradient[above] += share * (far * (series + r * slope) - half * slope)
            left = end
        if not gradient.size:
            means[i] = length / integral


@lean_kernel
def row_means(table: LocalTable, row: int, mesh: FloatArray, means: FloatArray) -> None:
    """The means of one row, on a non-decreasing `mesh` in ln X."""
    _walk_row(table, row, mesh, means, means[:0])


@kernel
def cell_means(table: LocalTable, mesh: FloatArray, time: float, means: FloatArray) -> None:
    """The means at `time`, linear between those of the rows on either side."""
    row, weight = bracket(table.times, time)
    row_means(table, row, mesh, means)
    if weight > 0.0:
        late = np.empty(mesh.size)
        row_means(table, row + 1, mesh, late)
        for i in range(mesh.size):
            means[i] += weight * (late[i] - means[i])


@kernel
def add_cell_means_adjoint(
    table: LocalTable, mesh: FloatArray, time: float, weights: FloatArray, gradient: FloatArray
) -> None:
    """Add d(weights . cell_means) / d(table.values) to `gradient`."""
    first, weight = bracket(table.times, time)
    scaled = np.empty(mesh.size)
    for row in range(first, first + (2 if weight > 0.0 else 1)):
        share = 1.0 - weight if row == first else weight
        row_means(table, row, mesh, scaled)
        for i in range(mesh.size):
            scaled[i] *= scaled[i] * share * weights[i]
        _walk_row(table, row, mesh, scaled, gradient[row])
