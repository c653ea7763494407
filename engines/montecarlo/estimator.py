"""Prices and their errors from independent batches of paths."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engines.montecarlo.cashflows import Cashflows
from engines.montecarlo.simulation import Memory, Simulation
from engines.numerics.arrays import FloatArray
from engines.numerics.threads import map_threads, thread_count
from engines.products.contract import Contract

BATCHES = 32
_CONTROLS = 2


class Sample(NamedTuple):
    """One contract's results."""

    means: FloatArray  # (BATCHES, levels, 1 + _CONTROLS): of the value, and of each control
    paths: int
    paying: int  # the paths that pay, on the first level
    least: float  # the least that one of those pays

    def estimate(self, weights: Sequence[float]) -> tuple[float, float]:
        """The mean of a weighted sum of the levels, and its standard error.

        Controls are regressed across batches, not paths: Sobol points have already removed most
        of what a regression across paths would find. The error is that of the intercept.
        """
        mixed = np.tensordot(self.means, np.asarray(weights), (1, 0))
        if not np.isfinite(mixed).all():
            return math.nan, math.nan
        centre = mixed.mean(axis=0)
        residuals = mixed[:, 0] - centre[0]
        spreads = mixed[:, 1:].std(axis=0)
        used = np.flatnonzero(spreads > 1e-14)
        controls = (mixed[:, 1 + used] - centre[1 + used]) / spreads[used]
        pull = (centre[1 + used] / spreads[used]) @ np.linalg.pinv(controls, rcond=1e-6)
        mean = centre[0] - pull @ residuals
        residuals -= controls @ np.linalg.lstsq(controls, residuals, rcond=1e-6)[0]
        variance = residuals @ residuals / (BATCHES - 1 - used.size)
        return float(mean), math.sqrt(variance * (1.0 / BATCHES + pull @ pull))

    def plain_estimate(self) -> tuple[float, float]:
        """On the first level, without controls."""
        values = self.means[:, 0, 0]
        return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(BATCHES)


def sample(
    simulation: Simulation, contracts: Sequence[Contract], paths: int, controls: bool
) -> list[Sample]:
    """Run the batches on every core. Each has its own draws and sums, whichever thread runs it."""
    count = -(-paths // BATCHES)
    flows = [[Cashflows(contract, level) for contract in contracts] for level in simulation.levels]
    sums = np.zeros((len(contracts), BATCHES, len(flows), 1 + _CONTROLS))
    paying = np.zeros((len(contracts), BATCHES), dtype=np.int64)
    least = np.full((len(contracts), BATCHES), np.inf)
    waiting = iter(range(BATCHES))

    def work(_: int) -> None:
        memory = Memory()
        for batch in waiting:
            for level, block, uniforms in simulation.blocks(batch, count, memory):
                for k, flow in enumerate(flows[level]):
                    values = flow.values(block, uniforms)
                    totals = [values.sum(), *(flow.control_sums(block) if controls else ())]
                    sums[k, batch, level, : len(totals)] += totals
                    if level == 0 and (paid := values[values != 0.0]).size:
                        paying[k, batch] += paid.size
                        least[k, batch] = min(least[k, batch], paid.min())

    map_threads(work, range(min(thread_count(), BATCHES)))
    return [
        Sample(sums[k] / count, count * BATCHES, int(paying[k].sum()), float(least[k].min()))
        for k in range(len(contracts))
    ]
