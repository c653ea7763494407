"""The parameters of a stochastic variance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from engines.errors import InputError
from engines.numerics.arrays import SAME_TIME


class Period(NamedTuple):
    """Parameters that hold up to `until`. Those of the last period hold for ever."""

    until: float
    kappa: float
    theta: float
    sigma: float
    rho: float
    mixing: float = 1.0


@dataclass(frozen=True)
class VarianceProcess:
    """For every driver, `v0` and `theta` are variances."""

    v0: float
    periods: tuple[Period, ...]
    driver: str = "heston"
    mixing_rho: bool = False

    def __post_init__(self) -> None:
        _require("v0", self.v0, self.v0 > 0, "a positive variance, such as 0.04 for a vol of 20%")
        previous = 0.0
        for until, kappa, theta, sigma, rho, mixing in self.periods:
            if not until > previous:
                raise InputError("model: each `until` must be later than the one before.")
            previous = until
            _require("kappa", kappa, kappa >= 0, "0 or more")
            _require("theta", theta, theta > 0, "a positive variance")
            _require("sigma", sigma, sigma >= 0, "0 or more")
            _require("rho", rho, abs(rho) <= 1, "between -1 and 1")
            _require("mixing", mixing, mixing >= 0, "0 or more")
            if self.mixing_rho:
                _require("rho times mixing", rho * mixing, abs(rho * mixing) <= 1, "within ±1")

    @classmethod
    def constant(
        cls,
        v0: float,
        kappa: float,
        theta: float,
        sigma: float,
        rho: float,
        mixing: float = 1.0,
        driver: str = "heston",
        mixing_rho: bool = False,
    ) -> "VarianceProcess":
        return cls(v0, (Period(math.inf, kappa, theta, sigma, rho, mixing),), driver, mixing_rho)

    @property
    def jumps(self) -> tuple[float, ...]:
        """The times at which the parameters change."""
        return tuple(period.until for period in self.periods[:-1])

    def period(self, time: float) -> Period:
        """The period that holds `time`, as it was given."""
        return next((p for p in self.periods if time <= p.until + SAME_TIME), self.periods[-1])

    def at(self, time: float) -> Period:
        """The parameters of the period that holds `time`, with the mixing applied."""
        period = self.period(time)
        rho = period.rho * period.mixing if self.mixing_rho else period.rho
        return period._replace(sigma=period.sigma * period.mixing, rho=rho, mixing=1.0)

    def stretches(self, expiry: float) -> Iterator[tuple[Period, float, float]]:
        """Each period up to `expiry`, its length, and Heston's mean variance over it."""
        start, level = 0.0, self.v0
        for end in (*(jump for jump in self.jumps if jump < expiry), expiry):
            period, length = self.at(end), end - start
            decay, excess = max(period.kappa * length, 1e-12), level - period.theta
            yield period, length, period.theta - excess * math.expm1(-decay) / decay
            start, level = end, period.theta + excess * math.exp(-decay)


def _require(name: str, value: float, holds: bool, rule: str) -> None:
    if not (holds and math.isfinite(value)):
        raise InputError(f"model: {name} is {value:g}; it must be {rule}.")
