"""The backward operator in the spot alone: three-point stencils in z, exact on straight lines."""

from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import inner_kernel, kernel, lean_inner_kernel
from engines.numerics.tridiagonal import factor
from engines.pde.diffusion import Diffusion, new_diffusion, update_diffusion
from engines.pde.stepping import Grid, Span


class Operator(NamedTuple):
    """On the live nodes: (A U)[i] = down[i] (U[i-1] - U[i]) + up[i] (U[i+1] - U[i])."""

    down: FloatArray
    up: FloatArray
    stencil: FloatArray  # (4, n): down and up for U_zz / 2, then for z U_z
    bands: FloatArray  # (3, n), of I - weight A
    diffusion: Diffusion


@inner_kernel
def new_operator(grid: Grid, span: Span) -> Operator:
    z = grid.nodes[span.first : span.last + 1]
    n = z.size
    stencil = np.zeros((4, n))
    for i in range(1, n - 1):
        below, above = z[i] - z[i - 1], z[i + 1] - z[i]
        stencil[0, i] = 1.0 / (below * (below + above))
        stencil[1, i] = 1.0 / (above * (below + above))
        stencil[2, i] = -z[i] * above * stencil[0, i]
        stencil[3, i] = z[i] * below * stencil[1, i]
    if not span.low_absorbs:
        stencil[3, 0] = z[0] / (z[1] - z[0])
    if not span.high_absorbs:
        stencil[2, n - 1] = -z[n - 1] / (z[n - 1] - z[n - 2])
    diffusion = new_diffusion(grid.nodes.size)
    return Operator(np.empty(n), np.empty(n), stencil, np.empty((3, n)), diffusion)


@lean_inner_kernel
def update_operator(grid: Grid, span: Span, step: int, operator: Operator) -> None:
    update_diffusion(grid, step, operator.diffusion)
    down, up, stencil = operator.down, operator.up, operator.stencil
    diffusion, drift = operator.diffusion.values[span.first :], grid.timeline.drifts[step]
    n = up.size
    for i in range(n):
        down[i] = diffusion[i] * stencil[0, i] + drift * stencil[2, i]
        up[i] = diffusion[i] * stencil[1, i] + drift * stencil[3, i]
    if drift != 0.0:
        # Where the drift outruns the diffusion, add just enough to keep the weights positive.
        for i in range(1, n - 1):
            if min(down[i], up[i]) < 0.0:
                added = max(-down[i] / stencil[0, i], -up[i] / stencil[1, i])
                down[i] += added * stencil[0, i]
                up[i] += added * stencil[1, i]


@lean_inner_kernel
def factor_step(
    down: FloatArray, up: FloatArray, weight: float, bands: FloatArray, lu: FloatArray
) -> None:
    for i in range(up.size):
        bands[0, i] = -weight * down[i]
        bands[1, i] = 1.0 + weight * (down[i] + up[i])
        bands[2, i] = -weight * up[i]
    factor(bands[0], bands[1], bands[2], lu)


@lean_inner_kernel
def add_operator(
    down: FloatArray, up: FloatArray, weight: float, u: FloatArray, out: FloatArray
) -> None:
    """out = u + weight A u."""
    last = u.size - 1
    out[0] = u[0] + weight * up[0] * (u[1] - u[0])
    below, here, above, lower, upper, target = u, u[1:], u[2:], down[1:], up[1:], out[1:]
    for i in range(last - 1):
        change = lower[i] * (below[i] - here[i]) + upper[i] * (above[i] - here[i])
        target[i] = here[i] + weight * change
    out[last] = u[last] + weight * down[last] * (u[last - 1] - u[last])


@lean_inner_kernel
def add_transposed(
    down: FloatArray, up: FloatArray, weight: float, p: FloatArray, out: FloatArray
) -> None:
    """out += p + weight Aᵀ p."""
    last = p.size - 1
    out[0] += p[0] + weight * (down[1] * p[1] - up[0] * p[0])
    here, above, target = p[1:], p[2:], out[1:]  # views, so that no index can be negative
    lower, upper, next_lower = down[1:], up[1:], down[2:]
    for i in range(last - 1):
        flow = up[i] * p[i] + next_lower[i] * above[i] - (lower[i] + upper[i]) * here[i]
        target[i] += here[i] + weight * flow
    out[last] += p[last] + weight * (up[last - 1] * p[last - 1] - down[last] * p[last])


@lean_inner_kernel
def add_curvature(
    stencil: FloatArray, weight: float, p: FloatArray, u: FloatArray, out: FloatArray
) -> None:
    """out += weight p u_zz / 2."""
    for i in range(1, u.size - 1):
        curvature = stencil[0, i] * (u[i - 1] - u[i]) + stencil[1, i] * (u[i + 1] - u[i])
        out[i] += weight * p[i] * curvature


@kernel
def explicit_excess(grid: Grid) -> float:
    """The largest share of a node's weight that one step moves away. Above 1 it is unstable."""
    span = Span(0, grid.timeline.drifts.size, 0, grid.nodes.size - 1, False, False)
    operator = new_operator(grid, span)
    excess = 0.0
    for step in range(span.end):
        update_operator(grid, span, step, operator)
        length = grid.timeline.times[step + 1] - grid.timeline.times[step]
        for i in range(grid.nodes.size):
            excess = max(excess, length * (operator.down[i] + operator.up[i]))
    return excess
