"""The backward equation in the spot alone, and its transpose."""

import numpy as np

from engines.errors import InputError
from engines.numerics.arrays import FloatArray
from engines.pde.diffusion import add_table_gradient
from engines.pde.operator_1d import explicit_excess
from engines.pde.roll_back import roll_back
from engines.pde.roll_forward import roll_forward
from engines.pde.schemes import Scheme
from engines.pde.stepping import Edges, Grid, Obstacle, Span, empty_edges


class UnstableStep(InputError):
    """An explicit step is longer than the mesh allows, by the factor `excess`."""

    def __init__(self, excess: float, steps: int) -> None:
        self.excess = excess
        super().__init__(
            f"options: the explicit scheme is unstable with {steps} time steps on this mesh. It"
            f" needs time_steps of about {int(1.05 * excess * steps) + 1}, fewer space_steps, or"
            " another scheme."
        )


class SpotStepper:
    variance_nodes = 1
    today = 0
    variance_today = 1.0

    def __init__(self, grid: Grid, scheme: Scheme) -> None:
        self.grid, self.scheme = grid, scheme
        if scheme.stages.implicit == 0 and (excess := explicit_excess(grid)) > 1:
            raise UnstableStep(excess, grid.timeline.drifts.size)

    def backward(
        self, values: FloatArray, span: Span, edges: Edges, obstacle: Obstacle, record: bool
    ) -> FloatArray:
        steps = span.end - span.begin if record else 0
        stages = np.empty((steps, len(values), 3, span.last - span.first + 1))
        roll_back(self.grid, self.scheme, span, edges, obstacle, values, stages)
        return stages

    def forward(self, weights: FloatArray, span: Span) -> None:
        edges, record = empty_edges(span, 1), np.empty((0, 0, 0, 0))
        roll_forward(self.grid, self.scheme, span, edges, Obstacle(), weights, record)

    def adjoint(
        self,
        weights: FloatArray,
        span: Span,
        edges: Edges,
        obstacle: Obstacle,
        record: FloatArray,
        gradient: FloatArray,
    ) -> None:
        by_diffusion = roll_forward(self.grid, self.scheme, span, edges, obstacle, weights, record)
        add_table_gradient(self.grid, span.begin, by_diffusion, gradient)

    def variance_terms(self, stencil: FloatArray) -> None:
        return None
