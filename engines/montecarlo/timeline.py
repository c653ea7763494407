"""The times at which paths are simulated."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from engines.models.dynamics import Dynamics
from engines.numerics.arrays import SAME_TIME, BoolArray, FloatArray, IntArray, floats
from engines.products.contract import Barrier, Contract

# A dividend is paid during a step this short, so that a path has a node on either side of it.
EX_GAP = 10 * SAME_TIME
_OPEN = (-math.inf, math.inf)


def is_watched(contract: Contract) -> bool:
    """Whether the contract looks at the spot between the nodes of a path."""
    continuous = contract.barrier is not None and not contract.barrier.dates
    return continuous or contract.payoff.extreme != 0


def _watched_pieces(barrier: Barrier, expiry: float) -> list[float]:
    """The changes of a corridor, with each short stretch between them cut in a few steps."""
    changes = sorted({0.0, expiry, *(time for time in barrier.changes if 0 < time < expiry)})
    times = [*changes]
    for start, end in itertools.pairwise(changes):
        if end - start < 0.25 * expiry and barrier.corridor(0.5 * (start + end)) != _OPEN:
            times += np.linspace(start, end, 2 + min(7, 32 // len(changes))).tolist()
    return times


def event_times(contract: Contract, dynamics: Dynamics, jumps: bool = True) -> FloatArray:
    """The times that must be nodes, from today to the expiry.

    Without `jumps`, those of the model's table are left to be averaged over.
    """
    market, barrier = dynamics.market, contract.barrier
    events = [*contract.payoff.fixings, *(dynamics.table.jumps if jumps else ())]
    if barrier is not None:
        events += barrier.dates or _watched_pieces(barrier, contract.expiry)
    if dynamics.variance is not None:
        events += dynamics.variance.jumps
    ex_dates = market.dividends.times
    if is_watched(contract):
        events += [*market.rates.pillars, *market.yields.pillars]
    else:  # only a drop of the diffusing spot needs a node
        ex_dates = ex_dates[(market.dividends.cash > 0) & (not dynamics.floored)]
    ex_dates = ex_dates[ex_dates <= contract.expiry + SAME_TIME]
    times = np.sort(np.concatenate([floats(events), ex_dates, ex_dates - EX_GAP]))
    times = times[(times > SAME_TIME) & (times < contract.expiry - SAME_TIME)]
    return np.concatenate(
        [[0.0], times[np.diff(times, prepend=0.0) > SAME_TIME], [contract.expiry]]
    )


@dataclass(frozen=True, eq=False)
class Timeline:
    times: FloatArray  # from 0 to the expiry
    is_event: BoolArray

    @classmethod
    def through(cls, events: FloatArray, steps: int, grading: float = 1.0) -> "Timeline":
        """About `steps` steps, equal in t^(1 / grading), and at least one between two events."""
        warped = (events / events[-1]) ** (1.0 / grading)
        counts = np.maximum(np.rint(steps * np.diff(warped)), 1).astype(np.int64)
        ends = np.append(0, np.cumsum(counts))
        times = events[-1] * np.interp(np.arange(ends[-1] + 1), ends, warped) ** grading
        times[ends] = events
        is_event = np.zeros(times.size, dtype=bool)
        is_event[ends] = True
        return cls(times, is_event)

    @property
    def steps(self) -> int:
        return self.times.size - 1

    def halved(self) -> "Timeline":
        """The same nodes and one in the middle of each step, except those that pay a dividend."""
        lengths = np.diff(self.times)
        split = np.flatnonzero(lengths > 2 * EX_GAP)
        middles = self.times[split] + 0.5 * lengths[split]
        return Timeline(
            np.insert(self.times, split + 1, middles), np.insert(self.is_event, split + 1, False)
        )

    def nodes(self, times: ArrayLike) -> IntArray:
        """The index of each of these events."""
        found = np.searchsorted(self.times, floats(times) - 1.5 * SAME_TIME)
        return np.minimum(found, self.steps)
