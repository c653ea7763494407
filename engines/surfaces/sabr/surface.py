"""The surface of a SABR term structure."""

import functools
import math

import numpy as np

from engines.market.market import Market
from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.numerics.local_table import LocalTable
from engines.surfaces.fit.surface import FittedSurface
from engines.surfaces.sabr.closed_form import WingedSabr, winged_sabr
from engines.surfaces.sabr.hagan import LEVEL, RHO, SPREAD, hagan_smile
from engines.surfaces.sabr.pillars import covers_the_core, hagan_quotes
from engines.surfaces.sabr.table import SabrTable
from engines.surfaces.sabr.term import shape_curve
from engines.surfaces.surface import Surface

_BUMP = 1e-7
_MOVES = np.eye(4)[[LEVEL, RHO, SPREAD]]
_COLOURS = 4  # the number of pillars on which the curve depends at one time
_FAR_EDGES, _NEAR_EDGES = 24.0, 6.0  # at most, in at-the-money standard deviations
_FIT_TOLERANCE, _NOTED_ERROR = 1e-5, 1e-4  # in vol


class SabrSurface(Surface):
    """Hagan's vols as far from the money as they are free of arbitrage, and valid wings beyond.

    That has a closed form, unless the table has arbitrage near the money or the market has cash
    dividends. Then the surface is fitted to Hagan's vols at the pillars, as it is to quotes.
    """

    def __init__(self, market: Market, table: SabrTable) -> None:
        self.market, self.table, self.pillars = market, table, table.expiries
        self.shapes = table.shapes(market)
        winged = _find_closed_form(market, self.pillars, self.shapes)
        self._body = _Fitted(self) if winged is None else _ClosedForm(self, winged)

    def implied_vol(self, strikes: FloatArray, expiry: float) -> FloatArray:
        return self._body.implied_vol(floats(strikes), expiry)

    def density(self, strikes: FloatArray, expiry: float) -> FloatArray:
        return self._body.density(floats(strikes), expiry)

    def local_variance(self, horizon: float) -> LocalTable:
        return self._body.local_variance(horizon)

    def notes(self, strike: float, expiry: float) -> tuple[str, ...]:
        return self._body.notes(strike, expiry)

    def pull_back(self, table_gradient: FloatArray) -> FloatArray:
        """From d(value)/d(local_variance(h).values) to d(value)/d(alpha, rho, nu): (pillars, 3)."""
        by_level, by_rho, by_spread = self._body.by_shape(table_gradient).T
        by_alpha = by_level * self.shapes[:, LEVEL] / self.table.alpha
        return np.column_stack([by_alpha, by_rho, by_spread * np.sqrt(self.pillars)])


def _find_closed_form(market: Market, pillars: FloatArray, shapes: FloatArray) -> WingedSabr | None:
    """A far edge can fail between the times at which it was checked, so near ones are tried next.

    Last, alpha is interpolated as a lognormal vol: under a steep carry, alpha itself can make the
    variance fall between two pillars that are in order.
    """
    if market.has_cash_dividends:
        return None
    mean_carry = math.log(market.forward(pillars[-1]) / market.spot) / pillars[-1]
    attempts = (mean_carry, _FAR_EDGES), (mean_carry, _NEAR_EDGES), (0.0, _FAR_EDGES)
    for carry, reach in dict.fromkeys(attempts):
        winged = winged_sabr(pillars, shapes, carry, reach)
        if winged is not None and covers_the_core(shapes, winged.edges.at(pillars)[0]):
            return winged
    return None


def _hagan_strikes(market: Market, winged: WingedSabr, expiry: float) -> FloatArray:
    return winged.hagan_range(expiry) * market.forward(expiry)


class _ClosedForm:
    def __init__(self, surface: SabrSurface, winged: WingedSabr) -> None:
        self._market, self._pillars, self._shapes = surface.market, surface.pillars, surface.shapes
        self._winged = winged
        self._hagan_strikes = functools.lru_cache(1024)(
            functools.partial(_hagan_strikes, surface.market, winged)
        )

    def implied_vol(self, strikes: FloatArray, expiry: float) -> FloatArray:
        return self._smile(strikes, expiry)[0] / math.sqrt(expiry)

    def density(self, strikes: FloatArray, expiry: float) -> FloatArray:
        return self._smile(strikes, expiry)[1] / strikes

    def _smile(self, strikes: FloatArray, expiry: float) -> tuple[FloatArray, FloatArray]:
        return self._winged.smile(np.log(strikes / self._market.forward(expiry)), expiry)

    def local_variance(self, horizon: float) -> LocalTable:
        self._winged.check_time(horizon)
        return self._winged.table

    def notes(self, strike: float, expiry: float) -> tuple[str, ...]:
        low, high = self._hagan_strikes(float(expiry))
        if low <= strike <= high:
            return ()
        side = f"below {low:.4g}" if strike < low else f"above {high:.4g}"
        return (f"an arbitrage-free wing replaces Hagan's formula {side}",)

    def by_shape(self, table_gradient: FloatArray) -> FloatArray:
        """A pillar moves the curve only up to its second neighbours, so bumps can share a curve."""
        count = self._pillars.size
        colours = np.arange(count) % _COLOURS == np.arange(_COLOURS)[:, None]
        moves = colours[:, None, :, None] * _MOVES[None, :, None, :]
        moved = shape_curve(self._pillars, self._shapes + _BUMP * moves, self._winged.curve.carry)
        clocks, gains = self._winged.pull_back(table_gradient, moved)
        first = np.minimum(np.searchsorted(self._pillars, clocks), count - 1) - 2
        result = np.zeros((count + 2 * _COLOURS, 3))
        for colour, gain in enumerate(gains):
            np.add.at(result, first + (colour - first) % _COLOURS, gain.T)
        return result[:count] / _BUMP


class _Fitted:
    def __init__(self, surface: SabrSurface) -> None:
        self._market, self._pillars, self._shapes = surface.market, surface.pillars, surface.shapes
        self._quotes = quotes = hagan_quotes(self._market, self._pillars, self._shapes)
        self._fit = fit = FittedSurface(self._market, quotes, _FIT_TOLERANCE)
        self.implied_vol, self.density = fit.implied_vol, fit.density
        self.local_variance = fit.local_variance

    def notes(self, strike: float, expiry: float) -> tuple[str, ...]:
        """Between pillars, as at the next pillar and the same K / F."""
        if found := self._fit.notes(strike, expiry):
            return found
        pillar = int(np.searchsorted(self._pillars[:-1], expiry - SAME_TIME))
        time, moneyness = float(self._pillars[pillar]), strike / self._market.forward(expiry)
        hagan = hagan_smile(self._shapes[pillar], np.log(moneyness))[0, 0] / math.sqrt(time)
        error = abs(self.implied_vol(moneyness * self._market.forward([time]), time)[0] - hagan)
        if error <= _NOTED_ERROR:
            return ()
        return (
            f"to be free of arbitrage, the vol at {time:.4g} is {1e4 * error:.1f} bp off Hagan's",
        )

    def by_shape(self, table_gradient: FloatArray) -> FloatArray:
        quotes, result = self._quotes, np.empty((self._pillars.size, 3))
        by_log_vol = self._fit.pull_back(table_gradient) * quotes.vols
        for pillar, (expiry, shape) in enumerate(zip(self._pillars, self._shapes, strict=True)):
            rows = quotes.expiries == expiry
            y = np.log(quotes.strikes[rows] / self._market.forward(expiry))
            result[pillar] = [hagan_smile(shape, y, move)[3] @ by_log_vol[rows] for move in _MOVES]
        return result
