"""The forward equation with the leverage found as it goes, and its adjoint.

L² = local variance / E[v | spot] (Gyöngy), and the operator is the transpose of the pricer's. The
pricer's ADI schemes will not do: they ring after a jump of the local variance, and the leverage
feeds the ringing back until it explodes. Steps are BDF2, which damps it. Each solves

    (1 - A0 - A1 - A2) p = target

by sweeps of a splitting, with the leverage taken afresh from the latest p until it settles:

    y = (1 - A2)^-1 (target + A0 p + w) - w,    p <- (1 - A1)^-1 y,    w <- p - y.

w stands for A1 p. Computed so, it stays bounded however stiff A1 is and however L changes.
"""

from typing import NamedTuple

import numpy as np

from engines.calibration.conditional import (
    Conditioner,
    add_condition_adjoint,
    condition,
    conditioner,
)
from engines.numerics.arrays import FloatArray, IntArray
from engines.numerics.jit import any_bool, any_int, lean_inner_kernel, lean_kernel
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

# Three sweeps nearly always settle the leverage. More are needed where the variance clings to zero.
_LEAST_SWEEPS, _MOST_SWEEPS = 3, 24
_SETTLED = 2e-3  # the mean relative change of E[v | spot] in a sweep


class Mesh(NamedTuple):
    times: FloatArray
    growths: FloatArray  # each step over the one before; 0 to start again, with an Euler step
    logs: FloatArray  # ln X
    nodes: FloatArray  # X
    grid: VarianceGrid  # with one row for each time
    levels: FloatArray  # (times, variance nodes): the variance over that on the middle node
    fadings: FloatArray  # for each time, see `condition`
    blur: float  # see `condition`: the share of a step's variance


class Record(NamedTuple):
    """All but the first have a column for each spot node."""

    sweeps: IntArray  # taken in each step
    local: FloatArray  # given for each step: the local variance times X² at its end
    blurs: FloatArray  # for each step, in proportion to that
    ratios: FloatArray  # for each time, E[v | spot] over the variance on the middle node
    masses: FloatArray  # for each time, the probability
    bounded: FloatArray  # for each time, 1 where the ratio was bounded and else 0
    faded: FloatArray  # for each time, the share of the negative probabilities that was left out


class Scratch(NamedTuple):
    operator: Operator
    conditioner: Conditioner
    fields: FloatArray  # shaped like a density, which has a column of padding on each side
    rows: FloatArray  # shaped like the spot nodes


def empty_record(mesh: Mesh, local: FloatArray) -> Record:
    steps, n = local.shape
    blurs = local * np.outer(mesh.blur * np.diff(mesh.times), np.gradient(mesh.nodes) ** -2)
    return Record(np.zeros(steps, np.int64), local, blurs, *np.zeros((4, steps + 1, n)))


def scratch_for(mesh: Mesh) -> Scratch:
    """For one march, which counts on its zeros."""
    m, n = mesh.grid.nodes.size, mesh.nodes.size
    return Scratch(empty_operator(m, n), conditioner(n), np.zeros((6, m, n + 2)), np.zeros((2, n)))


@lean_inner_kernel
def _mix(out: FloatArray, a: float, x: FloatArray, b: float, y: FloatArray) -> None:
    for j in range(out.shape[0]):
        for i in range(out.shape[1]):
            out[j, i] = a * x[j, i] + b * y[j, i]


@lean_inner_kernel
def _add(out: FloatArray, weight: float, x: FloatArray) -> None:
    for j in range(out.shape[0]):
        for i in range(out.shape[1]):
            out[j, i] += weight * x[j, i]


@lean_inner_kernel
def _memory(growth: float) -> float:
    """BDF2's target is the density plus this much of its last change."""
    return growth * growth / (1.0 + 2.0 * growth)


@lean_inner_kernel
def _prepare(mesh: Mesh, scratch: Scratch, record: Record, k: int, forward: bool) -> None:
    """The operator of step k, with the leverage from the conditioner's latest ratio."""
    z, diffusion, ratio = mesh.nodes, scratch.rows[0], scratch.conditioner.ratio
    scale, growth = mesh.grid.variances[k + 1, mesh.grid.start], mesh.growths[k]
    for i in range(z.size):
        diffusion[i] = record.local[k, i] / (scale * ratio[i])
    dt = (mesh.times[k + 1] - mesh.times[k]) * (1.0 + growth) / (1.0 + 2.0 * growth)
    no = any_bool(False)
    terms = StepTerms(k + 1, dt, z, diffusion, 0.0, any_int(0), z.size - 1, no, no)
    load(scratch.operator, mesh.grid, terms, no)
    if forward:
        transpose(scratch.operator, z.size)
    factorise(scratch.operator, z.size, 1.0)


