"""E[v | spot] from joint probabilities: bounded, and smoothed where they cannot be trusted.

Variances are in units of that on the middle node. On each spot node P = sum(p) and M = sum(v p).
The cross term leaves some p negative. They belong in the sums while they are small, but at the
edge of the density they would cancel M and send the leverage to its bound. So they fade out as
their share of M grows. With M / P kept within bounds, the ratio e then minimises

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

# So the leverage is at most 100 times the local vol over the vol on the middle node.
_LEAST_RATIO = 1e-4
_TAIL = 2e-9  # for each node of the mesh
_HALF_FADED = 0.3  # the negative part of M over the positive, where it counts by half
_TINY = 1e-100


class Conditioner(NamedTuple):
    """Each row has a column for each spot node."""

    ratio: FloatArray  # e
    mass: FloatArray  # the probability
    bound: FloatArray  # the bound that held, or 0
    weight: FloatArray  # P
    kept: FloatArray  # the share of the negative probabilities that counts
    parts: FloatArray  # the positive and the negative part of P, then of M
    bands: FloatArray
    lu: FloatArray
    by: FloatArray  # the adjoint's derivatives


def conditioner(spot_nodes: int) -> Conditioner:
    rows = [np.zeros(spot_nodes) for _ in range(5)]
    return Conditioner(*rows, *(np.zeros((count, spot_nodes)) for count in (4, 3, 3, 3)))


@lean_inner_kernel
def _sum_parts(density: FloatArray, levels: FloatArray, parts: FloatArray) -> None:
    n = parts.shape[1]
    for i in range(n):
        parts[0, i] = parts[1, i] = 0.0
        parts[2, i] = parts[3, i] = _TINY
    for j in range(levels.size):
        level = levels[j]
        for i in range(n):
            positive, negative = max(density[j, i + 1], 0.0), min(density[j, i + 1], 0.0)
            parts[0, i] += positive
            parts[1, i] += negative
            parts[2, i] += level * positive
            parts[3, i] -= level * negative


@lean_inner_kernel
def condition(
    work: Conditioner, density: FloatArray, levels: FloatArray, blur: FloatArray, fading: float
) -> None:
    """Fill `work`. With a `fading` of 0, negative probabilities count in full."""
    moment, mass, bound, weight, kept, parts, bands, lu, _ = work
    n, highest = mass.size, 2.0 * levels[-1]
    _sum_parts(density, levels, parts)
    for i in range(n):
        kept[i] = 1.0 / (1.0 + (fading * parts[3, i] / (_HALF_FADED * parts[2, i])) ** 2)
        mass[i], moment[i] = parts[0, i] + parts[1, i], parts[2, i] - kept[i] * parts[3, i]
        # What has reached an end stays there, and no longer tells of the variance at that spot.
        weight[i] = max(parts[0, i] + kept[i] * parts[1, i], 0.0) if 0 < i < n - 1 else 0.0
        bound[i] = 0.0
        if not _LEAST_RATIO * weight[i] < moment[i] < highest * weight[i]:
            bound[i] = highest if moment[i] >= highest * weight[i] else _LEAST_RATIO
            moment[i] = bound[i] * weight[i]
    lower, diagonal, upper = bands[0], bands[1], bands[2]
    for i in range(n - 1):
        coupling = _TAIL * n + 0.5 * (blur[i] * weight[i] + blur[i + 1] * weight[i + 1])
        upper[i] = lower[i + 1] = -coupling
    for i in range(n):
        diagonal[i] = weight[i] - lower[i] - upper[i]
    factor(lower, diagonal, upper, lu)
    solve(lu, moment)


@lean_inner_kernel
def add_condition_adjoint(
    work: Conditioner,
    levels: FloatArray,
    blur: FloatArray,
    density: FloatArray,
    by_log: FloatArray,
    by_density: FloatArray,
    by_log_blur: FloatArray,
) -> None:
    """Straight after `condition`: from derivatives in ln e, add to those in its two inputs."""
    ratio, _, bound, weight, kept, parts, _, lu, by = work
    n, by_moment, by_weight, by_log_share = ratio.size, by[0], by[1], by[2]
    for i in range(n):
        by_moment[i], by_weight[i] = by_log[i] / ratio[i], 0.0
    solve(lu, by_moment)
    for i in range(n - 1):
        by_coupling = -(by_moment[i + 1] - by_moment[i]) * (ratio[i + 1] - ratio[i])
        by_weight[i] += 0.5 * by_coupling * blur[i]
        by_weight[i + 1] += 0.5 * by_coupling * blur[i + 1]
    for i in range(n):
        by_log_blur[i] += by_weight[i] * weight[i]
        by_weight[i] += by_moment[i] * (bound[i] - ratio[i])
        if bound[i]:
            by_moment[i] = 0.0
        if not weight[i] > 0.0:
            by_weight[i] = 0.0
        by_kept = by_weight[i] * parts[1, i] - by_moment[i] * parts[3, i]
        by_log_share[i] = -2.0 * by_kept * kept[i] * (1.0 - kept[i])
    for j in range(levels.size):
        level = levels[j]
        for i in range(n):
            direct, is_positive = by_weight[i] + level * by_moment[i], density[j, i + 1] >= 0.0
            faded = level * by_log_share[i] / (parts[2, i] if is_positive else parts[3, i])
            by_density[j, i + 1] += (direct if is_positive else kept[i] * direct) - faded
