"""E[v | spot] from joint probabilities: bounded, and smoothed where they cannot be trusted.

Variances are in units of that on the middle node. On each spot node P = sum(p) and M = sum(v p),
and M / P is kept within bounds. The ratio e then minimises

    sum P (e - M / P)² + sum (tail + blur P) (e[i + 1] - e[i])².

`tail` levels e off where there is no probability. `blur` is a small share of the variance of the
spot over one step, in nodes: it damps ripples that are too short for the step to resolve.
Densities have one column of padding on each side, as the operator's fields do.
"""

from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import lean_inner_kernel
from engines.numerics.tridiagonal import factor, solve

# So the leverage is at most 32 times the local vol over the vol on the middle node.
LEAST_RATIO = 1e-3

_TAIL = 2e-9  # for each node of the mesh

MASS, BOUND, RATIO, _WEIGHT, _LOWER, _DIAGONAL, _UPPER, _ADJOINT, _BY_BLUR = range(9)


class Conditioner(NamedTuple):
    rows: FloatArray
    lu: FloatArray


def conditioner(spot_nodes: int) -> Conditioner:
    return Conditioner(np.zeros((9, spot_nodes)), np.zeros((3, spot_nodes)))


@lean_inner_kernel
def condition(work: Conditioner, density: FloatArray, levels: FloatArray, blur: FloatArray) -> None:
    """Fill the rows of `work`: RATIO with e, MASS with P, BOUND with the bound that held or 0."""
    mass, moment, bound = work.rows[MASS], work.rows[RATIO], work.rows[BOUND]
    lower, diagonal, upper = work.rows[_LOWER], work.rows[_DIAGONAL], work.rows[_UPPER]
    n, weight, highest = mass.size, work.rows[_WEIGHT], 2.0 * levels[-1]
    for i in range(n):
        mass[i] = moment[i] = 0.0
    for j in range(levels.size):
        level = levels[j]
        for i in range(n):
            mass[i] += density[j, i + 1]
            moment[i] += level * density[j, i + 1]
    for i in range(n):
        # What has reached an end stays there, and no longer tells of the variance at that spot.
        weight[i] = max(mass[i], 0.0) if 0 < i < n - 1 else 0.0
        bound[i] = 0.0
        if not LEAST_RATIO * weight[i] < moment[i] < highest * weight[i]:
            bound[i] = highest if moment[i] >= highest * weight[i] else LEAST_RATIO
            moment[i] = bound[i] * weight[i]
    for i in range(n - 1):
        coupling = _TAIL * n + 0.5 * (blur[i] * weight[i] + blur[i + 1] * weight[i + 1])
        upper[i] = lower[i + 1] = -coupling
    for i in range(n):
        diagonal[i] = weight[i] - lower[i] - upper[i]
    factor(lower, diagonal, upper, work.lu)
    solve(work.lu, moment)


@lean_inner_kernel
def add_condition_adjoint(
    work: Conditioner,
    levels: FloatArray,
    blur: FloatArray,
    by_log: FloatArray,
    by_density: FloatArray,
    by_log_blur: FloatArray,
) -> None:
    """Straight after `condition`: from derivatives in ln e, add to those in its two inputs."""
    adjoint, bound, ratio = work.rows[_ADJOINT], work.rows[BOUND], work.rows[RATIO]
    n, weight, by_blur = by_log.size, work.rows[_WEIGHT], work.rows[_BY_BLUR]
    for i in range(n):
        adjoint[i], by_blur[i] = by_log[i] / ratio[i], 0.0
    solve(work.lu, adjoint)
    for i in range(n - 1):
        by_coupling = -(adjoint[i + 1] - adjoint[i]) * (ratio[i + 1] - ratio[i])
        by_blur[i] += 0.5 * by_coupling * blur[i]
        by_blur[i + 1] += 0.5 * by_coupling * blur[i + 1]
    for i in range(n):
        by_log_blur[i] += by_blur[i] * weight[i]
        if not weight[i] > 0.0:
            adjoint[i] = by_blur[i] = 0.0
    for j in range(levels.size):
        level = levels[j]
        for i in range(n):
            moved = (bound[i] if bound[i] else level) - ratio[i]
            by_density[j, i + 1] += adjoint[i] * moved + by_blur[i]
