"""Alternating-direction steps of the two-dimensional equation, and their exact transposes.

    grid = variance_grid(process, times, intervals)
    work = adi_workspace(grid.nodes.size, z.size)
    for k in reversed(range(times.size - 1)):
        terms = StepTerms(k, times[k + 1] - times[k], z, diffusion, 0.0, first, last, False, False)
        step(MODIFIED_CRAIG_SNEYD, grid, terms, work, values, NOTHING, NOTHING)
    price = values[grid.start, spot_node]

Values are (variance nodes, spot nodes), undiscounted. Nodes outside first..last are left alone.

With R = (1 - theta A2)^-1 (1 - theta A1)^-1, the schemes of in 't Hout and Foulon (2010) are

    D0 = A V + dt source,    D = R D0,
    V <- V + D                                                        (Douglas), or
    V <- V + restart D + R (D0 + (cross A0 + axes (A1 + A2) - restart) D).
"""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import any_bool, any_int, kernel, lean_inner_kernel, lean_kernel
from engines.pde.adi_operator import (
    Operator,
    StepTerms,
    apply,
    empty_operator,
    factorise,
    load,
    solve_spot,
    solve_variance,
    transpose,
)
from engines.pde.variance_grid import VarianceGrid


class AdiScheme(NamedTuple):
    theta: float
    cross: float = 0.0  # 0 for a scheme with no corrector
    axes: float = 0.0
    restart: float = 0.0


DAMPING = AdiScheme(1.0)  # first order; for the steps after a kink or a jump
DOUGLAS = AdiScheme(0.5)  # first order unless the correlation is zero
CRAIG_SNEYD = AdiScheme(0.5, 0.5)
MODIFIED_CRAIG_SNEYD = AdiScheme(1 / 3, 0.5, 0.5 - 1 / 3)
HUNDSDORFER_VERWER = AdiScheme(0.5 + math.sqrt(3) / 6, 0.5, 0.5, 1.0)

ADI_SCHEMES = {
    "douglas": DOUGLAS,
    "craig sneyd": CRAIG_SNEYD,
    "modified craig sneyd": MODIFIED_CRAIG_SNEYD,
    "hundsdorfer verwer": HUNDSDORFER_VERWER,
}

NOTHING = np.zeros((0, 0))  # for no source, or no absorbing end

# The stages that `step` and `step_transposed` leave behind for `add_log_gradient`.
_VALUES, _HALF, _CHANGE, _SECOND_HALF, _EARLY, _LATE, _TOTAL, _SCRATCH = range(8)


class Workspace(NamedTuple):
    operator: Operator
    fields: FloatArray


def adi_workspace(variance_nodes: int, spot_nodes: int) -> Workspace:
    """For one thread, and any spot mesh of up to `spot_nodes` nodes."""
    width = (spot_nodes + 2) | 1  # odd, so that a column does not fall in one set of the cache
    fields = np.zeros((8, variance_nodes, width))
    return Workspace(empty_operator(variance_nodes, spot_nodes), fields)


@lean_inner_kernel
def _blend(
    count: int, keep: float, out: FloatArray, at: int, weight: float, x: FloatArray, start: int
) -> None:
    """out = keep out + weight x, on `count` columns from `at` in one and `start` in the other."""
    at, start = max(at, 0), max(start, 0)
    for j in range(out.shape[0]):
        for i in range(count):
            out[j, at + i] = keep * out[j, at + i] + weight * x[j, start + i]


@lean_kernel
def step(
    scheme: AdiScheme,
    grid: VarianceGrid,
    terms: StepTerms,
    work: Workspace,
    values: FloatArray,
    ends: FloatArray,
    source: FloatArray,
) -> None:
    """Take `values` one step back in time.

    `ends`, (2, variance nodes), holds the new values on the first and last node where they absorb.
    `source`, shaped like `values`, is added to their rate of change.
    """
    operator, fields, theta = work.operator, work.fields, scheme.theta
    first, count, pad = terms.first, terms.last - terms.first + 1, any_int(1)
    old, change, rate = fields[_VALUES], fields[_CHANGE], fields[_SCRATCH]
    load(operator, grid, terms, any_bool(False))
    factorise(operator, count, theta)
    _blend(count, 0.0, old, pad, 1.0, values, first)
    has_source = source.size > 0
    _blend(count, 0.0, rate, pad, terms.dt * has_source, source if has_source else values, first)
    apply(operator, count, 1.0, 1.0, old, rate)
    for j in range(values.shape[0]):
        if terms.first_absorbs:
            rate[j, 1] = ends[0, j] - old[j, 1]
        if terms.last_absorbs:
            rate[j, count] = ends[1, j] - old[j, count]
    solve_spot(operator, count, rate, fields[_HALF])
    solve_variance(operator, count, theta, fields[_HALF], change)
    if scheme.cross:
        apply(operator, count, scheme.axes, scheme.cross, change, rate)
        if scheme.restart:
            _blend(count, 1.0, rate, pad, -scheme.restart, change, pad)
            _blend(count, 1.0, values, first, scheme.restart, change, pad)
        solve_spot(operator, count, rate, fields[_SECOND_HALF])
        solve_variance(operator, count, theta, fields[_SECOND_HALF], rate)
        change = rate
    _blend(count, 1.0, values, first, 1.0, change, pad)


