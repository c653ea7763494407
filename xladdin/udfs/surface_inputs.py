"""From the `market` and `vols` arguments to a surface, calibrated once for each content."""

from typing import Any

from engines.market.fx_pillars import strike_quotes
from engines.market.fx_quotes import FxQuotes
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.surfaces.fit.surface import FittedSurface
from engines.surfaces.flat import FlatSurface
from engines.surfaces.local_vol_grid import LocalVolGrid
from engines.surfaces.local_vol_surface import LocalVolSurface
from engines.surfaces.papers.andreasen_huge import PaperSettings, PaperSurface
from engines.surfaces.sabr.surface import SabrSurface
from engines.surfaces.sabr.table import SabrTable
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
STEPS = Option(
    "steps",
    "integer",
    "Fit quotes as Andreasen and Huge's paper does, with this many implicit steps to each expiry:"
    " 1 is the paper's. Default: steps so fine that the fitted levels are the local vol.",
    low=1,
    high=200,
)
LEVELS = Option(
    "levels",
    "choice",
    "The paper's fit, with levels that are constant around each quote (its default) or linear"
    " between quotes.",
    ("constant", "linear"),
)
GRID = Option(
    "grid",
    "choice",
    "The paper's fit, on equal steps in the log strike (its default) or in the strike.",
    ("log strike", "strike"),
)
LOCAL_VOL_TIME = Option(
    "local_vol_time",
    "choice",
    "How a grid of local vols is read between its expiries: linear (default), or step, where each"
    " column holds over the period that ends there, as on a surface fitted to quotes.",
    ("linear", "step"),
)
_PAPER_OPTIONS = (STEPS, LEVELS, GRID)
_FIT_OPTIONS = (TOLERANCE, *_PAPER_OPTIONS, LOCAL_VOL_TIME)
SURFACE_OPTIONS = (*VOLS_OPTIONS, *_FIT_OPTIONS)


def read_surface(
    market_cells: Any, vols_cells: Any, options: Options = NO_OPTIONS, argument: str = "vols"
) -> tuple[Market, VolInput, Surface]:
    market, vol_input = read_market_and_vols(market_cells, vols_cells, options, argument)
    return market, vol_input, build_surface(market, vol_input, options)


def build_surface(market: Market, vol_input: VolInput, options: Options = NO_OPTIONS) -> Surface:
    return _build(market, vol_input, options.only(_FIT_OPTIONS))


def _fit(market: Market, quotes: Quotes, options: Options) -> Surface:
    if not options.only(_PAPER_OPTIONS):
        return FittedSurface(market, quotes, options.get(TOLERANCE))
    settings = PaperSettings(
        options.get(STEPS, 1), options.get(LEVELS) != "linear", options.get(GRID) != "strike"
    )
    return PaperSurface(market, quotes, settings, options.get(TOLERANCE))


@memoised
def _build(market: Market, vol_input: VolInput, options: Options) -> Surface:
    if isinstance(vol_input, Quotes):
        return _fit(market, vol_input, options)
    if isinstance(vol_input, FxQuotes):
        # A broker's strangle is priced between or beyond the pillars, so its legs are fitted too.
        return _fit(market, strike_quotes(market, vol_input, with_legs=True), options)
    if isinstance(vol_input, SabrTable):
        return SabrSurface(market, vol_input)
    if isinstance(vol_input, LocalVolGrid):
        return LocalVolSurface(market, vol_input, stepped=options.get(LOCAL_VOL_TIME) == "step")
    return FlatSurface(market, vol_input)
