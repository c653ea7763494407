"""The present value of a contract along each path. No product is known by name."""

import math

import numpy as np

from engines.montecarlo.monitors import NO_LEVEL, Corridor, draw_extreme, watch_corridor
from engines.montecarlo.simulation import Level
from engines.montecarlo.spot_steps import Paths, Scratch
from engines.numerics.arrays import FloatArray, IntArray, floats
from engines.products.contract import Barrier, Contract, State

_SOARED = 40.0  # an x beside which every strike and barrier is as nothing
_MOST_CONTROL_NODES = 16


class Block:
    """Paths on one level, and what the contracts that share them would each work out."""

    def __init__(self, level: Level, paths: Paths, uniforms: FloatArray) -> None:
        self.paths, self.uniforms, self.final_spots = paths, uniforms, level.spots(paths, -1)
        self._drops = level.drop_steps
        self._sums: dict[tuple[int, ...], tuple[float, float]] = {}

    def control_sums(self, nodes: tuple[int, ...]) -> tuple[float, float]:
        """Sums over the paths of X - 1, whose mean is 0: at the expiry, and at `nodes`."""
        if nodes not in self._sums:
            logs, drops = self.paths.logs, self._drops
            if drops.size:  # X is a martingale only without them
                final, earlier = logs[-1] - (logs[drops + 1] - logs[drops]).sum(axis=0), 0.0
            else:
                final, earlier = logs[-1], np.expm1(logs[nodes, :]).sum() if nodes else 0.0
            self._sums[nodes] = np.expm1(final).sum(), earlier
        return self._sums[nodes]


class Cashflows:
    def __init__(self, contract: Contract, level: Level) -> None:
        self._contract, self._level = contract, level
        self._fixings = level.timeline.nodes(contract.payoff.fixings).tolist()
        earlier = [node for node in self._fixings if node < level.timeline.steps]
        self.control_nodes = tuple(earlier[:: 1 + len(earlier) // _MOST_CONTROL_NODES])
        if contract.barrier is not None:
            self._corridor = _corridor(contract.barrier, level)

    def values(self, block: Block) -> FloatArray:
        barrier, discount = self._contract.barrier, self._level.discounts[-1]
        payoff = discount * self._payoff(block)
        if barrier is None:
            return payoff
        alive, paid = np.ones(payoff.size), np.zeros(payoff.size)
        timed = barrier.rebate_at_hit and barrier.rebate != 0
        watch_corridor(self._corridor, block.paths, timed, alive, paid)
        if barrier.knock_in:
            return (1.0 - alive) * payoff + alive * (barrier.rebate * discount)
        return alive * payoff + barrier.rebate * (paid if timed else discount * (1.0 - alive))

    def tail_slopes(self) -> tuple[float, float]:
        """What a path of huge X is worth per unit of X: a best guess, and how far off it may be.

        Three paths try it: one soars at the end, one at the start, and one comes back.
        """
        steps = self._level.timeline.steps
        logs = np.zeros((steps + 1, 3))
        logs[-1, 0] = logs[1:, 1] = logs[1:-1, 2] = _SOARED
        probes = Paths(logs, np.zeros((steps, 3)), np.zeros((steps, 3)), Scratch.of(3))
        block = Block(self._level, probes, np.full((steps, 3), 0.5))
        slopes = self.values(block) * math.exp(-_SOARED)
        european = self._contract.barrier is None and not self._fixings
        return float(slopes[:2].mean()), 0.0 if european else 0.5 * float(np.abs(slopes).max())

    def _payoff(self, block: Block) -> FloatArray:
        payoff, level, paths = self._contract.payoff, self._level, block.paths
        width = block.final_spots.size
        state: State = tuple(np.full(width, value) for value in payoff.start(level.spot))
        previous = 0
        for fixing, node in enumerate(self._fixings):
            seen = level.spots(paths, node)
            if sign := float(payoff.extreme):
                frame = floats([level.floors, np.log(level.sizes)])
                seen *= sign
                draw_extreme(paths, block.uniforms, frame, previous, node, sign, seen)
                seen *= sign
            state, previous = payoff.observe(fixing, seen, state), node
        return payoff.value(block.final_spots, state)


def _corridor(barrier: Barrier, level: Level) -> Corridor:
    times = level.timeline.times
    if barrier.dates:
        steps = np.maximum(level.timeline.nodes(barrier.dates) - 1, 0)
        bounds = floats([barrier.corridor(date) for date in barrier.dates])
    else:
        bounds = floats([barrier.corridor(time) for time in 0.5 * (times[1:] + times[:-1])])
        steps = np.flatnonzero(np.isfinite(bounds).any(axis=1))
        bounds = bounds[steps]
    ends = np.column_stack([steps, steps + 1])
    lowers, uppers = (_in_logs(side, ends, level) for side in bounds.T)
    if barrier.dates:
        lowers[:, 0], uppers[:, 0] = -NO_LEVEL, NO_LEVEL
        ends[:, 0] = ends[:, 1]
    return Corridor(steps, lowers, uppers, level.discounts[ends])


def _in_logs(bounds: FloatArray, nodes: IntArray, level: Level) -> FloatArray:
    """Each bound as an x. One at or under the dividend floor lies below every path."""
    pure = (bounds[:, None] - level.floors[nodes]) / level.sizes[nodes]
    with np.errstate(divide="ignore"):
        return np.clip(np.log(np.maximum(pure, 0.0)), -NO_LEVEL, NO_LEVEL)
