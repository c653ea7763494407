"""The time loop of the backward equation in the spot alone."""

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import kernel, lean_inner_kernel, unsigned
from engines.numerics.tridiagonal import solve, solve_above
from engines.pde.operator_1d import add_operator, factor_step, new_operator, update_operator
from engines.pde.schemes import Scheme, stage_fraction
from engines.pde.stepping import Edges, Grid, Obstacle, Span, fill_obstacle


@kernel
def roll_back(
    grid: Grid,
    scheme: Scheme,
    span: Span,
    edges: Edges,
    obstacle: Obstacle,
    values: FloatArray,
    record: FloatArray,
) -> None:
    operator = new_operator(grid, span)
    down, up, n = operator.down, operator.up, operator.up.size
    lu, floors, work = np.empty((2, 3, n)), np.empty((3, n)), np.empty((4, n))
    first, second = work[2], work[3]
    for step in range(span.end - 1, span.begin - 1, -1):
        stages = scheme.damping if grid.timeline.damped[step] else scheme.stages
        length = grid.timeline.times[step + 1] - grid.timeline.times[step]
        update_operator(grid, span, step, operator)
        if obstacle.sign >= 0.0 or not obstacle.reaches_end:
            factor_step(down, up, stages.implicit * length, operator.bands, lu[0])
        if obstacle.sign < 0.0 or not obstacle.reaches_end:
            _reverse(up, work[0])
            _reverse(down, work[1])
            factor_step(work[0], work[1], stages.implicit * length, operator.bands, lu[1])
        if obstacle.sign != 0.0:
            for stage in range(3 if stages.extrapolate else stages.solves):
                elapsed = stage_fraction(stages, stage) if stage < 2 else 1.0
                fill_obstacle(grid, obstacle, step, elapsed, span.first, floors[stage])
        for side in range(2):
            edges.tapped[step - span.begin + 1, side, 0] = values[0, 0, edges.taps[side]]
        for layer in range(values.shape[0]):
            u = values[layer, 0, span.first : span.last + 1]
            if step == span.end - 1:
                _set_edges(span, edges, step, 0.0, u)
            add_operator(down, up, stages.explicit * length, u, first)
            _set_edges(span, edges, step, stage_fraction(stages, 0), first)
            _solve_stage(lu, obstacle, floors[0], first, work)
            for i in range(n):
                second[i] = first[i] + stages.carry * (first[i] - u[i])
            if stages.solves == 2:
                _set_edges(span, edges, step, stage_fraction(stages, 1), second)
                _solve_stage(lu, obstacle, floors[1], second, work)
            if record.size:
                kept = record[step - span.begin, layer]
                for i in range(n):
                    kept[0, i], kept[1, i], kept[2, i] = u[i], first[i], second[i]
            for i in range(n):
                u[i] = second[i] + stages.extrapolate * (second[i] - first[i])
            if stages.extrapolate and obstacle.sign != 0.0:
                for i in range(n):
                    u[i] = max(u[i], floors[2, i])
    for side in range(2):
        edges.tapped[0, side, 0] = values[0, 0, edges.taps[side]]


@lean_inner_kernel
def _set_edges(span: Span, edges: Edges, step: int, elapsed: float, values: FloatArray) -> None:
    late, early = edges.given[step - span.begin + 1], edges.given[step - span.begin]
    if span.low_absorbs:
        values[0] = late[0, 0] + elapsed * (early[0, 0] - late[0, 0])
    if span.high_absorbs:
        values[values.size - 1] = late[1, 0] + elapsed * (early[1, 0] - late[1, 0])


@lean_inner_kernel
def _solve_stage(
    lu: FloatArray, obstacle: Obstacle, floor: FloatArray, values: FloatArray, work: FloatArray
) -> None:
    """A put is swept on the reversed mesh. Where the exercise region may lie anywhere, the
    larger of the two sweeps is exact (Le Floc'h's double sweep)."""
    if obstacle.sign == 0.0:
        solve(lu[0], values)
        return
    downward = obstacle.sign < 0.0 or not obstacle.reaches_end
    upward = obstacle.sign > 0.0 or not obstacle.reaches_end
    last = values.size - 1
    values[0], values[last] = max(values[0], floor[0]), max(values[last], floor[last])
    if downward:
        _reverse(values, work[0])
        _reverse(floor, work[1])
        solve_above(lu[1], work[0], work[1])
    if upward:
        solve_above(lu[0], values, floor)
    if downward:
        _reverse(work[0], work[1] if upward else values)
    if downward and upward:
        for i in range(values.size):
            values[i] = max(values[i], work[1, i])


@lean_inner_kernel
def _reverse(source: FloatArray, target: FloatArray) -> None:
    last = source.size - 1
    for i in range(last + 1):
        target[i] = source[unsigned(last - i)]
