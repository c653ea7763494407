"""Formulas that examine the quotes and their fit."""

from typing import Any

import numpy as np

from engines.market.fx_quotes import FxQuotes
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray
from engines.surfaces.arbitrage import Arbitrage, find_arbitrage
from engines.surfaces.fit.report import fit_statuses, vols_at
from engines.surfaces.sabr.hagan import hagan_smile
from engines.surfaces.sabr.pillars import HaganArbitrage, hagan_arbitrages
from engines.surfaces.sabr.table import SabrTable
from engines.surfaces.surface import Surface
from xladdin.tables.options import read_options
from xladdin.tables.results import OUTPUTS, table_result
from xladdin.tables.vols import read_market_and_vols
from xladdin.udfs.quote_inputs import strike_quotes_of
from xladdin.udfs.registry import formula
from xladdin.udfs.surface_inputs import SURFACE_OPTIONS, TOLERANCE, read_surface

_OPTIONS = (*SURFACE_OPTIONS, OUTPUTS)


@formula(options=_OPTIONS)
def VOL_FIT(market: Any, vols: Any, options: Any = None) -> Any:
    """Each quote beside the surface's vol, with the error in basis points and a status that names
    the arbitrage to blame for a miss.

    The status is ok inside the tolerance. The first row's also says what was dropped, merged or
    converted when the table was read. A price that rounds to its intrinsic value has no `quote`
    and no `error_bp`. FX quotes are shown at their strikes. A SABR table is shown against Hagan's
    formula, within two standard deviations and wherever that has arbitrage.
    """
    chosen = read_options(options, _OPTIONS)
    the_market, vol_input, surface = read_surface(market, vols, chosen)
    quotes = strike_quotes_of(the_market, vol_input, chosen)
    expiries, strikes, quoted = quotes.expiries, quotes.strikes, quotes.vols
    if isinstance(vol_input, SabrTable):
        expiries, strikes, quoted = _hagan_points(the_market, vol_input, quotes)
    fitted = vols_at(surface, expiries, strikes)
    if isinstance(vol_input, (Quotes, FxQuotes)):
        statuses = fit_statuses(surface, quotes, fitted, chosen.get(TOLERANCE))
    else:
        statuses = _surface_notes(surface, expiries, strikes)
    if quotes.notes:
        statuses[0] = f"{statuses[0] or 'ok'}. In reading the table: {'; '.join(quotes.notes)}"
    columns = expiries, strikes, quoted, fitted, 1e4 * (fitted - quoted)
    rows = [
        [*row, status] for row, status in zip(np.transpose(columns).tolist(), statuses, strict=True)
    ]
    for q in np.flatnonzero(np.isnan(quoted)):
        rows[q][2] = rows[q][4] = None
    return table_result(("expiry", "strike", "quote", "fitted", "error_bp", "status"), rows, chosen)


@formula(options=_OPTIONS)
def VOL_ARBITRAGE(market: Any, vols: Any, options: Any = None) -> Any:
    """One row for each arbitrage in the input, before any fit. Only the header if there is none.

    The kinds are butterfly, call spread, put spread, calendar (at a fixed strike over forward) and
    bound (against the cash dividends). `size` is the undiscounted price by which the quote is out
    of line, and `detail` names the other strikes or expiry. Bid and ask count at their mid. For a
    SABR table the input is Hagan's formula, and a butterfly's size is the negative probability.
    """
    chosen = read_options(options, _OPTIONS)
    the_market, vol_input = read_market_and_vols(market, vols, chosen)
    found: list[Arbitrage] = []
    if isinstance(vol_input, (Quotes, FxQuotes)):
        found = find_arbitrage(the_market, strike_quotes_of(the_market, vol_input, chosen))
    elif isinstance(vol_input, SabrTable):
        entries = hagan_arbitrages(the_market, vol_input.expiries, vol_input.shapes(the_market))
        found = [_described(the_market, entry) for entry in entries]
    return table_result(Arbitrage._fields, found, chosen)


def _described(market: Market, entry: HaganArbitrage) -> Arbitrage:
    where = f"from strike {entry.low:.4g} to {entry.high:.4g}"
    if entry.earlier is None:
        return Arbitrage(*entry[:4], f"Hagan's density is negative {where}")
    detail = f"expiry {entry.expiry:.6g} is cheaper than expiry {entry.earlier:.6g} {where}"
    return Arbitrage(*entry[:3], entry.size * float(market.forward(entry.expiry)), detail)


def _hagan_points(market: Market, table: SabrTable, samples: Quotes) -> FloatArray:
    """Rows of expiries, strikes and Hagan's vols, where those are positive."""
    shapes, columns = table.shapes(market), []
    entries = hagan_arbitrages(market, table.expiries, shapes)
    for expiry, shape in zip(table.expiries.tolist(), shapes, strict=True):
        worst = [entry.strike for entry in entries if entry.expiry == expiry]
        strikes = np.union1d(samples.strikes[samples.expiries == expiry], worst)
        vols = hagan_smile(shape, np.log(strikes / market.forward(expiry)))[0] / expiry**0.5
        columns.append([np.full(strikes.size, expiry), strikes, np.where(vols > 0, vols, np.nan)])
    return np.hstack(columns)


def _surface_notes(surface: Surface, expiries: FloatArray, strikes: FloatArray) -> list[str]:
    points = zip(strikes.tolist(), expiries.tolist(), strict=True)
    return ["; ".join(surface.notes(strike, expiry)) for strike, expiry in points]
