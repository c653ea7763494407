"""The leverage of a stochastic-local volatility model: L² = local variance / E[v | spot].

The local variance may be rough, but E[v | spot] is smooth. So that alone is found on meshes, and
extrapolated from two of them; the table of L² is its inverse times the surface's own table.
"""

import threading
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from engines.calibration.fokker_planck import Mesh, Record, empty_record, march, scratch_for
from engines.calibration.leverage_health import (
    Health,
    health_notes,
    measure_health,
    probe_expiry,
    vanilla_miss,
)
from engines.calibration.leverage_stage import (
    LADDER,
    local_diffusions,
    point_mass,
    stage_meshes,
    transfer,
)
from engines.errors import InputError, NoSolution
from engines.models.drivers import driver_of
from engines.models.dynamics import SlvModel
from engines.models.variance import VarianceProcess
from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.numerics.local_table import LocalTable
from engines.numerics.table_product import multiply
from engines.surfaces.surface import Surface

# Of ln E[v | spot]. Where two meshes differ by much more, their difference predicts nothing.
LARGEST_CORRECTION = 0.15
# A march has broken down if the probabilities of its spots add up to this in size.
_BROKEN = 1.2
_NO_HISTORY = np.empty((0, 0, 0))


class Run(NamedTuple):
    """One mesh's march, with the densities at its two ends."""

    mesh: Mesh
    record: Record
    start: FloatArray
    end: FloatArray

    @property
    def inverse(self) -> FloatArray:
        """1 / E[v | spot], by time and spot."""
        grid = self.mesh.grid
        return 1.0 / (grid.variances[:, grid.start, None] * self.record.ratios)


class Stage(NamedTuple):
    """Arrays are by time and spot, on the fine mesh."""

    coarse: Run
    fine: Run
    correction: FloatArray  # what the extrapolation takes off ln E[v | spot]
    inverse: FloatArray  # 1 / E[v | spot]
    health: Health

    @property
    def runs(self) -> tuple[Run, Run]:
        return self.coarse, self.fine


class Calibration:
    """The stages for one table of local variances, each solved once, when it is needed."""

    def __init__(
        self, local: LocalTable, process: VarianceProcess, accuracy: str, coordinate: str | None
    ) -> None:
        self.local, self.process = local, process
        self._accuracy, self._coordinate = accuracy, coordinate
        self._stages: list[Stage] = []
        self._tables: dict[int, LocalTable] = {}
        self._notes: dict[float, tuple[str, ...]] = {}
        self._lock = threading.RLock()

    def stages(self, horizon: float) -> list[Stage]:
        if horizon > LADDER[-1]:
            raise InputError(
                f"the leverage is needed to {horizon:g} years; the limit is {LADDER[-1]:g}."
            )
        count = max(bisect_left(LADDER, horizon - SAME_TIME), 1)
        with self._lock:
            while len(self._stages) < count:
                self._stages.append(self._next_stage())
            return self._stages[:count]

    def table(self, horizon: float) -> LocalTable:
        """L², to the end of the stage that holds `horizon`."""
        with self._lock:
            stages = self.stages(horizon)
            if len(stages) not in self._tables:
                self._tables[len(stages)] = multiply(self.local, inverse_table(stages))
            return self._tables[len(stages)]

    def notes(self, horizon: float) -> tuple[str, ...]:
        """What was bounded up to `horizon`, and by how much vanillas miss there if they do."""
        expiry = probe_expiry(horizon, self.local.jumps)
        with self._lock:
            if expiry not in self._notes:
                self._notes[expiry] = self._examine(expiry)
            return self._notes[expiry]

    def _examine(self, expiry: float) -> tuple[str, ...]:
        health = Health(*np.hstack([stage.health for stage in self.stages(expiry)])).until(expiry)
        if not health.is_doubtful:
            return ()
        miss = vanilla_miss(self.local, self.table(expiry), self.process, expiry, self._accuracy)
        return health_notes(health, expiry, miss, self._accuracy)

    def _next_stage(self) -> Stage:
        number = len(self._stages)
        meshes = stage_meshes(number, self.local, self.process, self._accuracy, self._coordinate)
        befores = self._stages[-1].runs if number else (None, None)
        runs = [_run(mesh, self.local, run) for mesh, run in zip(meshes, befores, strict=True)]
        if not all(np.abs(run.record.masses).sum(axis=1).max() < _BROKEN for run in runs):
            raise NoSolution(
                f"model: the leverage calibration breaks down before {LADDER[number + 1]:.3g}"
                " years. Lower sigma, the mixing or the size of rho."
            )
        return _extrapolate(*runs)


