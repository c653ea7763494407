"""Discount curves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from engines.errors import InputError
from engines.numerics.arrays import FloatArray, floats

# A knot far past any trade, which carries the last forward rate on.
_FAR = 1e4


@dataclass(frozen=True, eq=False)
class Curve:
    """Log-linear in the discount factor. The last forward rate continues past the last pillar."""

    times: FloatArray  # from 0 to _FAR
    log_discounts: FloatArray

    @classmethod
    def flat(cls, rate: float) -> "Curve":
        return cls(floats([0.0, _FAR]), floats([0.0, -rate * _FAR]))

    @classmethod
    def from_zero_rates(cls, times: ArrayLike, rates: ArrayLike) -> "Curve":
        return cls.from_log_discounts(times, -floats(rates) * floats(times))

    @classmethod
    def from_log_discounts(cls, times: ArrayLike, log_discounts: ArrayLike) -> "Curve":
        knots, logs = np.append(0.0, floats(times)), np.append(0.0, floats(log_discounts))
        if knots.size < 2 or not (np.diff(knots) > 0).all() or knots[-1] >= _FAR:
            raise InputError("a curve needs pillars after today, each later than the one before.")
        if not np.isfinite(logs).all():
            raise InputError("a curve needs a finite rate at every pillar.")
        slope = (logs[-1] - logs[-2]) / (knots[-1] - knots[-2])
        return cls(np.append(knots, _FAR), np.append(logs, logs[-1] + slope * (_FAR - knots[-1])))

    @property
    def pillars(self) -> FloatArray:
        """The times at which the forward rate may jump."""
        return self.times[1:-2]

    @property
    def short_rate(self) -> float:
        return float(-self.log_discounts[1] / self.times[1])

    @cached_property
    def is_never_negative(self) -> bool:
        """Of the forward rate."""
        return bool((self.log_discounts[1:] <= self.log_discounts[:-1]).all())

    def log_discount(self, time: ArrayLike) -> FloatArray:
        return np.interp(np.asarray(time, dtype=np.float64), self.times, self.log_discounts)

    def discount(self, time: ArrayLike) -> FloatArray:
        return np.exp(self.log_discount(time))
