"""The backward equation in the spot alone, and its transpose."""

from typing import NamedTuple

import numpy as np

from engines.errors import InputError
from engines.numerics.arrays import FloatArray
from engines.numerics.jit import inner_kernel, kernel, lean_inner_kernel
from engines.numerics.tridiagonal import factor, solve, solve_above, solve_transposed_rows
from engines.pde.diffusion import Diffusion, add_table_gradient, new_diffusion, update_diffusion
from engines.pde.schemes import Scheme, Stages
from engines.pde.stepping import (
    Edges,
    Grid,
    Obstacle,
    Span,
    empty_edges,
    fill_obstacle,
)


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
        if scheme.stages.implicit == 0 and (excess := _explicit_excess(grid)) > 1:
            raise UnstableStep(excess, grid.timeline.drifts.size)

    def backward(
        self, values: FloatArray, span: Span, edges: Edges, obstacle: Obstacle, record: bool
    ) -> FloatArray:
        steps = span.end - span.begin if record else 0
        stages = np.empty((steps, len(values), 3, span.last - span.first + 1))
        _roll_back(self.grid, self.scheme, span, edges, obstacle, values, stages)
        return stages

    def forward(self, weights: FloatArray, span: Span) -> None:
        edges, record = empty_edges(span, 1), np.empty((0, 0, 0, 0))
        _roll_forward(self.grid, self.scheme, span, edges, Obstacle(), weights, record)

    def adjoint(
        self,
        weights: FloatArray,
        span: Span,
        edges: Edges,
        obstacle: Obstacle,
        record: FloatArray,
        gradient: FloatArray,
    ) -> None:
        by_diffusion = _roll_forward(self.grid, self.scheme, span, edges, obstacle, weights, record)
        add_table_gradient(self.grid, span.begin, by_diffusion, gradient)

    def variance_terms(self, stencil: FloatArray) -> None:
        return None


class _Operator(NamedTuple):
    """On the live nodes: (A U)[i] = down[i] (U[i-1] - U[i]) + up[i] (U[i+1] - U[i])."""

    down: FloatArray
    up: FloatArray
    stencil: FloatArray  # (4, n): down and up for U_zz / 2, then for z U_z
    bands: FloatArray  # (3, n), of I - weight A
    diffusion: Diffusion


@inner_kernel
def _new_operator(grid: Grid, span: Span) -> _Operator:
    z = grid.nodes[span.first : span.last + 1]
    n = z.size
    stencil = np.zeros((4, n))
    for i in range(1, n - 1):
        below, above = z[i] - z[i - 1], z[i + 1] - z[i]
        stencil[0, i] = 1.0 / (below * (below + above))
        stencil[1, i] = 1.0 / (above * (below + above))
        stencil[2, i] = -z[i] * above * stencil[0, i]
        stencil[3, i] = z[i] * below * stencil[1, i]
    if not span.low_absorbs:
        stencil[3, 0] = z[0] / (z[1] - z[0])
    if not span.high_absorbs:
        stencil[2, n - 1] = -z[n - 1] / (z[n - 1] - z[n - 2])
    diffusion = new_diffusion(grid.nodes.size)
    return _Operator(np.empty(n), np.empty(n), stencil, np.empty((3, n)), diffusion)


@lean_inner_kernel
def _update_operator(grid: Grid, span: Span, step: int, operator: _Operator) -> None:
    update_diffusion(grid, step, operator.diffusion)
    down, up, stencil = operator.down, operator.up, operator.stencil
    diffusion, drift, n = (
        operator.diffusion.values[span.first :],
        grid.timeline.drifts[step],
        up.size,
    )
    for i in range(n):
        down[i] = diffusion[i] * stencil[0, i] + drift * stencil[2, i]
        up[i] = diffusion[i] * stencil[1, i] + drift * stencil[3, i]
    if drift != 0.0:
        # Where the drift outruns the diffusion, add just enough to keep the weights positive.
        for i in range(1, n - 1):
            if min(down[i], up[i]) < 0.0:
                added = max(-down[i] / stencil[0, i], -up[i] / stencil[1, i])
                down[i] += added * stencil[0, i]
                up[i] += added * stencil[1, i]


@lean_inner_kernel
def _factor(
    down: FloatArray, up: FloatArray, weight: float, bands: FloatArray, lu: FloatArray
) -> None:
    for i in range(up.size):
        bands[0, i] = -weight * down[i]
        bands[1, i] = 1.0 + weight * (down[i] + up[i])
        bands[2, i] = -weight * up[i]
    factor(bands[0], bands[1], bands[2], lu)