@lean_kernel
def step_transposed(
    scheme: AdiScheme, grid: VarianceGrid, terms: StepTerms, work: Workspace, weights: FloatArray
) -> None:
    """Take probabilities one step forward: the transpose of `step`'s map of its values."""
    operator, fields, theta = work.operator, work.fields, scheme.theta
    first, count, pad = terms.first, terms.last - terms.first + 1, any_int(1)
    early, late, total, scratch = fields[_EARLY], fields[_LATE], fields[_TOTAL], fields[_SCRATCH]
    load(operator, grid, terms, any_bool(False))
    transpose(operator, count)
    factorise(operator, count, theta)
    _blend(count, 0.0, total, pad, 1.0, weights, first)
    solve_variance(operator, count, theta, total, scratch)
    solve_spot(operator, count, scratch, late)
    if scheme.cross:
        _blend(count, scheme.restart, total, pad, -scheme.restart, late, pad)
        apply(operator, count, scheme.axes, scheme.cross, late, total)
        solve_variance(operator, count, theta, total, scratch)
        solve_spot(operator, count, scratch, early)
        _blend(count, 0.0, total, pad, 1.0, early, pad)
    _blend(count, 1.0 if scheme.cross else 0.0, total, pad, 1.0, late, pad)
    _blend(count, 0.0, scratch, pad, 0.0, total, pad)
    apply(operator, count, 1.0, 1.0, total, scratch)
    for j in range(weights.shape[0]):
        if terms.first_absorbs:
            scratch[j, 1] -= total[j, 1]
        if terms.last_absorbs:
            scratch[j, count] -= total[j, count]
    _blend(count, 1.0, weights, first, 1.0, scratch, pad)


@lean_kernel
def add_log_gradient(
    scheme: AdiScheme, grid: VarianceGrid, terms: StepTerms, work: Workspace, gradient: FloatArray
) -> None:
    """Add d(weights . step(values)) / d(ln diffusion) on each spot node to `gradient`.

    Call it after `step` of the values and `step_transposed` of the weights, in either order,
    with the same scheme, terms and workspace.
    """
    operator, fields, theta = work.operator, work.fields, scheme.theta
    count, pad, scratch = terms.last - terms.first + 1, any_int(1), work.fields[_SCRATCH]
    load(operator, grid, terms, any_bool(True))
    # A1 is linear in the diffusion, and A0 in its square root.
    products = (
        (_TOTAL, _VALUES, 1.0, 0.5),
        (_EARLY if scheme.cross else _LATE, _HALF, theta, 0.0),
        (_LATE, _CHANGE, scheme.axes, 0.5 * scheme.cross),
        (_LATE, _SECOND_HALF, theta, 0.0),
    )
    out = gradient[terms.first :]
    for term in range(4 if scheme.cross else 2):
        left, right, axes, cross = products[term]
        _blend(count, 0.0, scratch, pad, 0.0, fields[right], pad)
        apply(operator, count, axes, cross, fields[right], scratch)
        for j in range(scratch.shape[0]):
            for i in range(count):
                out[i] += fields[left, j, i + 1] * scratch[j, i + 1]


@kernel
def increment_weights(work: Workspace, terms: StepTerms) -> FloatArray:
    """After `step_transposed`, a view on first..last of d(weights . step(values)) / d(D0).

    On an absorbing node that is the derivative in `ends`; elsewhere, in dt times `source`.
    """
    return work.fields[_TOTAL, :, 1 : terms.last - terms.first + 2]
