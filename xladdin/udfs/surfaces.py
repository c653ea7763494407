"""Formulas that spill a surface."""

from collections.abc import Callable
from typing import Any

import numpy as np

from engines.market.market import Market
from engines.numerics.arrays import FloatArray
from engines.surfaces.surface import Surface
from xladdin.tables.axes import (
    check_size,
    default_expiries,
    default_strikes,
    read_levels,
    read_times,
)
from xladdin.tables.options import read_options
from xladdin.tables.results import grid_result
from xladdin.tables.vols import VolInput
from xladdin.udfs.registry import formula
from xladdin.udfs.surface_inputs import SURFACE_OPTIONS, read_surface


@formula(options=SURFACE_OPTIONS)
def AH_CALIBRATE(
    market: Any, quotes: Any, strikes: Any = None, expiries: Any = None, options: Any = None
) -> Any:
    """Arbitrage-free implied vols fitted to quotes, by strike and expiry.

    The method is Andreasen and Huge's, with so many steps that its levels are the local vol. Quotes
    may be ragged and may hold arbitrage: VOL_FIT shows how closely each is met.
    """
    read = read_surface(market, quotes, read_options(options, SURFACE_OPTIONS), "quotes")
    return _grid("implied vol", read[2].implied_vol, *_axes(read[0], read[1], strikes, expiries))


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


@formula(options=SURFACE_OPTIONS)
def LV_DUPIRE(
    market: Any, vols: Any, strikes: Any = None, expiries: Any = None, options: Any = None
) -> Any:
    """Dupire's local vols of the spot, by level and time: those that the pricers use.

    Where the local vol jumps at a quoted expiry, the grid shows that of the period ending there.
    """
    the_market, vol_input, surface = read_surface(
        market, vols, read_options(options, SURFACE_OPTIONS)
    )
    axes = _axes(the_market, vol_input, strikes, expiries, allow_zero=True)
    return _grid("local vol", lambda levels, time: _local_vols(surface, levels, time), *axes)


def _local_vols(surface: Surface, levels: FloatArray, time: float) -> FloatArray:
    """Only the part of the spot above the dividend floor diffuses."""
    market = surface.market
    pure = np.maximum(market.pure_level(levels, time), 1e-300)
    variances = surface.local_variance(time).at(np.log(pure), time)
    return np.sqrt(variances) * np.maximum(1 - market.floor(time) / levels, 0.0)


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
