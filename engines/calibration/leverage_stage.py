"""The stages of a leverage calibration: each has its own meshes, sized for its own end.

The ends are a fixed ladder, so the leverage at one time is the same whatever the horizon.
"""

import math

import numpy as np

from engines.calibration.fokker_planck import Mesh
from engines.calibration.leverage_resolution import Resolution, stage_resolution
from engines.market.market import Market
from engines.models.dynamics import Dynamics
from engines.models.variance import VarianceProcess
from engines.numerics.arrays import SAME_TIME, BoolArray, FloatArray, floats
from engines.numerics.lagrange import lagrange_weights
from engines.numerics.local_table import LocalTable
from engines.pde.diffusion import add_table_gradient, span_diffusions
from engines.pde.extent import measure_extent
from engines.pde.stepping import Grid, Span
from engines.pde.timeline import Timeline
from engines.pde.variance_grid import VarianceGrid, middle_variances, variance_grid

LADDER = (0.0, 1 / 64, 1 / 16, 1 / 4, *(2.0**power for power in range(-1, 8)))

_AFTER_JUMP = 0.4  # of `steps_to_double`: more steps, uniform in the root of the time since
_SAMPLES = 128  # of the clock between two jumps
_OUTRUN = 0.3  # the Péclet number of the coarse mesh's middle cell
_DENSE_WITHIN = 0.7  # standard deviations


def stage_meshes(
    stage: int,
    local: LocalTable,
    process: VarianceProcess,
    accuracy: str,
    coordinate: str | None,
) -> list[Mesh]:
    """A coarse mesh, and one with every interval halved."""
    start, end = LADDER[stage : stage + 2]
    resolution = stage_resolution(start, end, local, process, accuracy)
    jumps = np.append(local.jumps, process.jumps)
    all_times, all_restarts = _times(start, end, jumps, process, resolution)
    all_logs = _logs(local, end, 2 * resolution.spot_intervals, centred=stage == 0)
    # After a step of no length, row k of the grid is for time k.
    intervals, padded = 2 * resolution.variance_intervals, np.append(start, all_times)
    grid = variance_grid(process, padded, intervals, coordinate, at_ends=True)
    meshes = []
    for stride in (2, 1):
        times, logs = floats(all_times[::stride]), floats(all_logs[::stride])
        steps = np.diff(times)
        growths = np.where(all_restarts[:-1:stride], 0.0, steps / np.roll(steps, 1))
        thinned = _thin(grid, stride)
        levels = thinned.variances / thinned.variances[:, thinned.start, None]
        fadings, blur = floats(_fadings(grid)[::stride]), resolution.blur * stride / 2
        meshes.append(Mesh(times, growths, logs, np.exp(logs), thinned, levels, fadings, blur))
    return meshes


def _fadings(grid: VarianceGrid) -> FloatArray:
    """1 where the variance's noise spans a cell, and 0 where its drift outruns the noise.

    In that case probabilities alternate in sign along the variance, and are right only as a whole.
    """
    gap = grid.nodes[grid.start + 1] - grid.nodes[grid.start - 1]
    noise = np.maximum(grid.vols**2, 1e-30)
    return 1.0 / (1.0 + (grid.pulls * gap**2 / noise / _OUTRUN) ** 4)


def _thin(grid: VarianceGrid, stride: int) -> VarianceGrid:
    across = stride if grid.nodes.size > 3 else 1
    return VarianceGrid(
        grid.start // across,
        floats(grid.nodes[::across]),
        floats(grid.shapes[::across]),
        floats(grid.variances[::stride, ::across]),
        floats(grid.pulls[::stride]),
        floats(grid.vols[::stride]),
        floats(grid.correlations[::stride]),
        grid.speed,
    )


def local_diffusions(mesh: Mesh, local: LocalTable) -> FloatArray:
    """The local variance times X² at the end of each step, from its means over the steps."""
    means = span_diffusions(*_spot_grid(mesh, local))
    lead = (mesh.growths / (1.0 + mesh.growths))[:, None]
    return means * (means / np.roll(means, 1, axis=0)) ** lead


