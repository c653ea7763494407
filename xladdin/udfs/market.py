"""Formulas that assemble a market, and that show quotes as they were understood."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engines.errors import InputError, NoSolution, VolsheetError
from engines.market.black import implied_std_dev
from engines.market.market import Market
from engines.market.price_quotes import price_tick
from engines.numerics.arrays import floats
from engines.products.payoffs import Vanilla
from xladdin.tables.market import read_market
from xladdin.tables.market_parts import market_rows
from xladdin.tables.options import read_options
from xladdin.tables.results import OUTPUTS, table_result
from xladdin.tables.trades import Trade, read_trades
from xladdin.tables.vols import read_market_and_vols
from xladdin.udfs.quote_inputs import strike_quotes_of
from xladdin.udfs.registry import formula
from xladdin.udfs.surface_inputs import SURFACE_OPTIONS

_QUOTE_OPTIONS = (*SURFACE_OPTIONS, OUTPUTS)


@formula(
    arguments={
        "spot": "Today's spot.",
        "rates": "A flat zero rate, or two columns: tenor and rate. Under the header discount, the"
        " values are discount factors.",
        "yields": "A flat dividend yield or foreign rate, or two columns: tenor and yield. Under"
        " the header forward, the values are forwards.",
        "dividends": "Two columns: ex-date and cash amount. A third column holds proportional"
        " dividends.",
        "as_of": "Today's date, which any other date needs.",
    }
)
def MARKET_TABLE(
    spot: Any, rates: Any = None, yields: Any = None, dividends: Any = None, as_of: Any = None
) -> Any:
    """A market for the other formulas, from separate ranges: rows of item, when and value.

    Rates and yields are continuously compounded zero rates. In the result `when` is in years, and
    the date is an Excel serial.
    """
    return market_rows(spot, rates, yields, dividends, as_of)


@formula(options=_QUOTE_OPTIONS)
def VOL_QUOTES(market: Any, vols: Any, options: Any = None) -> Any:
    """The quotes as they were understood: expiry in years, strike, vol, forward and discount.

    Prices, grids, FX quotes and listed chains all come out as this one list, which is valid as
    `vols`. The columns `bid_vol` and `ask_vol`, and `weight`, appear where the input has them. If
    anything was dropped, merged or converted, the column `note` says so, from its first row.
    A flat vol, a SABR table or a local vol grid is sampled at each pillar, from -2 to 2 standard
    deviations.
    """
    settings = read_options(options, _QUOTE_OPTIONS)
    curves, vol_input = read_market_and_vols(market, vols, settings)
    quotes = strike_quotes_of(curves, vol_input, settings)
    columns = {
        "expiry": quotes.expiries,
        "strike": quotes.strikes,
        "vol": quotes.vols,
        "forward": curves.forward(quotes.expiries),
        "discount": curves.discount(quotes.expiries),
    }
    if not np.isnan(quotes.ask_vols).all():
        columns |= {"bid_vol": quotes.bid_vols, "ask_vol": quotes.ask_vols}
    if (quotes.weights != 1).any():
        columns["weight"] = quotes.weights
    has_vol, notes = ~np.isnan(quotes.vols), list(quotes.notes)
    if not has_vol.all():
        notes.append(
            f"{(~has_vol).sum()} prices round to their intrinsic value: they bound the fit, but"
            " have no vol to list"
        )
    table = np.column_stack([*columns.values()])[has_vol]
    rows = [[cell if cell == cell else None for cell in row] for row in table.tolist()]
    if not notes:
        return table_result([*columns], rows, settings)
    notes[len(rows) - 1 :] = ["; ".join(notes[len(rows) - 1 :])]
    for position, row in enumerate(rows):
        row.append(notes[position] if position < len(notes) else None)
    return table_result([*columns, "note"], rows, settings)


@formula(
    options=(OUTPUTS,),
    arguments={"trades": "European vanillas, as for PRICE_FD, each with its price."},
)
def VOL_FROM_PRICE(market: Any, trades: Any, options: Any = None) -> Any:
    """The Black implied vol of each European call or put, from its price.

    The price is that of the whole trade, as the pricers give it: times `notional`. A price at its
    lower bound, to the digits that are typed, has a vol of 0. One outside its bounds fails its
    row, and the status names the bound.
    """
    settings, curves = read_options(options, (OUTPUTS,)), read_market(market)
    book = [_european(trade) for trade in read_trades(trades, curves, needs_price=True)]
    vols = iter(_implied_vols(curves, [trade for trade in book if isinstance(trade, Trade)]))
    rows = [next(vols) if isinstance(trade, Trade) else trade for trade in book]
    return table_result(("vol", "status"), rows, settings)


def _european(trade: Trade | VolsheetError) -> Trade | VolsheetError:
    if isinstance(trade, VolsheetError):
        return trade
    contract = trade.contract
    if type(contract.payoff) is not Vanilla or contract.barrier or contract.has_early_exercise:
        return InputError(f"{trade.place} only a European vanilla has a Black implied vol.")
    if not trade.notional:
        return InputError(f"{trade.place} notional is 0, so the price says nothing of the vol.")
    return trade


def _implied_vols(market: Market, trades: Sequence[Any]) -> list[Any]:
    terms = [
        (t.contract.payoff.sign, t.contract.payoff.strike, t.contract.expiry, t.price / t.notional)
        for t in trades
    ]
    signs, strikes, expiries, prices = np.reshape(terms, (-1, 4)).T
    with np.errstate(all="ignore"):
        forwards, discounts = market.forward(expiries), market.discount(expiries)
        vols = implied_std_dev(signs, forwards, strikes, prices / discounts) / np.sqrt(expiries)
        lowers = discounts * np.maximum(signs * (forwards - strikes), 0.0)
        uppers = discounts * np.where(signs > 0, forwards, strikes)
    rows = []
    for trade, vol, lower, upper in zip(
        trades, vols.tolist(), lowers.tolist(), uppers.tolist(), strict=True
    ):
        gap = abs(trade.price - lower * trade.notional)
        if vol == 0 or (lower and gap <= 0.005 and gap <= 0.5 * price_tick(floats(trade.price))):
            rows.append([0.0])
        else:
            rows.append([vol] if vol > 0 else _out_of_bounds(trade, lower, upper))
    return rows


def _out_of_bounds(trade: Any, lower: float, upper: float) -> Any:
    price = trade.price / trade.notional
    side, bound = ("below its lower", lower) if price < lower else ("not below its upper", upper)
    close = min(0.1 * abs(price - bound), 1e-3 * bound)
    digits = next(
        (count for count in range(2, 12) if abs(round(bound, count) - bound) <= close), 12
    )
    return NoSolution(
        f"{trade.place} the price {price:.10g}{' per unit' * (trade.notional != 1)} is {side} bound"
        f" {bound:.{digits}f}, so no vol gives it. Check the price, the spot and the rates."
    )
