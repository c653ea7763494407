"""Risk to every quote."""

import functools
from typing import Any

from engines.errors import InputError, VolsheetError
from engines.market.market import Market
from engines.models.dynamics import Model
from engines.pde.jobs import plan_contract
from engines.risk.buckets import buckets_of
from engines.risk.local_gradient import local_gradient
from engines.risk.table_gradient import Book
from engines.risk.vega import bumped_vegas, pull_back_to_buckets
from engines.surfaces.local_vol_grid import LocalVolGrid
from engines.surfaces.papers.andreasen_huge import PaperSurface
from xladdin.tables.model import read_model
from xladdin.tables.option import Option
from xladdin.tables.options import read_options
from xladdin.tables.results import OUTPUTS, table_result
from xladdin.tables.spelling import placed
from xladdin.tables.trades import read_trades
from xladdin.tables.vols import read_market_and_vols
from xladdin.udfs.model_inputs import MODEL_OPTIONS, build_model
from xladdin.udfs.pde import FD_OPTIONS, read_fd_settings
from xladdin.udfs.registry import formula
from xladdin.udfs.surface_inputs import build_surface

METHOD = Option(
    "method",
    "choice",
    "bump recalibrates and reprices twice for each row, as a check. Default: adjoint.",
    ("adjoint", "bump"),
)
_OPTIONS = (METHOD, *FD_OPTIONS, OUTPUTS, *MODEL_OPTIONS)

_VOL_POINT = 0.01
# Rows that each cost a calibration, or a new table of local vols.
_MOST_BUMPS = 5000


@formula(options=_OPTIONS)
def RISK_VEGA(market: Any, vols: Any, trades: Any, model: Any = None, options: Any = None) -> Any:
    """The change in the book's value for a rise of one vol point (0.01) in each quote, with the
    surface and any leverage recalibrated. Prices are PRICE_FD's.

    Returns `expiry, strike, vega`, one row per quote. A SABR or FX table gives `expiry,
    parameter, vega`, per 0.01 of alpha, rho and nu, or of each ATM, risk reversal and strangle.
    A flat vol gives one row. If any trade fails, so does the whole result.
    """
    chosen = read_options(options, _OPTIONS)
    today, vol_input = read_market_and_vols(market, vols, chosen)
    spec = read_model(model, chosen, "local vol", today)
    if spec.kind == "heston":
        raise InputError(
            "model: heston does not use the vols, so it has no vega to them. Use model=slv."
        )
    surface_of = functools.partial(build_surface, today, options=chosen)

    def model_of(table: Any) -> Model:
        return build_model(today, surface_of(table), spec, chosen)

    buckets, settings = buckets_of(vol_input), read_fd_settings(chosen, greeks=False)
    bumps = chosen.get(METHOD) == "bump" or isinstance(vol_input, float)
    if not bumps and isinstance(surface_of(vol_input), PaperSurface):
        raise InputError("options: the paper's own fit has no adjoint. Add method=bump.")
    if (bumps or isinstance(vol_input, LocalVolGrid)) and len(buckets.labels) > _MOST_BUMPS:
        raise InputError(
            f"vols: there are {len(buckets.labels):,} to bump; the limit is {_MOST_BUMPS:,}."
        )
    book = _read_book(trades, today, model_of(vol_input))
    if bumps:
        vegas = bumped_vegas(buckets, model_of, today, book, settings)
    else:
        gradient = local_gradient(model_of(vol_input), book, settings)
        vegas = pull_back_to_buckets(vol_input, surface_of, gradient)
    rows = [
        (*label, _VOL_POINT * vega + 0.0)
        for label, vega in zip(buckets.labels, vegas.tolist(), strict=True)
    ]
    return table_result(("expiry", buckets.kind, "vega"), rows, chosen)


def _read_book(cells: Any, market: Market, model: Model) -> Book:
    """A sum without one of its trades would look right, so the first that fails is raised."""
    book = []
    for trade in read_trades(cells, market):
        if isinstance(trade, VolsheetError):
            raise trade
        try:
            plan_contract(model, market, trade.contract)
        except VolsheetError as error:
            raise placed(error, trade.place) from None
        book.append((trade.notional, trade.contract))
    return book
