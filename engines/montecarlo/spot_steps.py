"""Steps of x = ln X, which follows dx = b(x, t) dM - b² d<M> / 2 with dM = sqrt(v) dW.

Arrays are [step, path], so that every inner loop runs across paths.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.montecarlo.matched_vols import LARGEST_BEND, fill_matched, martingale_drift
from engines.montecarlo.step_table import CELLS, StepTable, fill_plain, fill_sloped, place_in_mesh
from engines.numerics.arrays import FloatArray, IntArray
from engines.numerics.jit import inline_kernel, lean_inner_kernel, lean_kernel
from engines.numerics.local_table import LocalTable

LARGEST_LOG = 200.0  # no path leaves ± this
# A spot that a dividend has exhausted goes here: as good as zero, but still free to diffuse, which
# the control variate needs.
_EXHAUSTED = -100.0


class Shocks(NamedTuple):
    """What drives each step."""

    moves: FloatArray  # the change of M
    clocks: FloatArray  # the change of <M>: the integral of v
    expected: FloatArray  # the mean of that integral, given the start of the step
    skews: FloatArray  # a quarter of that integral's slope in M


class Scratch(NamedTuple):
    """What each path finds in a step's table. Kernels that allocate nothing run faster."""

    vols: FloatArray
    elasticities: FloatArray
    bends: FloatArray
    starts: NDArray[np.uint32]  # of its cell
    copies: FloatArray  # of its cell, at [4 i : 4 i + 4]

    @classmethod
    def of(cls, paths: int) -> "Scratch":
        vols, elasticities, bends = np.empty((3, paths))
        return cls(vols, elasticities, bends, np.empty(paths, dtype=np.uint32), np.empty(4 * paths))


class Paths(NamedTuple):
    """Between its nodes a path is a Brownian bridge whose variance is linear in x.

    Where nothing looks between the nodes, `variances` and `skews` may have a single row.
    """

    logs: FloatArray  # x at each node; row 0 is given
    variances: FloatArray  # over each step, half way between its ends
    skews: FloatArray  # a quarter of the variance's slope in x
    scratch: Scratch


@inline_kernel
def _rows(paths: Paths, step: int) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    row = min(step, paths.variances.shape[0] - 1)
    return paths.logs[step], paths.logs[step + 1], paths.variances[row], paths.skews[row]


@lean_inner_kernel
def _look_up(table: StepTable, step: int, logs: FloatArray, scratch: Scratch) -> None:
    """The copy is the one loop of a step that cannot vectorise, so it does nothing else."""
    centre, scale, cells = table.centres[step], table.scales[step], table.cells[step]
    vols, elasticities, bends, starts, copies = scratch
    for i in range(logs.size):
        place = place_in_mesh(logs[i] - centre, scale, CELLS)
        cell = np.int32(place)
        vols[i], starts[i] = place - cell, 4 * cell
    for i in range(logs.size):
        k = starts[i]
        values = cells[k], cells[k + 1], cells[k + 2], cells[k + 3]
        copies[4 * i], copies[4 * i + 1], copies[4 * i + 2], copies[4 * i + 3] = values
    for i in range(logs.size):
        vol, rise = copies[4 * i], copies[4 * i + 1]
        elasticity, bend = copies[4 * i + 2], copies[4 * i + 3]
        vols[i], elasticities[i], bends[i] = vol + vols[i] * rise, elasticity, bend


@lean_inner_kernel
def _pay(drop: float, logs: FloatArray) -> None:
    if drop > 0.0:
        for i in range(logs.size):
            left = math.exp(logs[i]) - drop
            logs[i] = math.log(left) if left > 0.0 else _EXHAUSTED


@inline_kernel
def _milstein(log: float, slope: float, bend: float, c: float, move: float, clock: float) -> float:
    """The next x, where c = bend clock."""
    drift = martingale_drift(slope * slope * clock, c)
    change = slope * move + bend * (move * move - clock)
    return min(max((log + change) - drift, -LARGEST_LOG), LARGEST_LOG)


