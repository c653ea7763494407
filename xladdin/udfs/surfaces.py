"""Formulas that spill a surface."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray
from engines.surfaces.paper_andreasen_huge import PaperSurface
from engines.surfaces.paper_dupire import PAPER_METHODS, paper_local_vols
from engines.surfaces.surface import Surface
from xladdin.tables.axes import (
    check_size,
    default_expiries,
    default_strikes,
    read_levels,
    read_times,
)
from xladdin.tables.option import SPACE_STEPS, TIME_STEPS, Option
from xladdin.tables.options import read_options
from xladdin.tables.results import grid_result
from xladdin.tables.vols import VolInput
from xladdin.udfs.registry import formula
from xladdin.udfs.surface_inputs import SURFACE_OPTIONS, read_surface

SHOW = Option(
    "show",
    "choice",
    "What the grid holds: implied vols (default), or the levels that the fit found.",
    ("implied vols", "levels"),
)
METHOD = Option(
    "method",
    "choice",
    "A paper's numerical method, for comparison: Dupire's formula from prices or total variance"
    " with one of three fits, or on a grid of quoted prices. Default: the surface's own local vol.",
    ("surface", *PAPER_METHODS),
)
GAPS = Option(
    "gaps",
    "choice",
    "Where a paper's method finds no positive variance: an error (default), or the nearest value.",
    ("error", "nearest"),
)
_CALIBRATE_OPTIONS = (*SURFACE_OPTIONS, SHOW)
_DUPIRE_OPTIONS = (*SURFACE_OPTIONS, METHOD, GAPS, SPACE_STEPS, TIME_STEPS)


@formula(options=_CALIBRATE_OPTIONS)
def AH_CALIBRATE(
    market: Any, quotes: Any, strikes: Any = None, expiries: Any = None, options: Any = None
) -> Any:
    """Arbitrage-free implied vols fitted to quotes, by strike and expiry.

    The method is Andreasen and Huge's, with so many steps that its levels are the local vol. Quotes
    may be ragged and may hold arbitrage: VOL_FIT shows how closely each is met.
    """
    chosen = read_options(options, _CALIBRATE_OPTIONS)
    the_market, vol_input, surface = read_surface(market, quotes, chosen, "quotes")
    axes = _axes(the_market, vol_input, strikes, expiries)
    if chosen.get(SHOW) == "levels":
        return _grid("level", functools.partial(_levels, surface, axes[1].max()), *axes)
    return _grid("implied vol", surface.implied_vol, *axes)


@formula(options=SURFACE_OPTIONS)
def VOL_IMPLIED(
    market: Any, vols: Any, strikes: Any = None, expiries: Any = None, options: Any = None
) -> Any:
    """The implied vols that the pricers use, by strike and expiry.

    They are Black vols on the market's forward. A strike that is not above the value of the cash
    dividends after its expiry shows 0: the spot cannot fall that far.
    """
    read = read_surface(market, vols, read_options(options, SURFACE_OPTIONS))
    return _grid("implied vol", read[2].implied_vol, *_axes(read[0], read[1], strikes, expiries))


@formula(options=SURFACE_OPTIONS)
def VOL_DENSITY(
    market: Any, vols: Any, strikes: Any = None, expiries: Any = None, options: Any = None
) -> Any:
    """The risk-neutral density of the spot at each expiry, per unit of strike."""
    read = read_surface(market, vols, read_options(options, SURFACE_OPTIONS))
    return _grid("density", read[2].density, *_axes(read[0], read[1], strikes, expiries))


@formula(options=_DUPIRE_OPTIONS)
def LV_DUPIRE(
    market: Any, vols: Any, strikes: Any = None, expiries: Any = None, options: Any = None
) -> Any:
    """Dupire's local vols of the spot, by level and time: those that the pricers use.

    Where the local vol jumps at a quoted expiry, the grid shows that of the period ending there.
    The grid is a sample: as `vols` it gives the surface back only on dense and wide axes.
    `space_steps` and `time_steps` set the lattice of a paper's `method`, and nothing else.
    """
    chosen = read_options(options, _DUPIRE_OPTIONS)
    the_market, vol_input, surface = read_surface(market, vols, chosen)
    method = chosen.get(METHOD, "surface")
    axes = _axes(the_market, vol_input, strikes, expiries, allow_zero=method == "surface")
    if method == "surface":
        return _grid("local vol", functools.partial(_local_vols, surface, axes[1].max()), *axes)
    quotes = vol_input if isinstance(vol_input, Quotes) else None
    steps = {each.key: chosen.get(each) for each in (SPACE_STEPS, TIME_STEPS) if each in chosen}
    values = paper_local_vols(
        method, surface, quotes, *axes, chosen.get(GAPS) == "nearest", **steps
    )
    return grid_result("local vol", *axes, values)


def _local_vols(surface: Surface, horizon: float, spots: FloatArray, time: float) -> FloatArray:
    """All columns are of one model: that which prices a trade to `horizon`."""
    points, shares = _above_floor(surface.market, spots, time)
    return shares * np.sqrt(surface.local_variance(horizon).at(points, time))


def _levels(surface: Surface, horizon: float, spots: FloatArray, time: float) -> FloatArray:
    if not isinstance(surface, PaperSurface):
        return _local_vols(surface, horizon, spots, time)
    points, shares = _above_floor(surface.market, spots, time)
    return shares * surface.levels(points, time)


def _above_floor(market: Market, spots: FloatArray, time: float) -> tuple[FloatArray, FloatArray]:
    """ln X, and the share of the spot that diffuses: that above the dividend floor."""
    points = np.log(np.maximum(market.pure_level(spots, time), 1e-300))
    return points, np.maximum(1 - market.floor(time) / spots, 0.0)


def _axes(
    market: Market, vol_input: VolInput, strikes: Any, expiries: Any, allow_zero: bool = False
) -> tuple[FloatArray, FloatArray]:
    times = read_times(expiries, market, "expiries", allow_zero)
    times = default_expiries(vol_input) if times is None else times
    levels = read_levels(strikes, "strikes", near=market.spot)
    levels = default_strikes(market, vol_input, times) if levels is None else levels
    check_size(levels.size, times.size)
    return levels, times


def _grid(
    label: str,
    column: Callable[[FloatArray, float], FloatArray],
    levels: FloatArray,
    times: FloatArray,
) -> Any:
    values = np.column_stack([column(levels, time) for time in times.tolist()])
    return grid_result(label, levels, times, values)
