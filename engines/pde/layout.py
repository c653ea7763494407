"""Where a contract needs its nodes and its time steps, and how many.

The counts are those of the coarse one of the two grids that are extrapolated. They were tuned
on random trades against closed forms, to well under 5e-4 on a spot of 100.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engines.models.dynamics import Dynamics
from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.pde.extent import Extent, measure_extent
from engines.pde.timeline import Grading
from engines.products.contract import Contract

# Past this many standard deviations of drift, no affordable mesh can stand still in the spot.
_DRIFT_DOMINATES = 25.0
_CROSSING_SAMPLES = 8192
_CROSSING_DATES = 200


class Resolution(NamedTuple):
    space: float
    time: float
    variance: float = 0.0
    state: float = 0.0


# By the kind of contract: with one factor, and with two.
RESOLUTIONS = {
    "european": (Resolution(130, 24), Resolution(80, 20, 20)),
    "barrier": (Resolution(100, 28), Resolution(70, 28, 20)),
    "dated": (Resolution(130, 28), Resolution(80, 24, 20)),
    "american": (Resolution(200, 40), Resolution(100, 32, 20)),
    "state": (Resolution(70, 20, 0, 40), Resolution(60, 16, 16, 10)),
}


class Layout(NamedTuple):
    contract: Contract  # as it is solved
    forward_frame: bool
    pins: FloatArray  # ln z, from one end of the mesh to the other
    centres: FloatArray
    widths: FloatArray
    core: float  # beyond this distance the nodes thin out faster still
    events: FloatArray  # from today to the expiry
    grading: Grading
    resolution: Resolution
    extent: Extent
    notes: tuple[str, ...]


def lay_out(dynamics: Dynamics, contract: Contract) -> Layout:
    market, expiry = dynamics.market, contract.expiry
    extent = measure_extent(dynamics, expiry)
    notes: tuple[str, ...] = ()
    travel = (0.0, 0.0)
    if contract.barrier or contract.american:
        drifts = np.log(market.forward(expiry * _SAMPLES) / market.spot)
        travel = (float(drifts.min()), float(drifts.max()))
    peclet = (travel[1] - travel[0]) / extent.std_dev
    forward_frame = contract.barrier is None or peclet > _DRIFT_DOMINATES
    if contract.american and 0 < peclet <= _DRIFT_DOMINATES:
        forward_frame = False
    if forward_frame and contract.barrier and not contract.barrier.dates:
        contract, notes = _watch_at_crossings(dynamics, contract, extent)
    if forward_frame:
        travel, peclet = (0.0, 0.0), 0.0
    events = _events(dynamics, contract)
    kind = _kind(contract)
    scale = float(market.forward(expiry)) if forward_frame else market.spot
    reach = (extent.low + travel[0], extent.high + travel[1])
    pins, centres, widths = _spot_layout(
        dynamics, contract, kind, extent, reach, scale, forward_frame, peclet
    )
    is_flat = dynamics.table.times.size == 1 and dynamics.variance is None
    grading = Grading(0.0 if is_flat else 1.0, _EVENT_GRADING[kind])
    resolution = _resolution(dynamics, contract, kind, extent, peclet)
    return Layout(
        contract, forward_frame, pins, centres, widths, WIDTH['core'] * (extent.std_dev + travel[1] - travel[0]), events, grading, resolution, extent, notes
    )


_SAMPLES = np.linspace(0.0, 1.0, 9)
_EVENT_GRADING = {"european": 0.0, "barrier": 0.9, "dated": 0.3, "american": 1.0, "state": 0.0}


def _kind(contract: Contract) -> str:
    if contract.payoff.fixings:
        return "state"
    if contract.american:
        return "american"
    if contract.exercise_dates or (contract.barrier and contract.barrier.dates):
        return "dated"
    return "barrier" if contract.barrier else "european"


def _resolution(
    dynamics: Dynamics, contract: Contract, kind: str, extent: Extent, peclet: float
) -> Resolution:
    space, time, variance, state = RESOLUTIONS[kind][dynamics.variance is not None]
    stretch = max(1.0, peclet / 1.2)
    return Resolution(space * stretch, time * stretch, variance, state)


def _events(dynamics: Dynamics, contract: Contract) -> FloatArray:
    """The times at which the value, or the set of live nodes, changes abruptly."""
    times = [*contract.exercise_dates, *contract.payoff.fixings, *dynamics.market.dividends.times]
    if barrier := contract.barrier:
        times += barrier.dates or barrier.changes
    events = [0.0]
    for time in sorted(times):
        if events[-1] + SAME_TIME < time < contract.expiry - SAME_TIME:
            events.append(time)
    return floats([*events, contract.expiry])


def _spot_layout(
    dynamics: Dynamics,
    contract: Contract,
    kind: str,
    extent: Extent,
    reach: tuple[float, float],
    scale: float,
    forward_frame: bool,
    peclet: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    low, high = reach
    width = extent.std_dev / math.sqrt(1.0 + extent.dispersion)
    points = [(0.0, WIDTH[kind] * width)]
    pins = []
    barrier = contract.barrier
    if barrier and not forward_frame:
        lower = [math.log(level / scale) for _, level in barrier.lower]
        upper = [math.log(level / scale) for _, level in barrier.upper]
        pins = [level for level in lower + upper if low < level < high]
        # A drift away from a barrier leaves a boundary layer of width sigma² / drift.
        layer = WIDTH["edge"] * width / max(1.0, peclet)
        if barrier.dates:
            layer = min(layer, WIDTH["gap"] * width / math.sqrt(len(barrier.dates)))
        points += [(level, layer * math.sqrt(len(pins))) for level in pins]
        is_always_watched = (
            not barrier.dates and barrier.start == 0 and barrier.end >= contract.expiry
        )
        if is_always_watched and not barrier.knock_in:
            low, high = max(low, min(lower, default=low)), min(high, max(upper, default=high))
    if kind in ("american", "dated"):
        strikes = [math.log(kink / scale) for kink in contract.payoff.kinks if kink > 0]
        points += [(level, WIDTH["strike"] * width) for level in strikes]
    if barrier is None or forward_frame:
        pins = [0.0]
    inner = sorted({pin for pin in pins if low < pin < high})
    centres, widths = floats(list(zip(*points, strict=True)))
    return floats([low, *inner, high]), centres, widths


WIDTH = {"core":3.,
    "european": 1.0,
    "barrier": 1.0,
    "dated": 1.0,
    "american": 0.5,
    "state": 1.0,
    "edge": 0.6,
    "gap": 1.0,
    "strike": 0.7,
}


def _watch_at_crossings(
    dynamics: Dynamics, contract: Contract, extent: Extent
) -> tuple[Contract, tuple[str, ...]]:
    """With next to no vol, the spot follows its forward, and can hit only where that crosses.

    So the barrier is watched on dates that crowd there, in the forward frame.
    """
    barrier, market = contract.barrier, dynamics.market
    assert barrier is not None
    times = np.linspace(barrier.start, min(barrier.end, contract.expiry), _CROSSING_SAMPLES)
    fixed = np.array([*barrier.changes, *market.dividends.times, times[-1]])
    fixed = fixed[(fixed >= times[0]) & (fixed <= times[-1])]
    ends = sorted({*fixed, times[-1]})
    lower, upper = floats([barrier.corridor(end) for end in ends])[np.searchsorted(ends, times)].T
    forwards = market.forward(times)
    room = np.minimum(forwards - lower, upper - forwards) / forwards
    near = (np.abs(room) < 6.0 * extent.std_dev) | np.append(False, np.diff(room > 0))
    crowded = times[near][:: max(1, int(near.sum()) // _CROSSING_DATES)]
    dates = np.unique(np.concatenate([crowded, fixed, times[:: _CROSSING_SAMPLES // 16]]))
    watched = replace(barrier, dates=tuple(dates[dates > SAME_TIME].tolist()))
    notes: tuple[str, ...] = ()
    if abs(room[0]) < 8.0 * extent.std_dev / _DRIFT_DOMINATES:
        notes = ("approximate: the drift swamps the vol, and the spot starts next to the barrier",)
    return replace(contract, barrier=watched), notes
