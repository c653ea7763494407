"""Continuous barriers when the drift swamps the vol.

The spot then follows its forward, and can hit only where that crosses a barrier. So the mesh
moves with the forward, and dates that crowd around the crossings stand in for the barrier.
"""

from dataclasses import replace

import numpy as np

from engines.market.market import Market
from engines.numerics.arrays import SAME_TIME, floats
from engines.products.contract import Barrier

_SAMPLES = 8192
_CROWDED_DATES = 200
_REACH = 6.0  # standard deviations


def watch_at_crossings(
    barrier: Barrier, market: Market, expiry: float, std_dev: float
) -> tuple[Barrier, tuple[str, ...]]:
    """The barrier with its dates, and a note if they cannot do its work."""
    times = np.linspace(barrier.start, min(barrier.end, expiry), _SAMPLES)
    fixed = np.unique([*barrier.changes, *market.dividends.times, times[-1]])
    fixed = fixed[(fixed >= times[0]) & (fixed <= times[-1])]
    corridors = floats([barrier.corridor(end) for end in fixed])
    lower, upper = corridors[np.searchsorted(fixed, times)].T
    forwards = market.forward(times)
    room = np.minimum(forwards - lower, upper - forwards) / forwards
    is_near = np.abs(room) < _REACH * std_dev
    crossed = np.flatnonzero(np.diff(room > 0))
    crowded = times[is_near][:: max(1, int(is_near.sum()) // _CROWDED_DATES)]
    spread = times[:: _SAMPLES // 16]
    dates = np.unique(np.concatenate([crowded, times[crossed], times[crossed + 1], fixed, spread]))
    notes: tuple[str, ...] = ()
    if is_near[-1] or abs(room[0]) < 0.3 * std_dev:
        notes = ("approximate: the drift swamps the vol, and the forward grazes the barrier",)
    return replace(barrier, dates=tuple(dates[dates > SAME_TIME].tolist())), notes
