"""E[v | spot] from joint probabilities: bounded, levelled off in the tails, and filtered.

Variances are in units of that on the middle node. On each spot node P = sum(p) and M = sum(v p),
and M / P is kept within bounds. The ratio e that minimises

    sum P (e - M / P)² + stiffness sum (e[i + 1] - e[i])²

is M / P wherever P is well above the stiffness, and flat where there is no probability. Last,
ln e passes through a fourth-order filter. Ripples a few nodes long would otherwise feed back
through the leverage faster than a time step can follow, and grow.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray, floats
from engines.numerics.jit import lean_inner_kernel
from engines.numerics.tridiagonal import factor, solve

# So the leverage is at most 32 times the local vol over the vol on the middle node.
LEAST_RATIO = 1e-3

_TAIL = 2e-9  # the stiffness, for each node of the mesh
_TAPS = 16  # of the filter, on each side

MASS, BOUND, _LEVELLED, _DIAGONAL, _COUPLING, _ADJOINT = range(6)


class Conditioner(NamedTuple):
    taps: FloatArray
    rows: FloatArray
    lu: FloatArray
    mirrored: FloatArray


def conditioner(spot_nodes: int, smoothing: float) -> Conditioner:
    """The filter is 1 / (1 + (smoothing times the second difference)²)."""
    rows = np.zeros((6, spot_nodes))
    rows[_COUPLING] = -_TAIL * spot_nodes
    symbol = smoothing * (2.0 - 2.0 * np.cos(np.linspace(0.0, np.pi, _TAPS + 1)))
    taps = np.fft.irfft(1.0 / (1.0 + symbol**2))[np.arange(-_TAPS, _TAPS + 1)]
    taps[[0, -1]] /= 2
    mirrored = np.zeros(spot_nodes + 2 * _TAPS)
    return Conditioner(floats(taps), rows, np.zeros((3, spot_nodes)), mirrored)


@lean_inner_kernel
def _filter(work: Conditioner, values: FloatArray) -> None:
    """In place. With the values mirrored at each end, the filter is its own transpose."""
    n, mirrored = values.size, work.mirrored
    for k in range(_TAPS):
        mirrored[k], mirrored[n + _TAPS + k] = values[_TAPS - 1 - k], values[n - 1 - k]
    for i in range(n):
        mirrored[i + _TAPS], values[i] = values[i], 0.0
    for k in range(work.taps.size):
        tap = work.taps[k]
        for i in range(n):
            values[i] += tap * mirrored[i + k]


@lean_inner_kernel
def condition(work: Conditioner, density: FloatArray, levels: FloatArray, out: FloatArray) -> None:
    """Fill `out` with the ratio, given the variance on each node.

    The rows MASS and BOUND of `work` are left with P, and with the bound that held or 0.
    """
    mass, moment, bound = work.rows[MASS], work.rows[_LEVELLED], work.rows[BOUND]
    n, coupling, highest = out.size, work.rows[_COUPLING], 2.0 * levels[-1]
    for i in range(n):
        mass[i] = moment[i] = 0.0
    for j in range(levels.size):
        level = levels[j]
        for i in range(n):
            mass[i] += density[j, i]
            moment[i] += level * density[j, i]
    for i in range(n):
        # What has reached an end stays there, and no longer tells of the variance at that spot.
        inside = 0 < i < n - 1
        mass[i] = max(mass[i], 0.0) if inside else 0.0
        bound[i] = 0.0
        if not LEAST_RATIO * mass[i] < moment[i] < highest * mass[i]:
            bound[i] = highest if moment[i] >= highest * mass[i] else LEAST_RATIO
            moment[i] = bound[i] * mass[i]
        work.rows[_DIAGONAL, i] = mass[i] - coupling[i] * (2.0 if inside else 1.0)
    factor(coupling, work.rows[_DIAGONAL], coupling, work.lu)
    solve(work.lu, moment)
    for i in range(n):
        out[i] = math.log(moment[i])
    _filter(work, out)
    for i in range(n):
        out[i] = math.exp(out[i])


@lean_inner_kernel
def add_condition_adjoint(
    work: Conditioner, levels: FloatArray, weights: FloatArray, scale: float, out: FloatArray
) -> None:
    """Straight after `condition`: add d(scale weights . ln ratio) / d(density) to `out`."""
    adjoint, bound, levelled = work.rows[_ADJOINT], work.rows[BOUND], work.rows[_LEVELLED]
    n = weights.size
    for i in range(n):
        adjoint[i] = scale * weights[i]
    _filter(work, adjoint)
    for i in range(n):
        adjoint[i] /= levelled[i]
    solve(work.lu, adjoint)
    for i in range(n):
        if not work.rows[MASS, i] > 0.0:
            adjoint[i] = 0.0
    for j in range(levels.size):
        level = levels[j]
        for i in range(n):
            out[j, i] += adjoint[i] * ((bound[i] if bound[i] else level) - levelled[i])
