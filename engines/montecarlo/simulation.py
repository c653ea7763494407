"""Blocks of paths of one model, on one timeline or on two that share their noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.models.dynamics import Dynamics
from engines.montecarlo.bridge import build_bridge, fill_brownian, fill_increments
from engines.montecarlo.draws import DRAWS
from engines.montecarlo.settings import McSettings, power_of_two_below
from engines.montecarlo.spot_steps import SPOT_SCHEMES, Paths, Scratch, Shocks
from engines.montecarlo.step_table import empty_table
from engines.montecarlo.timeline import Timeline
from engines.montecarlo.variance_steps import VarianceSteps
from engines.numerics.arrays import FloatArray, IntArray
from engines.numerics.threads import map_threads
from engines.numerics.vector_math import to_normals

# The path steps in a block: enough to hide Python's share, few enough to stay in the cache.
_BLOCK = 2**17
_LARGEST_BLOCK = 2**21
# Payoffs cost a few numpy calls for each fixing, which need this many paths to pay for them.
_PATHS_PER_CALL = 1024
_FEWEST_PATHS = 32
_STEPS_PER_FILL = 24


class Opening(NamedTuple):
    """The distribution of x after the first step, as a function of that step's normal draw."""

    draws: FloatArray
    logs: FloatArray


@dataclass(frozen=True, eq=False)
class OpenedDynamics(Dynamics):
    """A local vol that takes over after a first step of given distribution."""

    opening: Opening | None = None


class Level:
    """A model on one timeline. At node k the spot is floors[k] + sizes[k] exp(x)."""

    def __init__(self, dynamics: Dynamics, timeline: Timeline, settings: McSettings) -> None:
        self.timeline, times, market = timeline, timeline.times, dynamics.market
        self.spot = market.spot
        self.discounts = market.discount(times)
        self.floors = dynamics.floor(times)
        self.drops = np.zeros(timeline.steps)
        if dynamics.floored:
            self.sizes = market.forward(times) - self.floors
        else:
            self.sizes = market.spot * market.growth(times)
            paid = np.append(0.0, np.cumsum(market.dividends.cash))
            self.drops = np.diff(paid[market.dividends.count_paid(times)]) / self.sizes[1:]
        self.drop_steps = np.flatnonzero(self.drops)
        self.variance, clocks = None, np.diff(times)
        if dynamics.variance is not None:
            self.variance = VarianceSteps(dynamics.variance, times, settings.variance_scheme)
            clocks = self.variance.typical_clocks()
        self.opening = dynamics.opening if isinstance(dynamics, OpenedDynamics) else None
        self.scheme = SPOT_SCHEMES[settings.scheme]
        self.table = empty_table(dynamics.table, times, clocks)

        def fill(first: int) -> None:
            end = first + _STEPS_PER_FILL
            self.scheme.fill_table(
                dynamics.table, times[first : end + 1], self.table.part(first, end)
            )

        map_threads(fill, range(0, timeline.steps, _STEPS_PER_FILL))

    def advance_local(self, motion: FloatArray, nodes: IntArray, paths: Paths) -> None:
        assert self.scheme.advance_local is not None
        table, drops = self.table, self.drops
        if self.opening is not None:
            paths.logs[1] = np.interp(motion[nodes[1]] / np.sqrt(table.clocks[0]), *self.opening)
            paths.variances[0], paths.skews[0] = table.cells[0, 0] ** 2 * table.clocks[0], 0.0
            table, nodes, drops = table.part(1), nodes[1:], drops[1:]
            skip = min(len(paths.skews) - 1, 1)
            paths = Paths(paths.logs[1:], paths.variances[skip:], paths.skews[skip:], paths.scratch)
        self.scheme.advance_local(table, motion, nodes, drops, paths)

    def spots(self, paths: Paths, node: int) -> FloatArray:
        spots = np.exp(paths.logs[node])
        spots *= self.sizes[node]
        if self.floors[node]:
            spots += self.floors[node]
        return spots