@lean_inner_kernel
def _observe(found: Conditioner, record: Record, time: int) -> float:
    """Record the conditioner's result. Returns the mean relative change of the time's ratios."""
    change, n = 0.0, record.ratios.shape[1]
    for i in range(n):
        ratio, mass = found.ratio[i], found.mass[i]
        change += abs(mass * (record.ratios[time, i] / ratio - 1.0))
        record.ratios[time, i], record.masses[time, i] = ratio, mass
        record.bounded[time, i] = found.bound[i] > 0.0 and 0 < i < n - 1
        record.faded[time, i] = 1.0 - found.kept[i]
    return change


@lean_kernel
def march(
    mesh: Mesh, scratch: Scratch, density: FloatArray, record: Record, history: FloatArray
) -> None:
    """Take `density` to the mesh's last time, and fill `record`.

    A `history` that is not empty gets the density before each sweep, and after the last.
    """
    operator, found, fields = scratch.operator, scratch.conditioner, scratch.fields
    before, target, w, given, y = fields[0], fields[1], fields[2], fields[3], fields[4]
    n, done = mesh.nodes.size, 0
    condition(found, density, mesh.levels[0], record.blurs[0], mesh.fadings[0])
    _observe(found, record, any_int(0))
    for k in range(mesh.growths.size):
        memory = _memory(mesh.growths[k])
        _mix(target, 1.0 + memory, density, -memory, before)
        _mix(before, 1.0, density, 0.0, density)
        if not memory:
            _mix(w, 0.0, density, 0.0, density)
        for sweep in range(1, _MOST_SWEEPS + 1):
            if history.size:
                _mix(history[done], 1.0, density, 0.0, density)
            _prepare(mesh, scratch, record, k, any_bool(True))
            _mix(given, 1.0, target, 1.0, w)
            apply(operator, n, 0.0, 1.0, density, given)
            solve_variance(operator, n, 1.0, given, y)
            _add(y, -1.0, w)
            solve_spot(operator, n, y, density)
            _mix(w, 1.0, density, -1.0, y)
            condition(found, density, mesh.levels[k + 1], record.blurs[k], mesh.fadings[k + 1])
            record.sweeps[k], done = sweep, done + 1
            if _observe(found, record, k + 1) < _SETTLED and sweep >= _LEAST_SWEEPS:
                break
    if history.size:
        _mix(history[done], 1.0, density, 0.0, density)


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

    `by_ratio` holds the derivatives in ln(record.ratios); those in ln(record.local) are added to
    `by_local`. Each field holds the derivatives in its namesake of `march`.
    """
    operator, found, fields = scratch.operator, scratch.conditioner, scratch.fields
    before, target, w, given, y = fields[0], fields[1], fields[2], fields[3], fields[4]
    solved, by_log, n = fields[5], scratch.rows[1], mesh.nodes.size
    steps, done = mesh.growths.size, history.shape[0]
    for k in range(steps, -1, -1):
        for sweep in range(record.sweeps[k] - 1 if k < steps else 0, -1, -1):
            done -= 1
            density, time = history[done], k + (sweep > 0)
            step = max(time - 1, 0)  # that led to this density
            levels, blur = mesh.levels[time], record.blurs[step]
            condition(found, density, levels, blur, mesh.fadings[time])
            for i in range(n):
                by_log[i] = 0.0
            if k < steps:
                _prepare(mesh, scratch, record, k, any_bool(False))
                _add(weights, 1.0, w)
                solve_spot(operator, n, weights, solved)
                _mix(y, 1.0, solved, -1.0, w)
                _add(solved, -1.0, weights)  # which leaves A1 times the solution
                solve_variance(operator, n, 1.0, y, given)
                _add(target, 1.0, given)
                _mix(w, 1.0, given, -1.0, y)
                _mix(weights, 0.0, y, 0.0, y)
                apply(operator, n, 0.0, 1.0, given, weights)
                # A1 is linear in the diffusion, and A0 in its square root.
                for j in range(weights.shape[0]):
                    for i in range(n):
                        by_log[i] -= history[done + 1, j, i + 1] * solved[j, i + 1]
                        by_log[i] -= 0.5 * density[j, i + 1] * weights[j, i + 1]
                for i in range(n):
                    by_local[k, i] -= by_log[i]
            if sweep == 0:
                for i in range(n):
                    by_log[i] += by_ratio[k, i]
            add_condition_adjoint(found, levels, blur, density, by_log, weights, by_local[step])
        if k < steps:
            memory = _memory(mesh.growths[k])
            _add(weights, 1.0 + memory, target)
            _add(weights, 1.0, before)
            _mix(before, -memory, target, 0.0, target)
            _mix(target, 0.0, y, 0.0, y)
            if not memory:
                _mix(w, 0.0, y, 0.0, y)
