"""What a leverage calibration had to bound, and how far it can be trusted.

The two meshes of a calibration show when it is in doubt, but not by how much. So a leverage in
doubt is put to the test: the pricer values vanillas with it, and with the local vol alone.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.calibration.fokker_planck import Mesh, Record
from engines.market.black import implied_std_dev
from engines.market.market import Market
from engines.models.dynamics import Dynamics
from engines.models.variance import VarianceProcess
from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.numerics.local_table import LocalTable
from engines.pde.europeans import solve_europeans
from engines.pde.extent import measure_extent
from engines.pde.lattice import build_lattices
from engines.pde.layout import lay_out
from engines.pde.settings import FdSettings
from engines.products.contract import Contract
from engines.products.payoffs import Vanilla

# Means over time. Below all three, random trials reprice vanillas within 2 bp.
_NOTED_PROBABILITY = 1e-4
_DOUBTFUL_CORRECTION = 0.003
_DOUBTFUL_PROBABILITY = 5e-5
_NOTED_MISS = 2e-4  # in vol
_STD_DEVS = np.linspace(-1.5, 1.5, 13)
_TESTS_TO_DOUBLE = 8


class Health(NamedTuple):
    """For each step; all but the first two at its end."""

    starts: FloatArray
    lengths: FloatArray
    clipped: FloatArray  # the probability of the spots where the leverage is bounded
    corrections: FloatArray  # the mean size of the extrapolation
    faded: FloatArray  # the probability of the spots where negative probabilities were left out
    outrun: FloatArray  # 1 where the variance is spread out, but its drift outruns its noise

    def until(self, horizon: float) -> "Health":
        return Health(*(row[self.starts < horizon - SAME_TIME] for row in self))

    @property
    def is_clipped(self) -> bool:
        return self._mean(self.clipped) > _NOTED_PROBABILITY

    @property
    def is_doubtful(self) -> bool:
        return (
            self.is_clipped
            or self._mean(self.corrections) > _DOUBTFUL_CORRECTION
            or self._mean(self.faded) > _DOUBTFUL_PROBABILITY
            or bool(self.outrun.any())
        )

    def _mean(self, row: FloatArray) -> float:
        return float(np.average(row, weights=self.lengths))


def measure_health(mesh: Mesh, record: Record, correction: FloatArray) -> Health:
    masses = np.abs(record.masses[1:])
    clipped, corrections, faded = [
        (masses * np.abs(rows[1:])).sum(axis=1)
        for rows in (record.bounded, correction, record.faded)
    ]
    outrun = floats(mesh.fadings[1:] < 0.5) * (mesh.grid.nodes.size > 3)
    return Health(mesh.times[:-1], np.diff(mesh.times), clipped, corrections, faded, outrun)


def probe_expiry(horizon: float, jumps: FloatArray) -> float:
    """At or a little after `horizon`, so that many expiries share one test. It is in the same
    stage, and not past a jump of the local variance."""
    doublings = math.log2(max(horizon - SAME_TIME, 1 / 365))
    rounded = 2.0 ** (math.ceil(_TESTS_TO_DOUBLE * doublings) / _TESTS_TO_DOUBLE)
    return float(jumps[jumps > horizon - SAME_TIME].min(initial=rounded))


def vanilla_miss(
    local: LocalTable, leverage: LocalTable, process: VarianceProcess, expiry: float, accuracy: str
) -> float:
    """The largest gap in implied vol between the two models. NaN if a price has no vol."""
    models = Dynamics(Market(1.0), local), Dynamics(Market(1.0), leverage, process)
    strikes = np.exp(measure_extent(models[0], expiry).std_dev * _STD_DEVS)
    signs = np.where(strikes > 1.0, 1.0, -1.0)
    contracts = [Contract(expiry, one) for one in map(Vanilla, signs.tolist(), strikes.tolist())]
    std_devs = []
    for dynamics in models:
        layout = lay_out(dynamics, contracts[0])
        lattices = build_lattices(dynamics, layout, FdSettings(accuracy))
        prices = solve_europeans(lattices, contracts, greeks=False)[:, 0]
        std_devs.append(implied_std_dev(signs, 1.0, strikes, floats(prices)))
    return float(np.abs(std_devs[1] - std_devs[0]).max()) / math.sqrt(expiry)


def health_notes(health: Health, expiry: float, miss: float, accuracy: str) -> tuple[str, ...]:
    notes = []
    if health.is_clipped:
        start = health.starts[np.argmax(health.clipped > _NOTED_PROBABILITY)]
        notes.append(
            f"the leverage is clipped from {start:.2g} years on, at spots with a probability of up"
            f" to {100 * health.clipped.max():.2g}%"
        )
    if not miss <= _NOTED_MISS:
        size = "more than their value" if math.isnan(miss) else f"up to {1e4 * miss:.1f} bp"
        finer = "" if accuracy == "fine" or health.is_clipped else "use accuracy=fine, or "
        notes.append(
            f"the leverage misses vanillas of {expiry:.2g} years by {size}: {finer}lower sigma or"
            " the mixing"
        )
    return tuple(notes)