class Simulation:
    """The first timeline holds the nodes of the others."""

    def __init__(
        self,
        dynamics: Dynamics,
        timelines: Sequence[Timeline],
        settings: McSettings,
        watched: bool,
        extremes: bool,
    ) -> None:
        finest = timelines[0]
        self.levels = [Level(dynamics, timeline, settings) for timeline in timelines]
        self._settings, self._steps, self._watched = settings, finest.steps, watched
        self._nodes = [np.searchsorted(finest.times, timeline.times) for timeline in timelines]
        self._bridge = build_bridge(finest.times, finest.is_event)
        self._factors = 1 if dynamics.variance is None else 2
        self._dimensions = finest.steps * (self._factors + extremes)
        wanted = _BLOCK
        if finest.is_event.sum() * 8 > finest.steps:
            wanted = min(max(wanted, _PATHS_PER_CALL * finest.steps), _LARGEST_BLOCK)
        self._block = power_of_two_below(max(wanted // finest.steps, _FEWEST_PATHS))

    def blocks(
        self, batch: int, count: int, memory: "Memory"
    ) -> Iterator[tuple[int, Paths, FloatArray]]:
        """One batch of `count` paths: for each block and level, its index, paths and spare draws.

        The spare draws, one row for each step, are uniform. The arrays are soon overwritten.
        """
        generator = np.random.default_rng([self._settings.seed, batch])
        source = DRAWS[self._settings.draws](generator, self._dimensions)
        normals = self._steps * self._factors
        for first in range(0, count, self._block):
            width = min(self._block, count - first)
            draws = memory.array("draws", self._dimensions, width)
            source.fill(first, draws)
            to_normals(draws[:normals])
            motions = [memory.array(k, self._steps + 1, width) for k in range(self._factors)]
            for factor, motion in enumerate(motions):
                fill_brownian(self._bridge, draws, factor, self._factors, motion)
            spare = draws[normals:]
            for index, nodes in enumerate(self._nodes):
                paths = self._paths(index, motions, memory)
                yield index, paths, spare[nodes[:-1]] if index and spare.size else spare

    def _paths(self, index: int, motions: list[FloatArray], memory: "Memory") -> Paths:
        level, nodes = self.levels[index], self._nodes[index]
        steps, width = level.timeline.steps, motions[0].shape[1]
        logs = memory.array("logs", steps + 1, width)
        rows = steps if self._watched else 1
        variances = memory.array("variances", rows, width)
        skews = memory.array("bends", rows, width)
        paths = Paths(logs, variances, skews, Scratch.of(width))
        paths.logs[0] = 0.0
        if level.variance is None and level.scheme.advance_local is not None:
            level.advance_local(motions[0], nodes, paths)
            return paths
        shocks = Shocks(*(memory.array(name, steps, width) for name in Shocks._fields))
        fill_increments(motions[-1], nodes, shocks.moves)
        if level.variance is None:
            shocks.clocks[:] = shocks.expected[:] = level.table.clocks[:, None]
            shocks.skews[:] = 0.0
        else:
            own = logs[1:]  # free until the spot is stepped
            fill_increments(motions[0], nodes, own)
            level.variance.advance(np.full(width, level.variance.driver.start), own, shocks)
        level.scheme.advance(level.table, shocks, level.drops, paths)
        return paths


class Memory:
    """One thread's arrays, kept from block to block: fresh ones would cost page faults."""

    def __init__(self) -> None:
        self._arrays: dict[object, FloatArray] = {}

    def array(self, name: object, rows: int, columns: int) -> FloatArray:
        size = rows * columns
        if name not in self._arrays or self._arrays[name].size < size:
            padded = np.empty(size + 7)  # cut to start on a cache line
            self._arrays[name] = padded[-padded.ctypes.data // 8 % 8 :][:size]
        return self._arrays[name][:size].reshape(rows, columns)