def add_local_gradient(
    mesh: Mesh, local: LocalTable, by_log: FloatArray, gradient: FloatArray
) -> None:
    """The adjoint of `local_diffusions`, from derivatives in the logs of its values."""
    grid, span = _spot_grid(mesh, local)
    led = by_log * (mesh.growths / (1.0 + mesh.growths))[:, None]
    by_means = (by_log + led - np.roll(led, -1, axis=0)) / span_diffusions(grid, span)
    add_table_gradient(grid, 0, by_means, gradient)


def _spot_grid(mesh: Mesh, local: LocalTable) -> tuple[Grid, Span]:
    """The mesh as the pricers describe one, to average the local variance in the same way."""
    steps = mesh.times.size - 1
    ones, zeros = np.ones(steps + 1), np.zeros(steps)
    line = Timeline(mesh.times, ones, ones, ones[1:], zeros, ones[1:], zeros, zeros > 0)
    return Grid(mesh.nodes, mesh.logs, line, local), Span(0, steps, 0, mesh.nodes.size - 1)


def _times(
    start: float, end: float, jumps: FloatArray, process: VarianceProcess, resolution: Resolution
) -> tuple[FloatArray, BoolArray]:
    """The times, with an even number of steps between two jumps; and which of them are jumps.

    Steps are uniform in sqrt(t), but shorter just after a jump and while the mean variance moves.
    """
    inside = jumps[(jumps > start + SAME_TIME) & (jumps < end - SAME_TIME)]
    knots = np.concatenate([[start], np.unique(inside), [end]])
    doublings = math.log2(end / start) if start else 2.0
    steps = max(
        resolution.steps_to_double * doublings * min(1.0, 0.5 + end),
        resolution.steps_a_year * (end - start),
    )
    shares = (np.arange(knots.size - 1)[:, None] + np.linspace(0, 1, _SAMPLES + 1)[1:] ** 2).ravel()
    roots = np.interp(np.append(0.0, shares), np.arange(knots.size), np.sqrt(knots))
    moves = np.abs(np.diff(np.log(middle_variances(process, roots**2))))
    paces = np.hypot(steps * np.diff(roots) / np.ptp(roots), resolution.steps_to_double * moves)
    after_jump = (np.abs(knots[:-1, None] - jumps) <= SAME_TIME).any(axis=1)
    paces += np.repeat(after_jump, _SAMPLES) * _AFTER_JUMP * resolution.steps_to_double / _SAMPLES
    clock = np.append(0.0, np.cumsum(paces))
    marks = clock[::_SAMPLES]
    places = np.append(0, np.cumsum(2 * np.ceil(np.diff(marks) - 1e-9).clip(1))).astype(int)
    times = np.interp(np.interp(np.arange(places[-1] + 1), places, marks), clock, roots) ** 2
    times[places] = knots
    return times, np.isin(np.arange(times.size), places)


def _logs(local: LocalTable, end: float, intervals: int, centred: bool) -> FloatArray:
    extent = measure_extent(Dynamics(Market(1.0), local), end)
    width = _DENSE_WITHIN * extent.std_dev
    low, high = np.arcsinh(np.array([extent.low, extent.high]) / width)
    if centred:  # today's spot is then the middle node
        high = 0.5 * (high - low)
        low = -high
    return width * np.sinh(np.linspace(low, high, intervals + 1))


def point_mass(mesh: Mesh) -> FloatArray:
    density = np.zeros((mesh.grid.nodes.size, mesh.nodes.size + 2))
    density[mesh.grid.start, mesh.nodes.size // 2 + 1] = 1.0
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
    right = np.zeros((old.nodes.size + 2, new.nodes.size + 2))
    right[1:-1, 1:-1] = np.cumsum(cells[:, :0:-1], axis=1)[:, ::-1].T
    return left, right


def _interpolation(nodes: FloatArray, points: FloatArray) -> FloatArray:
    """The matrix of a cubic interpolation, flat outside the nodes."""
    starts, weights = lagrange_weights(nodes, np.clip(points, nodes[0], nodes[-1]), 4)
    matrix = np.zeros((points.size, nodes.size))
    np.put_along_axis(matrix, starts[:, None] + np.arange(weights.shape[2]), weights[0], axis=1)
    return matrix
