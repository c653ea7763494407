"""The stages of a leverage calibration: each has its own meshes, sized for its own end.

The ends are a fixed ladder, so the leverage at one time is the same whatever the horizon.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.calibration.fokker_planck import Mesh
from engines.market.market import Market
from engines.models.dynamics import Dynamics
from engines.models.variance import VarianceProcess
from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.numerics.lagrange import lagrange_weights
from engines.numerics.local_table import LocalTable
from engines.pde.extent import measure_extent
from engines.pde.stepping import Grid, Span
from engines.pde.timeline import Timeline
from engines.pde.variance_grid import node_variances, variance_grid

LADDER = (0.0, 1 / 64, 1 / 16, 1 / 4, *(2.0**power for power in range(-1, 8)))

_DAMPED_STEPS = 2
_DENSE_WITHIN = 0.7  # standard deviations


class Resolution(NamedTuple):
    """Of the coarser of the two meshes."""

    spot_intervals: int
    variance_intervals: int
    steps_to_double: float  # steps while the time doubles
    steps_a_year: float
    smoothing: float  # on the finer one


RESOLUTIONS = {
    "draft": Resolution(48, 12, 4, 2, 1.0),
    "desk": Resolution(80, 20, 8, 4, 1.5),
    "fine": Resolution(160, 40, 16, 8, 3.0),
}


def stage_meshes(
    stage: int,
    local: LocalTable,
    process: VarianceProcess,
    resolution: Resolution,
    coordinate: str | None,
) -> list[Mesh]:
    """A coarse mesh, and one with every interval halved."""
    start, end = LADDER[stage : stage + 2]
    all_times = _times(start, end, np.append(local.jumps, process.jumps), resolution)
    all_logs = _logs(local, end, 2 * resolution.spot_intervals, centred=stage == 0)
    meshes = []
    for stride in (2, 1):
        times, logs = floats(all_times[::stride]), floats(all_logs[::stride])
        intervals = 2 * resolution.variance_intervals // stride
        grid = variance_grid(process, times, intervals, coordinate)
        variances = node_variances(process, grid.nodes, times), grid.variances
        levels, step_levels = (v / v[:, grid.start, None] for v in variances)
        damped, smoothing = _DAMPED_STEPS * (stage == 0), resolution.smoothing / stride
        middles = floats(variances[0][:, grid.start])
        meshes.append(
            Mesh(times, logs, np.exp(logs), grid, middles, levels, step_levels, damped, smoothing)
        )
    return meshes


def spot_grid(mesh: Mesh, local: LocalTable) -> tuple[Grid, Span]:
    """The mesh as the pricers describe one, to average the local variance in the same way."""
    steps = mesh.times.size - 1
    ones, zeros = np.ones(steps + 1), np.zeros(steps)
    line = Timeline(mesh.times, ones, ones, ones[1:], zeros, ones[1:], zeros, zeros > 0)
    return Grid(mesh.nodes, mesh.logs, line, local), Span(0, steps, 0, mesh.nodes.size - 1)


def _times(start: float, end: float, jumps: FloatArray, resolution: Resolution) -> FloatArray:
    """Uniform in sqrt(t) between the jumps, with an even number of steps from one to the next."""
    inside = jumps[(jumps > start + SAME_TIME) & (jumps < end - SAME_TIME)]
    knots = np.concatenate([[start], np.unique(inside), [end]])
    roots = np.sqrt(knots)
    doublings = math.log2(end / start) if start else 2.0
    steps = max(
        resolution.steps_to_double * doublings * min(1.0, 0.5 + end),
        resolution.steps_a_year * (end - start),
    )
    counts = 2 * np.ceil(steps * np.diff(roots) / (roots[-1] - roots[0]) - 1e-9).clip(1)
    places = np.append(0, np.cumsum(counts)).astype(int)
    times = np.interp(np.arange(places[-1] + 1), places, roots) ** 2
    times[places] = knots
    return times


def _logs(local: LocalTable, end: float, intervals: int, centred: bool) -> FloatArray:
    extent = measure_extent(Dynamics(Market(1.0), local), end)
    width = _DENSE_WITHIN * extent.std_dev
    low, high = np.arcsinh(np.array([extent.low, extent.high]) / width)
    if centred:  # today's spot is then the middle node
        high = 0.5 * (high - low)
        low = -high
    return width * np.sinh(np.linspace(low, high, intervals + 1))


def point_mass(mesh: Mesh) -> FloatArray:
    density = np.zeros((mesh.grid.nodes.size, mesh.nodes.size))
    density[mesh.grid.start, mesh.nodes.size // 2] = 1.0
    return density


def transfer(old: Mesh, new: Mesh) -> tuple[FloatArray, FloatArray]:
    """The matrices of `left @ density @ right`, which moves probabilities to the next stage.

    In the variance it is the transpose of an interpolation, which keeps the moments. In the spot
    that would alias, so the cumulative distribution is interpolated.
    """
    left = _interpolation(new.grid.nodes, old.grid.nodes).T
    edges = [np.convolve(np.pad(m.logs, 1, "edge"), [0.5, 0.5], "valid") for m in (old, new)]
    edges[1][[0, -1]] = -np.inf, np.inf
    cells = np.diff(_interpolation(*edges), axis=0)
    return left, np.cumsum(cells[:, :0:-1], axis=1)[:, ::-1].T


def _interpolation(nodes: FloatArray, points: FloatArray) -> FloatArray:
    """The matrix of a cubic interpolation, flat outside the nodes."""
    starts, weights = lagrange_weights(nodes, np.clip(points, nodes[0], nodes[-1]), 4)
    matrix = np.zeros((points.size, nodes.size))
    np.put_along_axis(matrix, starts[:, None] + np.arange(weights.shape[2]), weights[0], axis=1)
    return matrix
