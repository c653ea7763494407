"""The squared diffusion of z, table (z - floor)², averaged over each cell and each time step."""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray, floats
from engines.numerics.cell_means import add_cell_means_adjoint, row_means
from engines.numerics.jit import inner_kernel, kernel, lean_inner_kernel
from engines.numerics.local_table import LocalTable, bracket
from engines.pde.stepping import Grid, Span

# ln X of a node under the dividend floor.
_UNDER_THE_FLOOR = -50.0


def diffusion_today(grid: Grid) -> float:
    """table (z - floor)² at today's spot."""
    level = 1.0 - grid.timeline.floors[0] / grid.timeline.forwards[0]
    return float(grid.table.at(floats(0.0), 0.0)[0] * level**2)


class Diffusion(NamedTuple):
    """One step's values, and what saves work in the next."""

    values: FloatArray
    log_moneyness: FloatArray
    means: FloatArray  # (2, n): of the last even and the last odd row that was needed
    key: FloatArray  # those two rows, then the forward and the floor behind `log_moneyness`


@inner_kernel
def new_diffusion(size: int) -> Diffusion:
    key = np.empty(4)
    for i in range(4):
        key[i] = -1.0
    return Diffusion(np.empty(size), np.empty(size), np.empty((2, size)), key)


@lean_inner_kernel
def _place_nodes(grid: Grid, step: int, diffusion: Diffusion) -> None:
    """Where the nodes lie in the table. They stand still in the forward frame."""
    forward, floor = grid.timeline.forwards[step], grid.timeline.floors[step]
    values, nodes = grid.table.values, grid.nodes
    key, places = diffusion.key, diffusion.log_moneyness
    is_constant = values.size == 2 and values[0, 0] == values[0, 1]
    if key[2] > 0.0 and (is_constant or abs(forward - key[2]) + abs(floor - key[3]) < 1e-13):
        return
    shift = math.log(forward - floor)
    for i in range(nodes.size):
        if floor == 0.0:
            places[i] = grid.log_nodes[i] - shift
        elif nodes[i] > floor:
            places[i] = math.log(nodes[i] - floor) - shift
        else:
            places[i] = _UNDER_THE_FLOOR
    key[0], key[1], key[2], key[3] = -1.0, -1.0, forward, floor


@lean_inner_kernel
def _piece(times: FloatArray, piece: int, start: float, end: float) -> tuple[float, float]:
    """The middle and the share of that part of a step which lies just before `times[piece]`."""
    left = max(start, times[piece - 1]) if piece > 0 else start
    right = min(end, times[piece]) if piece < times.size else end
    return 0.5 * (left + right), (right - left) / (end - start)


@lean_inner_kernel
def _pieces(times: FloatArray, start: float, end: float) -> tuple[int, int]:
    """The first and the last piece that can overlap a step."""
    return bracket(times, start)[0], bracket(times, end)[0] + 1


@lean_inner_kernel
def _rows_are_equal(table: LocalTable, row: int) -> bool:
    middle = table.values.shape[1] // 2
    if table.values[row, middle] != table.values[row + 1, middle]:
        return False
    differences = 0
    for j in range(table.values.shape[1]):
        differences += table.values[row, j] != table.values[row + 1, j]
        differences += table.nodes[row, j] != table.nodes[row + 1, j]
    return differences == 0


@lean_inner_kernel
def update_diffusion(grid: Grid, step: int, diffusion: Diffusion) -> None:
    table, (values, places, means, key) = grid.table, diffusion
    start, end = grid.timeline.times[step], grid.timeline.times[step + 1]
    _place_nodes(grid, step, diffusion)
    for i in range(values.size):
        values[i] = 0.0
    first, last = _pieces(table.times, start, end)
    is_backward = max(key[0], key[1]) > first + 1  # start from the rows that are at hand
    for k in range(last - first + 1):
        middle, share = _piece(table.times, last - k if is_backward else first + k, start, end)
        if share < 1e-9:
            continue
        early, weight = bracket(table.times, middle)
        if weight > 0.0 and _rows_are_equal(table, early):
            weight = 0.0
        for row in range(early, early + (2 if weight > 0.0 else 1)):
            slot, part = means[row % 2], share * (1.0 - weight if row == early else weight)
            if key[row % 2] != row:
                row_means(table, row, places, slot)
                key[row % 2] = row
            for i in range(values.size):
                values[i] += part * slot[i]
    floor = grid.timeline.floors[step]
    for i in range(values.size):
        values[i] *= max(grid.nodes[i] - floor, 0.0) ** 2


@kernel
def span_diffusions(grid: Grid, span: Span) -> FloatArray:
    """One row for each step."""
    diffusion = new_diffusion(grid.nodes.size)
    rows = np.empty((span.end - span.begin, grid.nodes.size))
    for k in range(rows.shape[0]):
        update_diffusion(grid, span.begin + k, diffusion)
        for i in range(rows.shape[1]):
            rows[k, i] = diffusion.values[i]
    return rows


@kernel
def add_table_gradient(
    grid: Grid, begin: int, by_diffusion: FloatArray, gradient: FloatArray
) -> None:
    """The adjoint of `update_diffusion`. Row k of `by_diffusion` is for the step `begin` + k."""
    line, table = grid.timeline, grid.table
    diffusion = new_diffusion(grid.nodes.size)
    weights = diffusion.values
    for step in range(begin, begin + by_diffusion.shape[0]):
        _place_nodes(grid, step, diffusion)
        start, end = line.times[step], line.times[step + 1]
        first, last = _pieces(table.times, start, end)
        for piece in range(first, last + 1):
            middle, share = _piece(table.times, piece, start, end)
            if share < 1e-9:
                continue
            for i in range(weights.size):
                level = max(grid.nodes[i] - line.floors[step], 0.0)
                weights[i] = by_diffusion[step - begin, i] * share * level * level
            add_cell_means_adjoint(table, diffusion.log_moneyness, middle, weights, gradient)
