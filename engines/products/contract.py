"""A contract is a payoff, with an optional barrier and right of early exercise."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from engines.numerics.arrays import SAME_TIME, FloatArray

# What a payoff remembers of the path: one array per variable, each broadcasting with the spot.
State = tuple[FloatArray, ...]
# A step function of time, as (until, level) pairs. The last level holds to expiry.
Levels = tuple[tuple[float, float], ...]


class Payoff(ABC):
    """Paid at expiry, as a function of the spot then and of a state updated on each fixing."""

    is_relative: ClassVar[bool] = False  # whether it pays a pure number, rather than a price
    can_be_negative: ClassVar[bool] = False

    @property
    def fixings(self) -> tuple[float, ...]:
        """The times after today at which `observe` sees the spot, in order."""
        return ()

    @property
    def extreme(self) -> int:
        """+1 or -1 if a fixing sees the continuous maximum or minimum since the last one."""
        return 0

    @property
    def kinks(self) -> tuple[float, ...]:
        """The fixed levels at which the payoff is not smooth."""
        return ()

    def start(self, spot: float) -> tuple[float, ...]:
        """The state today."""
        return ()

    def observe(self, fixing: int, spot: FloatArray, state: State) -> State:
        """The state after fixing number `fixing`."""
        return state

    @abstractmethod
    def value(self, spot: FloatArray, state: State = ()) -> FloatArray:
        """The amount paid."""


@dataclass(frozen=True)
class Barrier:
    """Hit when the spot is at or beyond a level, inside the window and on a monitoring date."""

    lower: Levels = ()
    upper: Levels = ()
    knock_in: bool = False
    rebate: float = 0.0  # paid if the contract is knocked out, or never knocked in
    rebate_at_hit: bool = False  # else at expiry
    dates: tuple[float, ...] = ()  # inside the window; empty for continuous monitoring
    start: float = 0.0
    end: float = math.inf

    def corridor(self, time: float) -> tuple[float, float]:
        """The levels at `time`: -inf and inf where there is none, and outside the window."""
        if not self.start - SAME_TIME <= time <= self.end + SAME_TIME:
            return -math.inf, math.inf
        return _level(self.lower, time, -math.inf), _level(self.upper, time, math.inf)

    @property
    def changes(self) -> tuple[float, ...]:
        """The times at which the corridor may change; some may lie outside the trade's life."""
        steps = [until for until, _ in self.lower[:-1] + self.upper[:-1]]
        return tuple(sorted({self.start, self.end, *steps}))

    def is_hit_today(self, spot: float) -> bool:
        lower, upper = self.corridor(0.0)
        return not self.dates and not lower < spot < upper


def _level(levels: Levels, time: float, absent: float) -> float:
    if not levels:
        return absent
    return next((level for until, level in levels if time <= until + SAME_TIME), levels[-1][1])


@dataclass(frozen=True)
class Contract:
    """One unit of a trade."""

    expiry: float
    payoff: Payoff
    barrier: Barrier | None = None
    american: bool = False
    exercise_dates: tuple[float, ...] = ()  # Bermudan dates before the expiry
    vol_strike: float | None = None  # for a strike that is not the payoff's

    @property
    def has_early_exercise(self) -> bool:
        return self.american or bool(self.exercise_dates)

    @property
    def fixed_strike(self) -> float | None:
        return self.vol_strike or next(iter(self.payoff.kinks), None)

    def reference_strike(self, forward: float) -> float:
        """Where Black's model reads its vol: the strike, or the forward if none is fixed."""
        return self.fixed_strike or forward
