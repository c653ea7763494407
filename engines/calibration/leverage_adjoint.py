"""Back through the leverage calibration: from risk in L² to risk in the local variance.

Every step is reversed exactly. Only the meshes are held still, though they follow the vols.
"""

import numpy as np

from engines.calibration.fokker_planck import march, march_back, scratch_for
from engines.calibration.leverage import (
    LARGEST_CORRECTION,
    Leverage,
    Run,
    Stage,
    inverse_table,
    refine,
)
from engines.calibration.leverage_stage import add_local_gradient, transfer
from engines.numerics.arrays import FloatArray
from engines.numerics.local_table import LocalTable
from engines.numerics.table_product import multiply_adjoint


def pull_back_leverage(leverage: Leverage, horizon: float, gradient: FloatArray) -> FloatArray:
    """From a gradient in the values of `leverage(horizon)`'s table to that in the values of
    the surface's `local_variance(horizon)`, with the leverage recalibrated."""
    calibration = leverage.calibration(horizon)
    local, stages = calibration.local, calibration.stages(horizon)
    inverse = inverse_table(stages)
    result, by_inverse = multiply_adjoint(local, inverse, calibration.table(horizon), gradient)
    by_inverse *= inverse.values
    weights = [np.zeros_like(run.end) for run in stages[-1].runs]
    last = by_inverse.shape[0]
    for number, stage in reversed(list(enumerate(stages))):
        first = last - stage.inverse.shape[0]
        width = stage.inverse.shape[1]
        by_log = by_inverse[first:last, :width].copy()
        by_log[:, -1] += by_inverse[first:last, width:].sum(axis=1)
        by_log[0] *= number == 0  # that row is the earlier stage's
        last = first + 1
        for level, by_ratio in enumerate(_by_ratios(stage, by_log)):
            run = stage.runs[level]
            _reverse(run, local, weights[level], by_ratio, result)
            if number:
                left, right = transfer(stages[number - 1].runs[level].mesh, run.mesh)
                weights[level] = left.T @ weights[level] @ right.T
    return result


def _by_ratios(stage: Stage, by_log: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The derivatives in each mesh's ln(ratio), from those in ln(stage.inverse)."""
    by_gap = by_log * (1.0 - (stage.correction / LARGEST_CORRECTION) ** 2) / 3.0
    coarse = stage.coarse.inverse
    return coarse * _coarsen(by_gap / refine(coarse)), -(by_log + by_gap)


def _coarsen(fine: FloatArray) -> FloatArray:
    """The transpose of `refine`."""
    for _ in range(2):
        coarse = fine[::2].copy()
        coarse[1:] += 0.5 * fine[1::2]
        coarse[:-1] += 0.5 * fine[1::2]
        fine = coarse.T
    return np.ascontiguousarray(fine)


def _reverse(
    run: Run, local: LocalTable, weights: FloatArray, by_ratio: FloatArray, gradient: FloatArray
) -> None:
    """Only one stage's densities are held at a time: they are replayed from its start."""
    mesh, record = run.mesh, run.record
    history = np.zeros((record.sweeps.sum() + 1, *run.start.shape))
    march(mesh, scratch_for(mesh), run.start.copy(), record, history)
    by_local = np.zeros_like(record.local)
    march_back(mesh, scratch_for(mesh), record, history, weights, by_ratio, by_local)
    add_local_gradient(mesh, local, by_local, gradient)
