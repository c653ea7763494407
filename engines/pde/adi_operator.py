"""The backward operator of one time step in spot z and variance, times dt: A = A0 + A1 + A2.

    A1 V = diffusion(z) v V_zz / 2 + drift z V_z
    A2 V = vol² shape² V_uu / 2 + pull (u0 - u) V_u
    A0 V = correlation vol shape sqrt(diffusion(z) v) V_zu

Each part is a product of a tridiagonal matrix in z and one in u, so transposing those bands
transposes the operator, and the same loops serve the forward equation. An end of either axis has
no diffusion and a one-sided drift, which in the forward equation is the zero-flux condition.

Fields are (variance nodes, spot nodes + 2): the active range, after one column of padding.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import lean_inner_kernel
from engines.pde.variance_grid import VarianceGrid

# Each matrix takes three rows of bands: below, on and above the diagonal.
_DIFFUSION, _DRIFT, _SPOT_CROSS, _ALIVE = 0, 3, 6, 9
_MOTION, _VARIANCE_CROSS, _VARIANCE, _PIVOT, _RATIO = 0, 3, 6, 7, 8


class StepTerms(NamedTuple):
    """One time step, on the spot nodes first..last."""

    number: int  # the step's row in the variance grid
    dt: float
    nodes: FloatArray  # z
    diffusion: FloatArray  # on every node of z: the squared leverage times z²
    drift: float
    first: int
    last: int
    first_absorbs: bool  # a Dirichlet end; otherwise it is open, with V_zz = 0
    last_absorbs: bool


class Operator(NamedTuple):
    spot: FloatArray  # (10, spot nodes): bands, and 0 on an absorbing node or else 1
    variance: FloatArray  # (9, variance nodes): bands, v, and the factors of 1 - theta A2
    factors: FloatArray  # (3, spot nodes, variance nodes): of 1 - theta A1


def empty_operator(variance_nodes: int, spot_nodes: int) -> Operator:
    return Operator(
        np.zeros((10, spot_nodes)),
        np.zeros((9, variance_nodes)),
        np.zeros((3, spot_nodes, variance_nodes)),
    )


@lean_inner_kernel
def _stencil(
    bands: FloatArray, row: int, i: int, below: float, above: float, first: float, second: float
) -> None:
    """`first` times a first derivative plus `second` times half a second. A gap is 0 at an end."""
    lower = upper = 0.0
    if below == 0.0:
        upper = first / above
    elif above == 0.0:
        lower = -first / below
    else:
        lower = (second - first * above) / (below * (below + above))
        upper = (second + first * below) / (above * (below + above))
    bands[row, i], bands[row + 1, i], bands[row + 2, i] = lower, -lower - upper, upper


@lean_inner_kernel
def _chord(bands: FloatArray, row: int, i: int, span: float, slope: float) -> None:
    """`slope` times a first derivative, from the two neighbours alone.

    Its square is bounded by the diffusion's energy on any mesh. With `_stencil`'s weights the
    cross term outgrows the diffusion where a gap is several times the last, and the tails explode.
    """
    bands[row, i], bands[row + 1, i], bands[row + 2, i] = -slope / span, 0.0, slope / span


@lean_inner_kernel
def load(operator: Operator, grid: VarianceGrid, terms: StepTerms, leveraged_only: bool) -> None:
    """Fill the bands. `leveraged_only` keeps just the terms that depend on the diffusion."""
    z, dt, bands = terms.nodes, terms.dt, operator.spot
    others = 0.0 if leveraged_only else 1.0
    for node in range(terms.first, terms.last + 1):
        i = node - terms.first
        below = z[node] - z[max(node - 1, terms.first)]
        above = z[min(node + 1, terms.last)] - z[node]
        diffusion = terms.diffusion[node] if below * above > 0.0 else 0.0
        absorbs = (below == 0.0 and terms.first_absorbs) or (above == 0.0 and terms.last_absorbs)
        alive = 0.0 if absorbs else others
        bands[_ALIVE, i] = alive
        _stencil(bands, _DIFFUSION, i, below, above, 0.0, dt * diffusion)
        _stencil(bands, _DRIFT, i, below, above, dt * alive * terms.drift * z[node], 0.0)
        _chord(bands, _SPOT_CROSS, i, below + above, dt * math.sqrt(diffusion))
    u, k, bands = grid.nodes, terms.number, operator.variance
    for j in range(u.size):
        below, above = u[j] - u[max(j - 1, 0)], u[min(j + 1, u.size - 1)] - u[j]
        noise = grid.vols[k] * grid.shapes[j] if below * above > 0.0 else 0.0
        pull = grid.pulls[k] * (u[grid.start] - u[j])
        cross = grid.correlations[k] * noise * math.sqrt(grid.variances[k, j])
        bands[_VARIANCE, j] = grid.variances[k, j]
        for part in range(2):
            slope, curvature = (cross, 0.0) if part else (dt * pull, dt * noise * noise)
            _stencil(bands, 3 * part, j, below, above, slope, curvature)


@lean_inner_kernel
def transpose(operator: Operator, count: int) -> None:
    """Swap the bands on either side of each diagonal."""
    spot, variance = operator.spot, operator.variance
    for row in range(_DIFFUSION, _ALIVE, 3):
        for i in range(count - 1):
            spot[row, i + 1], spot[row + 2, i] = spot[row + 2, i], spot[row, i + 1]
    for row in range(_MOTION, _VARIANCE, 3):
        for j in range(variance.shape[1] - 1):
            above = variance[row + 2, j]
            variance[row + 2, j], variance[row, j + 1] = variance[row, j + 1], above


@lean_inner_kernel
def factorise(operator: Operator, count: int, theta: float) -> None:
    """Thomas's factors of 1 - theta A1, for every variance at once, and of 1 - theta A2."""
    spot, bands, factors = operator.spot, operator.variance, operator.factors
    ratio = 0.0
    for j in range(bands.shape[1]):
        bands[_PIVOT, j] = 1.0 / (1.0 - theta * (bands[1, j] + bands[0, j] * ratio))
        ratio = bands[_RATIO, j] = theta * bands[2, j] * bands[_PIVOT, j]
    for i in range(count):
        lower, centre, upper = theta * spot[0, i], theta * spot[1, i], theta * spot[2, i]
        back, still, ahead = theta * spot[3, i], 1.0 - theta * spot[4, i], theta * spot[5, i]
        previous = factors[2, i - 1 if i else count - 1]  # row 0 has nothing below it
        for j in range(bands.shape[1]):
            v = bands[_VARIANCE, j]
            below = v * lower + back
            pivot = 1.0 / (still - v * centre - below * previous[j])
            factors[0, i, j] = below * pivot
            factors[1, i, j] = pivot
            factors[2, i, j] = (v * upper + ahead) * pivot