@lean_kernel
def taylor_steps(table: StepTable, shocks: Shocks, drops: FloatArray, paths: Paths) -> None:
    """Milstein's step with matched vols. On a table of plain vols it is the log-Euler step."""
    scratch = paths.scratch
    for step in range(drops.size):
        now, following, variances, skews = _rows(paths, step)
        moves, clocks, expected = shocks.moves[step], shocks.clocks[step], shocks.expected[step]
        _look_up(table, step, now, scratch)
        typical, own_skews = 1.0 / table.clocks[step], shocks.skews[step]
        for i in range(now.size):
            vol, bend = scratch.vols[i], scratch.bends[i]
            scale = 1.0 / max(1.0 + scratch.elasticities[i] * (expected[i] * typical - 1.0), 0.25)
            vol, bend, clock = vol * math.sqrt(scale), bend * scale, clocks[i]
            c = min(max(bend * clock, -LARGEST_BEND), LARGEST_BEND)
            mean_c = min(max(bend * expected[i], -LARGEST_BEND), LARGEST_BEND)
            slope = vol * (1.0 + mean_c - 2.0 * c)
            log = _milstein(now[i], slope, bend, c, moves[i], clock)
            variances[i] = vol * vol * clock + 2.0 * c * (log - now[i])
            following[i], skews[i] = log, c + vol * own_skews[i]
        _pay(drops[step], following)


@lean_kernel
def local_taylor_steps(
    table: StepTable, motion: FloatArray, nodes: IntArray, drops: FloatArray, paths: Paths
) -> None:
    """`taylor_steps` where v = 1, at twice the speed. M is these nodes of a Brownian `motion`."""
    scratch = paths.scratch
    for step in range(drops.size):
        now, following, variances, skews = _rows(paths, step)
        before, after, clock = motion[nodes[step]], motion[nodes[step + 1]], table.clocks[step]
        _look_up(table, step, now, scratch)
        for i in range(now.size):
            vol, bend = scratch.vols[i], scratch.bends[i]
            c = bend * clock
            log = _milstein(now[i], vol - vol * c, bend, c, after[i] - before[i], clock)
            variances[i] = vol * vol * clock + 2.0 * c * (log - now[i])
            following[i], skews[i] = log, c
        _pay(drops[step], following)


@lean_kernel
def corrected_steps(table: StepTable, shocks: Shocks, drops: FloatArray, paths: Paths) -> None:
    """Predictor-corrector: the mean of the coefficients at the start and at Euler's end.

    Averaging the vol adds a drift vol vol' / 2, which must be taken out again.
    """
    scratch = paths.scratch
    for step in range(drops.size):
        now, following, variances, skews = _rows(paths, step)
        moves, clocks = shocks.moves[step], shocks.clocks[step]
        _look_up(table, step, now, scratch)
        for i in range(now.size):
            vol = scratch.vols[i]
            following[i] = now[i] + vol * (moves[i] - 0.5 * vol * clocks[i])
            variances[i], skews[i] = vol, scratch.bends[i]
        _look_up(table, step, following, scratch)
        for i in range(now.size):
            early, late = variances[i], scratch.vols[i]
            variances[i] = 0.5 * (early * early + late * late) * clocks[i]
            skews[i] = 0.5 * (skews[i] + scratch.bends[i]) * clocks[i]
            log = now[i] + 0.5 * ((early + late) * moves[i] - variances[i]) - skews[i]
            following[i] = min(max(log, -LARGEST_LOG), LARGEST_LOG)
        _pay(drops[step], following)


class SpotScheme(NamedTuple):
    advance: Callable[[StepTable, Shocks, FloatArray, Paths], None]
    fill_table: Callable[[LocalTable, FloatArray, StepTable], None]
    advance_local: Callable[..., None] | None = None  # a faster kernel where v = 1


SPOT_SCHEMES = {
    "second order": SpotScheme(taylor_steps, fill_matched, local_taylor_steps),
    "log euler": SpotScheme(taylor_steps, fill_plain, local_taylor_steps),
    "predictor corrector": SpotScheme(corrected_steps, fill_sloped),
}