@lean_inner_kernel
def _reverse(source: FloatArray, target: FloatArray) -> None:
    last = source.size - 1
    for i in range(last + 1):
        target[i] = source[np.uint64(last - i)]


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
def _stage_fraction(stages: Stages, stage: int) -> float:
    """How far back in the step a stage lies."""
    if stage == 0:
        return stages.implicit + stages.explicit
    return (1.0 + stages.carry) * (stages.implicit + stages.explicit) + stages.implicit


@lean_inner_kernel
def _set_edges(span: Span, edges: Edges, step: int, elapsed: float, values: FloatArray) -> None:
    late, early = edges.given[step - span.begin + 1], edges.given[step - span.begin]
    if span.low_absorbs:
        values[0] = late[0, 0] + elapsed * (early[0, 0] - late[0, 0])
    if span.high_absorbs:
        values[values.size - 1] = late[1, 0] + elapsed * (early[1, 0] - late[1, 0])


@kernel
def _roll_back(
    grid: Grid,
    scheme: Scheme,
    span: Span,
    edges: Edges,
    obstacle: Obstacle,
    values: FloatArray,
    record: FloatArray,
) -> None:
    operator = _new_operator(grid, span)
    down, up, n = operator.down, operator.up, operator.up.size
    lu, floors, work = np.empty((2, 3, n)), np.empty((3, n)), np.empty((4, n))
    first, second = work[2], work[3]
    for step in range(span.end - 1, span.begin - 1, -1):
        stages = scheme.damping if grid.timeline.damped[step] else scheme.stages
        length = grid.timeline.times[step + 1] - grid.timeline.times[step]
        _update_operator(grid, span, step, operator)
        if obstacle.sign >= 0.0 or not obstacle.reaches_end:
            _factor(down, up, stages.implicit * length, operator.bands, lu[0])
        if obstacle.sign < 0.0 or not obstacle.reaches_end:
            _reverse(up, work[0])
            _reverse(down, work[1])
            _factor(work[0], work[1], stages.implicit * length, operator.bands, lu[1])
        if obstacle.sign != 0.0:
            for stage in range(3 if stages.extrapolate else stages.count):
                elapsed = _stage_fraction(stages, stage) if stage < 2 else 1.0
                fill_obstacle(grid, obstacle, step, elapsed, span.first, floors[stage])
        for side in range(2):
            edges.tapped[step - span.begin + 1, side, 0] = values[0, 0, edges.taps[side]]
        for layer in range(values.shape[0]):
            u = values[layer, 0, span.first : span.last + 1]
            if step == span.end - 1:
                _set_edges(span, edges, step, 0.0, u)
            _add_operator(down, up, stages.explicit * length, u, first)
            _set_edges(span, edges, step, _stage_fraction(stages, 0), first)
            _solve_stage(lu, obstacle, floors[0], first, work)
            for i in range(n):
                second[i] = first[i] + stages.carry * (first[i] - u[i])
            if stages.count == 2:
                _set_edges(span, edges, step, _stage_fraction(stages, 1), second)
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
def _add_operator(
    down: FloatArray, up: FloatArray, weight: float, u: FloatArray, out: FloatArray
) -> None:
    """out = u + weight A u."""
    last = u.size - 1
    out[0] = u[0] + weight * up[0] * (u[1] - u[0])
    below, here, above, lower, upper, target = u, u[1:], u[2:], down[1:], up[1:], out[1:]
    for i in range(last - 1):
        change = lower[i] * (below[i] - here[i]) + upper[i] * (above[i] - here[i])
        target[i] = here[i] + weight * change
    out[last] = u[last] + weight * down[last] * (u[last - 1] - u[last])


@lean_inner_kernel
def _add_transposed(
    down: FloatArray, up: FloatArray, weight: float, p: FloatArray, out: FloatArray
) -> None:
    """out += p + weight Aᵀ p."""
    last = p.size - 1
    out[0] += p[0] + weight * (down[1] * p[1] - up[0] * p[0])
    here, above, lower, upper, next_lower, target = (
        p[1:],
        p[2:],
        down[1:],
        up[1:],
        down[2:],
        out[1:],
    )
    for i in range(last - 1):
        flow = up[i] * p[i] + next_lower[i] * above[i] - (lower[i] + upper[i]) * here[i]
        target[i] += here[i] + weight * flow
    out[last] += p[last] + weight * (up[last - 1] * p[last - 1] - down[last] * p[last])


@lean_inner_kernel
def _scale(weight: float, source: FloatArray, target: FloatArray) -> None:
    for i in range(source.size):
        target[i] = weight * source[i]


