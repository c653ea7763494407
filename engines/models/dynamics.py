"""The one equation that every pricer solves, and the models that fill it in.

    dS = (r - q) S dt + sqrt(table(ln X, t) v) (S - D(t)) dW,    X = (S - D) / (F - D),

between ex-dates, on which the spot drops by the dividend. Without a variance process v = 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from engines.market.market import Market
from engines.models.variance import VarianceProcess
from engines.numerics.arrays import FloatArray, floats
from engines.numerics.local_table import LocalTable, constant_table
from engines.products.contract import Contract
from engines.surfaces.surface import Surface


@dataclass(frozen=True, eq=False)
class Dynamics:
    market: Market
    table: LocalTable  # a local variance, or with `variance` a squared leverage
    variance: VarianceProcess | None = None
    # Whether D(t) is the market's dividend floor. If not, D = 0: the whole spot diffuses, and
    # a dividend larger than the spot takes it to zero.
    floored: bool = False
    notes: tuple[str, ...] = ()  # for the status of every trade priced with it

    @property
    def has_constant_vol(self) -> bool:
        values = self.table.values
        return self.variance is None and values.size == 2 and values[0, 0] == values[0, 1]

    def floor(self, time: ArrayLike) -> FloatArray:
        return self.market.floor(time) if self.floored else np.zeros(np.shape(time))


class Model(Protocol):
    def dynamics(self, strike: float, expiry: float) -> Dynamics:
        """The dynamics for one trade. Only Black's vol, and the notes, depend on the strike."""


def contract_dynamics(model: Model, market: Market, contract: Contract) -> Dynamics:
    strike = contract.fixed_strike or float(market.forward(contract.expiry))
    return model.dynamics(strike, contract.expiry)


@dataclass(frozen=True, eq=False)
class BlackModel:
    """A constant vol, read at the trade's strike and expiry."""

    surface: Surface

    def vol(self, strike: float, expiry: float) -> float:
        return float(self.surface.implied_vol(floats(strike), expiry)[0])

    def dynamics(self, strike: float, expiry: float) -> Dynamics:
        table = constant_table(self.vol(strike, expiry) ** 2)
        return Dynamics(self.surface.market, table, notes=self.surface.notes(strike, expiry))


@dataclass(frozen=True, eq=False)
class LocalVolModel:
    surface: Surface

    def dynamics(self, strike: float, expiry: float) -> Dynamics:
        table, notes = self.surface.local_variance(expiry), self.surface.notes(strike, expiry)
        return Dynamics(self.surface.market, table, floored=True, notes=notes)


@dataclass(frozen=True, eq=False)
class HestonModel:
    """Pure stochastic volatility, under any driver."""

    market: Market
    variance: VarianceProcess

    def dynamics(self, strike: float, expiry: float) -> Dynamics:
        return Dynamics(self.market, constant_table(1.0), self.variance)


@dataclass(frozen=True, eq=False)
class SlvModel:
    surface: Surface
    variance: VarianceProcess
    # From a horizon to the squared leverage, and notes on what its calibration had to bound.
    leverage: Callable[[float], tuple[LocalTable, tuple[str, ...]]]

    def dynamics(self, strike: float, expiry: float) -> Dynamics:
        table, notes = self.leverage(expiry)
        notes = (*self.surface.notes(strike, expiry), *notes)
        return Dynamics(self.surface.market, table, self.variance, floored=True, notes=notes)
