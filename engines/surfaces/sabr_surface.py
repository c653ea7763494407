"""The surface of a SABR term structure."""

import math

import numpy as np

from engines.errors import InputError, NoSolution
from engines.market.market import Market
from engines.numerics.arrays import FloatArray, floats
from engines.numerics.local_table import LocalTable
from engines.surfaces.hagan import LEVEL, RHO, SPREAD
from engines.surfaces.sabr import SabrTable
from engines.surfaces.sabr_dupire import winged_sabr
from engines.surfaces.sabr_term import shape_curve
from engines.surfaces.surface import Surface

_BUMP = 1e-7


class SabrSurface(Surface):
    """Hagan's vols as far from the money as they are free of arbitrage, and valid wings beyond."""

    def __init__(self, market: Market, table: SabrTable) -> None:
        self.market, self.table, self.pillars = market, table, table.expiries
        self.shapes = table.shapes(market)
        if market.has_cash_dividends:
            raise InputError("vols: a SABR table needs a market without cash dividends.")
        winged = winged_sabr(table.expiries, self.shapes)
        if winged is None:
            raise NoSolution("vols: the SABR table has arbitrage near the money.")
        self._winged = winged

    def implied_vol(self, strikes: FloatArray, expiry: float) -> FloatArray:
        return self._smile(strikes, expiry)[0] / math.sqrt(expiry)

    def density(self, strikes: FloatArray, expiry: float) -> FloatArray:
        return self._smile(strikes, expiry)[1] / strikes

    def _smile(self, strikes: FloatArray, expiry: float) -> tuple[FloatArray, FloatArray]:
        return self._winged.smile(np.log(floats(strikes) / self.market.forward(expiry)), expiry)

    def local_variance(self, horizon: float) -> LocalTable:
        self._winged.check_time(horizon)
        return self._winged.table

    def notes(self, strike: float, expiry: float) -> tuple[str, ...]:
        low, high = self._winged.hagan_range(expiry) * self.market.forward(expiry)
        if low <= strike <= high:
            return ()
        side = f"below {low:.4g}" if strike < low else f"above {high:.4g}"
        return (f"an arbitrage-free wing replaces Hagan's formula {side}",)

    def pull_back(self, table_gradient: FloatArray) -> FloatArray:
        """From d(value)/d(local_variance(h).values) to d(value)/d(alpha, rho, nu): (pillars, 3)."""
        count = self.pillars.size
        moves = np.zeros((count, 3, count, 4))
        for pillar, (shape, alpha) in enumerate(zip(self.shapes, self.table.alpha, strict=True)):
            slopes = shape[LEVEL] / alpha, 1.0, math.sqrt(self.pillars[pillar])
            moves[pillar, [0, 1, 2], pillar, [LEVEL, RHO, SPREAD]] = slopes
        moved = shape_curve(self.pillars, self.shapes + _BUMP * moves)
        return self._winged.pull_back(table_gradient, moved) / _BUMP
