"""Andreasen and Huge (2011), "Volatility interpolation", as the paper has it. For comparison.

A few implicit steps, usually one, lead from each expiry to the next, and as many shorter ones to a
time in between. The levels ϑ are then not the local vol: that comes from the prices.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from engines.errors import InputError
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import SAME_TIME, FloatArray
from engines.numerics.local_table import LocalTable
from engines.numerics.weights import Weights, combine
from engines.surfaces.dupire.forward_step import Period, Stage, advance, make_period, make_stencil
from engines.surfaces.dupire.smile import MeshSmile
from engines.surfaces.dupire.strike_mesh import reach
from engines.surfaces.dupire.table_surface import PureSurface
from engines.surfaces.fit.layout import quoted_knots
from engines.surfaces.fit.newton import Problem
from engines.surfaces.fit.periods import solve
from engines.surfaces.fit.prior import bounds, roughness
from engines.surfaces.fit.selection import Selection, make_aims, select
from engines.surfaces.fit.targets import noise_response
from engines.surfaces.pure_quotes import pure_quotes

_MOST_NODES = 2_000
# The rows of a period's local variance, as shares of it: they change fastest at its start.
_ROW_SHARES = np.linspace(0.04, 1.0, 33) ** 3
_LAST_TIME = 100.0


@dataclass(frozen=True)
class PaperSettings:
    steps: int = 1  # to each expiry
    constant_levels: bool = True  # around each quote; else their logarithm is linear between quotes
    log_grid: bool = True  # equal steps in the log-strike; else in the strike


class PaperSurface(PureSurface):
    def __init__(
        self,
        market: Market,
        quotes: Quotes,
        settings: PaperSettings,
        tolerance: float | None = None,
    ) -> None:
        selection = select(pure_quotes(market, quotes, tolerance))
        self.market, self.quotes, self.pillars = market, quotes, selection.pillars
        mesh = _grid(selection, settings.log_grid)
        self._nodes, self._stencil = mesh[1:-1], make_stencil(mesh, compact=False)
        # A last increment of no weight gives the prices' derivative in time.
        self._stage = Stage(1 / settings.steps, np.append(np.ones(settings.steps), 0.0))
        self._starts = np.append(0.0, self.pillars)
        self._prices, self._variances = [np.zeros(self._nodes.size)], list[FloatArray]()
        self._bootstrap(selection, settings.constant_levels)
        self._variances.append(self._variances[-1])
        lengths = np.diff(self._starts, prepend=0.0)[:, None]
        self._sums = np.cumsum(lengths * np.roll(self._variances, 1, axis=0), axis=0)

    def _bootstrap(self, selection: Selection, constant: bool) -> None:
        quotes, nodes = selection.quotes, self._nodes
        everywhere = slice(0, nodes.size)
        aims = make_aims(selection, nodes, [everywhere] * self.pillars.size)
        for j, (core, part) in enumerate(zip(selection.cores, aims.parts, strict=True)):
            expiry = float(self.pillars[j])
            knots = quoted_knots(quotes.points[core], expiry, split=1)
            reference = np.interp(knots, quotes.points[core], np.log(quotes.vols[core]))
            variance = math.exp(2 * reference.mean()) * expiry
            matrix, pull = roughness(knots, (knots[0], knots[-1]), variance, 0 * knots)
            problem = Problem(
                self._period(expiry - self._starts[j]),
                self._prices[j],
                _level_weights(knots, nodes, constant),
                aims.readout_on(part, everywhere),
                aims.intrinsic[part],
                aims.targets[part],
                *noise_response(core.size),
                0.01 * matrix,  # the paper has no penalty: this one only keeps the search regular
                pull,
                bounds(reference),
            )
            theta, prices, _ = solve(problem, reference, expiry)
            self._prices.append(prices)
            self._variances.append(np.exp(2 * combine(problem.basis, theta)))

    def _period(self, length: float) -> Period:
        money = int(np.searchsorted(self._nodes, 0.0))
        return make_period(self._stencil, money, length, 1, self._stage)

    def _index(self, time: float) -> int:
        return int(np.searchsorted(self.pillars, time - SAME_TIME))

    def smile(self, expiry: float) -> MeshSmile:
        j = self._index(expiry)
        prices, length = self._prices[j].copy(), expiry - self._starts[j]
        advance(self._period(length), self._variances[j], prices)
        summed = self._sums[j] + length * self._variances[j]
        return MeshSmile(self._nodes, self._stencil, prices, summed)

    def levels(self, log_moneyness: FloatArray, time: float) -> FloatArray:
        """ϑ, as a lognormal vol of the pure process."""
        return np.interp(log_moneyness, self._nodes, np.sqrt(self._variances[self._index(time)]))

    def local_variance(self, horizon: float) -> LocalTable:
        return self._table

    @functools.cached_property
    def _table(self) -> LocalTable:
        """Dupire's ratio is ϑ² times that of one more increment to the last."""
        times, rows = [], []
        ends = np.append(self.pillars, self.pillars[-1] + _LAST_TIME)
        for j, (start, end) in enumerate(zip(self._starts, ends, strict=True)):
            lengths = (end - start) * _ROW_SHARES
            times += [start, *(start + lengths[1:-1]), end]
            for length in lengths:
                trace = advance(self._period(length), self._variances[j], self._prices[j].copy())
                last, more = np.maximum(trace.increments[-2:, 1:-1], 1e-250)
                rows.append(self._variances[j] * (more / last).clip(1e-3, 1e3))
        return LocalTable(np.array(times), np.tile(self._nodes, (len(rows), 1)), np.array(rows))


def _grid(selection: Selection, logarithmic: bool) -> FloatArray:
    """Equal steps, with a node at the money."""
    quotes = selection.quotes.take(np.concatenate(selection.cores))
    std_devs = quotes.vols * np.sqrt(quotes.expiries)
    beyond = reach(std_devs.max() ** 2, 5.0 if logarithmic else 2.5)
    low, high = min(quotes.points.min(), 0.0) - beyond, max(quotes.points.max(), 0.0) + beyond
    if not logarithmic:
        low, high = math.expm1(low), math.expm1(high)
    step = max(std_devs.min() / 16, (high - low) / _MOST_NODES)
    places = step * np.arange(math.ceil(low / step), math.ceil(high / step) + 1)
    mesh = places if logarithmic else np.log1p(places)
    if mesh.size < 12 or mesh[4] >= min(quotes.points.min(), 0.0):
        raise InputError(
            "options: a grid of equal steps in the strike cannot span these quotes."
            " Use grid=log strike."
        )
    return mesh


def _level_weights(knots: FloatArray, nodes: FloatArray, constant: bool) -> Weights:
    places = np.interp(nodes, knots, np.arange(knots.size))
    places = np.rint(places) if constant else places
    columns = np.column_stack([np.floor(places), np.ceil(places)]).astype(np.int64)
    return Weights(columns, np.column_stack([1 - places % 1, places % 1]))
