"""A LocalTable laid out for paths: one row for each step, on a mesh that needs no search.

A row's nodes lie at x = centre + scale u / (1 - |u|), for equally spaced u in (-1, 1).
"""

from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray, floats
from engines.numerics.jit import inline_kernel, lean_kernel
from engines.numerics.local_table import LocalTable

CELLS = 256
CHORD_SAG = 1 / 12  # see `set_vols`
_REACH = 0.97  # the largest u: 32 scales from the centre
_STD_DEVS_IN_SCALE = 2.0
_LARGEST_SCALE = 8.0


class StepTable(NamedTuple):
    centres: FloatArray  # (steps,)
    scales: FloatArray
    clocks: FloatArray  # the integral of a typical v over the step
    # Four numbers for each cell of each step: the vol at its left edge; the vol's rise across it;
    # the elasticity of 1 / vol² in the step's clock; and Milstein's coefficient, vol vol' / 2.
    cells: FloatArray

    def part(self, first: int, end: int | None = None) -> "StepTable":
        """A view of some of the steps."""
        return StepTable(*(rows[first:end] for rows in self))

    def mesh(self, cells: int) -> FloatArray:
        """[step, node], for this many cells."""
        u = np.linspace(-_REACH, _REACH, cells + 1)
        return self.centres[:, None] + self.scales[:, None] * (u / (1.0 - np.abs(u)))


@inline_kernel
def place_in_mesh(offset: float, scale: float, cells: int) -> float:
    """The cell that lies `offset` from the centre, plus the share of the way across it."""
    place = (offset / (scale + abs(offset)) + _REACH) * (0.5 * cells / _REACH)
    return min(place, cells - 1e-9) if place > 0.0 else 0.0


def empty_table(
    table: LocalTable, times: FloatArray, clocks: FloatArray, spread: float = 0.0
) -> StepTable:
    """Meshes that widen as the paths do. `spread` is the variance of x at the first time."""
    total = np.zeros(clocks.size)
    for _ in range(3):  # a spike at the money must not pass for the vol of the whole row
        probes = np.sqrt(total)[:, None] * np.linspace(-1.5, 1.5, 24)
        vols = 1.0 / np.mean(step_means(table, times, probes) ** -0.5, axis=1)
        total = spread + np.cumsum(vols * vols * clocks)
    scales = np.clip(_STD_DEVS_IN_SCALE * np.sqrt(total), 1e-9, _LARGEST_SCALE)
    centres = -0.25 * np.minimum(total, _LARGEST_SCALE)
    return StepTable(centres, scales, floats(clocks), np.zeros((clocks.size, 4 * CELLS)))


def fill_plain(table: LocalTable, times: FloatArray, steps: StepTable) -> None:
    """The vol alone, for the log-Euler step."""
    set_vols(steps, np.sqrt(step_means(table, times, steps.mesh(CELLS))), CHORD_SAG)


def fill_sloped(table: LocalTable, times: FloatArray, steps: StepTable) -> None:
    """The vol and its slope, for the predictor-corrector step."""
    mesh = steps.mesh(CELLS)
    variances = step_means(table, times, mesh)
    set_vols(steps, np.sqrt(variances), CHORD_SAG)
    steps.cells[:, 3::4] = 0.25 * np.diff(variances) / np.diff(mesh)


def set_vols(steps: StepTable, vols: FloatArray, sag: float) -> None:
    """Chords of a convex curve lie above it, by `sag` times its second difference on average."""
    vols[:, 1:-1] -= np.minimum(sag * np.diff(vols, 2), 0.01 * vols[:, 1:-1])
    steps.cells[:, 0::4], steps.cells[:, 1::4] = vols[:, :-1], np.diff(vols)


def step_means(table: LocalTable, times: FloatArray, mesh: FloatArray) -> FloatArray:
    """The table's exact mean over the time of each step, on that step's row of `mesh`."""
    means = np.zeros(mesh.shape)
    _add_step_means(table, floats(times), floats(mesh), means)
    return means


@lean_kernel
def _add_step_means(
    table: LocalTable, times: FloatArray, mesh: FloatArray, means: FloatArray
) -> None:
    knots, last = table.times, table.times.size - 1
    for step in range(mesh.shape[0]):
        start, end = times[step], times[step + 1]
        for row in range(last + 1):
            # The row's weight is a tent that peaks at its time, and stays at 1 outside the table.
            peak, weight = knots[row], 0.0
            low, high = max(start, knots[row - 1]) if row else start, min(end, peak)
            if high > low:
                fall = (peak - 0.5 * (low + high)) / (peak - knots[row - 1]) if row else 0.0
                weight += (high - low) * (1.0 - fall)
            low, high = max(start, peak), min(end, knots[row + 1]) if row < last else end
            if high > low:
                fall = (0.5 * (low + high) - peak) / (knots[row + 1] - peak) if row < last else 0.0
                weight += (high - low) * (1.0 - fall)
            if weight == 0.0:
                continue
            nodes, values, k = table.nodes[row], table.values[row], 1
            for j in range(mesh.shape[1]):
                while k < nodes.size - 1 and nodes[k] < mesh[step, j]:
                    k += 1
                share = (mesh[step, j] - nodes[k - 1]) / (nodes[k] - nodes[k - 1])
                share = min(max(share, 0.0), 1.0)
                value = values[k - 1] * (1.0 - share) + values[k] * share
                means[step, j] += value * (weight / (end - start))
