"""E[v | spot] from joint probabilities: bounded, and levelled off where there are none.

Variances are in units of that on the middle node. On each spot node P = sum(p) and M = sum(v p),
and M / P is kept within bounds. The ratio e then minimises

    sum P (e - M / P)² + stiffness sum (e[i + 1] - e[i])²,

so it is M / P wherever P is well above the stiffness, and flat in the far tails.
Densities have one column of padding on each side, as the operator's fields do.
"""

from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import lean_inner_kernel
from engines.numerics.tridiagonal import factor, solve

# So the leverage is at most 32 times the local vol over the vol on the middle node.
LEAST_RATIO = 1e-3

_TAIL = 2e-9  # the stiffness, for each node of the mesh

MASS, BOUND, RATIO, _DIAGONAL, _COUPLING, _ADJOINT = range(6)


class Conditioner(NamedTuple):
    rows: FloatArray
    lu: FloatArray


def conditioner(spot_nodes: int) -> Conditioner:
    rows = np.zeros((6, spot_nodes))
    rows[_COUPLING] = -_TAIL * spot_nodes
    return Conditioner(rows, np.zeros((3, spot_nodes)))


@lean_inner_kernel
def condition(work: Conditioner, density: FloatArray, levels: FloatArray) -> None:
    """Fill the rows of `work`: RATIO with e, MASS with P, BOUND with the bound that held or 0."""
    mass, moment, bound = work.rows[MASS], work.rows[RATIO], work.rows[BOUND]
    n, coupling, highest = mass.size, work.rows[_COUPLING], 2.0 * levels[-1]
    for i in range(n):
        mass[i] = moment[i] = 0.0
    for j in range(levels.size):
        level = levels[j]
        for i in range(n):
            mass[i] += density[j, i + 1]
            moment[i] += level * density[j, i + 1]
    for i in range(n):
        # What has reached an end stays there, and no longer tells of the variance at that spot.
        inside = 0 < i < n - 1
        weight = max(mass[i], 0.0) if inside else 0.0
        bound[i] = 0.0
        if not LEAST_RATIO * weight < moment[i] < highest * weight:
            bound[i] = highest if moment[i] >= highest * weight else LEAST_RATIO
            moment[i] = bound[i] * weight
        work.rows[_DIAGONAL, i] = weight - coupling[i] * (2.0 if inside else 1.0)
    factor(coupling, work.rows[_DIAGONAL], coupling, work.lu)
    solve(work.lu, moment)


@lean_inner_kernel
def add_condition_adjoint(
    work: Conditioner, levels: FloatArray, weights: FloatArray, out: FloatArray
) -> None:
    """Straight after `condition`: add d(weights . ln e) / d(density) to `out`."""
    adjoint, bound, ratio = work.rows[_ADJOINT], work.rows[BOUND], work.rows[RATIO]
    n = weights.size
    for i in range(n):
        adjoint[i] = weights[i] / ratio[i]
    solve(work.lu, adjoint)
    for i in range(n):
        if not (0 < i < n - 1 and work.rows[MASS, i] > 0.0):
            adjoint[i] = 0.0
    for j in range(levels.size):
        level = levels[j]
        for i in range(n):
            out[j, i + 1] += adjoint[i] * ((bound[i] if bound[i] else level) - ratio[i])
