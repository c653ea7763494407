"""Prices and their errors from independent batches of paths."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engines.montecarlo.cashflows import Block, Cashflows
from engines.montecarlo.simulation import Memory, Simulation
from engines.numerics.arrays import FloatArray
from engines.numerics.threads import map_threads, thread_count
from engines.products.contract import Contract

BATCHES = 32
_QUARTILES = [BATCHES // 4, BATCHES // 2, -BATCHES // 4]
_CONTROLS = 2
_FEW_PATHS = 100
_LEAST_SHORTFALL = 1e-4


class Estimate(NamedTuple):
    price: float
    stderr: float
    notes: tuple[str, ...] = ()

    def with_notes(self, *notes: str) -> "Estimate":
        return self._replace(notes=(*self.notes, *notes))


class Sample(NamedTuple):
    """One contract's results."""

    means: FloatArray  # (BATCHES, levels, 1 + _CONTROLS): of the value, and of each control
    paths: int
    paying: int  # the paths that pay, on the first level
    least: float  # the least that one of those pays
    tail_slope: float  # see Cashflows.tail_slopes
    tail_doubt: float

    def estimate(self, weights: Sequence[float]) -> Estimate:
        """The price from a weighted sum of the levels, and all that is known against it."""
        if not self.paying and self.unseen_mass * self.tail_slope < 1e-12:
            return Estimate(0.0, 0.0, (f"none of the {self.paths:,} paths pays",))
        (price, stderr), notes = self.regress(weights), []
        if price < 0 < self.least:  # the corrections outweigh a price that few paths pay
            price, stderr = _mean_and_error(self.means[:, 0, 0])
        if 0 < self.paying < min(_FEW_PATHS, self.paths // 10):
            notes.append(f"only {self.paying} of the paths pay, so stderr is rough; raise paths")
        if (doubt := self.unseen_mass * self.tail_doubt) > 0.05 * stderr:
            notes.append(
                f"{self.unseen_mass:.2%} of the forward lies in very rare paths, so the error may"
                " exceed stderr; check with PRICE_FD"
            )
        # Sobol points can give every batch the same count of paying paths, and so no spread at all.
        stderr = max(
            math.hypot(stderr, max(doubt, 0.0)), self.least / self.paths if self.paying else 0.0
        )
        return Estimate(price, stderr, tuple(notes))

    def proven_gap(self) -> float:
        """How far apart two levels are, beyond what noise explains."""
        gap, noise = self.regress((1.0, -1.0))
        return max(abs(gap) - 2.0 * noise, 0.0)

    def regress(self, weights: Sequence[float]) -> tuple[float, float]:
        """The mean of a weighted sum of the levels, and its standard error.

        Controls are regressed across batches, not paths: Sobol points have already removed most
        of what a regression across paths would find. The error is that of the intercept.
        """
        mixed = np.asarray(weights) @ self.means
        if not np.isfinite(mixed).all():
            return math.nan, math.nan
        if self.unseen_mass:
            return _mean_and_error(mixed[:, 0] - self.tail_slope * mixed[:, 1])
        centre, spreads = mixed.mean(axis=0), mixed.std(axis=0)
        used = 1 + np.flatnonzero(spreads[1:] > 1e-14)
        controls = (mixed[:, used] - centre[used]) / spreads[used]
        inverse, residuals = np.linalg.pinv(controls, rtol=1e-6), mixed[:, 0] - centre[0]
        pull = (centre[used] / spreads[used]) @ inverse
        mean = centre[0] - pull @ residuals
        residuals -= controls @ (inverse @ residuals)
        variance = residuals @ residuals / (BATCHES - 1 - used.size)
        return float(mean), math.sqrt(variance * (1.0 / BATCHES + pull @ pull))

    @property
    def unseen_mass(self) -> float:
        """The share of the forward in paths too rare for most batches, where that is clear.

        A fat right wing can hold it, and very coarse steps can lose or gain some. A regression
        would read that as luck, so the control takes the payoff's slope in the tail instead.
        """
        low, middle, high = np.sort(self.means[:, 0, 1])[_QUARTILES]
        return -middle if abs(middle) > max(high - low, _LEAST_SHORTFALL) else 0.0


def _mean_and_error(values: FloatArray) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(values.size)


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
            for level, drawn, uniforms in simulation.blocks(batch, count, memory):
                block = Block(simulation.levels[level], drawn, uniforms)
                for k, flow in enumerate(flows[level]):
                    values = flow.values(block)
                    known = block.control_sums(flow.control_nodes) if controls else (0.0, 0.0)
                    sums[k, batch, level] += values.sum(), *known
                    if level == 0 and (paid := values[values != 0.0]).size:
                        paying[k, batch] += paid.size
                        least[k, batch] = min(least[k, batch], paid.min())

    map_threads(work, range(min(thread_count(), BATCHES)))
    return [
        Sample(
            sums[k] / count,
            count * BATCHES,
            int(paying[k].sum()),
            float(least[k].min()),
            *flow.tail_slopes(),
        )
        for k, flow in enumerate(flows[0])
    ]
