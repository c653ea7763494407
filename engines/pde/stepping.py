"""What the steppers in one and two dimensions have in common.

Values have the shape (layers, variance nodes, spot nodes), with one variance node in one
dimension. They are discounted to today, so the equation has no term in the rate. Weights have
the same shape, and go forward in time by the transpose of the same steps.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import lean_inner_kernel
from engines.numerics.local_table import LocalTable
from engines.pde.timeline import Timeline

# From the weights on an event's result to the weights on its input.
Transpose = Callable[[FloatArray], FloatArray]
Outcome = tuple[FloatArray, Transpose]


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
