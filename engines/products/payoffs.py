"""Payoffs. `sign` is +1 for a call and -1 for a put."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.products.contract import Payoff, State


@dataclass(frozen=True)
class Cash(Payoff):
    is_relative = True

    amount: float

    def value(self, spot: FloatArray, state: State = ()) -> FloatArray:
        return np.full(np.shape(spot), self.amount)


class Contingent(Payoff):
    """Pays its gain where that is positive, or 1 if it is `binary`. A mesh can find the kink."""

    binary: ClassVar[bool] = False

    @abstractmethod
    def gain(self, spot: FloatArray, state: State = ()) -> FloatArray:
        """How far in the money the payoff is."""

    def value(self, spot: FloatArray, state: State = ()) -> FloatArray:
        gain = self.gain(spot, state)
        return (gain > 0).astype(np.float64) if self.binary else np.maximum(gain, 0.0)


@dataclass(frozen=True)
class Struck(Contingent):
    sign: float
    strike: float

    @property
    def kinks(self) -> tuple[float, ...]:
        return (self.strike,)

    def gain(self, spot: FloatArray, state: State = ()) -> FloatArray:
        return self.sign * (spot - self.strike)


@dataclass(frozen=True)
class Vanilla(Struck):
    """A call or a put on the final spot."""


@dataclass(frozen=True)
class Digital(Struck):
    binary = True
    is_relative = True


@dataclass(frozen=True)
class Basket(Payoff):
    """Amounts of several payoffs on the final spot."""

    parts: tuple[tuple[float, Payoff], ...]

    def value(self, spot: FloatArray, state: State = ()) -> FloatArray:
        return np.sum([amount * part.value(spot) for amount, part in self.parts], axis=0)


@dataclass(frozen=True)
class ForwardStart(Contingent):
    """The state is the spot at `start_time`."""

    sign: float
    moneyness: float
    start_time: float

    @property
    def fixings(self) -> tuple[float, ...]:
        return (self.start_time,) if self.start_time > 0 else ()

    def start(self, spot: float) -> tuple[float, ...]:
        return (spot,)

    def observe(self, fixing: int, spot: FloatArray, state: State) -> State:
        return (spot,)

    def gain(self, spot: FloatArray, state: State = ()) -> FloatArray:
        return self.sign * (spot - self.moneyness * state[0])


@dataclass(frozen=True)
class ForwardReturn(ForwardStart):
    """A forward start per unit of the spot at its start: one side of a cliquet's period."""

    def gain(self, spot: FloatArray, state: State = ()) -> FloatArray:
        return self.sign * (spot / state[0] - self.moneyness)


@dataclass(frozen=True)
class Asian(Struck):
    """The state is the average so far. `dates` are the fixings to come; one may be today."""

    dates: tuple[float, ...]
    geometric: bool = False
    average_so_far: float = 0.0
    fixings_so_far: int = 0

    @property
    def fixings(self) -> tuple[float, ...]:
        return tuple(date for date in self.dates if date > 0)

    @property
    def fixed_count(self) -> int:
        """The number of fixings in today's state."""
        return self.fixings_so_far + (self.dates[0] <= 0)

    def start(self, spot: float) -> tuple[float, ...]:
        past = self.average_so_far if self.fixings_so_far else spot
        if self.dates[0] > 0:
            return (past,)
        return (float(self._include(np.asarray(past), np.asarray(spot), self.fixed_count)),)

    def observe(self, fixing: int, spot: FloatArray, state: State) -> State:
        return (self._include(state[0], spot, self.fixed_count + fixing + 1),)

    def _include(self, average: FloatArray, spot: FloatArray, count: int) -> FloatArray:
        if self.geometric:
            return average ** (1 - 1 / count) * spot ** (1 / count)
        return average + (spot - average) / count

    def gain(self, spot: FloatArray, state: State = ()) -> FloatArray:
        return super().gain(state[0])


@dataclass(frozen=True)
class Lookback(Payoff):
    """The state is the running extreme, which starts from today's spot and `extreme_so_far`."""

    sign: float
    strike: float | None  # None floats
    dates: tuple[float, ...]  # the expiry alone where `continuous`
    continuous: bool
    extreme_so_far: float | None = None

    @property
    def direction(self) -> int:
        """+1 if the maximum is watched, -1 if the minimum."""
        return int(-self.sign if self.strike is None else self.sign)

    @property
    def fixings(self) -> tuple[float, ...]:
        return self.dates

    @property
    def extreme(self) -> int:
        return self.direction if self.continuous else 0

    @property
    def kinks(self) -> tuple[float, ...]:
        return () if self.strike is None else (self.strike,)

    def start(self, spot: float) -> tuple[float, ...]:
        if self.extreme_so_far is None:
            return (spot,)
        if not self.continuous:  # today is not a fixing of a seasoned trade
            return (self.extreme_so_far,)
        return ((max if self.direction > 0 else min)(spot, self.extreme_so_far),)

    def observe(self, fixing: int, spot: FloatArray, state: State) -> State:
        return ((np.maximum if self.direction > 0 else np.minimum)(state[0], spot),)

    def value(self, spot: FloatArray, state: State = ()) -> FloatArray:
        gain = spot - state[0] if self.strike is None else state[0] - self.strike
        return np.maximum(self.sign * gain, 0.0)


@dataclass(frozen=True)
class Cliquet(Payoff):
    """The state is the last fixing, first today's spot, and the sum of the bounded returns."""

    is_relative = True
    can_be_negative = True

    dates: tuple[float, ...]
    local_floor: float = -np.inf
    local_cap: float = np.inf
    global_floor: float = -np.inf
    global_cap: float = np.inf
    first_fixing: float | None = None  # where a scenario has moved the spot since

    @property
    def fixings(self) -> tuple[float, ...]:
        return self.dates

    @property
    def least_return(self) -> float:
        return max(self.local_floor, -1.0)

    @property
    def is_globally_bounded(self) -> bool:
        """Whether a global bound can bind, given the local ones."""
        count, slack = len(self.dates), 1e-12
        least, most = count * self.least_return, count * self.local_cap
        return self.global_floor > least + slack or self.global_cap < most - slack

    def start(self, spot: float) -> tuple[float, ...]:
        return (self.first_fixing or spot, 0.0)

    def observe(self, fixing: int, spot: FloatArray, state: State) -> State:
        last, total = state
        return spot, total + np.clip(spot / last - 1.0, self.local_floor, self.local_cap)

    def value(self, spot: FloatArray, state: State = ()) -> FloatArray:
        return np.clip(state[1], self.global_floor, self.global_cap)
