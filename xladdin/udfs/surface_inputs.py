"""From the `market` and `vols` arguments to a surface, calibrated once for each content."""

import functools
from typing import Any

from engines.market.fx_quotes import FxQuotes
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.surfaces.fit import FitSettings, fit_quotes
from engines.surfaces.flat import FlatSurface
from engines.surfaces.fx_smile import fit_fx
from engines.surfaces.local_vol_grid import LocalVolGrid
from engines.surfaces.local_vol_surface import LocalVolSurface
from engines.surfaces.sabr import SabrTable
from engines.surfaces.sabr_surface import SabrSurface
from engines.surfaces.surface import Surface
from xladdin.cache import memoised
from xladdin.tables.option import Option
from xladdin.tables.options import NO_OPTIONS, Options
from xladdin.tables.vols import VOLS_OPTIONS, VolInput, read_market_and_vols

TOLERANCE = Option(
    "tolerance",
    "number",
    "How far in vol the fit may stray from a quote for the sake of smoothness: 0.001 is 10 bp."
    " Default: the bid/ask spread or the prices' rounding where known, else 1 bp.",
    low=0.0,
    high=0.2,
)
LOCAL_VOL_TIME = Option(
    "local_vol_time",
    "choice",
    "How a local vol grid is read between its expiries: linear, or each column over the period that"
    " ends there (step), as for LV_DUPIRE of quotes at their own expiries. Default: linear.",
    ("linear", "step"),
)
_FIT_OPTIONS = (TOLERANCE, LOCAL_VOL_TIME)
SURFACE_OPTIONS = (*VOLS_OPTIONS, *_FIT_OPTIONS)


def read_surface(
    market_cells: Any, vols_cells: Any, options: Options = NO_OPTIONS, argument: str = "vols"
) -> tuple[Market, VolInput, Surface]:
    market, vol_input = read_market_and_vols(market_cells, vols_cells, options, argument)
    return market, vol_input, build_surface(market, vol_input, options)


def build_surface(market: Market, vol_input: VolInput, options: Options = NO_OPTIONS) -> Surface:
    return _build(market, vol_input, options.only(_FIT_OPTIONS))


def read_fit_settings(options: Options) -> FitSettings:
    return FitSettings(options.get(TOLERANCE))


@memoised
def _build(market: Market, vol_input: VolInput, options: Options) -> Surface:
    fit = functools.partial(fit_quotes, market, settings=read_fit_settings(options))
    if isinstance(vol_input, Quotes):
        return fit(vol_input)
    if isinstance(vol_input, FxQuotes):
        return fit_fx(market, vol_input, fit)[0]
    if isinstance(vol_input, SabrTable):
        return SabrSurface(market, vol_input)
    if isinstance(vol_input, LocalVolGrid):
        return LocalVolSurface(market, vol_input, options.get(LOCAL_VOL_TIME) == "step")
    return FlatSurface(market, vol_input)
