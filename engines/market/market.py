"""The spot, its curves and dividends, and the pure stock process that they define.

Buehler (2010), "Volatility and dividends": S(t) = (F(t) - D(t)) X(t) + D(t), where X is a
martingale from 1 and the floor D(t) is the value at t of the cash dividends still to come.
Without cash dividends X = S / F. Surfaces, local vols and leverages are functions of ln X.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from engines.errors import InputError
from engines.market.curves import Curve
from engines.numerics.arrays import SAME_TIME, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Dividends:
    """At each ex-date the spot goes from S to S (1 - proportional) - cash.

    Ex-dates are after today, whose spot is already ex-dividend. One on an expiry counts.
    """

    times: FloatArray = field(default_factory=lambda: np.empty(0))
    cash: FloatArray = field(default_factory=lambda: np.empty(0))
    proportional: FloatArray = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not (np.diff(self.times, prepend=0.0) > 0).all():
            raise InputError("market: ex-dates must be after today, each later than the last.")
        if (self.cash < 0).any() or ((self.proportional < 0) | (self.proportional >= 1)).any():
            raise InputError(
                "market: a cash dividend cannot be negative, and a proportional one lies in [0, 1)."
            )

    def count_paid(self, time: ArrayLike) -> IntArray:
        return np.searchsorted(self.times, np.asarray(time, dtype=np.float64) + SAME_TIME)


@dataclass(frozen=True, eq=False)
class Market:
    """Every function of time takes arrays, and is ex-dividend on an ex-date."""

    spot: float
    rates: Curve = field(default_factory=lambda: Curve.flat(0.0))
    yields: Curve = field(default_factory=lambda: Curve.flat(0.0))
    dividends: Dividends = field(default_factory=Dividends)
    date: float | None = None  # today as an Excel serial, where it is known

    def __post_init__(self) -> None:
        if not (math.isfinite(self.spot) and self.spot > 0):
            raise InputError(f"market: the spot is {self.spot:g}; it must be positive.")
        if self.has_cash_dividends and self._paid_values[-1] >= self.spot:
            raise InputError(
                f"market: the cash dividends are worth {self._paid_values[-1]:.6g} today, which is"
                f" not below the spot {self.spot:g}. Check their amounts and units."
            )

    @cached_property
    def has_cash_dividends(self) -> bool:
        return bool(self.dividends.cash.any())

    @cached_property
    def _kept_fractions(self) -> FloatArray:
        return np.append(1.0, np.cumprod(1.0 - self.dividends.proportional))

    @cached_property
    def _paid_values(self) -> FloatArray:
        """Today's value of the first 0, 1, 2, ... cash dividends."""
        return np.append(0.0, np.cumsum(self.dividends.cash / self.growth(self.dividends.times)))

    def discount(self, time: ArrayLike) -> FloatArray:
        return self.rates.discount(time)

    def carry(self, time: ArrayLike) -> FloatArray:
        """The integral of the rate less the yield."""
        return self.yields.log_discount(time) - self.rates.log_discount(time)

    def growth(self, time: ArrayLike) -> FloatArray:
        """The forward's derivative in the spot."""
        if not self.dividends.times.size:
            return np.exp(self.carry(time))
        return np.exp(self.carry(time)) * self._kept_fractions[self.dividends.count_paid(time)]

    def forward(self, time: ArrayLike) -> FloatArray:
        if not self.has_cash_dividends:
            return self.spot * self.growth(time)
        return self.growth(time) * (self.spot - self._paid_values[self.dividends.count_paid(time)])

    def floor(self, time: ArrayLike) -> FloatArray:
        """D(t), below which the spot cannot fall if the cash dividends are to be paid."""
        if not self.has_cash_dividends:
            return np.zeros(np.shape(time))
        paid = self._paid_values
        return self.growth(time) * (paid[-1] - paid[self.dividends.count_paid(time)])

    def pure_level(self, level: ArrayLike, time: ArrayLike) -> FloatArray:
        """The X at which the spot is `level`. Not positive for a level under the floor."""
        floor = self.floor(time)
        return (np.asarray(level, dtype=np.float64) - floor) / (self.forward(time) - floor)

    def diffusing(self, levels: FloatArray, time: float) -> tuple[FloatArray, FloatArray]:
        """ln X at each level of the spot, and the share of it that diffuses: above the floor."""
        points = np.log(np.maximum(self.pure_level(levels, time), 1e-300))
        return points, np.maximum(1 - self.floor(time) / levels, 0.0)

    def spot_level(self, pure: ArrayLike, time: ArrayLike) -> FloatArray:
        floor = self.floor(time)
        return floor + (self.forward(time) - floor) * np.asarray(pure, dtype=np.float64)
