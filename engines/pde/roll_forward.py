"""The transpose of `roll_back`: the forward equation, and the adjoint for risk."""

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import kernel, lean_inner_kernel
from engines.numerics.tridiagonal import solve_transposed_rows
from engines.pde.operator_1d import (
    add_curvature,
    add_transposed,
    factor_step,
    new_operator,
    update_operator,
)
from engines.pde.schemes import Scheme, stage_fraction
from engines.pde.stepping import Edges, Grid, Obstacle, Span, fill_obstacle


@kernel
def roll_forward(
    grid: Grid,
    scheme: Scheme,
    span: Span,
    edges: Edges,
    obstacle: Obstacle,
    weights: FloatArray,
    record: FloatArray,
) -> FloatArray:
    """Returns the gradient in each step's diffusion, if there is a record to take it from."""
    operator = new_operator(grid, span)
    down, up, stencil = operator.down, operator.up, operator.stencil
    n, layers, live = up.size, weights.shape[0], slice(span.first, span.last + 1)
    lu, free, work = np.empty((3, n)), np.empty((3, n)), np.empty((2, layers, n))
    by_diffusion = np.zeros((record.shape[0], grid.nodes.size))
    for step in range(span.begin, span.end):
        stages = scheme.damping if grid.timeline.damped[step] else scheme.stages
        length = grid.timeline.times[step + 1] - grid.timeline.times[step]
        implicit, explicit = stages.implicit * length, stages.explicit * length
        k = step - span.begin
        update_operator(grid, span, step, operator)
        if obstacle.sign == 0.0:
            factor_step(down, up, implicit, operator.bands, lu)
        for side in range(2):
            weights[0, 0, edges.taps[side]] += edges.tapped[k, side, 0]
        last_stage = work[stages.solves - 1]
        for layer in range(layers):
            _scale(1.0 + stages.extrapolate, weights[layer, 0, live], last_stage[layer])
        for stage in range(stages.solves - 1, -1, -1):
            elapsed = stage_fraction(stages, stage)
            if obstacle.sign != 0.0:
                # Paths stop where the option was exercised: those rows are the identity.
                fill_obstacle(grid, obstacle, step, elapsed, span.first, free[2])
                for i in range(n):
                    free[2, i] = record[k, 0, stage + 1, i] > free[2, i]
                    free[0, i], free[1, i] = down[i] * free[2, i], up[i] * free[2, i]
                factor_step(free[0], free[1], implicit, operator.bands, lu)
            solve_transposed_rows(lu, work[stage])
            for layer in range(layers):
                p, q = weights[layer, 0, live], work[stage, layer]
                if obstacle.sign != 0.0:
                    for i in range(n):
                        q[i] *= free[2, i]
                _absorb(span, edges, step, elapsed, q)
                if record.size:
                    kept, row = record[k, layer], by_diffusion[k, live]
                    add_curvature(stencil, implicit, q, kept[stage + 1], row)
                    if stage == 0:
                        add_curvature(stencil, explicit, q, kept[0], row)
                if stage == 1:
                    earlier = work[0, layer]
                    for i in range(n):
                        earlier[i] = (1.0 + stages.carry) * q[i] - stages.extrapolate * p[i]
                else:
                    _scale(-stages.carry, last_stage[layer], p)
                    add_transposed(down, up, explicit, q, p)
                    if step == span.end - 1:
                        _absorb(span, edges, step, 0.0, p)
    for side in range(2):
        weights[0, 0, edges.taps[side]] += edges.tapped[span.end - span.begin, side, 0]
    return by_diffusion


@lean_inner_kernel
def _absorb(span: Span, edges: Edges, step: int, elapsed: float, p: FloatArray) -> None:
    """The transpose of `_set_edges`."""
    for side in range(2):
        if span.high_absorbs if side else span.low_absorbs:
            node = side * (p.size - 1)
            edges.given[step - span.begin + 1, side, 0] += (1.0 - elapsed) * p[node]
            edges.given[step - span.begin, side, 0] += elapsed * p[node]
            p[node] = 0.0


@lean_inner_kernel
def _scale(weight: float, source: FloatArray, target: FloatArray) -> None:
    for i in range(source.size):
        target[i] = weight * source[i]
