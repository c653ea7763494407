"""A positive function of log-moneyness and time: a local variance, or a squared leverage."""

import functools
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray, floats
from engines.numerics.jit import lean_kernel


class LocalTable(NamedTuple):
    """Linear along a row, linear in time between rows, and flat outside.

    A time that stands twice is a jump: the first row holds up to it, the second after it.
    Pricers put a time step on every jump. Each row has its own nodes, so that rows can be
    narrow at short times and wide at long ones.
    """

    times: FloatArray  # (rows,), non-decreasing
    nodes: FloatArray  # (rows, n): y = ln X of the pure process, strictly increasing along a row
    values: FloatArray  # (rows, n), positive

    def at(self, log_moneyness: FloatArray, time: float) -> FloatArray:
        """The values at one time. On a jump, those of the period that ends there."""
        row, weight = bracket(self.times, float(time))
        early = np.interp(log_moneyness, self.nodes[row], self.values[row])
        if weight == 0.0:
            return early
        late = np.interp(log_moneyness, self.nodes[row + 1], self.values[row + 1])
        return early + weight * (late - early)

    @property
    def jumps(self) -> FloatArray:
        return self.times[1:][self.times[1:] == self.times[:-1]]


@functools.lru_cache(maxsize=256)
def constant_table(value: float) -> LocalTable:
    """Equal values give one table, by which pricers know the trades that can share a solve."""
    return LocalTable(np.zeros(1), floats([[-1.0, 1.0]]), np.full((1, 2), float(value)))


@lean_kernel
def bracket(times: FloatArray, time: float) -> tuple[int, float]:
    """The row before `time`, and the weight of the next one (0 outside the table)."""
    low, high = 0, times.size - 1
    if time <= times[0]:
        return 0, 0.0
    if time > times[high]:
        return high, 0.0
    while high - low > 1:
        middle = (low + high) // 2
        if times[middle] < time:
            low = middle
        else:
            high = middle
    return low, (time - times[low]) / (times[high] - times[low])
