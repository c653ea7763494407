"""A LocalTable laid out for paths: one row for each step, on a mesh that needs no search.

Node j of a row lies at x = centre + scale u / (1 - |u|), for equally spaced u in (-1, 1).
"""

from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray, floats
from engines.numerics.local_table import LocalTable
from engines.numerics.tridiagonal import factor, solve

CELLS = 256
REACH = 0.97  # the largest u: 32 scales from the centre
_STD_DEVS_IN_SCALE = 2.0
_LARGEST_SCALE = 8.0
# Milstein's term may bend a typical step by this share of it. More would fold the step back.
LARGEST_BEND = 0.2

_U = np.linspace(-REACH, REACH, CELLS + 1)
_OFFSETS = _U / (1.0 - np.abs(_U))


class StepTable(NamedTuple):
    centres: FloatArray  # (steps,)
    scales: FloatArray
    clocks: FloatArray  # the integral of a typical v over the step
    # Four numbers for each cell of each step: the vol met during a typical step from the cell's
    # left edge; its rise across the cell; its excess over the vol at the start of the step;
    # and Milstein's coefficient, vol vol' / 2.
    cells: FloatArray


def tabulate(
    table: LocalTable, times: FloatArray, clocks: FloatArray, order: int, spread: float = 0.0
) -> StepTable:
    """The table for the steps between `times`. At order 1 it holds the vol alone.

    `spread` is the variance of x at the first time.
    """
    at_the_money = step_means(table, times, np.zeros((clocks.size, 1)))[:, 0]
    total = spread + np.cumsum(at_the_money * clocks)
    scales = np.clip(_STD_DEVS_IN_SCALE * np.sqrt(total), 1e-9, _LARGEST_SCALE)
    centres = -0.25 * np.minimum(total, _LARGEST_SCALE)
    mesh = centres[:, None] + scales[:, None] * _OFFSETS
    variance = step_means(table, times, mesh)
    vol, cells = np.sqrt(variance), np.zeros((clocks.size, CELLS, 4))
    if order > 1:
        met, clock = _variance_met(variance, mesh, clocks), clocks[:, None]
        least = np.minimum(met[:, 1:], met[:, :-1])
        limit = np.sqrt(np.minimum(least * clock, 1.0)) * (LARGEST_BEND / clock)
        cells[..., 3] = np.clip(0.25 * np.diff(met) / np.diff(mesh), -limit, limit)
        own = cells[..., 3] ** 2 * clock  # half the variance that Milstein's term brings
        met[:, 1:-1] -= own[:, 1:] + own[:, :-1]
        excess = np.sqrt(met) - vol
        vol += excess
        cells[..., 2] = 0.5 * (excess[:, 1:] + excess[:, :-1])
    # Chords of a convex curve lie above it; this puts their mean back on it.
    vol[:, 1:-1] -= np.minimum(np.diff(vol, 2) / 12.0, 0.1 * vol[:, 1:-1])
    cells[..., 0], cells[..., 1] = vol[:, :-1], np.diff(vol)
    return StepTable(centres, scales, floats(clocks), cells.reshape(clocks.size, -1))


def step_means(table: LocalTable, times: FloatArray, mesh: FloatArray) -> FloatArray:
    """The table's exact mean over the time of each step, on that step's row of `mesh`."""
    if np.ptp(table.values) == 0:
        return np.full(mesh.shape, table.values[0, 0])
    cuts = np.union1d(times, table.times[(table.times > times[0]) & (table.times < times[-1])])
    middles = 0.5 * (cuts[1:] + cuts[:-1])
    steps = np.clip(np.searchsorted(times, middles) - 1, 0, times.size - 2)
    shares = np.diff(cuts) / np.diff(times)[steps]
    places = np.interp(middles, table.times, np.arange(table.times.size))
    rows = places.astype(np.int64)
    weights: dict[tuple[int, int], float] = {}
    for step, row, share, late in zip(*(a.tolist() for a in (steps, rows, shares, places - rows))):
        weights[step, row] = weights.get((step, row), 0.0) + share * (1.0 - late)
        if late > 0:
            weights[step, row + 1] = weights.get((step, row + 1), 0.0) + share * late
    means = np.zeros(mesh.shape)
    for (step, row), weight in weights.items():
        means[step] += weight * np.interp(mesh[step], table.nodes[row], table.values[row])
    return means


def _variance_met(variance: FloatArray, mesh: FloatArray, clocks: FloatArray) -> FloatArray:
    """The mean variance along a step from each node: one implicit half step of the diffusion.

    This is second order where the table is smooth. Where it is rough it gives the harmonic mean,
    which is what a path feels, while a Taylor series would blow up.
    """
    gaps = np.minimum(np.diff(mesh), 30.0)
    down, up = -np.expm1(-gaps[:, :-1]), np.expm1(gaps[:, 1:])
    pull = 0.5 * clocks[:, None] * variance[:, 1:-1] / (down + up)
    lower, upper = np.zeros(mesh.shape), np.zeros(mesh.shape)
    lower[:, 1:-1], upper[:, 1:-1] = -pull / down, -pull / up
    lu, met = np.empty((3, mesh.size)), variance.flatten()
    factor(lower.ravel(), (1.0 - lower - upper).ravel(), upper.ravel(), lu)
    solve(lu, met)
    return met.reshape(mesh.shape)