@lean_inner_kernel
def apply(
    operator: Operator, count: int, axes: float, cross: float, x: FloatArray, out: FloatArray
) -> None:
    """Add (axes (A1 + A2) + cross A0) x to `out`."""
    s, bands = operator.spot, operator.variance
    rows = bands.shape[1]
    for j in range(rows):
        down, here, up, result = x[max(j - 1, 0)], x[j], x[min(j + 1, rows - 1)], out[j]
        v = axes * bands[_VARIANCE, j]
        m0, m1, m2 = axes * bands[0, j], axes * bands[1, j], axes * bands[2, j]
        c0, c1, c2 = cross * bands[3, j], cross * bands[4, j], cross * bands[5, j]
        for i in range(count):
            left, mid, right = here[i], here[i + 1], here[i + 2]
            result[i + 1] += (
                v * (s[0, i] * left + s[1, i] * mid + s[2, i] * right)
                + axes * (s[3, i] * left + s[4, i] * mid + s[5, i] * right)
                + s[_ALIVE, i] * (m0 * down[i + 1] + m1 * mid + m2 * up[i + 1])
                + s[6, i] * (c0 * down[i] + c1 * left + c2 * up[i])
                + s[7, i] * (c0 * down[i + 1] + c1 * mid + c2 * up[i + 1])
                + s[8, i] * (c0 * down[i + 2] + c1 * right + c2 * up[i + 2])
            )


@lean_inner_kernel
def solve_spot(operator: Operator, count: int, x: FloatArray, out: FloatArray) -> None:
    """out = (1 - theta A1)^-1 x. The inner loops run across systems, which hides their latency."""
    factors, rows = operator.factors, x.shape[0]
    for i in range(count):
        for j in range(rows):
            out[j, i + 1] = x[j, i + 1] * factors[1, i, j] + factors[0, i, j] * out[j, i]
    for back in range(1, count):
        i = max(count - 1 - back, 0)  # the bound spares numba a test for negative indices
        for j in range(rows):
            out[j, i + 1] += factors[2, i, j] * out[j, i + 2]


@lean_inner_kernel
def solve_variance(
    operator: Operator, count: int, theta: float, x: FloatArray, out: FloatArray
) -> None:
    """out = (1 - theta A2)^-1 x."""
    bands, rows = operator.variance, x.shape[0]
    for j in range(rows):
        given, result, previous = x[j], out[j], out[j - 1]  # row 0 has nothing below it
        pivot = bands[_PIVOT, j]
        below = theta * bands[0, j] * pivot
        for i in range(count):
            result[i + 1] = given[i + 1] * pivot + below * previous[i + 1]
    for j in range(rows - 2, -1, -1):
        result, following, ratio = out[j], out[j + 1], bands[_RATIO, j]
        for i in range(count):
            result[i + 1] += ratio * following[i + 1]
    for i in (0, count - 1):
        if operator.spot[_ALIVE, i] == 0.0:
            for j in range(rows):
                out[j, i + 1] = x[j, i + 1]
