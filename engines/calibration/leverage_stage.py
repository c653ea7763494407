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


class _Resolution(NamedTuple):
    """Of the coarser of the two meshes."""

    spot_intervals: int
    variance_intervals: int
    steps_to_double: float  # steps while the time doubles
    steps_a_year: float
    blur: float  # halved with the steps, so that its error is of second order and extrapolates


_RESOLUTIONS = {
    "draft": _Resolution(48, 12, 6, 3, 0.008),
    "desk": _Resolution(80, 20, 12, 6, 0.004),
    "fine": _Resolution(160, 40, 24, 12, 0.002),
}


def _resolution(
    stage: int, local: LocalTable, process: VarianceProcess, accuracy: str
) -> _Resolution:
    """The counts do not depend on the local variances, so the leverage is smooth in them.

    A table that jumps was fitted to quotes, and may wiggle between any two. E[v | spot] follows
    the wiggles, the more closely the more often the variance renews itself.
    """
    start, end = LADDER[stage : stage + 2]
    moments = [jump for jump in process.jumps if start < jump < end] + [end]
    rate = max(_renewal_rate(process, time) for time in moments)
    correlation = max(abs(process.at(time).rho) for time in moments)
    dispersion = measure_extent(Dynamics(Market(1.0), local, process), end).dispersion
    # A strong correlation squeezes the density against a diagonal of the mesh. The vol grows
    # faster along the mesh of the other drivers.
    strong = 0.85 if process.driver == "heston" else 0.72
    squeeze = _clip((correlation / strong) ** 4 * max(1.0, 0.7 + 0.5 * dispersion), 2.5)
    spot, variance, doubling, yearly, blur = _RESOLUTIONS[accuracy]
    if local.jumps.size:
        detail = _clip(1.25 * (rate * end) ** 0.25, 5.0)
        doubling, yearly, blur = 1.5 * doubling, 1.5 * yearly, blur / 1.5
    else:
        detail = _clip(math.sqrt(rate * end) / 8, 2.0)
    return _Resolution(
        2 * round(spot * detail / 2),
        2 * round(variance * squeeze / 2),
        doubling * _clip((rate * end / 10) ** 0.25, 3.0),
        yearly * _clip(math.sqrt(rate) / 10, 6.0),
        blur,
    )


def _clip(factor: float, most: float) -> float:
    return min(max(factor, 1.0), most)


def _renewal_rate(process: VarianceProcess, time: float) -> float:
    """The variance of dv / v in a year."""
    period = process.at(time)
    if process.driver != "heston":
        return 4.0 * period.sigma**2
    return period.sigma**2 / (
        period.theta + (process.v0 - period.theta) * math.exp(-period.kappa * time)
    )


def stage_meshes(
    stage: int,
    local: LocalTable,
    process: VarianceProcess,
    accuracy: str,
    coordinate: str | None,
) -> list[Mesh]:
    """A coarse mesh, and one with every interval halved."""
    start, end = LADDER[stage : stage + 2]
    resolution = _resolution(stage, local, process, accuracy)
    jumps = np.append(local.jumps, process.jumps)
    all_times, all_restarts = _times(stage, jumps, process, resolution)
    all_logs = _logs(local, end, 2 * resolution.spot_intervals, centred=stage == 0)
    # After a step of no length, row k of the grid is for time k.
    intervals, padded = 2 * resolution.variance_intervals, np.append(start, all_times)
    grid = variance_grid(process, padded, intervals, coordinate, at_ends=True)
    meshes, fadings = [], _fadings(grid)
    for stride in (2, 1):
        times, logs = floats(all_times[::stride]), floats(all_logs[::stride])
        steps = np.diff(times)
        growths = np.where(all_restarts[:-1:stride], 0.0, steps / np.roll(steps, 1))
        thinned = _thin(grid, stride)
        levels = thinned.variances / thinned.variances[:, thinned.start, None]
        blur = resolution.blur * stride / 2
        meshes.append(
            Mesh(
                times, growths, logs, np.exp(logs), thinned, levels, floats(fadings[::stride]), blur
            )
        )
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
    stage: int, jumps: FloatArray, process: VarianceProcess, resolution: _Resolution
) -> tuple[FloatArray, BoolArray]:
    """The times, with an even number of steps between two jumps; and which of them are jumps.

    Steps are uniform in sqrt(t), but shorter just after a jump and while the mean variance moves.
    """
    start, end = LADDER[stage : stage + 2]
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
