"""Formulas that spill a surface."""

from typing import Any

import numpy as np

from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray
from engines.surfaces.papers.andreasen_huge import PaperSurface
from engines.surfaces.papers.dupire import PAPER_METHODS, paper_local_vols
from engines.surfaces.surface import Surface
from xladdin.tables.axes import (
    read_axes,
)
from xladdin.tables.option import SPACE_STEPS, TIME_STEPS, Option
from xladdin.tables.options import read_options
from xladdin.tables.results import grid_result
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
    levels, times = read_axes(the_market, vol_input, strikes, expiries)
    if chosen.get(SHOW) != "levels":
        return grid_result("implied vol", levels, times, surface.implied_vols(levels, times).T)
    return grid_result("level", levels, times, _local_vols(surface, levels, times, as_fitted=True))


@formula(options=SURFACE_OPTIONS)
def VOL_IMPLIED(
    market: Any, vols: Any, strikes: Any = None, expiries: Any = None, options: Any = None
) -> Any:
    """The implied vols that the pricers use, by strike and expiry.

    They are Black vols on the market's forward. A strike that is not above the value of the cash
    dividends after its expiry shows 0: the spot cannot fall that far.
    """
    the_market, vol_input, surface = read_surface(
        market, vols, read_options(options, SURFACE_OPTIONS)
    )
    levels, times = read_axes(the_market, vol_input, strikes, expiries)
    return grid_result("implied vol", levels, times, surface.implied_vols(levels, times).T)


@formula(options=SURFACE_OPTIONS)
def VOL_DENSITY(
    market: Any, vols: Any, strikes: Any = None, expiries: Any = None, options: Any = None
) -> Any:
    """The risk-neutral density of the spot at each expiry, per unit of strike."""
    the_market, vol_input, surface = read_surface(
        market, vols, read_options(options, SURFACE_OPTIONS)
    )
    levels, times = read_axes(the_market, vol_input, strikes, expiries)
    densities = np.column_stack([surface.density(levels, time) for time in times.tolist()])
    return grid_result("density", levels, times, densities)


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
    axes = read_axes(the_market, vol_input, strikes, expiries, allow_zero=method == "surface")
    if method == "surface":
        return grid_result("local vol", *axes, _local_vols(surface, *axes))
    quotes = vol_input if isinstance(vol_input, Quotes) else None
    steps = {each.key: chosen.get(each) for each in (SPACE_STEPS, TIME_STEPS) if each in chosen}
    values = paper_local_vols(
        method, surface, quotes, *axes, chosen.get(GAPS) == "nearest", **steps
    )
    return grid_result("local vol", *axes, values)


def _local_vols(
    surface: Surface, spots: FloatArray, times: FloatArray, as_fitted: bool = False
) -> FloatArray:
    """(spots, times), all of one model: that which prices a trade to the last time.

    `as_fitted` asks for the fit's levels, which only the paper's fit has apart from its local vol.
    """
    horizon, columns = float(times.max()), []
    for time in times.tolist():
        points, shares = surface.market.diffusing(spots, time)
        if as_fitted and isinstance(surface, PaperSurface):
            pure_vols = surface.levels(points, time)
        else:
            pure_vols = np.sqrt(surface.local_variance(horizon).at(points, time))
        columns.append(pure_vols * shares)
    return np.column_stack(columns)