class Leverage:
    """From a horizon to the table of L², and notes on it."""

    def __init__(
        self,
        surface: Surface,
        process: VarianceProcess,
        accuracy: str = "desk",
        coordinate: str | None = None,
    ) -> None:
        driver_of(process)  # refuses an unknown driver now
        self.surface, self._settings = surface, (process, accuracy, coordinate)
        self._calibrations: dict[int, Calibration] = {}

    def __call__(self, horizon: float) -> tuple[LocalTable, tuple[str, ...]]:
        calibration = self.calibration(horizon)
        return calibration.table(horizon), calibration.notes(horizon)

    def calibration(self, horizon: float) -> Calibration:
        """The same at every horizon, unless the surface's local variance varies with it."""
        local = self.surface.local_variance(horizon)
        key = id(local.values)  # the calibration keeps the table, and so its id, alive
        return self._calibrations.get(key) or self._calibrations.setdefault(
            key, Calibration(local, *self._settings)
        )


def slv_model(
    surface: Surface,
    process: VarianceProcess,
    accuracy: str = "desk",
    coordinate: str | None = None,
) -> SlvModel:
    return SlvModel(surface, process, Leverage(surface, process, accuracy, coordinate))


def inverse_table(stages: list[Stage]) -> LocalTable:
    """1 / E[v | spot]. At a time between two stages, the row is that of the earlier one.

    A stage with fewer nodes than the others repeats its last.
    """
    columns, parts = np.arange(max(stage.inverse.shape[1] for stage in stages)), []
    for number, stage in enumerate(stages):
        mesh, rows = stage.fine.mesh, slice(min(number, 1), None)
        values = stage.inverse[rows].take(columns, axis=1, mode="clip")
        nodes = np.broadcast_to(mesh.logs.take(columns, mode="clip"), values.shape)
        parts.append((mesh.times[rows], nodes, values))
    return LocalTable(*(floats(np.concatenate(column)) for column in zip(*parts, strict=True)))


def refine(coarse: FloatArray) -> FloatArray:
    """With the mean of each two neighbours put between them, along both axes."""
    fine = np.empty((2 * coarse.shape[0] - 1, 2 * coarse.shape[1] - 1))
    fine[::2, ::2] = coarse
    fine[::2, 1::2] = 0.5 * (coarse[:, 1:] + coarse[:, :-1])
    fine[1::2] = 0.5 * (fine[2::2] + fine[:-2:2])
    return fine


def _run(mesh: Mesh, local: LocalTable, before: Run | None) -> Run:
    if before is None:
        start = point_mass(mesh)
    else:
        left, right = transfer(before.mesh, mesh)
        start = left @ before.end @ right
    run = Run(mesh, empty_record(mesh, local_diffusions(mesh, local)), start, start.copy())
    march(mesh, scratch_for(mesh), run.end, run.record, _NO_HISTORY)
    return run


def _extrapolate(coarse: Run, fine: Run) -> Stage:
    """Done on the two tables as they are interpolated, it cancels the mean error of that too."""
    gap = np.log(fine.inverse / refine(coarse.inverse))
    correction = LARGEST_CORRECTION * np.tanh(gap / (3.0 * LARGEST_CORRECTION))
    health = measure_health(fine.mesh, fine.record, correction)
    return Stage(coarse, fine, correction, fine.inverse * np.exp(correction), health)
