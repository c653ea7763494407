"""The surface that a table of local variances implies, by Dupire's forward equation."""

import functools
import itertools
import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from engines.errors import NoSolution
from engines.market.black import std_dev_from_log_otm_price
from engines.market.market import Market
from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.numerics.local_table import LocalTable, bracket
from engines.surfaces.dupire.forward_step import advance, initial_prices, make_period, make_stencil
from engines.surfaces.dupire.node_variances import node_variances
from engines.surfaces.dupire.smile import MeshSmile
from engines.surfaces.dupire.table_mesh import reached_nodes, table_mesh
from engines.surfaces.surface import Surface

# One mesh serves from the first pillar over this ratio to the last one times it. Earlier and
# later times get a mesh for each further such ratio.
_BAND = 8.0
# Past this implied standard deviation a call is worth the forward to eight digits.
_WIDEST_STD_DEV = 11.5


class PureSurface(Surface):
    """A surface given by the prices of the pure process."""

    @abstractmethod
    def smile(self, expiry: float) -> MeshSmile: ...

    def implied_vol(self, strikes: FloatArray, expiry: float) -> FloatArray:
        return self.implied_vols(floats(strikes), floats(expiry))[0]

    def implied_vols(self, strikes: FloatArray, expiries: FloatArray) -> FloatArray:
        """0 for a strike at or under the dividend floor, where a put is worthless."""
        times = expiries[:, None]
        forwards, floors = self.market.forward(times), self.market.floor(times)
        above = strikes > floors
        points = np.log(np.where(above, (strikes - floors) / (forwards - floors), 1.0))
        rows = zip(expiries.tolist(), points, strict=True)
        logs = np.where(above, [self.smile(time).log_prices(row) for time, row in rows], -np.inf)
        std_devs = std_dev_from_log_otm_price(
            np.log(strikes / forwards), logs + np.log1p(-floors / forwards)
        )
        if not (std_devs < _WIDEST_STD_DEV).all():
            row, column = np.argwhere(~(std_devs < _WIDEST_STD_DEV))[0]
            raise NoSolution(
                f"at expiry {expiries[row]:.4g} and strike {strikes[column]:.6g} the variance is so"
                " large that the price no longer determines a vol. Check the vols' unit, or ask"
                " for less time."
            )
        return std_devs / np.sqrt(times)

    def density(self, strikes: FloatArray, expiry: float) -> FloatArray:
        pure = self.market.pure_level(floats(strikes), expiry)
        values = np.zeros(pure.size)
        values[pure > 0] = self.smile(float(expiry)).density(np.log(pure[pure > 0]))
        return values / (self.market.forward(expiry) - self.market.floor(expiry))

    def notes(self, strike: float, expiry: float) -> tuple[str, ...]:
        if self.market.has_cash_dividends and strike <= (floor := self.market.floor(expiry)):
            return (
                f"strike {strike:.6g} is not above {floor:.6g}, the value of the cash dividends"
                " after expiry, which the spot cannot fall below",
            )
        return ()


class TableSurface(PureSurface):
    """Solves when first asked, and keeps the prices at the table's times."""

    def __init__(self, market: Market, table: LocalTable, pillars: FloatArray) -> None:
        self.market, self.table, self.pillars = market, table, pillars
        first, last = (pillars[pillars > 0][0], pillars[-1]) if pillars.any() else (1.0, 1.0)
        self._span = float(first), float(last)
        self._solution = functools.lru_cache(8)(functools.partial(_Solution, table))

    def local_variance(self, horizon: float) -> LocalTable:
        return self.table

    def smile(self, expiry: float) -> MeshSmile:
        first, last = self._span
        if first / _BAND <= expiry <= last * _BAND:
            return self._solution(first / _BAND, last * _BAND).smile(expiry)
        anchor = first if expiry < first else last
        end = anchor * _BAND ** math.ceil(math.log(expiry / anchor, _BAND))
        return self._solution(end / _BAND, end).smile(expiry)


class _State(NamedTuple):
    time: float
    prices: FloatArray
    summed: FloatArray  # the local variance, integrated over time


class _Solution:
    """The prices at the table's times up to `end`, on a mesh that is fine enough from `start`."""

    def __init__(self, table: LocalTable, start: float, end: float) -> None:
        self._table, self._end = table, end
        mesh, money = table_mesh(table, start, end)
        self._nodes, self._money = mesh[1:-1], money - 1
        self._stencil = make_stencil(mesh)
        # Whether each row but the last equals the next.
        same = (table.values[1:] == table.values[:-1]) & (table.nodes[1:] == table.nodes[:-1])
        self._holds = same.all(axis=1)
        self._row = functools.lru_cache(4)(lambda row: node_variances(table, row, mesh))
        self._times = np.unique(np.append(table.times[table.times < end], 0.0))
        prices = initial_prices(self._stencil, self._money)
        self._states = [_State(0.0, prices, np.zeros(prices.size))]
        for time in self._times[1:].tolist():
            self._states.append(self._state_at(time, len(self._states) - 1))
        self.smile = functools.lru_cache(32)(self._smile)

    def _smile(self, expiry: float) -> MeshSmile:
        index = int(self._times.searchsorted(expiry + SAME_TIME * min(expiry, 1.0))) - 1
        state = self._states[index]
        if expiry > state.time:
            state = self._state_at(expiry, index)
        return MeshSmile(self._nodes, self._stencil, state.prices, state.summed)

    def _state_at(self, time: float, index: int) -> _State:
        """Onwards from the state `index`, which is the last before `time`."""
        state, table = self._states[index], self._table
        limit = self._times[index + 1] if index + 1 < self._times.size else self._end
        row, weight = bracket(table.times, 0.5 * (state.time + limit))
        early = self._row(row)
        # The pieces and stages depend on `limit`, not `time`, so that prices are smooth in time.
        share = 1 - state.time / limit
        if weight == 0.0 or self._holds[row]:
            return self._step(state, time, early, math.ceil(2 + 11 * share))
        late, start = self._row(row + 1), table.times[row]
        slope = (late - early) / (table.times[row + 1] - start)
        change = np.abs(np.log(late / early)).max()
        pieces = math.ceil(min(change * 4, 1.0) * 12 * share + min(change, 4.0))
        times = np.linspace(state.time, time, max(pieces, 1) + 1)
        for before, after in itertools.pairwise(times):
            # Half steps on the variances 1/6 and 5/6 of the way: Magnus's fourth-order method.
            stages = math.ceil(1 + 6 * share / max(pieces, 1))
            for until, read in (0.5 * (before + after), 1 / 6), (after, 5 / 6):
                variances = early + slope * (before + read * (after - before) - start)
                state = self._step(state, until, variances, stages)
        return state

    def _step(self, state: _State, time: float, variances: FloatArray, stages: int) -> _State:
        summed, prices = state.summed + variances * (time - state.time), state.prices.copy()
        window = slice(*reached_nodes(self._nodes, self._money, summed))
        period = make_period(
            self._stencil[window], self._money - window.start, time - state.time, stages
        )
        advance(period, variances[window], prices[window])
        return _State(time, prices, summed)
