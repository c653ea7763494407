"""What drives the variance: a state y, and a map from it to the variance v.

    dy = (inflow - kappa y) dt + sigma y^power dW,    v = variance(y),

where W has correlation rho with the spot's Brownian motion. Under every driver v starts at v0,
and with sigma = 0 it tends to theta. Methods take arrays, and a `Period` from `VarianceProcess.at`.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from engines.errors import InputError
from engines.models.variance import Period, VarianceProcess
from engines.numerics.arrays import FloatArray


class Driver(ABC):
    power: ClassVar[float]  # a state with a positive power stays at or above zero

    def __init__(self, process: VarianceProcess) -> None:
        self.process = process

    @abstractmethod
    def variance(self, state: FloatArray) -> FloatArray:
        """The variance map, which increases with the state."""

    @abstractmethod
    def state(self, variance: ArrayLike) -> FloatArray:
        """The inverse of the variance map."""

    @property
    def start(self) -> float:
        return float(self.state(self.process.v0))

    def inflow(self, period: Period) -> float:
        """The drift at a state of zero."""
        return period.kappa * float(self.state(period.theta))

    def drift(self, state: FloatArray, period: Period) -> FloatArray:
        return self.inflow(period) - period.kappa * state

    def diffusion(self, state: FloatArray, period: Period) -> FloatArray:
        """The coefficient of dW."""
        return period.sigma * state**self.power


class Heston(Driver):
    """dv = kappa (theta - v) dt + sigma sqrt(v) dW."""

    power = 0.5

    def variance(self, state: FloatArray) -> FloatArray:
        return state

    def state(self, variance: ArrayLike) -> FloatArray:
        return np.asarray(variance, dtype=np.float64)


class Lognormal(Driver):
    """Tataru and Fisher's vol: dy = kappa (sqrt(theta) - y) dt + sigma y dW. SABR at kappa = 0."""

    power = 1.0

    def variance(self, state: FloatArray) -> FloatArray:
        return state * state

    def state(self, variance: ArrayLike) -> FloatArray:
        return np.sqrt(np.asarray(variance, dtype=np.float64))


class ExpOu(Driver):
    """Sepp's, without jumps: the log of the vol is an Ornstein-Uhlenbeck process.

    Sepp scales the vol by a function of time, which a leverage absorbs. Here the drift carries
    -sigma²/2 instead, which makes theta the long-run mean of the variance.
    """

    power = 0.0

    def variance(self, state: FloatArray) -> FloatArray:
        return np.exp(2.0 * state)

    def state(self, variance: ArrayLike) -> FloatArray:
        return 0.5 * np.log(np.asarray(variance, dtype=np.float64))

    def inflow(self, period: Period) -> float:
        return super().inflow(period) - 0.5 * period.sigma**2


class HypHyp(Driver):
    """Jäckel and Kahl's: the vol is sqrt(theta) (y + sqrt(y² + 1)), with y Ornstein-Uhlenbeck.

    sigma is their alpha sqrt(2 kappa). In a term structure, the map keeps the first theta.
    """

    power = 0.0

    def variance(self, state: FloatArray) -> FloatArray:
        return self.process.periods[0].theta * (state + np.sqrt(state * state + 1.0)) ** 2

    def state(self, variance: ArrayLike) -> FloatArray:
        ratio = np.asarray(variance, dtype=np.float64) / self.process.periods[0].theta
        return np.sinh(0.5 * np.log(ratio))


DRIVERS: dict[str, type[Driver]] = {
    "heston": Heston,
    "lognormal": Lognormal,
    "exp ou": ExpOu,
    "hyp hyp": HypHyp,
}


def driver_of(process: VarianceProcess) -> Driver:
    if process.driver not in DRIVERS:
        raise InputError(f"model: driver is {process.driver!r}; use one of {', '.join(DRIVERS)}.")
    return DRIVERS[process.driver](process)
