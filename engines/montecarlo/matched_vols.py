"""The vol that makes Milstein's step last as long as the diffusion would take over it.

Let q solve w (q'' - q') / 2 = 1, where w is the table. Along the diffusion q(x) gains the elapsed
clock, on average. Each node gets the vol for which one step does the same: the idea of
Ankirchner, Kruse and Urusov's scheme, with a Gaussian step instead of a coin toss.

Where w is smooth, this gives weak order two. Real quotes also give tall, narrow spikes of w. A
step with the vol of the spike, or even with the right variance, throws a path far beyond it, and
that bias barely falls with the step. q depends on 1 / w, so it sees a spike as the short gap it is.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.montecarlo.step_table import (
    CELLS,
    CHORD_SAG,
    StepTable,
    place_in_mesh,
    set_vols,
    step_means,
)
from engines.numerics.arrays import FloatArray
from engines.numerics.jit import inline_kernel, lean_inner_kernel, lean_kernel
from engines.numerics.local_table import LocalTable

_PARTS = 2  # of each cell
_FINE = _PARTS * CELLS  # the cells of q, on each of which w is constant
# Milstein's term may bend a typical step by this share of it. More would fold the step back.
LARGEST_BEND = 0.2
_ITERATIONS = 30
_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(10)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


class _Nodes(NamedTuple):
    """[step, node]"""

    std_devs: FloatArray  # of a step: first a guess, then the answer
    bends: FloatArray  # Milstein's coefficient times the clock
    elasticities: FloatArray


@inline_kernel
def martingale_drift(variance: float, c: float) -> float:
    """ln E exp(sqrt(variance) Z + c (Z² - 1)), up to terms in c⁴."""
    return variance * (0.5 + c * (1.0 + 2.0 * c)) + c * c * (1.0 + c * (4.0 / 3.0))


def fill_matched(table: LocalTable, times: FloatArray, steps: StepTable) -> None:
    fine, clocks = steps.mesh(_FINE), steps.clocks[:, None]
    variances = step_means(table, times, 0.5 * (fine[:, 1:] + fine[:, :-1]))
    around = np.pad(variances[:, ::_PARTS], ((0, 0), (0, 1)), mode="edge")
    nodes = _Nodes(np.sqrt(around * clocks), np.zeros(around.shape), np.zeros(around.shape))
    if np.ptp(table.values) > 0:
        work = np.empty((_FINE + 1, 3))
        _match(steps, fine, variances, nodes, work)
        squares = nodes.std_devs**2
        slopes = 0.25 * np.diff(squares) / np.diff(fine[:, ::_PARTS])
        smaller = np.minimum(squares[:, 1:], squares[:, :-1])
        limits = LARGEST_BEND * np.sqrt(np.minimum(smaller, 1.0))
        bends = np.clip(slopes, -limits, limits)
        nodes.bends[:, 1:-1] = 0.5 * (bends[:, 1:] + bends[:, :-1])
        _match(steps, fine, variances, nodes, work)
        steps.cells[:, 2::4] = 0.5 * (nodes.elasticities[:, 1:] + nodes.elasticities[:, :-1])
        steps.cells[:, 3::4] = bends / clocks
    set_vols(steps, nodes.std_devs / np.sqrt(clocks), CHORD_SAG * (1.0 + 0.5 / _PARTS**2))


@lean_kernel
def _match(
    steps: StepTable, fine: FloatArray, variances: FloatArray, nodes: _Nodes, q: FloatArray
) -> None:
    """Newton's method on the root of q's gain, which is nearly linear in the step's size."""
    for step in range(fine.shape[0]):
        mesh, clock = fine[step], steps.clocks[step]
        _integrate(mesh, variances[step], q)
        for j in range(CELLS + 1):
            node, std_dev = j * _PARTS, nodes.std_devs[step, j]
            if j:  # the vol of a spike is too far from the answer
                width = (mesh[node] - mesh[node - 1]) * _PARTS
                std_dev = min(std_dev, nodes.std_devs[step, j - 1] + 2.0 * width)
            bend = nodes.bends[step, j]
            for _ in range(_ITERATIONS):
                gain, growth, bent = _gain(steps, step, mesh, q, node, std_dev, bend)
                if gain > 0.0 and growth > 0.0:
                    change = 2.0 * (math.sqrt(clock / gain) - 1.0) * gain / growth
                elif gain > clock:
                    change = -0.5
                else:  # lost in rounding
                    break
                std_dev *= 1.0 + min(max(change, -0.7), 0.5)
                nodes.elasticities[step, j] = 1.0 - 2.0 * gain / max(growth + 2.0 * bent, gain)
                if abs(change) < 0.01:
                    break
            nodes.std_devs[step, j] = std_dev


@lean_inner_kernel
def _integrate(mesh: FloatArray, variances: FloatArray, q: FloatArray) -> None:
    """q[k] = q, q' and q'' at node k. From the right, so that no exponential solution grows."""
    q[_FINE, 0], q[_FINE, 1] = 0.0, -2.0 / variances[_FINE - 1]
    for k in range(_FINE - 1, -1, -1):
        gap = mesh[k + 1] - mesh[k]
        q[k, 2] = (2.0 / variances[k] + q[k + 1, 1]) / (1.0 + 0.5 * gap)
        q[k, 1] = q[k + 1, 1] - gap * q[k, 2]
        q[k, 0] = q[k + 1, 0] - 0.5 * gap * (q[k, 1] + q[k + 1, 1])


@inline_kernel
def _gain(
    steps: StepTable,
    step: int,
    mesh: FloatArray,
    q: FloatArray,
    node: int,
    std_dev: float,
    c: float,
) -> tuple[float, float, float]:
    """The mean gain of q over a step from `node`, and its derivatives in ln `std_dev` and ln c."""
    slope = std_dev * (1.0 - c)
    drift = martingale_drift(slope * slope, c)
    gain = growth = bent = 0.0
    for k in range(_POINTS.size):
        z = _POINTS[k]
        end = mesh[node] + slope * z + c * (z * z - 1.0) - drift
        cell = int(place_in_mesh(end - steps.centres[step], steps.scales[step], _FINE))
        gap = end - mesh[cell]
        rise = q[cell, 0] - q[node, 0] + gap * (q[cell, 1] + 0.5 * gap * q[cell, 2])
        gain += _WEIGHTS[k] * rise
        pull = _WEIGHTS[k] * (q[cell, 1] + gap * q[cell, 2])
        growth += pull * slope * (z - slope * (1.0 + 2.0 * c))
        bent += pull * c * (z * z - 1.0 - std_dev * z - 2.0 * c)
    return gain, growth, bent
