"""The forward equation with the leverage found as it goes, and its adjoint.

L² = local variance / E[v | spot] (Gyöngy). Each step is a midpoint rule: an implicit half step
with the leverage of the step's start predicts E[v | spot] in its middle, and the leverage from
that takes the whole step. The steps apply the schemes to the transposed operator. Transposing
the steps themselves would end each on an explicit stage, whose noise the leverage amplifies.
"""

from typing import NamedTuple

import numpy as np

from engines.calibration.conditional import (
    BOUND,
    MASS,
    Conditioner,
    add_condition_adjoint,
    condition,
    conditioner,
)
from engines.numerics.arrays import FloatArray
from engines.numerics.jit import lean_inner_kernel, lean_kernel
from engines.pde.adi import (
    DAMPING,
    MODIFIED_CRAIG_SNEYD,
    AdiScheme,
    Workspace,
    add_log_gradient,
    adi_workspace,
    step,
    step_transposed,
)
from engines.pde.adi_operator import StepTerms
from engines.pde.variance_grid import VarianceGrid


class Mesh(NamedTuple):
    times: FloatArray
    logs: FloatArray  # ln X
    nodes: FloatArray  # X
    grid: VarianceGrid
    middles: FloatArray  # (times,): the variance on the middle node
    levels: FloatArray  # (times, variance nodes): the variance over that on the middle node
    step_levels: FloatArray  # (steps, variance nodes): the same, for the means over a step
    damped: int  # the number of implicit steps at the start
    smoothing: float  # of the ratio: see `conditioner`


class Record(NamedTuple):
    """What a march leaves behind. Each array has a column for each spot node."""

    local: FloatArray  # for each step, the local variance times X²: given
    midpoints: FloatArray  # for each step, the ratio predicted in its middle
    ratios: FloatArray  # for each time, E[v | spot] over the variance on the middle node
    masses: FloatArray  # for each time, the probability
    bounded: FloatArray  # for each time, 1 where the ratio was bounded and else 0


class Scratch(NamedTuple):
    work: Workspace
    conditioner: Conditioner
    fields: FloatArray  # two shaped like a density
    rows: FloatArray  # three shaped like the spot nodes
    nothing: FloatArray


def empty_record(local: FloatArray) -> Record:
    steps, n = local.shape
    return Record(local, np.empty((steps, n)), *(np.empty((steps + 1, n)) for _ in range(3)))


def scratch_for(mesh: Mesh) -> Scratch:
    shape = mesh.grid.nodes.size, mesh.nodes.size
    return Scratch(
        adi_workspace(*shape),
        conditioner(shape[1], mesh.smoothing),
        np.zeros((2, *shape)),
        np.empty((3, shape[1])),
        np.empty((0, 0)),
    )


@lean_inner_kernel
def _combine(keep: float, out: FloatArray, weight: float, x: FloatArray) -> None:
    for j in range(out.shape[0]):
        for i in range(out.shape[1]):
            out[j, i] = keep * out[j, i] + weight * x[j, i]


@lean_inner_kernel
def _terms(
    mesh: Mesh, record: Record, k: int, predicts: bool, diffusion: FloatArray
) -> tuple[AdiScheme, StepTerms]:
    """Of the predictor of step k, or of the step itself."""
    z, scale = mesh.nodes, mesh.grid.variances[k, mesh.grid.start]
    ratio = record.ratios[k] if predicts else record.midpoints[k]
    for i in range(z.size):
        diffusion[i] = record.local[k, i] / (scale * ratio[i])
    dt = (mesh.times[k + 1] - mesh.times[k]) * (0.5 if predicts else 1.0)
    no, yes = np.bool_(False), np.bool_(True)
    terms = StepTerms(k, dt, z, diffusion, 0.0, np.int64(0), z.size - 1, no, no, yes)
    return DAMPING if predicts or k < mesh.damped else MODIFIED_CRAIG_SNEYD, terms


@lean_kernel
def march(
    mesh: Mesh, scratch: Scratch, density: FloatArray, record: Record, history: FloatArray
) -> None:
    """Take `density` to the mesh's last time, and fill `record`.

    Given zeros as `history`, replay a filled record instead, and keep the density at each time.
    """
    predicted, found, nothing = scratch.fields[0], scratch.conditioner.rows, scratch.nothing
    for k in range(mesh.times.size):
        if history.size:
            _combine(0.0, history[k], 1.0, density)
        else:
            condition(scratch.conditioner, density, mesh.levels[k], record.ratios[k])
            for i in range(mesh.nodes.size):
                record.masses[k, i], record.bounded[k, i] = found[MASS, i], found[BOUND, i] > 0.0
            _combine(0.0, predicted, 1.0, density)
        if k == mesh.times.size - 1:
            break
        for part in range(1 if history.size else 0, 2):
            scheme, terms = _terms(mesh, record, k, part == 0, scratch.rows[0])
            moved = density if part else predicted
            step(scheme, mesh.grid, terms, scratch.work, moved, nothing, nothing)
            if part == 0:
                condition(scratch.conditioner, moved, mesh.step_levels[k], record.midpoints[k])


@lean_kernel
def march_back(
    mesh: Mesh,
    scratch: Scratch,
    record: Record,
    history: FloatArray,
    weights: FloatArray,
    by_ratio: FloatArray,
    by_local: FloatArray,
) -> None:
    """The adjoint of `march`. `weights` go from those on the last density to those on the first.

    `by_ratio` holds the derivatives in ln(record.ratios), and is used up. Those in
    ln(record.local) are added to `by_local`.
    """
    moved, extra = scratch.fields[0], scratch.fields[1]
    diffusion, gradient = scratch.rows[0], scratch.rows[1]
    work, found, nothing = scratch.work, scratch.conditioner, scratch.nothing
    for k in range(mesh.times.size - 1, -1, -1):
        for part in range(1 if k < mesh.times.size - 1 else -1, -1, -1):
            _combine(0.0, moved, 1.0, history[k])
            scheme, terms = _terms(mesh, record, k, part == 0, diffusion)
            step(scheme, mesh.grid, terms, work, moved, nothing, nothing)
            if part == 0:  # the gradient is still the whole step's, in its ln(diffusion)
                condition(found, moved, mesh.step_levels[k], scratch.rows[2])
                _combine(0.0, extra, 0.0, moved)
                add_condition_adjoint(found, mesh.step_levels[k], gradient, -1.0, extra)
            step_transposed(scheme, mesh.grid, terms, work, weights if part else extra)
            for i in range(gradient.size):
                gradient[i] = 0.0
            add_log_gradient(scheme, mesh.grid, terms, work, gradient)
            for i in range(gradient.size):
                by_local[k, i] += gradient[i]
            if part == 0:
                for i in range(gradient.size):
                    by_ratio[k, i] -= gradient[i]
                _combine(1.0, weights, 1.0, extra)
        condition(found, history[k], mesh.levels[k], scratch.rows[2])
        add_condition_adjoint(found, mesh.levels[k], by_ratio[k], 1.0, weights)