@lean_inner_kernel
def _add_curvature(
    stencil: FloatArray, weight: float, p: FloatArray, u: FloatArray, out: FloatArray
) -> None:
    """out += weight p u_zz / 2."""
    for i in range(1, u.size - 1):
        curvature = stencil[0, i] * (u[i - 1] - u[i]) + stencil[1, i] * (u[i + 1] - u[i])
        out[i] += weight * p[i] * curvature


@lean_inner_kernel
def _absorb(span: Span, edges: Edges, step: int, elapsed: float, p: FloatArray) -> None:
    """The transpose of `_set_edges`."""
    for side in range(2):
        if span.high_absorbs if side else span.low_absorbs:
            node = side * (p.size - 1)
            edges.given[step - span.begin + 1, side, 0] += (1.0 - elapsed) * p[node]
            edges.given[step - span.begin, side, 0] += elapsed * p[node]
            p[node] = 0.0


@kernel
def _roll_forward(
    grid: Grid,
    scheme: Scheme,
    span: Span,
    edges: Edges,
    obstacle: Obstacle,
    weights: FloatArray,
    record: FloatArray,
) -> FloatArray:
    """Returns the gradient in each step's diffusion, if there is a record to take it from."""
    operator = _new_operator(grid, span)
    down, up, stencil = operator.down, operator.up, operator.stencil
    n, layers, live = up.size, weights.shape[0], slice(span.first, span.last + 1)
    lu, free, work = np.empty((3, n)), np.empty((3, n)), np.empty((2, layers, n))
    by_diffusion = np.zeros((record.shape[0], grid.nodes.size))
    for step in range(span.begin, span.end):
        stages = scheme.damping if grid.timeline.damped[step] else scheme.stages
        length = grid.timeline.times[step + 1] - grid.timeline.times[step]
        implicit, explicit, k = (
            stages.implicit * length,
            stages.explicit * length,
            step - span.begin,
        )
        _update_operator(grid, span, step, operator)
        if obstacle.sign == 0.0:
            _factor(down, up, implicit, operator.bands, lu)
        for side in range(2):
            weights[0, 0, edges.taps[side]] += edges.tapped[k, side, 0]
        for layer in range(layers):
            _scale(1.0 + stages.extrapolate, weights[layer, 0, live], work[stages.count - 1, layer])
        for stage in range(stages.count - 1, -1, -1):
            elapsed = _stage_fraction(stages, stage)
            if obstacle.sign != 0.0:
                # Paths stop where the option was exercised: those rows are the identity.
                fill_obstacle(grid, obstacle, step, elapsed, span.first, free[2])
                for i in range(n):
                    free[2, i] = record[k, 0, stage + 1, i] > free[2, i]
                    free[0, i], free[1, i] = down[i] * free[2, i], up[i] * free[2, i]
                _factor(free[0], free[1], implicit, operator.bands, lu)
            solve_transposed_rows(lu, work[stage])
            for layer in range(layers):
                p, q = weights[layer, 0, live], work[stage, layer]
                if obstacle.sign != 0.0:
                    for i in range(n):
                        q[i] *= free[2, i]
                _absorb(span, edges, step, elapsed, q)
                if record.size:
                    kept, row = record[k, layer], by_diffusion[k, live]
                    _add_curvature(stencil, implicit, q, kept[stage + 1], row)
                    if stage == 0:
                        _add_curvature(stencil, explicit, q, kept[0], row)
                if stage == 1:
                    earlier = work[0, layer]
                    for i in range(n):
                        earlier[i] = (1.0 + stages.carry) * q[i] - stages.extrapolate * p[i]
                else:
                    _scale(-stages.carry, work[stages.count - 1, layer], p)
                    _add_transposed(down, up, explicit, q, p)
                    if step == span.end - 1:
                        _absorb(span, edges, step, 0.0, p)
    for side in range(2):
        weights[0, 0, edges.taps[side]] += edges.tapped[span.end - span.begin, side, 0]
    return by_diffusion


@kernel
def _explicit_excess(grid: Grid) -> float:
    """The largest share of a node's weight that one step moves away. Above 1 it is unstable."""
    span = Span(0, grid.timeline.drifts.size, 0, grid.nodes.size - 1, False, False)
    operator = _new_operator(grid, span)
    excess = 0.0
    for step in range(span.end):
        _update_operator(grid, span, step, operator)
        length = grid.timeline.times[step + 1] - grid.timeline.times[step]
        for i in range(grid.nodes.size):
            excess = max(excess, length * (operator.down[i] + operator.up[i]))
    return excess
