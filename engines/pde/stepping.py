"""What the steppers in one and two dimensions have in common.

Values have the shape (layers, variance nodes, spot nodes), with one variance node in one
dimension. They are discounted to today, so the equation has no term in the rate. Weights have
the same shape, and go forward in time by the transpose of the same steps.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from engines.numerics.arrays import FloatArray, floats
from engines.numerics.cell_means import add_cell_means_adjoint, row_means
from engines.numerics.jit import inner_kernel, kernel, lean_inner_kernel
from engines.numerics.local_table import LocalTable, bracket
from engines.pde.timeline import Timeline

# ln X of a node under the dividend floor.
_UNDER_THE_FLOOR = -50.0


class Grid(NamedTuple):
    nodes: FloatArray  # z
    log_nodes: FloatArray
    timeline: Timeline
    table: LocalTable


class Span(NamedTuple):
    """The steps between two events, and the nodes that are alive during them."""

    begin: int  # levels
    end: int
    first: int  # nodes
    last: int
    low_absorbs: bool = False  # else the value is linear at that end
    high_absorbs: bool = False


class Obstacle(NamedTuple):
    """The right to take sign (S - strike) at any time. A sign of 0 is no right."""

    sign: float = 0.0
    strike: float = 0.0
    reaches_end: bool = True  # whether exercise is known to pay at the far end of the mesh


class Edges(NamedTuple):
    """Arrays of the shape (levels of a span, 2, variance nodes), for the two ends of a barrier.

    Backward, `given` holds the values at absorbing ends, and `tapped` receives those of the
    first layer at the nodes `taps`: a knock-in's boundary is tapped from its underlying.
    Forward, `given` receives weights and `tapped` supplies them.
    """

    given: FloatArray
    tapped: FloatArray
    taps: tuple[int, int]


class Stepper(Protocol):
    grid: Grid
    variance_nodes: int
    today: int  # the variance node of v0
    variance_today: float  # what multiplies the table today

    def backward(
        self, values: FloatArray, span: Span, edges: Edges, obstacle: Obstacle, record: bool
    ) -> Any:
        """Step `values` in place from the span's end to its beginning. Returns the record."""

    def forward(self, weights: FloatArray, span: Span) -> None:
        """The transpose of `backward` with no barrier and no obstacle, in place."""

    def adjoint(
        self,
        weights: FloatArray,
        span: Span,
        edges: Edges,
        obstacle: Obstacle,
        record: Any,
        gradient: FloatArray,
    ) -> None:
        """The transpose of a recorded `backward`. Adds the gradient in the table's values."""

    def variance_terms(self, stencil: FloatArray) -> FloatArray | None:
        """Weights that give today's operator less its terms in the spot alone, if there are any.

        The rows of `stencil` are the weights on the spot nodes for a value and its slope.
        """


def empty_edges(span: Span, variance_nodes: int) -> Edges:
    both = np.zeros((2, span.end - span.begin + 1, 2, variance_nodes))
    return Edges(both[0], both[1], (0, 0))


def diffusion_today(grid: Grid) -> float:
    """table (z - floor)² at today's spot."""
    level = 1.0 - grid.timeline.floors[0] / grid.timeline.forwards[0]
    return float(grid.table.at(floats(0.0), 0.0)[0] * level**2)


class Diffusion(NamedTuple):
    """The squared diffusion of z at each node, and what saves work between steps."""

    values: FloatArray
    log_moneyness: FloatArray
    means: FloatArray  # (2, n): of the rows before and after the time
    key: FloatArray  # the row of each of `means`, then the forward and the floor


@inner_kernel
def new_diffusion(size: int) -> Diffusion:
    key = np.empty(4)
    for i in range(4):
        key[i] = -1.0
    return Diffusion(np.empty(size), np.empty(size), np.empty((2, size)), key)


@lean_inner_kernel
def update_diffusion(grid: Grid, step: int, diffusion: Diffusion) -> None:
    """Fill `diffusion.values` with table (z - floor)² at the middle of a step."""
    line, table, nodes = grid.timeline, grid.table, grid.nodes
    values, log_moneyness, means, key = diffusion
    forward, floor = line.forwards[step], line.floors[step]
    is_constant = table.values.size == 2 and table.values[0, 0] == table.values[0, 1]
    if key[2] < 0.0 or (not is_constant and abs(forward - key[2]) + abs(floor - key[3]) > 1e-13):
        shift = math.log(forward - floor)
        for i in range(nodes.size):
            if floor == 0.0:
                log_moneyness[i] = grid.log_nodes[i] - shift
            elif nodes[i] > floor:
                log_moneyness[i] = math.log(nodes[i] - floor) - shift
            else:
                log_moneyness[i] = _UNDER_THE_FLOOR
        key[0], key[1], key[2], key[3] = -1.0, -1.0, forward, floor
    row, weight = bracket(table.times, 0.5 * (line.times[step] + line.times[step + 1]))
    if weight > 0.0 and _rows_are_equal(table, row):
        weight = 0.0
    # A row keeps its slot, so it is still there when the next step needs it again.
    for needed in range(row, row + (2 if weight > 0.0 else 1)):
        if key[needed % 2] != needed:
            row_means(table, needed, log_moneyness, means[needed % 2])
            key[needed % 2] = needed
    early, late = means[row % 2], means[(row + 1) % 2 if weight > 0.0 else row % 2]
    for i in range(nodes.size):
        level = max(nodes[i] - floor, 0.0)
        values[i] = (early[i] + weight * (late[i] - early[i])) * level * level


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
    """The adjoint of `update_diffusion`, for the steps from `begin`: one row of `by_diffusion` each."""
    line, nodes = grid.timeline, grid.nodes
    diffusion = new_diffusion(nodes.size)
    for k in range(by_diffusion.shape[0]):
        step = begin + k
        update_diffusion(grid, step, diffusion)
        for i in range(nodes.size):
            level = max(nodes[i] - line.floors[step], 0.0)
            diffusion.values[i] = by_diffusion[k, i] * level * level
        middle = 0.5 * (line.times[step] + line.times[step + 1])
        add_cell_means_adjoint(
            grid.table, diffusion.log_moneyness, middle, diffusion.values, gradient
        )


@lean_inner_kernel
def fill_obstacle(
    grid: Grid, obstacle: Obstacle, step: int, elapsed: float, first: int, floor: FloatArray
) -> None:
    """The discounted exercise value from node `first` on, a fraction of the way back in a step."""
    line = grid.timeline
    discount = (
        line.discounts[step + 1] * (line.discounts[step] / line.discounts[step + 1]) ** elapsed
    )
    scale = line.end_scales[step] * (line.scales[step] / line.end_scales[step]) ** elapsed
    slope, level = obstacle.sign * discount * scale, obstacle.sign * discount * obstacle.strike
    nodes = grid.nodes[first:]
    for i in range(floor.size):
        floor[i] = slope * nodes[i] - level
