"""Where a contract needs its nodes and its time steps."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from engines.models.dynamics import Dynamics
from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.pde.crossings import watch_at_crossings
from engines.pde.extent import CORE_WIDTH, Extent, Travel, measure_extent, measure_travel
from engines.pde.resolution import (
    DATED,
    Focus,
    Recipe,
    Resolution,
    choose_recipe,
    choose_resolution,
)
from engines.pde.spot_mesh import MeshShape
from engines.pde.timeline import Grading
from engines.products.contract import Contract

# The mesh's widths, in standard deviations.
_BARRIER_WIDTH = 0.6
_STRIKE_WIDTH = 0.7
# The usual mesh serves a span with this many times less standard deviation than is usual.
_FOCUS_SLACK = 2.0
_MOST_FOCUS = 100.0


class Layout(NamedTuple):
    contract: Contract  # as it is solved
    forward_frame: bool
    dates_stand_in: bool  # for a continuous barrier
    shape: MeshShape
    events: FloatArray  # from today to the expiry
    first_expiry: float
    grading: Grading
    resolution: Resolution
    extent: Extent
    notes: tuple[str, ...]


def lay_out(dynamics: Dynamics, contract: Contract, expiries: Collection[float] = ()) -> Layout:
    """Barriers and exercise boundaries stand still in the spot, so the mesh does so for them.

    `expiries` are those of the Europeans that share the sweep, of which `contract` is the last.
    """
    market, expiry, barrier = dynamics.market, contract.expiry, contract.barrier
    extent = measure_extent(dynamics, expiry)
    travel = measure_travel(market, expiry, extent) if barrier or contract.american else None
    notes: tuple[str, ...] = ()
    if travel is None and barrier and not barrier.dates:
        watched, notes = watch_at_crossings(barrier, market, expiry, extent.std_dev)
        contract = replace(contract, barrier=watched)
    recipe = choose_recipe(contract)
    events, first = _events(dynamics, contract, expiries), min(expiries, default=expiry)
    if first < expiry:
        focus = Focus(max(extent.std_dev / measure_extent(dynamics, first).std_dev, 1.0))
    else:
        focus = _focus(contract, events)
    is_steady = dynamics.table.times.size == 1 and dynamics.variance is None
    return Layout(
        contract,
        travel is None,
        contract.barrier is not barrier,
        _mesh_shape(dynamics, contract, recipe, extent, travel, focus),
        events,
        first,
        Grading(0.0 if is_steady else 1.0, recipe.event_grading),
        choose_resolution(dynamics, contract, recipe, extent, travel, focus),
        extent,
        notes,
    )


def _events(dynamics: Dynamics, contract: Contract, expiries: Collection[float]) -> FloatArray:
    """The times at which the value, or the set of live nodes, changes abruptly."""
    times = [*contract.exercise_dates, *contract.payoff.fixings, *dynamics.market.dividends.times]
    times += expiries
    if barrier := contract.barrier:
        times += barrier.dates or barrier.changes
    events = [0.0]
    for time in sorted(times):
        if events[-1] + SAME_TIME < time < contract.expiry - SAME_TIME:
            events.append(time)
    return floats([*events, contract.expiry])


def _focus(contract: Contract, events: FloatArray) -> Focus:
    """A short span between events leaves a narrow kink or jump. Any window, date or ex-date makes
    one at the spot, on the day before it comes."""
    barrier, spans = contract.barrier, (events[1:] - events[:-1]).tolist()
    if barrier is None and not contract.has_early_exercise:
        return Focus()

    def narrowing(usual: float, span: float) -> float:
        return min(max(math.sqrt(usual / span) / _FOCUS_SLACK, 1.0), _MOST_FOCUS)

    at_spot = narrowing(contract.expiry, spans[0])
    if barrier is None:
        return Focus(at_spot)
    return Focus(at_spot, narrowing(contract.expiry / (len(barrier.dates) or 1), min(spans)))


def _mesh_shape(
    dynamics: Dynamics,
    contract: Contract,
    recipe: Recipe,
    extent: Extent,
    travel: Travel | None,
    focus: Focus,
) -> MeshShape:
    market, barrier = dynamics.market, contract.barrier
    down, up, drift_ratio, landings = travel or Travel(0.0, 0.0, 0.0, ())
    low, high = extent.low + down, extent.high + up
    width = extent.std_dev / math.sqrt(1.0 + extent.dispersion)
    spread = recipe.spot_width * width * max(1.0, drift_ratio / 2.0)
    points = [(0.0, spread / focus.spot), *((level, spread) for level in landings)]
    pins, floor, ceiling = [0.0], -math.inf, math.inf
    if barrier and travel:
        lower = [math.log(level / market.spot) for _, level in barrier.lower]
        upper = [math.log(level / market.spot) for _, level in barrier.upper]
        pins = sorted({level for level in lower + upper if low < level < high})
        # A drift leaves a boundary layer of width sigma² / drift, and dates one of sigma sqrt(gap).
        layer = width * min(
            _BARRIER_WIDTH / max(1.0, drift_ratio), 1.0 / math.sqrt(len(barrier.dates) or 1)
        )
        points += [(level, layer / focus.barrier * math.sqrt(len(pins))) for level in pins]
        is_whole = barrier.start == 0 and barrier.end >= contract.expiry
        if is_whole and not barrier.dates and not barrier.knock_in:  # no path lives beyond it
            floor, ceiling = min(lower, default=floor), max(upper, default=ceiling)
    if contract.has_early_exercise or recipe is DATED:
        scale = market.spot if travel else float(market.forward(contract.expiry))
        kinks = [math.log(kink / scale) for kink in contract.payoff.kinks]
        points += [(level, _STRIKE_WIDTH * width) for level in kinks]
    reach = max(low, floor), min(high, ceiling)
    if contract.has_early_exercise:
        # The error depends on where the exercise boundary lies between the nodes. The wings of a
        # fitted surface move far faster than its quotes, so the inner nodes must not follow them.
        low = min([extent.plain[0] + down, *(pin - width for pin in pins)])
        high = max([extent.plain[1] + up, *(pin + width for pin in pins)])
    low, high = max(low, floor), min(high, ceiling)
    pins = [low, *(pin for pin in pins if low < pin < high), high]
    centres, widths = zip(*points, strict=True)
    core = CORE_WIDTH * (extent.std_dev + up - down)
    return MeshShape(floats(pins), reach, floats(centres), floats(widths), core)
