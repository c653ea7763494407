"""Where a contract needs its nodes and its time steps, and how many."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engines.market.market import Market
from engines.models.dynamics import Dynamics
from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.pde.crossings import watch_at_crossings
from engines.pde.extent import Extent, measure_extent
from engines.pde.timeline import Grading
from engines.products.contract import Contract

# Past this many standard deviations of drift, no affordable mesh can stand still in the spot.
_DRIFT_DOMINATES = 25.0
# The mesh's widths, in standard deviations.
_BARRIER_WIDTH = 0.6
_STRIKE_WIDTH = 0.7
_CORE_WIDTH = 3.0
_TIME_SAMPLES = np.linspace(0.0, 1.0, 9)


class Travel(NamedTuple):
    """How the forward moves across a mesh that stands still in the spot, as ln(F / S)."""

    down: float
    up: float
    drift_ratio: float  # the range of the carry alone, in standard deviations
    landings: tuple[float, ...]  # where dividends put it that are large next to the vol


class Resolution(NamedTuple):
    """Intervals on the coarse one of two grids."""

    space: float
    time: float
    variance: float = 0.0
    state: float = 0.0


class Recipe(NamedTuple):
    """Tuned on random trades, against closed forms and finer grids, for 5e-4 on a spot of 100."""

    flat: Resolution
    local: Resolution
    stochastic: Resolution
    spot_width: float  # in standard deviations
    event_grading: float


EUROPEAN = Recipe(Resolution(100, 20), Resolution(130, 24), Resolution(90, 24, 16), 0.7, 0.0)
BARRIER = Recipe(Resolution(80, 24), Resolution(100, 32), Resolution(70, 32, 16), 1.0, 0.9)
DATED = Recipe(Resolution(130, 28), Resolution(130, 32), Resolution(80, 28, 16), 1.0, 0.3)
AMERICAN = Recipe(Resolution(150, 30), Resolution(150, 36), Resolution(80, 100, 14), 0.5, 1.0)
AVERAGED = Recipe(Resolution(70, 20, 0, 40), Resolution(80, 24, 0, 40), Resolution(0, 0), 1.0, 0.0)
RESET = Recipe(
    Resolution(70, 20, 0, 16), Resolution(80, 24, 0, 30), Resolution(60, 20, 12, 12), 1.0, 0.0
)


class MeshShape(NamedTuple):
    """In ln z."""

    pins: FloatArray  # from one end of the mesh to the other
    centres: FloatArray
    widths: FloatArray
    core: float  # beyond this distance the nodes thin out faster still


class Layout(NamedTuple):
    contract: Contract  # as it is solved
    forward_frame: bool
    dates_stand_in: bool  # for a continuous barrier
    shape: MeshShape
    events: FloatArray  # from today to the expiry
    grading: Grading
    resolution: Resolution
    extent: Extent
    notes: tuple[str, ...]


def lay_out(dynamics: Dynamics, contract: Contract) -> Layout:
    """Barriers and exercise boundaries stand still in the spot, so the mesh does so for them."""
    market, expiry, barrier = dynamics.market, contract.expiry, contract.barrier
    extent = measure_extent(dynamics, expiry)
    travel = _travel(market, expiry, extent) if barrier or contract.american else None
    notes: tuple[str, ...] = ()
    if travel is None and barrier and not barrier.dates:
        watched, notes = watch_at_crossings(barrier, market, expiry, extent.std_dev)
        contract = replace(contract, barrier=watched)
    recipe = _recipe(contract)
    is_flat = dynamics.table.times.size == 1 and dynamics.variance is None
    return Layout(
        contract,
        travel is None,
        contract.barrier is not barrier,
        _mesh_shape(dynamics, contract, recipe, extent, travel),
        _events(dynamics, contract),
        Grading(0.0 if is_flat else 1.0, recipe.event_grading),
        _resolution(dynamics, contract, recipe, extent, travel),
        extent,
        notes,
    )


def _travel(market: Market, expiry: float, extent: Extent) -> Travel | None:
    """None where the drift dominates."""
    path = market.carry(expiry * _TIME_SAMPLES).tolist()
    drift_ratio = (max(path) - min(path)) / extent.std_dev
    if drift_ratio > _DRIFT_DOMINATES:
        return None
    landings = [0.0]
    if market.dividends.times.size:
        times = market.dividends.times[: market.dividends.count_paid(expiry)]
        path += np.log(market.forward(np.append(times, expiry)) / market.spot).tolist()
        for level in path[_TIME_SAMPLES.size :]:
            if landings[-1] - level > _CORE_WIDTH * extent.std_dev * max(1.0, drift_ratio):
                landings.append(level)
    return Travel(min(path), max(path), drift_ratio, tuple(landings[1:]))


def _recipe(contract: Contract) -> Recipe:
    if contract.payoff.fixings:
        return AVERAGED if contract.payoff.kinks else RESET
    if contract.american:
        return AMERICAN
    if contract.exercise_dates or (contract.barrier and contract.barrier.dates):
        return DATED
    return BARRIER if contract.barrier else EUROPEAN


def _resolution(
    dynamics: Dynamics, contract: Contract, recipe: Recipe, extent: Extent, travel: Travel | None
) -> Resolution:
    if dynamics.variance:
        space, time, variance, state = recipe.stochastic
        # A strong correlation squeezes the density against a diagonal of the mesh.
        correlation = max(abs(period.rho) for period in dynamics.variance.periods)
        variance *= 1.0 + min(extent.dispersion, 1.5) * correlation**2
        if dynamics.table.times.size > 1:
            space *= 1.0 + 0.15 * min(extent.dispersion, 2.5)
            # Splitting errs where a fitted leverage is rough, the more so the wilder the variance.
            time += extent.agitation * (9.0 if dynamics.table.jumps.size else 2.0)
            if recipe is EUROPEAN:  # these must reprice the quotes, and many share one sweep
                time += 10 * min(int(np.searchsorted(dynamics.table.jumps, contract.expiry)), 10)
    else:
        space, time, variance, state = (
            recipe.flat if dynamics.table.values.size == 2 else recipe.local
        )
    if recipe is RESET:  # its kinks spread only from the fixing on
        shortness = contract.expiry / (contract.expiry - contract.payoff.fixings[0])
        space *= min(math.sqrt(shortness), 6.0)
    if recipe is AVERAGED:  # the last fixings barely move the average, which keeps its kink
        state *= min(max(len(contract.payoff.fixings) / 20, 1.0), 1.6)
    if contract.american and travel is None:  # the best time to exercise is all that matters
        time *= 8
    if contract.barrier and contract.barrier.knock_in:  # the mesh serves both sides of it
        space *= 1.3
    if travel:
        space *= min(1.0 + len(travel.landings), 8.0)
    stretch = max(1.0, travel.drift_ratio / 1.2) if travel else 1.0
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


def _mesh_shape(
    dynamics: Dynamics,
    contract: Contract,
    recipe: Recipe,
    extent: Extent,
    travel: Travel | None,
) -> MeshShape:
    market, barrier = dynamics.market, contract.barrier
    down, up, drift_ratio, landings = travel or Travel(0.0, 0.0, 0.0, ())
    low, high = extent.low + down, extent.high + up
    width = extent.std_dev / math.sqrt(1.0 + extent.dispersion)
    spread = recipe.spot_width * width * max(1.0, drift_ratio / 2.0)
    points = [(level, spread) for level in (0.0, *landings)]
    pins = [0.0]
    if barrier and travel:
        lower = [math.log(level / market.spot) for _, level in barrier.lower]
        upper = [math.log(level / market.spot) for _, level in barrier.upper]
        pins = sorted({level for level in lower + upper if low < level < high})
        # A drift leaves a boundary layer of width sigma² / drift, and dates one of sigma sqrt(gap).
        layer = width * min(
            _BARRIER_WIDTH / max(1.0, drift_ratio), 1.0 / math.sqrt(len(barrier.dates) or 1)
        )
        points += [(level, layer * math.sqrt(len(pins))) for level in pins]
        is_whole = barrier.start == 0 and barrier.end >= contract.expiry
        if is_whole and not barrier.dates and not barrier.knock_in:
            low, high = max(low, min(lower, default=low)), min(high, max(upper, default=high))
    if contract.has_early_exercise or recipe is DATED:
        scale = market.spot if travel else float(market.forward(contract.expiry))
        kinks = [math.log(kink / scale) for kink in contract.payoff.kinks]
        points += [(level, _STRIKE_WIDTH * width) for level in kinks]
    centres, widths = zip(*points, strict=True)
    inner = [pin for pin in pins if low < pin < high]
    core = _CORE_WIDTH * (extent.std_dev + up - down)
    return MeshShape(floats([low, *inner, high]), floats(centres), floats(widths), core)
