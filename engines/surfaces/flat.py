"""One vol for every strike and expiry."""

import functools
import math

import numpy as np

from engines.errors import InputError
from engines.market.black import black_price, black_vega
from engines.market.market import Market
from engines.numerics.arrays import FloatArray
from engines.numerics.local_table import LocalTable, constant_table
from engines.numerics.normal import normal_pdf
from engines.surfaces.surface import Surface

_LARGEST_GEARING = 12.0  # of the pure vol over the flat one, next to the dividend floor
_NOTED_ERROR = 1e-4  # in vol


class FlatSurface(Surface):
    """With cash dividends no single local vol keeps the vols flat at all times.

    The table then depends on the dividends that follow the horizon, and gives Black's prices at
    every expiry from the last ex-date before the horizon to the next.
    """

    def __init__(self, market: Market, vol: float) -> None:
        if not 0 < vol < math.inf:
            raise InputError(f"vols: the vol is {vol:g}; it must be positive, such as 0.2 or 20%.")
        self.market, self.vol, self.pillars = market, float(vol), np.empty(0)
        self._table = functools.lru_cache(256)(functools.partial(_displaced_table, self.vol))

    def implied_vol(self, strikes: FloatArray, expiry: float) -> FloatArray:
        return np.full(np.shape(strikes), self.vol)

    def density(self, strikes: FloatArray, expiry: float) -> FloatArray:
        std_dev = self.vol * math.sqrt(expiry)
        d2 = np.log(self.market.forward(expiry) / strikes) / std_dev - 0.5 * std_dev
        return normal_pdf(d2) / (strikes * std_dev)

    def local_variance(self, horizon: float) -> LocalTable:
        return self._table(self._floor_share(horizon))

    def _floor_share(self, time: float) -> float:
        """The floor over the forward, which changes only on an ex-date."""
        if not self.market.has_cash_dividends:
            return 0.0
        return round(float(self.market.floor(time) / self.market.forward(time)), 10)

    def notes(self, strike: float, expiry: float) -> tuple[str, ...]:
        """Paths stop at the floor, which takes the price of their mirror image off Black's."""
        if not (share := self._floor_share(expiry)):
            return ()
        forward, std_dev = float(self.market.forward(expiry)), self.vol * math.sqrt(expiry)
        lost = black_price(1.0, share * share, strike / forward, std_dev) / share
        vega = black_vega(1.0, strike / forward, std_dev) * math.sqrt(expiry)
        if strike > share * forward and lost <= _NOTED_ERROR * vega:
            return ()
        return (
            f"under local vol and SLV the spot stays above {share * forward:.6g}, the value of the"
            " cash dividends after expiry, so the vol at this strike is lower than the flat one",
        )


def _displaced_table(vol: float, floor_share: float) -> LocalTable:
    """The pure process that makes the spot at the horizon lognormal: dX = vol (X + shift) dW."""
    if floor_share == 0:
        return constant_table(vol**2)
    shift = floor_share / (1 - floor_share)
    lowest = min(math.log(shift / (_LARGEST_GEARING - 1)), -1.0)
    nodes = np.sinh(np.linspace(math.asinh(lowest), math.asinh(8.0), 500))[None]
    return LocalTable(np.zeros(1), nodes, (vol * (1 + shift * np.exp(-nodes))) ** 2)
