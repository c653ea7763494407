"""One vol for every strike and expiry."""

import math

import numpy as np

from engines.errors import InputError
from engines.market.market import Market
from engines.numerics.arrays import FloatArray
from engines.numerics.local_table import LocalTable, constant_table
from engines.numerics.normal import normal_pdf
from engines.surfaces.surface import Surface


class FlatSurface(Surface):
    def __init__(self, market: Market, vol: float) -> None:
        if not 0 < vol < math.inf:
            raise InputError(f"vols: the vol is {vol:g}; it must be positive, such as 0.2 or 20%.")
        self.market = market
        self.vol = float(vol)
        self.pillars = np.empty(0)

    def implied_vol(self, strikes: FloatArray, expiry: float) -> FloatArray:
        return np.full(np.shape(strikes), self.vol)

    def density(self, strikes: FloatArray, expiry: float) -> FloatArray:
        std_dev = self.vol * math.sqrt(expiry)
        d2 = np.log(self.market.forward(expiry) / strikes) / std_dev - 0.5 * std_dev
        return normal_pdf(d2) / (strikes * std_dev)

    def local_variance(self, horizon: float) -> LocalTable:
        return constant_table(self.vol**2)
